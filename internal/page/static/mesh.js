// What to draw for one of the two trees, worked out from a scene. Nothing here touches the page.
import { joinLinks, pairOf, qualityOf } from "./links.js";
import { shortenNames } from "./names.js";

// widthOf grows by the same step for each tenfold rise in Mbit/s.
export const widthOf = (traffic) => Math.min(5, 1.1 + Math.log10(1 + 10 * traffic));

// treesOf lists the trees that a scene has.
export const treesOf = ({ status, study }) =>
  study?.trees ?? (status.gateways?.length > 0 ? ["forest", "backbone"] : ["backbone"]);

export function describeMesh(scene, tree) {
  const { status, study } = scene;
  const colours = new Map(Object.entries(scene.colours));
  const gateways = new Map((status.gateways ?? []).map((g) => [g.id, g]));
  const nodes = new Map((status.nodes ?? []).map((n, order) => {
    const [x, y] = scene.places[order];
    const colour = tree === "forest" ? colours.get(n.gateway.actual) ?? "var(--faint)" : "var(--tree)";
    const role = (tree === "forest" ? n.forest_role : n.role)?.replace("bridge", "relay") ?? "detached";
    const shape = n.online ? role : n.out_of_reach ? "unseen" : "offline";
    return [n.id, { ...n, links: n.links ?? [], name: n.name || n.id, order, x, y, colour, shape, below: 1, children: [], wires: [], joined: [] }];
  }));
  shortenNames([...nodes.values()]);
  for (const n of nodes.values()) {
    n.parent = n.online ? nodes.get(n[tree].actual) : undefined;
    n.parent?.children.push(n);
  }
  sizeSubtrees(nodes);

  // A map's costs may be lengths or prices, which say nothing of a link's quality.
  const quality = study?.unrated ? () => "good" : qualityOf;
  const links = joinLinks(nodes, status.broken_links ?? []);
  return { status, study, tree, trees: treesOf(scene), nodes, gateways, colours, links, quality, ...linesOf(nodes, links, tree, quality) };
}

// linesOf gives one line to each pair of routers. Those that are merely spare are apart, by their quality.
function linesOf(nodes, links, tree, quality) {
  // Of parallel links, the line stands for the one that the tree uses, or else the best.
  const shown = new Map();
  for (const l of links) if (!shown.get(l.pair)?.trees.includes(tree)) shown.set(l.pair, l);

  // Of the things that one pair can be, the later here wins.
  const lines = new Map();
  const add = (kind, a, b) => {
    if (!b) return;
    const link = shown.get(pairOf(a.id, b.id));
    const used = kind === "used" && link?.state === "up";
    lines.set(pairOf(a.id, b.id), { kind, a, b, link, quality: used ? quality(link.cost, link.faults) : "", weight: widthOf((used && link.traffic) || 0) });
  };
  for (const n of nodes.values()) for (const { last } of [n.forest, n.backbone]) add("last", n, nodes.get(last));
  for (const n of nodes.values()) add("planned", n, n.online && nodes.get(n[tree].planned));
  for (const n of nodes.values()) add("used", n, n.parent);
  for (const l of shown.values()) if (l.state === "down") add("lost", l.a, l.b);
  for (const { a, b } of lines.values()) {
    a.joined.push(b);
    b.joined.push(a);
  }
  const unused = { good: [], fair: [], poor: [] };
  for (const l of shown.values()) if (l.state === "up" && !lines.has(l.pair)) unused[quality(l.cost, l.faults)].push(l);
  return { lines, unused };
}

// Reports of different ages can show a loop. Its nodes never become ready, so this still ends.
function sizeSubtrees(nodes) {
  const waiting = new Map([...nodes.values()].map((n) => [n, n.children.length]));
  const ready = [...nodes.values()].filter((n) => n.children.length === 0);
  for (const n of ready) {
    if (!n.parent) continue;
    n.parent.below += n.below;
    waiting.set(n.parent, waiting.get(n.parent) - 1);
    if (waiting.get(n.parent) === 0) ready.push(n.parent);
  }
}

// ancestry lists a node, its parent, and so on to the top of its tree. One that is away gives its last parent.
export function ancestry(mesh, n) {
  const line = new Set();
  for (; n && !line.has(n); n = n.parent ?? mesh.nodes.get(n[mesh.tree].last)) line.add(n);
  return [...line];
}

// descendants lists the nodes below one.
export function descendants(n) {
  const found = new Set(n.children);
  for (const below of found) for (const child of below.children) found.add(child);
  return [...found];
}
