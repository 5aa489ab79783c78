// Joins both ends' views of each link, and ranks the links as "copse links" does. Nothing here touches the page.
import { byName } from "./words.js";

export const pairOf = (a, b) => (a < b ? `${a}\0${b}` : `${b}\0${a}`);

// A good link sends a frame about once, and a poor one three times or more.
export const qualityOf = (cost, faults) => (faults?.length > 0 || cost >= 3 ? "poor" : cost >= 1.5 ? "fair" : "good");

const worse = (pick, a, b) => (a === undefined || b === undefined ? a ?? b : pick(a, b));
const severity = (l) => (l.state === "down" ? 3 : l.faults.length > 0 ? 2 : l.state === "unconfirmed" ? 1 : 0);

// joinLinks returns every link, the worst first, and gives each node its own as wires.
// A link's ends are a and b, and its views and interfaces are in that order. Each figure is the worse end's.
export function joinLinks(nodes, broken) {
  const links = [];
  const linkBetween = (n, other, id) => {
    const [a, b] = n.id < other.id ? [n, other] : [other, n];
    let link = a.wires.find((l) => l.b === b && l.id === id);
    if (!link) {
      link = { pair: pairOf(a.id, b.id), id, a, b, state: "unconfirmed", views: [], interfaces: [], faults: [], trees: [] };
      for (const list of [links, a.wires, b.wires]) list.push(link);
    }
    return link;
  };
  for (const n of nodes.values()) {
    for (const view of n.online ? n.links : []) {
      const other = nodes.get(view.neighbour);
      if (other && other !== n) addView(linkBetween(n, other, view.id), n, view);
    }
  }
  for (const { id, from, to, down_since: downSince } of broken) {
    if (!nodes.has(from.id) || !nodes.has(to.id)) continue;
    const l = Object.assign(linkBetween(nodes.get(from.id), nodes.get(to.id), id), { state: "down", downSince });
    for (const end of [from, to]) l.interfaces[sideOf(l, end)] ??= end.interface;
  }
  for (const n of nodes.values()) {
    for (const tree of ["forest", "backbone"]) {
      const { actual, actual_link: id } = n[tree];
      // Where no link is named, the cheapest serves.
      const [used] = n.wires.filter((l) => l.state === "up" && farEnd(l, n).id === actual && (id ?? l.id) === l.id).sort((k, l) => k.cost - l.cost);
      if (used && !used.trees.includes(tree)) used.trees.push(tree);
    }
  }
  return links.sort((k, l) => severity(l) - severity(k) || (l.cost ?? 0) - (k.cost ?? 0) || (l.loss ?? 0) - (k.loss ?? 0) || k.a.order - l.a.order);
}

export const sideOf = (link, n) => (n.id === link.a.id ? 0 : 1);
export const farEnd = (link, n) => (n.id === link.a.id ? link.b : link.a);

// endsOf gives a link's routers in the order of their names.
export const endsOf = ({ a, b }) => [a, b].sort((m, n) => byName(m.name, n.name));

function addView(l, n, view) {
  l.views[sideOf(l, n)] = view;
  l.interfaces[sideOf(l, n)] = view.interface;
  l.cost = worse(Math.max, l.cost, view.cost);
  l.loss = worse(Math.max, l.loss, view.loss);
  l.capacity = worse(Math.min, l.capacity, view.capacity);
  l.traffic = worse(Math.max, l.traffic, view.traffic && view.traffic.in + view.traffic.out);
  if (view.fault && !l.faults.includes(view.fault)) l.faults.push(view.fault);
  if (l.faults.includes("no-unicast")) l.state = "down";
  else if (view.usable && l.a.online && l.b.online) l.state = "up";
}
