// The header, and the panels beside the map.
import { $, count, figure, html, moment, quiet, set, show } from "./dom.js";
import { qualityOf } from "./mesh.js";
import { ordersFor, verbs } from "./orders.js";

export const addressOf = (id) => "#" + new URLSearchParams({ node: id });

export const nodeLink = (mesh, id) => (mesh.nodes.has(id) ? html("a", { href: addressOf(id) }, html("bdi", {}, mesh.nodes.get(id).name)) : id || "–");
const heading = (text, aside) => html("h2", {}, html("bdi", {}, text), aside);
const row = (tag, cells, attributes = {}) => html("tr", attributes, cells.map((cell) => html(tag, {}, cell)));
const byName = new Intl.Collator(undefined, { numeric: true });

export function showState(text, tone) {
  if (set($("state"), { class: tone }).textContent !== text) $("state").textContent = text;
}

export function showSummary(mesh) {
  const nodes = [...mesh.nodes.values()];
  const online = nodes.filter((n) => n.online);
  const behind = online.filter((n) => !n.in_sync && !n.observing).length;
  const missing = nodes.filter((n) => !n.online && !n.drained && !n.revoked && !n.pending).length;
  const { plan, problems } = mesh.status;
  if (nodes.length === 0) showState("No routers", "quiet");
  else if (missing > 0) showState(`${count(missing, "router")} offline`, "alarm");
  else if (!mesh.status.settled) showState(behind > 0 ? `${count(behind, "router")} off plan` : "Planning", "warn");
  else if (problems?.length > 0) showState(count(problems.length, "problem"), "warn");
  else showState("Settled", "good");
  $("summary").textContent =
    [`${online.length} of ${count(nodes.length, "router")} online`, count(mesh.linkCount, "link"), `${mesh.status.mode} mode`].join(" · ");

  show($("plan"), plan.number > 0 && [
    heading(`Plan ${plan.number}`, plan.time && html("time", {}, moment(plan.time))),
    html("p", {}, plan.reason),
    html("p", { class: "quiet" }, `${count(plan.bridges, "relay")} · ${count(plan.changed, "router")} changed · ${plan.moved} sent to another gateway`),
  ]);
  show($("problems"), problems?.length > 0 && [
    heading("Problems", quiet(problems.length)),
    html("ul", {}, problems.slice(0, 100).map((p) => html("li", {}, p.text, " ", p.nodes?.length > 0 && html("a", { href: addressOf(p.nodes[0]) }, "Show")))),
  ]);
}

export function showGateways(mesh) {
  const gateways = [...mesh.gateways.values()];
  const peak = Math.max(1, ...gateways.flatMap((g) => [g.actual_load, g.planned_load]));
  const share = (load) => `${((100 * load) / peak).toFixed(1)}%`;
  show($("gateways"), gateways.length > 0 && [
    heading("Gateways", quiet("routers served; | marks the plan")),
    html("ul", {}, gateways.map((g) => html("li", { "--colour": mesh.colours[g.id] },
      html("span", { class: "swatch" }),
      html("span", {}, nodeLink(mesh, g.id), " ", g.state !== "up" && html("span", { class: { down: "alarm", idle: "quiet" }[g.state] ?? "warn" }, g.state),
        g.backup && quiet(" backup"),
        g.connections !== undefined && quiet(` ${count(g.connections, "connection")}`)),
      html("span", {
        class: "bar", "--actual": share(g.actual_load), "--planned": share(g.planned_load),
        title: `${g.actual_load} now, ${g.planned_load} planned${g.capacity ? `; uplink ${g.capacity} Mbit/s` : ""}`,
      }),
      html("span", {}, g.actual_load)))),
  ]);
}

function span(seconds) {
  const [size, unit] = [[86400, "day"], [3600, "hour"], [60, "minute"]].find(([size]) => seconds >= 2 * size) ?? [1, "second"];
  return count(Math.floor(seconds / size), unit);
}

