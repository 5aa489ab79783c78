// What the panel says of one router, from the scene alone.
import { addressOfLink } from "./address.js";
import { $, html, show } from "./dom.js";
import { farEnd, sideOf } from "./links.js";
import { orderButton, ordersFor } from "./orders.js";
import { describeGateway } from "./overview.js";
import { closer, costOf, folded, heading, known, nodeLink, quiet, row, sentence, separated } from "./parts.js";
import { byName, capital, count, figure, moment, span } from "./words.js";

export function showRouter(mesh, n) {
  show($("node"), n && describe(mesh, n));
  show($("surroundings"), n && [parents(mesh, n), neighbours(mesh, n), setUp(mesh, n), identity(n)]);
}

function standing(mesh, n) {
  if (!n.online) return mesh.study ? "taken out" : n.out_of_reach ? "out of reach" : "offline";
  if (n.shape === "detached") return mesh.tree === "forest" ? "no gateway" : "not in the backbone";
  return `${n.shape} in the ${mesh.tree}` + (n.below > 1 ? `, with ${count(n.below - 1, "router")} behind it` : "");
}

function describe(mesh, n) {
  const gateway = mesh.gateways.get(n.id);
  const cut = mesh.status.cuts?.find((c) => c.nodes.includes(n.id));
  const problems = (n.problems ?? []).filter((text) => !cut || !text.includes(cut.text));
  const rates = (t) => t && `${figure(t.in)} Mbit/s in and ${figure(t.out)} out`;
  const uplink = gateway && n.online && [gateway.state === "up" && "up", ...describeGateway(mesh, gateway).map(([, note]) => note),
    gateway.capacity && `capacity ${figure(gateway.capacity)} Mbit/s`, rates(gateway.traffic)];
  const facts = [
    capital(standing(mesh, n)),
    ...["portal", "observing", "drained", "revoked", "pending"].filter((flag) => n[flag]),
    n.pinned_to && ["pinned to ", nodeLink(mesh, n.pinned_to)],
    n.never_bridge && "never a relay",
    n.clients !== undefined && count(n.clients, "client"),
    n.uptime_seconds && `up ${span(n.uptime_seconds)}`,
    !n.online && n.last_seen && `last seen ${moment(n.last_seen)}`,
    n.online && !n.connected && "no control connection",
    n.online && n.plan > 0 && (n.applied_plan === n.plan ? `plan ${n.plan} applied` : `has plan ${n.applied_plan}, not yet ${n.plan}`),
  ];
  return [
    heading(html("bdi", {}, n.name), closer()),
    html("p", { id: "facts" }, separated(facts)),
    cut && html("p", { id: "cut", class: "warn" }, n.problems?.find((text) => text.includes(cut.text)) ?? cut.text),
    problems.map((text) => html("p", { class: "warn" }, text)),
    uplink && !mesh.study && sentence("Uplink", separated(uplink), { id: "uplink" }),
    n.share && sentence("Share", [`${n.share.text}.`, n.share.weight !== 1 && ` Its weight is ${n.share.weight}.`], { id: "share" }),
    !mesh.study && html("p", { id: "orders", class: "buttons" }, ordersFor(mesh, n).map((action) => orderButton(n, action))),
  ];
}

function parents(mesh, n) {
  const columns = mesh.study ? { Planned: "planned" } : n.online ? { Planned: "planned", Actual: "actual" } : { "Last known": "last" };
  const choice = (name, of) => html("tr", {},
    html("th", { class: of.planned && of.planned !== of.actual ? "warn" : "" }, name),
    Object.values(columns).map((field) => html("td", {}, nodeLink(mesh, of[field]))));
  return html("table", { id: "parents", class: "even" },
    row("th", ["Parent", ...Object.keys(columns)]),
    mesh.trees.includes("backbone") && choice("Backbone", n.backbone),
    mesh.trees.includes("forest") && [choice("Forest", n.forest), choice("Gateway", n.gateway)]);
}

// neighbours leads to each neighbour by its name, and to each link by its interface.
function neighbours(mesh, n) {
  const wires = n.wires.toSorted((k, l) => byName(farEnd(k, n).name, farEnd(l, n).name));
  const strangers = n.online ? n.links.filter((view) => !mesh.nodes.has(view.neighbour)) : [];
  const hasRadio = wires.some((l) => l.capacity);
  const [shown, more] = folded("neighbours", wires, 12);
  const cells = (l) => [
    [nodeLink(mesh, farEnd(l, n).id), [...l.faults, l.state === "unconfirmed" && l.state].filter(Boolean).map((note) => html("span", { class: "warn" }, ` ${note}`))],
    html("a", { class: "wire", href: addressOfLink(n.id, farEnd(l, n).id, l.id) }, l.interfaces[sideOf(l, n)] || "link"),
    costOf(mesh, l),
    ...(hasRadio ? [known(l.capacity)] : []),
  ];
  return wires.length + strangers.length > 0 && [
    html("table", { id: "neighbours" },
      row("th", ["Neighbour", "Link", "Cost", ...(hasRadio ? ["Capacity"] : [])]),
      shown.map((l) => row("td", cells(l))),
      strangers.map((view) => row("td", [[view.neighbour, quiet(" not enrolled")], view.interface, costOf(mesh, view)]))),
    more,
  ];
}

// setUp gives what the controller has handed the router.
function setUp(mesh, n) {
  const lan = (l) => html("li", {}, html("b", {}, `${l.interface}: `), l.networks?.join(", ") || "no network yet", l.guest && quiet(" for guests"));
  return [
    n.lans?.length > 0 && html("ul", { id: "lans" }, n.lans.map(lan)),
    n.settings?.length > 0 && sentence("Settings", separated(n.settings.map((setting) => html("code", {}, setting)), " "), { id: "settings" }),
    n.replaces?.length > 0 && sentence("Replaces", separated(n.replaces.map((id) => nodeLink(mesh, id)), ", "), { id: "replaces" }),
  ];
}

const identity = (n) => html("p", { class: "quiet" }, separated([html("bdi", {}, n.id), n.address, ...(n.prefixes ?? []), n.version]));
