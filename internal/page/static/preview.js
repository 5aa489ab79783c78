// What an order would do, and when that has to be worked out again.
import { html } from "./dom.js";
import { farEnd } from "./links.js";
import { quiet } from "./parts.js";
import { count } from "./words.js";

const mostListed = 12;

// premises sums up what a preview of an order for a router rests on. Spare links come and go all the
// time, so they count only through the routers that could do without this one.
export function premises(mesh, n) {
  const nodes = [...mesh.nodes.values()];
  const gateways = nodes.filter((other) => mesh.gateways.has(other.id) && mesh.gateways.get(other.id).state !== "down");
  const starts = gateways.length > 0 ? gateways : n.wires.filter((l) => l.state === "up").slice(0, 1).map((l) => farEnd(l, n));
  const reached = new Set(starts.filter((start) => start !== n));
  for (const here of reached) {
    for (const l of here.wires) if (l.state === "up" && farEnd(l, here) !== n) reached.add(farEnd(l, here));
  }
  return JSON.stringify([
    mesh.status.plan.number,
    [...mesh.gateways.values()].map((g) => g.state),
    nodes.map((other) => [other.online, other.drained, other.pinned_to, reached.has(other)]),
  ]);
}

export function describePreview({ moves, cut_off: cutOff, problems }, name, subject) {
  const group = (id, tone, title, items) => items.length > 0 && html("div", { id },
    html("h3", { class: tone }, title),
    html("ul", {}, items.slice(0, mostListed).map((item) => html("li", {}, item)),
      items.length > mostListed && html("li", {}, quiet(`and ${items.length - mostListed} more`))));
  const change = (move, { from, to }) => [html("bdi", {}, name(move.node)), quiet(": from ", html("bdi", {}, name(from)), " to ", html("bdi", {}, name(to)))];
  const [far, near] = [moves.filter((m) => m.gateway), moves.filter((m) => !m.gateway)];
  return [
    group("cut-off", "alarm", `${count(cutOff.length, "router")} would be cut off if ${subject} were switched off`, cutOff.map(name)),
    group("moved", "warn", `${count(far.length, "router")} would change gateway`, far.map((m) => change(m, m.gateway))),
    group("reparented", "", `${count(near.length, "router")} would change parent only`, near.map((m) => change(m, m.forest ?? m.backbone))),
    group("unmet", "warn", "The plan could not meet every constraint", problems.map((p) => p.text)),
    moves.length === 0 && html("p", {}, "No router would move."),
  ];
}
