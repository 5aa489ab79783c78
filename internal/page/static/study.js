// What a file from "copse plan --format html" says of its plan.
import { $, html, show } from "./dom.js";
import { folded, heading, linkName, nodeLink, quiet, row } from "./parts.js";

export function showStudy(mesh) {
  const { comparison, notes, weak_spots: weakSpots } = mesh.study;
  show($("comparison"),
    heading("The plan"),
    comparison?.length > 1 && html("table", {}, comparison.map((cells, i) => row(i ? "td" : "th", cells))),
    notes.map((text) => html("p", { class: "quiet" }, text)));

  const name = ({ node, peer }) => {
    const link = peer && mesh.nodes.get(node).wires.find((l) => l.a.id === peer || l.b.id === peer);
    return link ? [linkName(link), quiet(" link")] : nodeLink(mesh, node);
  };
  const [shown, more] = folded("weak-spots", weakSpots ?? [], 5);
  show($("weak-spots"), shown.length > 0 && [
    heading("Points of failure", quiet("routers lost with each")),
    html("table", {}, shown.map((spot) => row("td", [name(spot), spot.cuts_off]))),
    more,
  ]);
}
