// Drain and pin: a dialog that gives an order only beside a preview of the mesh as it is now.
import { $, html, set, show } from "./dom.js";
import { button } from "./parts.js";
import { describePreview, premises } from "./preview.js";
import { Locked, post, Refusal } from "./request.js";
import { capital } from "./words.js";

// Each action says when it is in force.
const actions = {
  drain: (n) => Boolean(n.drained),
  undrain: (n) => !n.drained,
  pin: (n, gateway) => n.pinned_to === gateway,
  unpin: (n) => !n.pinned_to,
};

// ordersFor lists the orders that fit a router.
export function ordersFor(mesh, n) {
  const mayPin = mesh.gateways.size > 1 && !mesh.gateways.has(n.id);
  return n.revoked ? [] : [n.drained ? "undrain" : "drain", n.pinned_to ? "unpin" : mayPin && "pin"].filter(Boolean);
}

export const orderButton = (n, action) => button("order", action, `${capital(action)}…`, { "data-for": n.id });

// mesh is undefined while the controller does not answer.
let mesh;
// order is the one in the dialog. Its stage is "weighing", "sending", "unsure" if its answer was lost, or "ended".
let order;

const paragraph = (tone, ...text) => html("p", { class: tone }, text);
const body = ({ node, action }) => ({ node, ...(action === "pin" && { gateway: $("order-gateway").value }) });

function present({ ready = false }, ...content) {
  show($("preview"), content);
  const { stage } = order;
  $("order-confirm").disabled = !ready;
  $("order-confirm").hidden = stage === "unsure" || stage === "ended";
  $("order-gateway").disabled = stage !== "weighing";
  // Once an order has left, nothing here can call it back, so nothing may seem to.
  $("order-cancel").disabled = stage === "sending";
  show($("order-cancel"), stage === "weighing" || stage === "sending" ? "Cancel" : "Close");
  set($("order"), { closedby: stage === "sending" ? "none" : undefined });
  if (stage === "unsure" || stage === "ended") $("order-cancel").focus();
}

export function proposeOrder(shown, n, action) {
  order = { node: n.id, name: n.name, action, stage: "weighing" };
  show($("order-title"), `${capital(action)} ${n.name}`);
  show($("order-confirm"), capital(action));
  $("order-choice").hidden = action !== "pin";
  $("order-gateway").replaceChildren(...[...shown.gateways.keys()].map((id) => html("option", { value: id }, shown.nodes.get(id).short)));
  if (n.gateway.actual) $("order-gateway").value = n.gateway.actual;
  $("order").showModal();
  review();
}

// reviewOrder takes each new mesh, or nothing when there is none.
export function reviewOrder(latest) {
  mesh = latest;
  if (order) review();
}

function review() {
  const n = mesh?.nodes.get(order.node);
  const inForce = n && actions[order.action](n, $("order-gateway").value);
  if (order.stage === "unsure") {
    present({}, inForce ? paragraph("", "The answer was lost, but the order was carried out.") : [
      paragraph("warn", "No answer came, so the order may have been carried out."),
      paragraph("quiet", mesh ? "So far the controller does not show it." : "This will say which, once the controller answers again."),
    ]);
  } else if (order.stage !== "weighing") {
    return;
  } else if (!n || inForce) {
    order.asked = undefined;
    present({}, paragraph("warn", !mesh ? "The controller does not answer, so nobody can say what this would do." : n ? "This is in force already." : "This router is gone."));
  } else {
    const basis = premises(mesh, n) + $("order-gateway").value;
    if (basis !== order.asked?.basis && !order.declined) preview(basis);
  }
}

function preview(basis) {
  const [mine, changed] = [order, order.asked?.gateway === $("order-gateway").value];
  present({}, paragraph("quiet", changed ? "The mesh has changed. Working this out again…" : "Working out what would change…"));
  const asked = (order.asked = { basis, gateway: $("order-gateway").value });
  const outdated = () => order !== mine || order.asked !== asked || order.declined || order.stage !== "weighing";
  // The controller works on one preview at a time, so those that are outdated by their turn are never sent.
  mine.turn = Promise.resolve(mine.turn).then(async () => {
    try {
      const foreseen = outdated() || await post(`api/v1/preview/${mine.action}`, body(mine));
      if (outdated()) return;
      present({ ready: true }, changed && paragraph("warn", "The mesh has changed, and this is what would happen now."),
        describePreview(foreseen, (id) => mesh.nodes.get(id)?.name ?? "none", mine.name));
    } catch (error) {
      // Whoever declined to give the secret is not asked again at each change.
      mine.declined = error instanceof Locked;
      if (order !== mine || (outdated() && !mine.declined)) return;
      present({}, paragraph("alarm", error instanceof Refusal ? `${capital(error.message)}.` : "No preview came. Nothing was changed. Trying again."));
      if (!(error instanceof Refusal)) order.asked = undefined;
    }
  });
}

async function send(onSent) {
  order.stage = "sending";
  present({}, paragraph("quiet", "Giving the order. It cannot be called back now."));
  try {
    await post(`api/v1/node/${order.action}`, body(order));
    order.stage = "ended";
    $("order").close();
  } catch (error) {
    order.stage = error instanceof Refusal ? "ended" : "unsure";
    if (error instanceof Refusal) present({}, paragraph("alarm", `${capital(error.message)}.`));
    else review();
  }
  onSent();
}

export function wireOrders(onSent) {
  $("order-gateway").onchange = review;
  $("order-cancel").onclick = () => $("order").close();
  $("order-confirm").onclick = () => send(onSent);
  $("order").onclose = () => {
    // Not every browser lets a page keep Escape from closing a dialog.
    if (order?.stage === "sending") $("order").showModal();
    else if (!$("order").open) order = undefined;
  };
}
