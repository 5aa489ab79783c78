// Draws the mesh, with the shapes and colours of "copse plan --format svg".
import { $, html, printable, reconcile, set, show, svg } from "./dom.js";
import { widthOf } from "./mesh.js";

const disc = (r) => `M${-r} 0a${r} ${r} 0 1 0 ${2 * r} 0a${r} ${r} 0 1 0 ${-2 * r} 0z`;
const shapes = {
  gateway: { name: "Gateway", d: "M-1-1.3h2q.3 0 .3.3v2q0 .3-.3.3h-2q-.3 0-.3-.3v-2q0-.3.3-.3z" },
  root: { name: "Root", d: disc(1.2) },
  bridge: { name: "Relay", d: disc(1) },
  leaf: { name: "Leaf", d: disc(0.75) },
  detached: { name: "Not in this tree", d: "M0-1.1 1.05.75h-2.1z" },
  offline: { name: "Offline", d: "M-1-1 1 1M1-1-1 1" },
};
const linkNames = { good: "Good link", fair: "Fair, cost 1.5+", poor: "Poor, cost 3+", unused: "Spare", planned: "Planned, not in use", lost: "Lost" };

const line = (a, b) => `M${a.x} ${a.y}L${b.x} ${b.y}`;
const at = (n) => ({ "--x": `${n.x}px`, "--y": `${n.y}px` });
const nodeElements = new Map();
const linkElements = new Map();

export function drawMesh(mesh, selected, matches) {
  for (const path of $("unused").children) set(path, { d: mesh.unused[path.classList[0]].map(({ a, b }) => line(a, b)).join("") });
  reconcile($("links"), linkElements, mesh.links, (pair) => svg("path", { "data-link": pair }), (element, link) =>
    set(element, { class: `link ${link.kind} ${link.quality}`, d: line(link.a, link.b), "--weight": link.weight }));
  const onTop = [];
  reconcile($("nodes"), nodeElements, mesh.nodes, (id) => svg("path", { "data-node": id }, svg("title")), (element, n) => {
    // The larger markers go on top.
    if (["gateway", "offline"].includes(n.shape) && !element.classList.contains(n.shape)) onTop.push(element);
    const classes = ["node", n.shape, n.drained && "drained", matches?.has(n) && "match"];
    set(element, { class: classes.filter(Boolean).join(" "), d: shapes[n.shape].d, "--colour": n.colour, ...at(n) });
    if (element.textContent !== printable(n.name)) element.firstChild.textContent = printable(n.name);
  });
  $("nodes").append(...onTop);
  $("map").classList.toggle("searching", Boolean(matches));

  const neighbours = (selected?.links ?? []).filter((l) => l.usable).map((l) => mesh.nodes.get(l.neighbour));
  set($("own-links"), { d: neighbours.filter(Boolean).map((n) => line(selected, n)).join("") });
  set($("ring"), selected ? { visibility: "visible", ...at(selected) } : { visibility: "hidden" });
  drawLegend(mesh);
}

export function drawPath(mesh, ids) {
  set($("route"), { d: ids.map((id) => mesh.nodes.get(id)).filter(Boolean).map((n, i) => `${i ? "L" : "M"}${n.x} ${n.y}`).join("") });
}

// The legend explains only what is on show.
function drawLegend(mesh) {
  const present = new Set([...mesh.nodes.values()].map((n) => n.shape).concat([...mesh.links.values()].map((l) => l.quality || l.kind)));
  for (const [quality, links] of Object.entries(mesh.unused)) if (links.length > 0) present.add("unused").add(quality);
  const busy = [...mesh.links.values()].some((l) => l.weight > widthOf(0));
  const entry = (name, sample) => html("li", {}, svg("svg", { viewBox: "-2.2 -1.75 4.4 3.5" }, svg("path", sample)), name);
  show($("legend"),
    Object.entries(shapes).map(([shape, { name, d }]) => present.has(shape) && entry(name, { class: `node ${shape}`, d })),
    Object.entries(linkNames).map(([kind, name]) => present.has(kind) && entry(name, { class: `link ${kind}`, d: "M-2 0h4" })),
    busy && entry("Wider: more traffic", { class: "wedge", d: "M-2-.1 2-.8v1.6L-2 .1z" }));
}

// A box on the screen is its middle, and half its width and height.
const zoomButtons = { x: 28, y: 56, w: 18, h: 46 };

// drawLabels names as many of the visible nodes as fit, the most important first.
export function drawLabels(mesh, selected, matches, view) {
  const mostLabels = 150;
  const importance = (n) => (n === selected ? 4 : matches?.has(n) ? 3 : ["gateway", "root"].includes(n.shape) ? 2 : n.online ? 0 : 1);
  const visible = [...mesh.nodes.values()]
    .map((n) => ({ n, ...view.toScreen(n), rank: importance(n) }))
    .filter(({ x, y }) => x > 0 && y > 0 && x < view.width && y < view.height)
    .sort((a, b) => b.rank - a.rank || b.n.below - a.n.below);
  const crowded = visible.length > mostLabels;
  const markers = crowded ? [] : visible.map(({ x, y }) => ({ x, y, w: view.radius, h: view.radius }));
  const taken = [zoomButtons];
  const labels = [];
  for (const { n, x, y, rank } of visible.slice(0, mostLabels)) {
    if ((crowded && rank === 0) || (matches && rank < 3)) break;
    const letters = [...printable(n.name)];
    const text = letters.length > 24 ? letters.slice(0, 23).join("") + "…" : letters.join("");
    const [w, h] = [[...text].length * (rank ? 3.6 : 3.2), 6];
    const radius = rank ? Math.max(view.radius, 4) : view.radius;
    const gap = n === selected ? 2.3 * radius + 2 : 1.3 * radius + (rank ? 5 : 3);
    const spots = clearestSides(n)
      .map(([dx, dy]) => ({ x: x + dx * (gap + w), y: y + dy * (gap + h), w, h }))
      .filter((s) => s.x > w && s.x < view.width - w && s.y > h && s.y < view.height - h && !taken.some((t) => overlap(s, t)));
    const spot = spots.find((s) => !markers.some((m) => overlap(s, m))) ?? (rank > 0 && spots[0]);
    if (!spot) continue;
    taken.push(spot);
    labels.push(svg("text", { x: spot.x.toFixed(1), y: (spot.y + 4).toFixed(1), class: rank ? "vital" : "" }, text));
  }
  $("labels").replaceChildren(...labels);
}

const overlap = (a, b) => Math.abs(a.x - b.x) < a.w + b.w && Math.abs(a.y - b.y) < a.h + b.h;

// clearestSides orders the four sides of a node by how many drawn links leave in that direction.
function clearestSides(n) {
  const crossings = ([dx, dy]) => n.joined.filter((other) => {
    const [x, y] = [other.x - n.x, other.y - n.y];
    // A label above or below is wide, and so meets links at more angles.
    return (x * dx + y * dy) / Math.hypot(x, y) > (dy ? 0.3 : 0.85);
  }).length;
  return [[0, -1], [0, 1], [1, 0], [-1, 0]].sort((a, b) => crossings(a) - crossings(b));
}
