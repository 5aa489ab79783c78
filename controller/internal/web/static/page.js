// Joins the feed, the drawing and the panels. The chosen node lives in the address, so it can be shared.
import { followRouter } from "./details.js";
import { $, moment, set } from "./dom.js";
import { drawLabels, drawMesh, drawPath } from "./drawing.js";
import { takeSecretFromAddress, watchEvents, watchScene } from "./feed.js";
import { describeMesh, search } from "./mesh.js";
import { proposeOrder } from "./orders.js";
import { addressOf, showEvents, showGateways, showMatches, showNode, showState, showSummary } from "./panels.js";
import { drawTiles } from "./tiles.js";
import { Viewport } from "./viewport.js";

let scene, mesh, selected, matches, heardAt;
let chosenTree = "forest";
let mustReveal = true;

const view = new Viewport({
  onMove: () => {
    if (!mesh) return;
    drawTiles(scene, view);
    drawLabels(mesh, selected, matches, view);
  },
  onPick: (node) => {
    const address = node ? addressOf(node.id) : "";
    mustReveal = address === location.hash; // otherwise the node is under the pointer already
    location.hash = address;
  },
});

function render() {
  if (!scene) return;
  const hasForest = scene.status.mode === "route" && scene.status.gateways?.length > 0;
  mesh = describeMesh(scene, hasForest ? chosenTree : "backbone");
  selected = mesh.nodes.get(new URLSearchParams(location.hash.slice(1)).get("node"));
  const found = $("search").value.trim() ? search(mesh, $("search").value) : undefined;
  matches = found && new Set(found);

  $("trees").hidden = !hasForest;
  for (const button of $("trees").children) set(button, { "aria-pressed": button.value === mesh.tree });
  drawMesh(mesh, selected, matches);
  showGateways(mesh);
  showNode(mesh, selected);
  followRouter(mesh, selected, (ids) => drawPath(mesh, ids));
  showMatches(found);
  view.geographic = Boolean(scene.ground);
  view.frame([...mesh.nodes.values()]);
}

function notify(text) {
  $("notice").hidden = !text;
  $("notice").textContent = text;
}

takeSecretFromAddress();

const refresh = watchScene((fresh) => {
  const first = !scene;
  [scene, heardAt] = [fresh, Date.now()];
  document.body.classList.remove("stale");
  render();
  showSummary(mesh);
  notify(mesh.nodes.size > 0 ? "" : "No router has joined yet. Start copse-agent on one, with this controller's token.");
  if (first && selected) view.reveal(selected);
}, (error) => {
  document.body.classList.add("stale");
  showState("No contact", "alarm");
  notify(`The controller does not answer (${error.message}). ${heardAt ? `This is the mesh at ${moment(heardAt)}. ` : ""}Trying again.`);
});

watchEvents(60, (events) => {
  showEvents(events);
  refresh();
});

addEventListener("hashchange", () => {
  takeSecretFromAddress();
  render();
  if (selected && mustReveal) view.reveal(selected);
  if (selected) document.querySelector("aside").scrollTop = 0;
  mustReveal = true;
});

$("trees").onclick = (event) => {
  chosenTree = event.target.value ?? chosenTree;
  render();
};

$("node").onclick = (event) => {
  if (event.target.matches("#orders button")) proposeOrder(mesh, selected, event.target.value, refresh);
};

function endSearch() {
  $("search").value = "";
  render();
}

$("search").oninput = render;
$("matches").onclick = (event) => {
  const link = event.target.closest("a");
  if (!link) return;
  event.preventDefault();
  location.hash = link.hash;
  endSearch();
  if (selected) view.reveal(selected);
};

addEventListener("keydown", (event) => {
  const choices = [$("search"), ...$("matches").querySelectorAll("a")];
  const focus = choices.indexOf(event.target);
  const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
  if (document.querySelector("dialog[open]")) return;
  if (event.key === "/" && focus !== 0) $("search").focus();
  else if (event.key === "Enter" && focus === 0) choices[1]?.click();
  else if (step && focus >= 0) choices[focus + step]?.focus();
  else if (event.key !== "Escape") return;
  else if (matches) endSearch();
  else location.hash = "";
  event.preventDefault();
});
