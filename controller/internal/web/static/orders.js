// Drain and pin: a dialog that shows what an order would do before it is given.
import { $, count, html, printable, quiet, show } from "./dom.js";
import { post } from "./feed.js";

const mostListed = 12;
export const verbs = { drain: "Drain", undrain: "Undrain", pin: "Pin", unpin: "Unpin" };

// ordersFor lists the orders that fit a router.
export function ordersFor(mesh, n) {
  const mayPin = mesh.gateways.size > 1 && !mesh.gateways.has(n.id);
  return n.revoked ? [] : [n.drained ? "undrain" : "drain", n.pinned_to ? "unpin" : mayPin && "pin"].filter(Boolean);
}

let latest = 0; // an answer to an earlier question must not enable the button

export function proposeOrder(mesh, n, action, onDone) {
  const name = (id) => mesh.nodes.get(id)?.name ?? "none";
  const order = () => ({ node: n.id, ...(action === "pin" && { gateway: $("order-gateway").value }) });
  const fail = (error) => show($("preview"), html("p", { class: "alarm" }, error.message));

  async function preview() {
    const asked = ++latest;
    $("order-confirm").disabled = true;
    show($("preview"), html("p", { class: "quiet" }, "Working out what would change…"));
    try {
      const foreseen = await post(`api/v1/preview/${action}`, order());
      if (asked !== latest) return;
      show($("preview"), describe(foreseen, name, name(n.id)));
      $("order-confirm").disabled = false;
    } catch (error) {
      if (asked === latest) fail(error);
    }
  }

  $("order-title").textContent = printable(`${verbs[action]} ${n.name}`);
  $("order-confirm").textContent = verbs[action];
  $("order-choice").hidden = action !== "pin";
  $("order-gateway").replaceChildren(...[...mesh.gateways.keys()].map((id) => html("option", { value: id }, name(id))));
  if (n.gateway.actual) $("order-gateway").value = n.gateway.actual;
  $("order-gateway").onchange = preview;
  $("order-cancel").onclick = () => $("order").close();
  $("order-confirm").onclick = () => {
    $("order-confirm").disabled = true;
    post(`api/v1/node/${action}`, order()).then(() => {
      $("order").close();
      onDone();
    }, fail);
  };
  $("order").showModal();
  preview();
}

function describe({ moves, cut_off: cutOff, problems }, name, subject) {
  const group = (id, tone, title, items) => items.length > 0 && html("div", { id },
    html("h3", { class: tone }, title),
    html("ul", {}, items.slice(0, mostListed).map((item) => html("li", {}, item)),
      items.length > mostListed && html("li", {}, quiet(`and ${items.length - mostListed} more`))));
  const change = (move, { from, to }) => [html("bdi", {}, name(move.node)), quiet([": from ", html("bdi", {}, name(from)), " to ", html("bdi", {}, name(to))])];
  const [far, near] = [moves.filter((m) => m.gateway), moves.filter((m) => !m.gateway)];
  return [
    group("cut-off", "alarm", `${count(cutOff.length, "router")} would be cut off if ${subject} were switched off`, cutOff.map(name)),
    group("moved", "warn", `${count(far.length, "router")} would change gateway`, far.map((m) => change(m, m.gateway))),
    group("reparented", "", `${count(near.length, "router")} would change parent only`, near.map((m) => change(m, m.forest ?? m.backbone))),
    group("unmet", "warn", "The plan could not meet every constraint", problems.map((p) => p.text)),
    moves.length === 0 && html("p", {}, "No router would move."),
  ];
}
