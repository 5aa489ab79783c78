// Charts of a series, one above the other. The pointer or the arrow keys choose the moment whose values they give.
import { $, html, set, show, svg } from "./dom.js";
import { quiet } from "./parts.js";
import { figure, minute, span } from "./words.js";

const [width, height] = [340, 44];

let samples = [];
let kind, start, end;
// cursor is a time. Without one, the values are the latest.
let cursor;

export function showCharts(series, of) {
  kind = of;
  if (!series) {
    [samples, cursor] = [[], undefined];
    return show($("charts"));
  }
  end = Date.parse(series.to);
  samples = series.samples.map((s) => ({ ...s, from: Date.parse(s.time), to: Math.min(end, Date.parse(s.time) + series.step_seconds * 1000) }));
  start = Math.min(samples[0].from, end - 1000);
  draw();
}

const x = (time) => (((time - start) / (end - start)) * width).toFixed(1);
// A band is wide enough to see, however short its step.
const bands = (chosen, depth = () => height) => chosen.map((s) => `M${x(s.from)} 0h${Math.max(1.2, x(s.to) - x(s.from)).toFixed(1)}V${depth(s)}H${x(s.from)}z`).join("");

// An outage hangs as deep as its share of the step, so a blip does not look like six hours. Being out of reach adds to being offline.
const depthOf = (state) => ({ seconds: { online, offline, out_of_reach: beyond } }) => {
  const depth = (seconds) => seconds && Math.max(5, (height * seconds) / (online + offline + beyond));
  return Math.round(Math.min(height, depth(offline) + (state === "offline" ? 0 : depth(beyond))));
};

function draw() {
  const sample = cursor === undefined ? samples.at(-1) : samples.findLast((s) => s.from <= cursor && cursor <= s.to);
  const away = ["out_of_reach", "offline"].map((state) => [state, samples.filter((s) => s.seconds[state] > 0)]).filter(([, found]) => found.length > 0);
  const hasGaps = samples[0].from > start || samples.some((s, i) => i > 0 && s.from > samples[i - 1].to + 2000);
  const shade = (state, name) => html("span", {}, html("span", { class: `shade ${state}` }), name);
  const figures = kind.charts.map((chart) => drawChart(chart, sample, away)).filter(Boolean);
  const reading = describeMoment(sample);
  show($("charts"),
    figures.length > 0 ? figures : drawChart({ title: "State", lines: {} }, sample, away, true),
    html("p", { class: "axis quiet" }, cursor === undefined ? [minute(start), "figures are the last step's", "now"].map((text) => html("span", {}, text)) : html("b", { id: "reading" }, reading)),
    (away.length > 0 || hasGaps) && html("p", { class: "shades quiet" }, away.map(([state]) => shade(state, kind.states[state])), hasGaps && shade("unknown", "not watched")));
  set($("charts"), {
    "aria-valuemin": 0, "aria-valuemax": samples.length - 1, "aria-valuenow": Math.max(0, samples.indexOf(sample)),
    "aria-valuetext": [reading, ...figures.map((f) => f.firstChild.firstChild.textContent)].join(". "),
  });
}

function describeMoment(sample) {
  if (!sample) return `${minute(cursor)}, not watched`;
  const away = ["offline", "out_of_reach"].filter((state) => sample.seconds[state] > 0);
  return [`From ${minute(sample.from)}`, ...(away.length > 0 ? away.map((state) => `${kind.states[state]} for ${span(sample.seconds[state])}`)
    : [`the mean of ${span(sample.seconds.online)}`])].join(", ");
}

function drawChart({ title, unit = "", floor = 0, lines }, sample, away, always = false) {
  const reads = Object.entries(lines);
  const values = reads.flatMap(([, read]) => samples.map(read)).filter((v) => v !== undefined);
  if (values.length === 0 && !always) return undefined;
  const [least, peak] = [Math.min(...values), Math.max(...values)];
  const bottom = Math.min(floor, least);
  const y = (value) => (height - 1 - ((value - bottom) / (peak - bottom || 1)) * (height - 6)).toFixed(1);
  // Each sample is a step, and a line breaks where there is none.
  const steps = (read) => samples.map((s, i) => {
    const joined = i > 0 && read(samples[i - 1]) !== undefined && s.from - samples[i - 1].to < 2000;
    return read(s) === undefined ? "" : `${joined ? "V" : `M${x(s.from)} `}${y(read(s))}H${x(s.to)}`;
  }).join("");
  const style = (i) => (i ? "second" : "first");
  const value = ([name, read], i) => {
    const now = sample && read(sample);
    return [" ", html("span", { class: reads.length > 1 ? `${style(i)} keyed` : style(i) }, reads.length > 1 && `${name} `, html("b", {}, now === undefined ? "–" : figure(now)))];
  };
  return html("figure", {},
    html("figcaption", {}, html("span", {}, title, reads.map(value), reads.length === 1 && unit),
      values.length > 0 && quiet(floor < 0 ? `${figure(least)} to ${figure(peak)}${unit}` : `peak ${figure(peak)}${unit}`)),
    svg("svg", { viewBox: `0 0 ${width} ${height}`, preserveAspectRatio: "none" },
      svg("path", { class: "watched", d: bands(samples) }),
      away.map(([state, found]) => svg("path", { class: state, d: bands(found, depthOf(state)) })),
      reads.map(([, read], i) => svg("path", { class: style(i), d: steps(read) })),
      cursor !== undefined && svg("path", { class: "cursor", d: `M${x(cursor)} 0V${height}` })));
}

function moveCursor(time) {
  cursor = time;
  if (samples.length > 0) draw();
}

export function wireCharts() {
  const charts = $("charts");
  charts.onpointerdown = charts.onpointermove = ({ clientX }) => {
    const box = charts.getBoundingClientRect();
    moveCursor(start + (end - start) * Math.max(0, Math.min(1, (clientX - box.left) / box.width)));
  };
  // A finger leaves as it lifts, and would take the values with it.
  charts.onpointerleave = ({ pointerType }) => pointerType === "touch" || moveCursor();
  charts.onblur = () => moveCursor();
  charts.onkeydown = (event) => {
    const step = { ArrowLeft: -1, ArrowRight: 1, PageUp: -12, PageDown: 12, Home: -Infinity, End: Infinity }[event.key];
    if (!step) return;
    event.preventDefault();
    const here = cursor === undefined ? samples.length : samples.findLastIndex((s) => s.from <= cursor);
    const { from, to } = samples[Math.max(0, Math.min(samples.length - 1, here + step))];
    moveCursor((from + to) / 2);
  };
}
