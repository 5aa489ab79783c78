// Finds routers by name, id or address, and clients.
import { addressOf } from "./address.js";
import { clientMatches, findClient } from "./clients.js";
import { $, html, show } from "./dom.js";
import { quiet } from "./parts.js";

const mostListed = 8;

// matching lists the nodes that match, the closest first.
function matching(mesh, wanted) {
  const rank = (n) => {
    const name = n.name.toLowerCase();
    if (name.includes(wanted)) return name === wanted ? 0 : name.startsWith(wanted) ? 1 : 2;
    // A short string is in some id or address by chance.
    return wanted.length > 3 && [n.id, n.address ?? "", ...(n.prefixes ?? [])].some((s) => s.toLowerCase().includes(wanted)) ? 3 : -1;
  };
  return [...mesh.nodes.values()].map((n) => [rank(n), n]).filter(([r]) => r >= 0).sort((a, b) => a[0] - b[0]).map(([, n]) => n);
}

// showMatches returns the nodes that match, or nothing while nothing is sought.
export function showMatches(mesh) {
  const wanted = $("search").value.trim().toLowerCase();
  const found = wanted ? matching(mesh, wanted) : undefined;
  const clients = clientMatches(mesh, wanted);
  const away = (n) => !n.online && !mesh.study && quiet(n.out_of_reach ? " out of reach" : " offline");
  show($("matches"), found && [
    found.slice(0, mostListed).map((n) => html("li", {}, html("a", { href: addressOf(n.id) }, html("bdi", {}, n.name), away(n)))),
    found.length > mostListed && html("li", {}, quiet(`and ${found.length - mostListed} more`)),
    clients ?? (found.length === 0 && html("li", {}, quiet("No router matches."))),
  ]);
  return found && new Set(found);
}

export function wireSearch({ onChange, onChoose }) {
  const box = $("search");
  const end = () => {
    box.value = "";
    onChange();
  };
  box.oninput = onChange;
  $("matches").onclick = (event) => {
    const link = event.target.closest("a");
    if (!link) return;
    event.preventDefault();
    if (link.dataset.client) {
      box.focus();
      findClient(link.dataset.client, onChange);
      return;
    }
    box.value = "";
    onChoose(link.hash);
  };
  addEventListener("keydown", (event) => {
    const choices = [box, ...$("matches").querySelectorAll("a")];
    const focus = choices.indexOf(event.target);
    const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    if (document.querySelector("dialog[open]")) return;
    if (event.key === "/" && focus !== 0) box.focus();
    else if (event.key === "Enter" && focus === 0) choices[1]?.click();
    else if (step && focus >= 0) choices[focus + step]?.focus();
    else if (event.key === "Escape" && box.value) end();
    else return;
    event.preventDefault();
  });
}
