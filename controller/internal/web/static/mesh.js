// What to draw for one of the two trees, worked out from a scene. Nothing here touches the page.

const key = (a, b) => (a < b ? `${a} ${b}` : `${b} ${a}`);

// A good link sends a frame about once, and a poor one three times or more.
export const qualityOf = (cost, fault) => (fault || cost >= 3 ? "poor" : cost >= 1.5 ? "fair" : "good");

// widthOf grows by the same step for each tenfold rise in Mbit/s.
export const widthOf = (traffic) => Math.min(5, 1.1 + Math.log10(1 + 10 * traffic)).toFixed(1);

export function describeMesh(scene, tree) {
  const { status } = scene;
  const gateways = new Map((status.gateways ?? []).map((g) => [g.id, g]));
  const nodes = new Map((status.nodes ?? []).map((n, i) => {
    const [x, y] = scene.places[i];
    const colour = tree === "forest" ? scene.colours[n.gateway.actual] ?? "var(--faint)" : "var(--tree)";
    return [n.id, { ...n, links: n.links ?? [], name: n.name || n.id, x, y, colour, below: 1, children: 0, joined: [] }];
  }));

  const usable = new Map();
  let ends = 0;
  for (const n of nodes.values()) {
    // Of parallel links, the line shows the one that the tree uses, or else the cheapest. Of its two ends' views, it shows the worse.
    const inTree = (l) => Boolean(l.id) && [n, nodes.get(l.neighbour)].some((end) => end?.[tree].actual_link === l.id);
    const own = n.links.filter((l) => l.usable && n.online && nodes.get(l.neighbour)?.online);
    const best = new Map(own.toSorted((a, b) => inTree(a) - inTree(b) || b.cost - a.cost).map((l) => [l.neighbour, l]));
    ends += own.length;
    for (const { neighbour, cost, fault, traffic } of best.values()) {
      const other = nodes.get(neighbour);
      const known = usable.get(key(n.id, other.id)) ?? { cost: 0, traffic: 0 };
      usable.set(key(n.id, other.id), {
        a: n, b: other, cost: Math.max(cost, known.cost), fault: fault ?? known.fault,
        traffic: Math.max(known.traffic, traffic ? traffic.in + traffic.out : 0),
      });
    }
    n.parent = n.online ? nodes.get(n[tree].actual) : undefined;
    if (n.parent) n.parent.children++;
  }
  sizeSubtrees(nodes);
  for (const n of nodes.values()) n.shape = shapeOf(n, tree, gateways.get(n.id));

  // Of the things that one pair of nodes can be, the later here wins.
  const links = new Map();
  const add = (kind, a, b) => {
    const { cost, fault, traffic = 0 } = (kind === "used" && usable.get(key(a.id, b.id))) || {};
    links.set(key(a.id, b.id), { kind, a, b, quality: cost ? qualityOf(cost, fault) : "", weight: widthOf(traffic) });
  };
  for (const n of nodes.values()) {
    const planned = n.online && nodes.get(n[tree].planned);
    if (planned) add("planned", n, planned);
  }
  for (const n of nodes.values()) if (n.parent) add("used", n, n.parent);
  for (const [a, b] of scene.lost) add("lost", nodes.get(a), nodes.get(b));
  for (const { a, b } of links.values()) {
    a.joined.push(b);
    b.joined.push(a);
  }
  const unused = { good: [], fair: [], poor: [] };
  for (const [pair, link] of usable) if (!links.has(pair)) unused[qualityOf(link.cost, link.fault)].push(link);
  return { status, tree, nodes, gateways, links, unused, linkCount: Math.ceil(ends / 2), colours: scene.colours };
}

// Reports of different ages can show a loop. Its nodes never become ready, so this still ends.
function sizeSubtrees(nodes) {
  const waiting = new Map([...nodes.values()].map((n) => [n, n.children]));
  const ready = [...nodes.values()].filter((n) => n.children === 0);
  for (const n of ready) {
    if (!n.parent) continue;
    n.parent.below += n.below;
    waiting.set(n.parent, waiting.get(n.parent) - 1);
    if (waiting.get(n.parent) === 0) ready.push(n.parent);
  }
}

function shapeOf(n, tree, gateway) {
  if (!n.online) return "offline";
  if (tree === "backbone") return ["root", "bridge", "leaf"].includes(n.role) ? n.role : "detached";
  if (!n.parent) return gateway && gateway.state !== "down" ? "gateway" : "detached";
  return n.children > 0 ? "bridge" : "leaf";
}

// search lists the nodes that match, the closest first.
export function search(mesh, text) {
  const wanted = text.trim().toLowerCase();
  const rank = (n) => {
    const name = n.name.toLowerCase();
    if (name.includes(wanted)) return name === wanted ? 0 : name.startsWith(wanted) ? 1 : 2;
    // A short string is in some id or address by chance.
    return wanted.length > 3 && [n.id, n.address ?? "", ...(n.prefixes ?? [])].some((s) => s.includes(wanted)) ? 3 : -1;
  };
  return [...mesh.nodes.values()].map((n) => [rank(n), n]).filter(([r]) => r >= 0).sort((a, b) => a[0] - b[0]).map(([, n]) => n);
}
