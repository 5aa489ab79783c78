// Lists the links, the worst first.
import { $, html, show } from "./dom.js";
import { costOf, folded, heading, known, linkName, quiet, row } from "./parts.js";
import { percent } from "./words.js";

let spares = true;

export const toggleSpares = () => (spares = !spares);

// A link that only the other tree uses is drawn as a spare, so this names that tree.
function useOf(mesh, l) {
  if (l.state !== "up") return l.state === "unconfirmed" && quiet(l.state);
  return l.trees.includes(mesh.tree) ? "in use" : l.trees[0] ?? quiet("spare");
}

export function showRanking(mesh) {
  const [shown, more] = folded("ranking", spares ? mesh.links : mesh.links.filter((l) => l.state === "down" || l.trees.length > 0), 5);
  const hasLoss = shown.some((l) => l.loss !== undefined);
  const isParallel = (l) => l.a.wires.some((other) => other !== l && other.pair === l.pair);
  const notes = (l) => [isParallel(l) && l.interfaces.find(Boolean), ...l.faults].filter(Boolean).map((note) => quiet(` ${note}`));
  show($("ranking"), mesh.links.length > 0 && [
    heading(mesh.study?.unrated ? "Costliest links" : "Worst links",
      html("label", { class: "quiet" }, html("input", { type: "checkbox", name: "spares", checked: spares ? "" : undefined }), "with spares")),
    html("table", {},
      row("th", ["Between", "Use", "Cost", ...(hasLoss ? ["Loss"] : [])]),
      shown.map((l) => row("td", [[linkName(l), notes(l)], useOf(mesh, l), costOf(mesh, l), ...(hasLoss ? [known(l.loss, percent)] : [])]))),
    more,
  ]);
}
