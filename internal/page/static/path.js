// The selected router's path: hop by hop in the panel, and lit on the map.
import { addressOfLink } from "./address.js";
import { $, html, show } from "./dom.js";
import { highlight } from "./drawing.js";
import { ancestry, descendants } from "./mesh.js";
import { costOf, heading, known, nodeLink, quiet, row, sentence } from "./parts.js";
import { follower } from "./request.js";
import { count, figure, percent } from "./words.js";

let shown = {};
const follow = follower(() => 500, (path) => draw(Object.assign(shown, { path })));

// pathQuery asks for the way to the Internet in the forest, and to the root in the backbone.
export const pathQuery = (mesh, n) => new URLSearchParams({ from: n.id, to: mesh.tree === "backbone" ? ancestry(mesh, n).at(-1).id : "" });

export function showPath(mesh, { node, link }) {
  Object.assign(shown, { mesh, node, link });
  if (mesh.study) shown.path = node && plannedPath(mesh, node);
  else follow(node?.online ? `api/v1/path?${pathQuery(mesh, node)}` : undefined);
  draw(shown);
}

// plannedPath stands in for the controller, in a file.
function plannedPath(mesh, n) {
  const line = ancestry(mesh, n);
  const hops = line.slice(1).map((to, i) => {
    const link = line[i].wires.find((l) => l.trees.includes(mesh.tree) && [l.a, l.b].includes(to));
    return { ...link, from: { id: line[i].id, interface: link?.id }, to };
  });
  return hops.length > 0 ? { from: n, to: mesh.tree === "backbone" && line.at(-1), hops, arrives: true, cost: hops.reduce((sum, h) => sum + h.cost, 0) } : undefined;
}

function draw({ mesh, node, link, path }) {
  // A gateway has no path to show, so its tree is lit, which tells its routers without their colour.
  if (link) highlight([[link.a, link.b]]);
  else if (node?.shape === "gateway") highlight(descendants(node).map((n) => [n, n.parent]));
  else highlight((path?.hops ?? []).map((h) => [h.from, h.to].map((end) => mesh.nodes.get(end.id))));
  if (!path) return show($("path"));

  const narrow = (i) => ({ class: path.bottleneck?.hop === i ? "bottleneck" : "" });
  const measured = (...cells) => (mesh.study ? [] : cells);
  const rate = (t) => known(t && t.in + t.out);
  const hop = (h, i) => row("td", [
    nodeLink(mesh, h.to.id),
    html("a", { class: "wire", href: addressOfLink(h.from.id, h.to.id, h.id) }, h.from.interface || "link"),
    costOf(mesh, h), ...measured(known(h.loss, percent), rate(h.traffic)),
  ], narrow(i));
  const isRoot = path.arrives && path.to?.id === path.from.id;
  show($("path"),
    heading(path.to ? "Path to the root" : "Path to the Internet", path.arrives && quiet(`${count(path.hops.length, "hop")}, cost ${figure(path.cost)}`)),
    (path.hops.length > 0 || path.gateway) && html("table", {},
      row("th", ["Next", "Link", "Cost", ...measured("Loss", "Mbit/s")]),
      path.hops.map(hop),
      path.gateway && row("td", ["Internet", "", "", "", rate(path.gateway.traffic)], narrow(path.hops.length))),
    path.bottleneck && sentence("Bottleneck", `${path.bottleneck.text}.`),
    isRoot ? html("p", {}, "This router is the root.") : path.reason && sentence("Why", `${path.reason}.`, { class: path.arrives ? "" : "warn" }));
}
