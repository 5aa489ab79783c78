// Explains what is on the map, and opens the longer key.
import { $, html, show, svg } from "./dom.js";
import { shapes } from "./drawing.js";
import { widthOf } from "./mesh.js";

const views = { forest: ["Forest", "each router's way to the Internet."], backbone: ["Backbone", "the one tree that joins all routers."] };
const linkNames = {
  good: "Good link", fair: "Fair, cost 1.5+", poor: "Poor, cost 3+", unused: "Spare", planned: "Planned, not in use", lost: "Down", last: "Last known",
};

export function drawLegend(mesh) {
  const nodes = [...mesh.nodes.values()];
  const lines = [...mesh.lines.values()];
  const nodeNames = {
    gateway: "Gateway", root: "Root", relay: "Relay", leaf: "Leaf", detached: mesh.tree === "forest" ? "No gateway" : "Not in the backbone",
    offline: mesh.study ? "Taken out" : "Offline", unseen: "Out of reach",
  };
  const present = new Set([...nodes.map((n) => n.shape), ...lines.map((l) => l.quality || l.kind)]);
  for (const [quality, links] of Object.entries(mesh.unused)) if (links.length > 0) present.add("unused").add(quality);
  const marker = (name, sample) => html("li", {}, svg("svg", { viewBox: "-1.85 -1.75 3.7 3.5" }, svg("path", sample)), name);
  const stroke = (name, sample) => html("li", {}, svg("svg", { class: "long", viewBox: "-3.4 -1.75 6.8 3.5" }, svg("path", sample)), name);
  const entries = () => [
    Object.entries(nodeNames).map(([shape, name]) => present.has(shape) && marker(name, { class: `node ${shape}`, d: shapes[shape] })),
    nodes.some((n) => n.drained && n.online) && marker("Drained", { class: "node drained", d: shapes.relay }),
    Object.entries({ ...linkNames, ...(mesh.study?.unrated && { good: "In use" }) })
      .map(([kind, name]) => present.has(kind) && stroke(name, { class: `link ${kind}`, d: "M-3.2 0H0H3.2" })),
    lines.some((l) => l.weight > widthOf(0)) && stroke("Traffic", { class: "wedge", d: "M-3.2-.1 3.2-.8v1.6L-3.2 .1z" }),
  ];
  show($("view"), html("b", {}, `${views[mesh.tree][0]}: `), views[mesh.tree][1]);
  show($("legend"), entries());
  show($("key"), entries());
}

export function wireHelp() {
  $("explain").onclick = () => $("help").showModal();
  $("help-close").onclick = () => $("help").close();
  addEventListener("keydown", ({ key, target }) => {
    if (key === "?" && target !== $("search") && !document.querySelector("dialog[open]")) $("help").showModal();
  });
}
