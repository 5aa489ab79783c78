// What the panel says of the whole mesh: its problems, gateways, orders and plan.
import { addressOf } from "./address.js";
import { $, html, show } from "./dom.js";
import { orderButton } from "./orders.js";
import { folded, heading, nodeLink, quiet, separated, when } from "./parts.js";
import { count, figure } from "./words.js";

// Each state of a gateway has a tone, and says what it means.
const gatewayStates = {
  down: ["alarm", "down: its uplink does not work"],
  unreachable: ["quiet", "out of reach: nothing is known of its uplink"],
  held: ["warn", "held: it is back, and gets routers once it has stayed up"],
  lossy: ["warn", "lossy: it is used only as a last resort"],
  drained: ["warn", "drained: it serves only those with no other way"],
  idle: ["quiet", "idle: a backup that is not needed"],
};

export function showOverview(mesh) {
  showProblems(mesh);
  showGateways(mesh);
  showOrdersInForce(mesh);
  showPlan(mesh.status.plan);
  const { rollout } = mesh.status;
  show($("rollout"), rollout && [heading("Settings for all routers", quiet(rollout.state)), html("p", {}, rollout.text)]);
}

function showProblems({ status, nodes }) {
  // A cut becomes a problem only if it lasts, but the header tells of it at once.
  const isNew = (cut) => !status.problems?.some((p) => p.text.includes(cut.text)) && cut.nodes.some((id) => !nodes.get(id).drained);
  const problems = [...(status.cuts ?? []).filter(isNew), ...(status.problems ?? [])];
  const [shown, more] = folded("problems", problems, 5);
  show($("problems"), problems.length > 0 && [
    heading("Problems", quiet(problems.length)),
    html("ul", {}, shown.map((p) => html("li", {}, p.text, " ", p.nodes?.length > 0 && html("a", { href: addressOf(p.nodes[0]) }, "Show")))),
    more,
  ]);
}

// describeGateway says what is unusual about a gateway, if anything is.
export function describeGateway(mesh, g) {
  const n = mesh.nodes.get(g.id);
  const [tone, text] = n && !n.online && !n.out_of_reach ? ["alarm", "offline"] : gatewayStates[g.state] ?? ["warn", g.state !== "up" && g.state];
  return separated([
    text && html("span", { class: tone }, text),
    g.full && html("span", { class: "warn" }, "its line is full"),
    g.backup && g.state !== "idle" && quiet("backup"),
    g.connections !== undefined && quiet(`${count(g.connections, "connection")} left`),
  ]);
}

function showGateways(mesh) {
  const isTroubled = (g) => !["up", "idle"].includes(g.state);
  const gateways = [...mesh.gateways.values()].sort((g, h) => isTroubled(h) - isTroubled(g) || h.planned_load - g.planned_load);
  // A study sets its plan beside shortest paths, and the live page what is so beside its plan.
  const studied = new Map(mesh.study?.loads?.map((l) => [l.gateway, [l.planned, l.shortest]]));
  const loadsOf = (g) => studied.get(g.id) ?? [g.actual_load, g.planned_load];
  const [barName, markName] = mesh.study ? ["planned", "by shortest paths"] : ["now", "planned"];
  const peak = Math.max(...gateways.flatMap(loadsOf)) || 1;
  const share = (load) => `${((100 * load) / peak).toFixed(1)}%`;
  const item = (g) => {
    const [bar, mark] = loadsOf(g);
    const about = `${figure(bar)} ${barName}, ${figure(mark)} ${markName}${g.capacity ? `; uplink ${figure(g.capacity)} Mbit/s` : ""}`;
    const notes = describeGateway(mesh, g);
    return html("li", { "--colour": mesh.colours.get(g.id) },
      html("span", { class: "swatch" }),
      html("span", {}, nodeLink(mesh, g.id)),
      html("span", { class: "bar", "--actual": share(bar), "--marked": share(mark), title: about, role: "img", "aria-label": about }),
      html("span", {}, figure(bar)),
      notes.length > 0 && html("p", {}, notes));
  };
  const [shown, more] = folded("gateways", gateways, 8);
  show($("gateways"), gateways.length > 0 && [
    heading("Gateways", quiet(mesh.study ? "load; | marks shortest paths" : "routers served; | marks the plan")),
    html("ul", {}, shown.map(item)),
    more,
  ]);
}

function showOrdersInForce(mesh) {
  const orders = [...mesh.nodes.values()].flatMap((n) => [n.drained && [n, "undrain"], n.pinned_to && [n, "unpin"]]).filter(Boolean);
  const [shown, more] = folded("in-force", orders, 5);
  show($("in-force"), orders.length > 0 && [
    heading("Drains and pins in force", quiet(orders.length)),
    html("ul", {}, shown.map(([n, undo]) => html("li", {},
      html("span", {}, nodeLink(mesh, n.id), undo === "undrain" ? " is drained" : [" is pinned to ", nodeLink(mesh, n.pinned_to)]),
      !mesh.study && orderButton(n, undo)))),
    more,
  ]);
}

function showPlan(plan) {
  show($("plan"), plan.number > 0 && [
    heading(`Plan ${plan.number}`, plan.time && when(plan.time)),
    html("p", {}, plan.reason),
    html("p", { class: "quiet" }, `${count(plan.bridges, "relay")} · ${count(plan.changed, "router")} changed · ${plan.moved} sent to another gateway`),
  ]);
}
