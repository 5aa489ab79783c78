// Draws the mesh, and finds what is under a pointer.
import { $, printable, reconcile, set, svg } from "./dom.js";
import { farEnd } from "./links.js";

const disc = (r) => `M${-r} 0a${r} ${r} 0 1 0 ${2 * r} 0a${r} ${r} 0 1 0 ${-2 * r} 0z`;
export const shapes = {
  gateway: "M-1-1.3h2q.3 0 .3.3v2q0 .3-.3.3h-2q-.3 0-.3-.3v-2q0-.3.3-.3z",
  root: disc(1.2),
  relay: disc(1),
  leaf: disc(0.75),
  detached: "M0-1.1 1.05.75h-2.1z",
  offline: "M-1-1 1 1M1-1-1 1",
  unseen: "M0-1.15 1.15 0 0 1.15-1.15 0z",
};

export const line = (a, b) => `M${a.x} ${a.y}L${b.x} ${b.y}`;
export const at = (n) => ({ "--x": `${n.x}px`, "--y": `${n.y}px` });
export const halfWay = (a, b) => ({ x: (a.x + b.x) / 2, y: (a.y + b.y) / 2 });
// A lost link has a corner in its middle, which bears the mark of a break.
const brokenLine = (a, b) => `${line(a, halfWay(a, b))}L${b.x} ${b.y}`;
const nodeElements = new Map();
const linkElements = new Map();

export function drawMesh(mesh, { node }, matches) {
  for (const path of $("unused").children) set(path, { d: mesh.unused[path.classList[0]].map(({ a, b }) => line(a, b)).join("") });
  reconcile($("links"), linkElements, mesh.lines, (pair) => svg("path", { "data-link": pair.replace("\0", " ") }), (element, { kind, quality, a, b, weight }) =>
    set(element, { class: `link ${kind} ${quality}`, d: (kind === "lost" ? brokenLine : line)(a, b), "--weight": weight.toFixed(1) }));
  const onTop = [];
  reconcile($("nodes"), nodeElements, mesh.nodes, (id) => svg("path", { "data-node": id }, svg("title")), (element, n) => {
    // The larger markers go on top.
    if (["gateway", "offline"].includes(n.shape) && !element.classList.contains(n.shape)) onTop.push(element);
    const classes = ["node", n.shape, n.drained && n.online && "drained", matches?.has(n) && "match"];
    set(element, { class: classes.filter(Boolean).join(" "), d: shapes[n.shape], "--colour": n.colour, ...at(n) });
    if (element.textContent !== printable(n.name)) element.firstChild.textContent = printable(n.name);
  });
  $("nodes").append(...onTop);
  $("map").classList.toggle("searching", Boolean(matches));
  set($("own-links"), { d: (node?.wires ?? []).filter((l) => l.state === "up").map((l) => line(node, farEnd(l, node))).join("") });
  set($("ring"), node ? { visibility: "visible", ...at(node) } : { visibility: "hidden" });
}

// highlight takes pairs of nodes.
export const highlight = (pairs) => set($("route"), { d: pairs.filter(([a, b]) => a && b).map(([a, b]) => line(a, b)).join("") });

function distanceToLine(p, a, b) {
  const [dx, dy] = [b.x - a.x, b.y - a.y];
  const along = Math.max(0, Math.min(1, ((p.x - a.x) * dx + (p.y - a.y) * dy) / (dx * dx + dy * dy || 1)));
  return Math.hypot(p.x - a.x - along * dx, p.y - a.y - along * dy);
}

// pick returns the node or the link at a point of the screen. A marker wins over a line, and a line in use over a spare.
export function pick(mesh, view, point) {
  let [best, reach] = [{}, 12];
  const offer = (choice, distance) => {
    if (distance < reach) [best, reach] = [choice, distance];
  };
  const fromLine = ({ a, b }) => distanceToLine(point, view.toScreen(a), view.toScreen(b));
  for (const node of mesh.nodes.values()) {
    const { x, y } = view.toScreen(node);
    offer({ node }, Math.hypot(point.x - x, point.y - y) - view.radius - 4);
  }
  for (const drawn of mesh.lines.values()) if (drawn.link) offer({ link: drawn.link }, fromLine(drawn) + 1);
  for (const link of Object.values(mesh.unused).flat()) offer({ link }, fromLine(link) + 4);
  return best;
}
