// Names as many of the visible nodes as fit, the most important first. No name covers another, or a gateway.
import { $, printable, svg } from "./dom.js";
import { halfWay } from "./drawing.js";

const mostLabels = 150;
// Among more markers than this, no name could miss them all.
const mostAvoided = 500;
// A box on the screen is its middle, and half its width and height.
const zoomButtons = { x: 28, y: 60, w: 20, h: 52 };
const overlap = (a, b) => Math.abs(a.x - b.x) < a.w + b.w && Math.abs(a.y - b.y) < a.h + b.h;
const sides = [[0, -1], [0, 1], [1, 0], [-1, 0]];
const corners = [[1, -1], [-1, -1], [1, 1], [-1, 1]];
// An important name with no room beside its marker stands this much further off, at the end of a line.
const leads = [0, 16, 32];
const clearance = 8;
const ranks = { ordinary: 0, away: 1, landmark: 2, sought: 3, chosen: 4 };

const ruler = document.createElement("canvas").getContext("2d");
const widths = new Map();

function measure(text, vital) {
  const key = `${vital} ${text}`;
  if (!widths.has(key)) {
    ruler.font = `${vital ? "600 12px" : "11px"} ${getComputedStyle(document.body).fontFamily}`;
    widths.set(key, ruler.measureText(text).width);
  }
  return widths.get(key);
}

// drawLabels takes the chosen nodes, those that a search matches, and what advice has marked.
export function drawLabels(mesh, view, { chosen, matches, advised, badges }) {
  const isLandmark = (n) => ["gateway", "root"].includes(n.shape);
  const rankOf = (n) => {
    if (chosen.includes(n)) return ranks.chosen;
    if ((matches ?? advised).has(n)) return ranks.sought;
    return isLandmark(n) ? ranks.landmark : n.online ? ranks.ordinary : ranks.away;
  };
  const visible = [...mesh.nodes.values()]
    .map((n) => ({ n, ...view.toScreen(n), rank: rankOf(n) }))
    .filter(({ x, y }) => x > 0 && y > 0 && x < view.width && y < view.height)
    .sort((a, b) => b.rank - a.rank || b.n.below - a.n.below);
  const radiusOf = ({ n, rank }) => {
    if (rank === ranks.ordinary) return view.radius;
    return Math.max(Math.max(view.radius, 4) * (rank === ranks.chosen ? 2.3 : 1.5), advised.has(n) ? 13 : 0);
  };
  const boxOf = (v) => ({ x: v.x, y: v.y, w: radiusOf(v), h: radiusOf(v) });
  const crowded = visible.length > mostLabels;
  const markers = visible.length > mostAvoided ? [] : visible.map(boxOf);
  const large = visible.filter((v, i) => isLandmark(v.n) || (v.rank > ranks.ordinary && i < mostLabels)).map((v) => ({ ...boxOf(v), of: v }));
  const taken = [zoomButtons, ...large, ...badges.map((place) => ({ ...view.toScreen(place), w: 9, h: 9 }))];
  // A name that touches another large marker, or whose line crosses one, would be taken for that one's.
  const plain = (v, s) => !large.some((m) => m.of !== v && !overlap(m, { ...v, w: 0, h: 0 }) &&
    (overlap({ ...s, w: s.w + clearance, h: s.h + clearance / 2 }, m) || (s.lead > 0 && overlap({ ...halfWay(v, nearest(v, s)), w: 2, h: 2 }, m))));
  const free = (s) => s.x > s.w && s.x < view.width - s.w && s.y > s.h && s.y < view.height - s.h && !taken.some((t) => overlap(s, t));

  const [leaders, labels] = [[], []];
  for (const v of visible.slice(0, mostLabels)) {
    if ((crowded && v.rank === ranks.ordinary) || (matches && v.rank < ranks.sought)) break;
    const text = printable(v.n.short);
    const vital = v.rank > ranks.away;
    const size = { w: measure(text, vital) / 2 + 1, h: 7.5 };
    // A gateway that serves only itself is worth neither a line nor the small markers that its name would hide.
    const insists = v.rank > ranks.landmark || (vital && v.n.below > 1);
    const spots = (insists ? leads : [0]).flatMap((lead) => spotsAround(v, radiusOf(v) + 1, lead, size)).filter((s) => free(s) && (v.rank === ranks.chosen || plain(v, s)));
    const spot = spots.find((s) => !markers.some((m) => overlap(s, m))) ?? ((insists || v.rank === ranks.away) && spots[0]);
    if (!spot) continue;
    taken.push(spot);
    if (spot.lead > 0) leaders.push(leader(v, spot, radiusOf(v)));
    labels.push(svg("text", { x: spot.x.toFixed(1), y: (spot.y + 4).toFixed(1), class: vital ? "vital" : "" }, text));
  }
  $("labels").replaceChildren(svg("path", { class: "leader", d: leaders.join("") }), ...labels);
}

function spotsAround({ n, x, y }, radius, lead, { w, h }) {
  const gap = radius + lead;
  return [...clearest(n, sides), ...clearest(n, corners)].map(([dx, dy]) =>
    ({ x: x + dx * (gap + w), y: y + dy * (gap * (dx ? 0.6 : 1) + h), w, h, lead }));
}

const nearest = (from, { x, y, w, h }) => ({ x: Math.max(x - w, Math.min(x + w, from.x)), y: Math.max(y - h + 2, Math.min(y + h - 2, from.y)) });

// leader runs from the edge of a marker to the nearest point of its name.
function leader(from, spot, radius) {
  const to = nearest(from, spot);
  const part = radius / Math.hypot(to.x - from.x, to.y - from.y);
  return `M${from.x + part * (to.x - from.x)} ${from.y + part * (to.y - from.y)}L${to.x} ${to.y}`;
}

// clearest orders directions by how many drawn links leave a node that way.
function clearest(n, directions) {
  const crossings = ([dx, dy]) => n.joined.filter((other) => {
    const [x, y] = [other.x - n.x, other.y - n.y];
    // A label above or below is wide, and so meets links at more angles.
    return (x * dx + y * dy) / Math.hypot(x, y) / Math.hypot(dx, dy) > (dx ? 0.85 : 0.3);
  }).length;
  return directions.toSorted((a, b) => crossings(a) - crossings(b));
}
