// Joins the feed, the drawing and the panels. A file from "copse plan" holds its one scene, and has no feed.
import { addressOf, addressOfLink, selectionIn } from "./address.js";
import { askForAdvice, chooseAdvice, showAdvice, toggleAdvice } from "./advice.js";
import { wireCharts } from "./charts.js";
import { $, onPress, twinOf } from "./dom.js";
import { drawMesh, pick } from "./drawing.js";
import { EventList } from "./events.js";
import { watchEvents, watchScene } from "./feed.js";
import { notify, showHeader, showState, showTrees } from "./header.js";
import { chooseRange, showHistory } from "./history.js";
import { drawLabels } from "./labels.js";
import { drawLegend, wireHelp } from "./legend.js";
import { showLink } from "./link.js";
import { describeMesh, treesOf } from "./mesh.js";
import { proposeOrder, reviewOrder, wireOrders } from "./orders.js";
import { showOverview } from "./overview.js";
import { refold, unfold } from "./parts.js";
import { showPath } from "./path.js";
import { showRanking, toggleSpares } from "./ranking.js";
import { Locked, Refusal, unlock } from "./request.js";
import { showRouter } from "./router.js";
import { showMatches, wireSearch } from "./search.js";
import { takeSecretFromAddress } from "./secret.js";
import { showStudy } from "./study.js";
import { drawTiles } from "./tiles.js";
import { Viewport } from "./viewport.js";
import { capital, moment } from "./words.js";

const panel = document.querySelector("aside");
const [allEvents, ownEvents] = [new EventList($("events"), 30), new EventList($("own-events"), 8)];
let scene, mesh, matches, advice;
let selection = {};
let chosenTree = "forest";
// left is where the overview was when a selection took its place.
let left;

const chosen = () => (selection.link ? [selection.link.a, selection.link.b] : selection.node ? [selection.node] : []);

const view = new Viewport({
  onMove: () => {
    if (!mesh) return;
    drawTiles(scene, view);
    drawLabels(mesh, view, { chosen: chosen(), matches, ...advice });
  },
  onPick: (point) => {
    const { node, link } = mesh ? pick(mesh, view, point) : {};
    go(link ? addressOfLink(link.a.id, link.b.id, link.id) : node ? addressOf(node.id) : "", { onMap: true });
  },
});

function render() {
  if (!mesh) return;
  selection = selectionIn(mesh);
  matches = showMatches(mesh);
  showTrees(mesh);
  drawMesh(mesh, selection, matches);
  drawLegend(mesh);
  showOverview(mesh);
  showRanking(mesh);
  advice = showAdvice(mesh);
  showRouter(mesh, selection.node);
  showLink(mesh, selection.link);
  showPath(mesh, selection);
  const ids = chosen().map((n) => n.id);
  if (mesh.study) {
    showStudy(mesh);
  } else {
    showHistory(mesh, selection);
    allEvents.follow([]);
    ownEvents.follow(ids.length > 0 ? ids : undefined, selection.link?.id);
  }
  [$("detail").hidden, $("overview").hidden] = [ids.length === 0, ids.length > 0];
  view.geographic = Boolean(scene.ground);
  view.frame([...mesh.nodes.values()]);
}

function takeScene(fresh) {
  const first = !scene;
  scene = fresh;
  mesh = describeMesh(scene, treesOf(scene).includes(chosenTree) ? chosenTree : treesOf(scene)[0]);
  render();
  if (first && chosen().length > 0) view.reveal(chosen());
}

// arrive shows the selection in the address. What was picked on the map is in sight already, and keeps the keyboard there.
function arrive({ onMap = false } = {}) {
  if (!$("overview").hidden) left = { top: panel.scrollTop, focus: document.activeElement };
  const hadKeyboard = $("detail").contains(document.activeElement);
  render();
  if (chosen().length > 0) {
    panel.scrollTop = 0;
    if (onMap) return;
    view.reveal(chosen());
    $("detail").focus({ preventScroll: true });
  } else if (left) {
    panel.scrollTop = left.top;
    if (hadKeyboard) (left.focus.isConnected ? left.focus : twinOf(left.focus, panel))?.focus({ preventScroll: true });
  }
}

function go(address, how) {
  if (address !== location.hash) history.pushState(null, "", address || "#");
  arrive(how);
}

function goLive() {
  let heardAt;
  takeSecretFromAddress();
  const refresh = watchScene((fresh) => {
    heardAt = Date.now();
    document.body.classList.remove("stale");
    takeScene(fresh);
    showHeader(mesh);
    reviewOrder(mesh);
    notify(mesh.nodes.size > 0 ? "" : "No router has joined yet. Start copse-agent on one, with this controller's token.");
  }, (error) => {
    const locked = error instanceof Locked;
    document.body.classList.add("stale");
    showState(locked ? "Needs a secret" : "No contact", locked ? "warn" : "alarm");
    reviewOrder();
    notify([error instanceof Refusal ? `${capital(error.message)}.` : "The controller does not answer.",
      heardAt && `This is the mesh at ${moment(heardAt)}.`, !locked && "Trying again."].filter(Boolean).join(" "), locked);
  });
  watchEvents((events) => {
    for (const list of [allEvents, ownEvents]) list.add(events);
    refresh();
  }, () => [allEvents, ownEvents].forEach((list) => list.reload()));
  wireOrders(refresh);
  $("unlock").onclick = () => {
    unlock();
    refresh();
  };
  addEventListener("hashchange", () => takeSecretFromAddress() && $("unlock").click());
}

if ($("scene")) {
  $("overview").prepend($("advice")); // a file that has advice was made for it
  takeScene(JSON.parse($("scene").textContent));
  showHeader(mesh);
} else {
  goLive();
}

wireHelp();
wireCharts();
wireSearch({ onChange: render, onChoose: go });
addEventListener("hashchange", () => arrive());
addEventListener("keydown", (event) => {
  if (event.key === "Escape" && !event.defaultPrevented && !document.querySelector("dialog[open]")) go("");
});

const thenRender = (change) => (value) => {
  change(value);
  render();
};
onPress(panel, "more", thenRender(unfold));
onPress(panel, "fewer", thenRender(refold));
onPress(panel, "spares", thenRender(toggleSpares));
onPress(panel, "advise", () => askForAdvice(render));
onPress(panel, "advice", thenRender(chooseAdvice));
onPress(panel, "toggle-advice", () => toggleAdvice(render));
onPress($("ranges"), "", thenRender(chooseRange));
onPress($("trees"), "", (tree) => {
  chosenTree = tree;
  takeScene(scene);
});
panel.addEventListener("click", (event) => {
  const { target } = event;
  if (target.name === "order") proposeOrder(mesh, mesh.nodes.get(target.dataset.for), target.value);
  // The browser would do nothing for the address that it has already, and would drop the keyboard's place.
  if (!target.closest("a") || event.ctrlKey || event.metaKey || event.shiftKey) return;
  event.preventDefault();
  go(target.closest("a").hash);
});
