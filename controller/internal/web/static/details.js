// Follows the selected router's path and history.
import { showCharts } from "./charts.js";
import { $, count, figure, html, quiet, show } from "./dom.js";
import { getJSON } from "./feed.js";
import { qualityOf } from "./mesh.js";
import { nodeLink } from "./panels.js";

const seriesLife = 30_000;
let [subject, latest, seriesAt] = ["", 0, -Infinity];

// followRouter asks again for what is shown of a router, and tells onPath the ids along its path.
export function followRouter(mesh, n, onPath) {
  const asked = ++latest;
  const question = n ? `${n.id} ${mesh.tree}` : "";
  if (question !== subject) {
    [subject, seriesAt] = [question, -Infinity];
    show($("path"));
    showCharts();
    onPath([]);
  }
  if (!n) return;
  // A failure leaves what is there: watchScene reports a controller that is away.
  const query = new URLSearchParams({ from: n.id, to: mesh.tree === "backbone" ? rootOf(n).id : "" });
  getJSON(`api/v1/path?${query}`).then((path) => {
    if (asked !== latest) return;
    showPath(mesh, path);
    onPath([path.from.id, ...path.hops.map((hop) => hop.to.id)]);
  }, () => {});
  if (performance.now() - seriesAt < seriesLife) return;
  seriesAt = performance.now();
  getJSON(`api/v1/series?node=${n.id}`).then((series) => {
    if (question !== subject) return;
    showCharts(series);
    if (series.samples.length === 0) seriesAt = -Infinity; // a new router's first is on its way
  }, () => {});
}

function rootOf(n) {
  for (const seen = new Set(); n.parent && !seen.has(n); n = n.parent) seen.add(n);
  return n;
}

function showPath(mesh, path) {
  const narrow = (i) => (path.bottleneck?.hop === i ? "bottleneck" : "");
  const rate = (t) => (t ? figure(t.in + t.out) : "–");
  const cells = (...contents) => contents.map((content) => html("td", {}, content));
  const hop = (h, i) => html("tr", { class: narrow(i) }, cells(nodeLink(mesh, h.to.id),
    html("span", { class: qualityOf(h.cost, h.faults) }, figure(h.cost)), h.loss === undefined ? "–" : `${Math.round(100 * h.loss)}%`, rate(h.traffic)));
  show($("path"),
    html("h2", {}, html("span", {}, path.to ? "Path to the root" : "Path to the Internet"),
      path.arrives && quiet(`${count(path.hops.length, "hop")}, cost ${figure(path.cost)}`)),
    (path.hops.length > 0 || path.gateway) && html("table", {},
      html("tr", {}, ["Next", "Cost", "Loss", "Mbit/s"].map((name) => html("th", {}, name))),
      path.hops.map(hop),
      path.gateway && html("tr", { class: narrow(path.hops.length) }, cells("Internet", "–", "–", rate(path.gateway.traffic)))),
    path.bottleneck && html("p", {}, html("b", {}, "Bottleneck: "), `${path.bottleneck.text}.`),
    path.to?.id !== path.from.id || !path.arrives ? html("p", { class: path.arrives ? "" : "warn" }, html("b", {}, "Why: "), `${path.reason}.`)
      : html("p", {}, "This router is the root."));
}
