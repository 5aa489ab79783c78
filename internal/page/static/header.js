// The header, and the notice over the map.
import { $, printable, set, show } from "./dom.js";
import { capital, count } from "./words.js";

const tones = { good: "good", warning: "warn", alarm: "alarm" };

// showState also puts trouble in the tab's title, where it is seen from another tab.
export function showState(text, tone) {
  show(set($("state"), { class: tone }), text);
  const title = tone === "good" ? "Copse" : `${printable(text)} · Copse`;
  if (document.title !== title) document.title = title;
}

export function showHeader({ status, study, nodes, links }) {
  if (study) showState(study.title, "");
  else showState(capital(status.health.headline), tones[status.health.level] ?? "quiet");
  const online = [...nodes.values()].filter((n) => n.online).length;
  const clients = [...nodes.values()].reduce((sum, n) => sum + (n.clients ?? 0), 0);
  show($("summary"), study?.size ?? [
    `${online} of ${count(nodes.size, "router")} online`, count(links.filter((l) => l.state === "up").length, "link"),
    clients > 0 && count(clients, "client"), `${status.mode} mode`,
  ].filter(Boolean).join(" · "));
}

export function showTrees({ tree, trees }) {
  $("trees").hidden = trees.length < 2;
  for (const button of $("trees").children) set(button, { "aria-pressed": button.value === tree });
}

export function notify(text, locked = false) {
  $("notice").hidden = !text;
  show($("notice").firstChild, text);
  $("unlock").hidden = !locked;
}
