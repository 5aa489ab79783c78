// Lists events, the latest first, and fetches older ones on request.
import { addressIn } from "./address.js";
import { html, onPress, show } from "./dom.js";
import { button, heading, quiet, when } from "./parts.js";
import { getJSON } from "./request.js";

// entry is a line of a list of events, or of changes.
export function entry(e, format) {
  const href = addressIn(e);
  return html("li", { class: e.kind }, when(e.time, format), html(href ? "a" : "span", { href }, e.text));
}

export class EventList {
  #section;
  #first;
  // The subject is replaced whole, so that a late answer about the one before changes nothing on show.
  #subject;

  constructor(section, first) {
    [this.#section, this.#first] = [section, first];
    onPress(section, "older", () => this.#fetch(this.#subject, 30));
  }

  // follow lists the events that concern one router, or a link between two, or all if the list is empty. Without a list, it hides them.
  follow(nodes, link) {
    const key = JSON.stringify([nodes, link]);
    if (key !== this.#subject?.key) this.#open({ key, nodes, link });
    else if (this.#subject.failed && this.#subject.room === 0) this.#fetch(this.#subject, this.#first);
  }

  reload() {
    if (this.#subject) this.#open(this.#subject);
  }

  add(events) {
    const s = this.#subject;
    if (!s?.nodes) return;
    this.#merge(s, events);
    if (s.events.length > Math.max(s.room, this.#first)) {
      s.events.length = Math.max(s.room, this.#first);
      [s.before, s.complete] = [s.events.at(-1).number, false];
    }
    this.#draw();
  }

  #open({ key, nodes, link }) {
    this.#subject = { key, nodes, link, events: [], room: 0 };
    if (nodes) this.#fetch(this.#subject, this.#first);
    else show(this.#section);
  }

  #merge(s, events) {
    const known = new Set(s.events.map((e) => e.number));
    const fits = (e) => !known.has(e.number) && s.nodes.every((id) => e.nodes?.includes(id)) && (s.nodes.length < 2 || (e.link ? e.link === s.link : e.kind === "link"));
    s.events = s.events.concat(events.filter(fits)).sort((a, b) => b.number - a.number);
  }

  async #fetch(s, more) {
    if (s.busy) return;
    [s.busy, s.failed] = [true, false];
    this.#draw();
    // The controller picks by one router, and few of a router's events are about one link.
    const limit = s.nodes.length > 1 ? 500 : more;
    try {
      const query = new URLSearchParams({ limit, node: s.nodes[0] ?? "", before: s.before ?? "" });
      const older = (await getJSON(`api/v1/events?${query}`)) ?? [];
      this.#merge(s, older);
      [s.before, s.complete] = [older[0]?.number ?? s.before, older.length < limit || older[0].number === 1];
      s.room += more;
    } catch {
      s.failed = true;
    }
    s.busy = false;
    this.add([]);
  }

  #draw() {
    const s = this.#subject;
    show(this.#section, heading("Events"),
      s.events.length > 0 && html("ul", {}, s.events.map((e) => entry(e))),
      s.events.length === 0 && s.complete && quiet("None yet."),
      !s.complete && html("p", { class: "more" }, button("older", "", "Show older", { class: "plain" }),
        s.busy && quiet("Asking…"), s.failed && html("span", { class: "warn" }, "The controller did not answer.")));
  }
}
