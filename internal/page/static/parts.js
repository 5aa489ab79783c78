// The pieces that the panels share.
import { addressOf, addressOfLink } from "./address.js";
import { html, printable } from "./dom.js";
import { endsOf } from "./links.js";
import { figure, moment } from "./words.js";

export const quiet = (...text) => html("span", { class: "quiet" }, text);
export const heading = (text, aside) => html("h2", {}, html("span", {}, text), aside);
export const row = (tag, cells, attributes = {}) => html("tr", attributes, cells.map((cell) => html(tag, {}, cell)));
export const when = (time, format = moment) => html("time", { datetime: time }, format(time));
export const button = (name, value, text, attributes = {}) => html("button", { type: "button", name, value, ...attributes }, text);
export const closer = () => html("a", { href: "#" }, "Close");
export const sentence = (title, text, attributes = {}) => html("p", attributes, html("b", {}, `${title}: `), text);
export const known = (value, format = figure) => (value === undefined ? "–" : format(value));

// separated puts a mark between the items that are there.
export const separated = (items, mark = " · ") => items.filter(Boolean).map((item, i) => [i > 0 && mark, item]);

const shortName = (n) => html("bdi", { title: n.short === n.name ? undefined : printable(n.name) }, n.short);

export const nodeLink = (mesh, id) => (mesh.nodes.has(id) ? html("a", { href: addressOf(id) }, shortName(mesh.nodes.get(id))) : id || "–");

export function linkName(link) {
  const [from, to] = endsOf(link);
  return html("a", { href: addressOfLink(from.id, to.id, link.id) }, shortName(from), " – ", shortName(to));
}

// costOf marks a cost with its quality, or says that the link is down.
export const costOf = (mesh, { state, cost, faults }) =>
  (state === "down" ? html("span", { class: "alarm" }, "down") : html("span", { class: mesh.quality(cost, faults) }, known(cost)));

const extra = new Map();
const step = 25;

// folded gives the first items of a list, and the buttons that show more of it.
export function folded(id, items, first) {
  const shown = first + (extra.get(id) ?? 0);
  const hidden = items.length - shown;
  const buttons = [
    hidden > 0 && button("more", id, hidden > step ? `Show ${step} more of ${hidden}` : `Show ${hidden} more`, { class: "plain" }),
    shown > first && items.length > first && button("fewer", id, "Show fewer", { class: "plain" }),
  ];
  return [items.slice(0, shown), buttons.some(Boolean) && html("p", { class: "more" }, buttons)];
}

export const unfold = (id) => extra.set(id, (extra.get(id) ?? 0) + step);
export const refold = (id) => extra.delete(id);
