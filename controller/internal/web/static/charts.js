// Charts of a router's last 24 hours.
import { figure, html, moment, quiet, show, svg, $ } from "./dom.js";

const [width, height] = [320, 48];
const leastSpan = 3600_000; // a young controller's first samples fill an hour's chart

export function showCharts(series) {
  const samples = (series?.samples ?? []).map((s) => ({ ...s, from: Date.parse(s.time), to: Date.parse(s.time) + series.step_seconds * 1000 }));
  if (samples.length === 0) return show($("charts"));
  const end = samples.at(-1).to;
  const start = Math.min(samples[0].from, end - leastSpan);
  const x = (time) => (((time - start) / (end - start)) * width).toFixed(1);
  const outages = samples.filter((s) => s.online < 1);

  function chart(title, unit, lines) {
    const values = Object.values(lines).flatMap((read) => samples.map(read)).filter((v) => v !== undefined);
    if (values.length === 0 && outages.length === 0) return undefined;
    const peak = Math.max(0, ...values);
    const y = (value) => (height - 1 - (value / (peak || 1)) * (height - 6)).toFixed(1);
    // Each sample is a step, and a line breaks where there is none.
    const steps = (read) => samples.map((s, i) => {
      const joined = i > 0 && read(samples[i - 1]) !== undefined && s.from - samples[i - 1].to < 2000;
      return read(s) === undefined ? "" : `${joined ? "V" : `M${x(s.from)} `}${y(read(s))}H${x(s.to)}`;
    }).join("");
    const caption = values.length > 0 ? `peak ${figure(peak)}${unit}` : "unknown";
    return html("figure", {},
      html("figcaption", {}, html("span", {}, title), quiet(caption)),
      svg("svg", { viewBox: `0 0 ${width} ${height}`, preserveAspectRatio: "none", role: "img", "aria-label": caption },
        svg("path", { class: "outage", d: outages.map((s) => `M${x(s.from)} 0H${x(s.to)}V${height}H${x(s.from)}z`).join("") }),
        Object.entries(lines).map(([name, read]) => svg("path", { class: name, d: steps(read) }))));
  }

  const uptime = samples.reduce((sum, s) => sum + s.online, 0) / samples.length;
  show($("charts"),
    html("h2", {}, html("span", {}, "Last 24 hours"), quiet(outages.length > 0 ? `${Math.floor(1000 * uptime) / 10}% online` : "always online")),
    chart(["Traffic ", html("span", { class: "first" }, "— in"), " ", html("span", { class: "second" }, "┄ out")], " Mbit/s",
      { first: (s) => s.traffic?.in, second: (s) => s.traffic?.out }),
    chart("Path cost", "", { first: (s) => s.cost }),
    html("p", { class: "axis quiet" }, html("span", {}, moment(start)), outages.length > 0 && html("span", {}, "shaded: offline"), html("span", {}, "now")));
}
