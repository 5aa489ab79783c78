// Where the next gateway, link or radio should go: listed in the panel, and numbered on the map.
import { addressOfLink } from "./address.js";
import { $, html, show, svg } from "./dom.js";
import { at, halfWay, line } from "./drawing.js";
import { button, folded, heading, nodeLink, quiet, separated, when } from "./parts.js";
import { getJSON, Refusal } from "./request.js";
import { capital, count, figure, percent } from "./words.js";

const kinds = {
  gateways: ["Gateways", "Sites for one more gateway."],
  islands: ["Islands", "The best site for a gateway in each part that has none."],
  links: ["Repairs", "Links worth mending."],
  radios: ["Radios", "Links worth a pair of radios on a channel of their own."],
  new_links: ["New links", "New links that would remove a point of failure."],
};
const bases = { faint: "they hear each other faintly", near: "they are near enough", neighbour: "range untested" };

// search is the controller's last answer, and undefined while the advice is put away.
let search;
let chosenKind;
let asking;

export const chooseAdvice = (kind) => (chosenKind = kind);

export function toggleAdvice(onChange) {
  if (!search) return askForAdvice(onChange);
  search = asking = undefined;
  onChange();
}

// askForAdvice runs only on request, as a search takes the controller seconds.
export async function askForAdvice(onChange) {
  const mine = (asking = Symbol());
  search = { ...search, state: "searching", progress: 0 };
  onChange();
  while (asking === mine && search.state === "searching") {
    const answer = await getJSON("api/v1/advice").catch((error) =>
      ({ ...search, state: "failed", error: error instanceof Refusal ? error.message : "the controller did not answer" }));
    if (asking !== mine) return;
    search = answer;
    onChange();
    if (search.state === "searching") await new Promise((wake) => setTimeout(wake, 500));
  }
}

// showAdvice returns the nodes that it concerns, and the places of the numbers on its links.
export function showAdvice(mesh) {
  // A file has its advice, or none, and nobody to ask.
  const advice = mesh.study ? mesh.study.advice : search?.advice;
  const offered = Object.keys(kinds).filter((kind) => advice?.[kind]?.length > 0);
  const kind = offered.includes(chosenKind) ? chosenKind : offered[0];
  // A router may have been forgotten since the search.
  const entries = (advice?.[kind] ?? [])
    .map((entry) => ({ ...entry, ends: (entry.node === undefined ? [entry.source, entry.target] : [entry.node]).map((id) => mesh.nodes.get(id)) }))
    .filter(({ ends }) => ends.every(Boolean));
  const [shown, more] = folded("advice", entries, 5);
  show($("advice"), (mesh.study ? Boolean(advice) : mesh.nodes.size > 1) && [
    heading("What to build next", !mesh.study && button("toggle-advice", "", search ? "Hide" : "Work it out")),
    search?.state === "searching" && html("progress", { value: search.progress, "aria-label": "The search for advice" }),
    search?.state === "failed" && html("p", { class: "warn" }, `${capital(search.error)}. `, button("advise", "", "Try again", { class: "plain" })),
    advice && !kind && html("p", {}, "No one change would help."),
    kind && [
      html("p", { class: "choice", role: "group", "aria-label": "Kind of advice" },
        offered.map((other) => button("advice", other, kinds[other][0], { "aria-pressed": other === kind }))),
      html("p", { class: "quiet" }, kinds[kind][1],
        advice.rate > 0 && ` When all are busy, a typical router now gets ${figure(advice.rate)} Mbit/s. Gains do not add up.`),
      html("ol", {}, shown.map((entry, i) => describe(mesh, entry, i + 1))),
      more,
    ],
    search?.state === "ready" && search.made && html("p", { class: "quiet" }, "For the mesh at ", when(search.made), ". ", button("advise", "", "Ask again", { class: "plain" })),
  ]);
  const drawn = shown.map((entry, i) => draw(entry, i + 1, kind));
  // The best is drawn last, and so on top.
  show($("advised"), drawn.map(([mark]) => mark));
  show($("badges"), drawn.map(([, badge]) => badge).reverse());
  return { advised: new Set(shown.flatMap(({ ends }) => ends)), badges: shown.filter(({ ends }) => ends.length > 1).map(({ ends }) => halfWay(...ends)) };
}

function describe(mesh, entry, number) {
  const { ends, gain, rate, connects, protects, bypasses, capacity, basis, metres } = entry;
  const names = (ids) => separated(ids.map((id) => nodeLink(mesh, id)), " – ");
  const notes = [
    connects > 0 && `connects ${count(connects, "router")}`,
    protects > 0 && [`${count(protects, "router")} would no longer hang on `, names(bypasses ?? [])],
    capacity > 0 && `from ${figure(capacity)} to ${figure(entry.new_capacity)} Mbit/s`,
    metres > 0 ? `${Math.round(metres)}\u00a0m` : bases[basis],
  ].filter(Boolean);
  const exists = entry.link && ends[0].wires.find((l) => l.id === entry.link && [l.a, l.b].includes(ends[1]));
  return html("li", {},
    html("span", { class: "badge" }, number),
    exists ? html("a", { href: addressOfLink(ends[0].id, ends[1].id, entry.link) }, separated(ends.map((n) => html("bdi", {}, n.short)), " – "))
      : html("span", {}, names(ends.map((n) => n.id))),
    html("span", {}, Math.abs(gain) >= 0.005 && html("b", {}, `${gain > 0 ? "+" : ""}${percent(gain)} `), quiet(`${figure(rate)} Mbit/s`)),
    notes.length > 0 && html("p", { class: "quiet" }, separated(notes, "; ")));
}

// draw returns a site's ring or a link's band, and its number.
function draw({ ends: [a, b] }, number, kind) {
  const mark = b ? svg("path", { class: kind === "new_links" ? "proposed" : "band", d: line(a, b) }) : svg("circle", { class: "site", r: 12, ...at(a) });
  const place = at(halfWay(a, b ?? a));
  return [mark, svg("g", { class: "badge", ...place }, svg("circle", { r: 8 }), svg("text", { y: 4 }, number))];
}