export function showNode(mesh, n) {
  $("router").hidden = !n;
  if (!n) return [$("node"), $("surroundings")].forEach((section) => show(section));
  const facts = [n.online ? n.role.replace("bridge", "relay") : "offline", ...["portal", "observing", "drained", "revoked", "pending"].filter((flag) => n[flag])];
  if (mesh.gateways.has(n.id)) facts.push(`${mesh.gateways.get(n.id).backup ? "backup " : ""}gateway (${mesh.gateways.get(n.id).state})`);
  if (n.never_bridge) facts.push("never a relay");
  if (n.uptime_seconds) facts.push(`up ${span(n.uptime_seconds)}`);
  if (!n.online && n.last_seen) facts.push(`last seen ${moment(n.last_seen)}`);
  if (n.online && !n.connected) facts.push("no control connection");
  if (n.plan > 0) facts.push(n.applied_plan === n.plan ? `plan ${n.plan} applied` : `has plan ${n.applied_plan}, not yet ${n.plan}`);

  const choice = (name, { planned, actual }) => html("tr", {},
    html("th", { class: planned && planned !== actual ? "warn" : "" }, name),
    html("td", {}, nodeLink(mesh, planned)), html("td", {}, nodeLink(mesh, actual)));
  const nameOf = (l) => mesh.nodes.get(l.neighbour)?.name ?? l.neighbour;
  const links = n.links.toSorted((a, b) => byName.compare(nameOf(a), nameOf(b)));
  const hasRadio = links.some((l) => l.capacity);
  show($("node"),
    heading(n.name, html("a", { href: "#" }, "Close")),
    html("p", {}, facts.join(" · "), n.pinned_to && [" · pinned to ", nodeLink(mesh, n.pinned_to)]),
    n.share && html("p", { id: "share" }, html("b", {}, "Share: "), `${n.share.text}.`, n.share.weight !== 1 && ` Its weight is ${n.share.weight}.`),
    (n.problems ?? []).map((text) => html("p", { class: "warn" }, text)),
    html("p", { id: "orders" }, ordersFor(mesh, n).map((action) => html("button", { type: "button", value: action }, `${verbs[action]}…`))));
  show($("surroundings"),
    html("table", { id: "parents" },
      row("th", ["Parent", "Planned", n.online ? "Actual" : "Last known"]),
      choice("Backbone", n.backbone),
      mesh.status.mode === "route" && [choice("Forest", n.forest), choice("Gateway", n.gateway)]),
    links.length > 0 && html("table", { id: "neighbours" },
      row("th", ["Link to", "Interface", "Cost", ...(hasRadio ? ["Mbit/s"] : [])]),
      links.map((l) => row("td",
        [nodeLink(mesh, l.neighbour), l.interface, html("span", { class: qualityOf(l.cost, l.fault) }, figure(l.cost) + (l.fault ? ` ${l.fault}` : l.usable ? "" : " unusable")),
          ...(hasRadio ? [l.capacity ? figure(l.capacity, l.capacity < 10 ? 1 : 0) : "–"] : [])],
        { class: l.usable ? "" : "warn" }))),
    html("p", { class: "quiet" }, [n.id, n.address, ...(n.prefixes ?? []), n.version].filter(Boolean).join(" · ")));
}

export function showEvents(events) {
  const entry = (e) => html("li", { class: e.kind },
    html("time", { datetime: e.time }, moment(e.time)),
    e.nodes?.length > 0 ? html("a", { href: addressOf(e.nodes[0]) }, e.text) : html("span", {}, e.text));
  show($("events"), heading("Events"), events.length > 0 ? html("ul", {}, events.toReversed().map(entry)) : quiet("None yet."));
}

export function showMatches(matches) {
  const shown = 8;
  show($("matches"), matches && [
    ...matches.slice(0, shown).map((n) => html("li", {}, html("a", { href: addressOf(n.id) }, html("bdi", {}, n.name), !n.online && quiet(" offline")))),
    matches.length > shown && html("li", {}, quiet(`and ${matches.length - shown} more`)),
    matches.length === 0 && html("li", {}, quiet("No router matches.")),
  ]);
}
