// Finds a client by its MAC or address. That asks every router, so it waits to be told to.
import { addressOf } from "./address.js";
import { html } from "./dom.js";
import { quiet } from "./parts.js";
import { Locked, request } from "./request.js";

const macOrAddress = /^(\d+(\.\d+){3}|[\da-f]*(:[\da-f]*){2,}|[\da-f]{2}(-[\da-f]{2}){5})$/;

// The answer is kept only while its question is in the search box.
let asked;

export async function findClient(wanted, onChange) {
  const mine = asked = { wanted, note: "Asking the routers…" };
  onChange();
  try {
    const list = await (await request(`api/v1/clients?find=${encodeURIComponent(wanted)}`, 30_000, undefined, { admin: true })).json();
    const silent = list.nodes.filter((n) => n.unknown).map((n) => n.name).join(", ");
    Object.assign(mine, { clients: list.clients, note: list.clients.length === 0 && `No router has lately heard it.${silent && ` No word from ${silent}.`}` });
  } catch (error) {
    mine.note = error instanceof Locked ? "Finding a client needs the admin secret." : error.message;
  }
  onChange();
}

// clientMatches gives the items for the search's list, or nothing if what is sought can be no client.
export function clientMatches(mesh, wanted) {
  if (asked?.wanted !== wanted) asked = undefined;
  if (mesh.study || mesh.status.mode !== "bridge" || !macOrAddress.test(wanted)) return undefined;
  if (!asked) return html("li", {}, html("a", { href: "#", "data-client": wanted }, `Find the client ${wanted}`));
  return [
    asked.clients?.map((c) => html("li", {}, html("a", { href: addressOf(c.node) },
      html("bdi", {}, c.node_name), quiet(` ${[c.port, c.segment, c.mac, ...c.addresses].filter(Boolean).join(" · ")}`)))),
    asked.note && html("li", {}, quiet(asked.note)),
  ];
}
