// The past of the selected router or link: how long it was up, its charts, and what changed on its path.
import { showCharts } from "./charts.js";
import { $, html, set, show } from "./dom.js";
import { entry } from "./events.js";
import { endsOf } from "./links.js";
import { folded, quiet } from "./parts.js";
import { pathQuery } from "./path.js";
import { follower } from "./request.js";
import { capital, minute, span } from "./words.js";

const life = 30_000;
const traffic = (inward, outward) => ({ title: "Traffic", unit: " Mbit/s", lines: { [inward]: (s) => s.traffic?.in, [outward]: (s) => s.traffic?.out } });
const ofRouters = {
  states: { online: "online", offline: "offline", out_of_reach: "out of reach" },
  charts: [traffic("in", "out"), { title: "Path cost", lines: { cost: (s) => s.cost } }],
  none: "Nothing is recorded for this time.",
};
const ofLinks = {
  states: { online: "up", offline: "down", out_of_reach: "out of reach" },
  charts: [
    traffic("←", "→"), // between the ends, as the heading has them
    { title: "Cost", lines: { cost: (s) => s.cost } },
    { title: "Loss", unit: "%", lines: { loss: (s) => s.loss && 100 * s.loss } },
    { title: "Round trip", unit: " ms", lines: { trip: (s) => s.round_trip_ms } },
    { title: "Signal", unit: " dBm", floor: -95, lines: { signal: (s) => s.signal_dbm } },
    { title: "Bit rate", unit: " Mbit/s", lines: { rate: (s) => s.bit_rate } },
  ],
  none: "Nothing is recorded for this time. A link has a history once a tree has used it.",
};

let since = "24h";
let kind = ofRouters;
let past;

export const chooseRange = (range) => (since = range);

const watchedIn = (seconds) => seconds.online + seconds.offline + seconds.out_of_reach;

// A history that has just begun changes with each moment.
const followSeries = follower((series) => (watchedIn(series.seconds) > 60 ? life : 2000), (series, error) => {
  const recorded = series?.samples?.length > 0 && watchedIn(series.seconds) > 0;
  show($("uptime"), error ? html("span", { class: "warn" }, error.message) : series && (recorded ? describeTime(series.seconds, kind.states) : quiet(kind.none)));
  showCharts(recorded ? series : undefined, kind);
});

const followChanges = follower(() => life, (path) => {
  past = path?.past;
  showChanges();
});

export function showHistory(mesh, { node, link }) {
  $("history").hidden = !node && !link;
  kind = link ? ofLinks : ofRouters;
  for (const button of $("ranges").children) set(button, { "aria-pressed": button.value === since });
  const [from, to] = link ? endsOf(link) : [];
  followSeries(link ? `api/v1/series/link?${new URLSearchParams({ from: from.id, to: to.id, link: link.id ?? "", since })}`
    : node && `api/v1/series?${new URLSearchParams({ node: node.id, since })}`);
  followChanges(node && `api/v1/path?${pathQuery(mesh, node)}&since=${since}`);
  showChanges();
}

// describeTime speaks only of the time that was watched, and rounds no outage away.
function describeTime(seconds, states) {
  const away = ["offline", "out_of_reach"].filter((state) => seconds[state] > 0);
  const watched = watchedIn(seconds);
  const share = away.length > 0 ? `${Math.min(99.9, Math.round((1000 * seconds.online) / watched) / 10)}%` : "all";
  return [`${capital(states.online)} for ${share} of the ${span(watched)} watched`,
    ...away.map((state) => `${states[state]} for ${span(seconds[state])}`)].join("; ") + ".";
}

function showChanges() {
  const [shown, more] = folded("changes", (past?.changes ?? []).toReversed(), 5);
  show($("changes"), past && [
    html("h3", {}, "Changes on this path"),
    shown.length > 0 ? html("ul", {}, shown.map((change) => entry(change, minute))) : html("p", { class: "quiet" }, "None was seen."),
    more,
  ]);
}
