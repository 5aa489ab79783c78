// What the panel says of one link: its state, and each end's view of it.
import { $, html, show } from "./dom.js";
import { endsOf, sideOf } from "./links.js";
import { closer, heading, known, nodeLink, separated } from "./parts.js";
import { capital, count, figure, moment, percent } from "./words.js";

const inUnit = (unit) => (x) => `${figure(x)} ${unit}`;
const measures = [
  ["Cost", (v) => v.cost, figure],
  ["Loss", (v) => v.loss, percent],
  ["Round trip", (v) => v.round_trip_ms, inUnit("ms")],
  ["Signal", (v) => v.signal_dbm, inUnit("dBm")],
  ["Bit rate", (v) => v.bit_rate, inUnit("Mbit/s")],
  ["Capacity", (v) => v.capacity, inUnit("Mbit/s")],
  ["Receives", (v) => v.traffic?.in, inUnit("Mbit/s")],
  ["Sends", (v) => v.traffic?.out, inUnit("Mbit/s")],
  ["Fault", (v) => v.fault, String],
];

function standing(mesh, l) {
  if (l.state === "down") return [html("span", { class: "alarm" }, l.downSince ? `Down since ${moment(l.downSince)}` : "Down")];
  if (l.state === "unconfirmed") return [html("span", { class: "warn" }, "Unconfirmed: only one end reports it, or one end may not use it")];
  const child = l.trees.includes(mesh.tree) && (l.a.parent === l.b ? l.a : l.b);
  return [
    !mesh.study?.unrated && capital(mesh.quality(l.cost, l.faults)),
    l.trees.length > 0 ? `used by the ${l.trees.toSorted().join(" and the ")}` : "spare: no tree uses it",
    child && `${count(child.below, "router")} behind it`,
    `number ${mesh.links.indexOf(l) + 1} of ${mesh.links.length}, the ${mesh.study?.unrated ? "costliest" : "worst"} first`,
  ];
}

export function showLink(mesh, l) {
  if (!l) return show($("link"));
  const ends = endsOf(l);
  const views = ends.map((n) => l.views[sideOf(l, n)] ?? {});
  const line = (name, cells) => html("tr", {}, html("th", {}, name), cells.map((cell) => html("td", {}, cell)));
  const channel = (n, name) => n.interfaces?.find((i) => i.name === name)?.frequency_mhz;
  const port = (n, name) => separated([name || "–", channel(n, name) && `${channel(n, name)} MHz`], ", ");
  show($("link"),
    heading(separated(ends.map((n) => html("bdi", {}, n.name)), " – "), closer()),
    html("p", {}, separated(standing(mesh, l))),
    html("table", { class: "even" },
      line("Seen from", ends.map((n) => nodeLink(mesh, n.id))),
      l.interfaces.some(Boolean) && line(mesh.study ? "Medium" : "Interface", ends.map((n) => port(n, l.interfaces[sideOf(l, n)]))),
      measures.map(([name, read, format]) => views.some((v) => read(v) !== undefined) && line(name, views.map((v) => known(read(v), format))))));
}
