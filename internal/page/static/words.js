// Numbers and times, as people read them.

export const count = (n, noun) => `${n} ${noun}${n === 1 ? "" : "s"}`;
export const capital = (text) => text.charAt(0).toUpperCase() + text.slice(1);
export const percent = (share) => `${Math.round(100 * share)}%`;
export const byName = new Intl.Collator(undefined, { numeric: true }).compare;

// figure gives three digits, and no more than two after the point.
export function figure(x) {
  const size = Math.abs(x);
  return String(Number(x.toFixed(size >= 100 ? 0 : size >= 10 ? 1 : 2)));
}

export function span(seconds) {
  const [size, unit] = [[86400, "day"], [3600, "hour"], [60, "minute"]].find(([size]) => seconds >= 2 * size) ?? [1, "second"];
  return count(Math.max(1, Math.round(seconds / size)), unit);
}

const format = (options) => new Intl.DateTimeFormat(undefined, { hour: "2-digit", minute: "2-digit", hourCycle: "h23", ...options });
const [exact, rough, dated] = [format({ second: "2-digit" }), format(), format({ month: "short", day: "numeric" })];

const todayAs = (today) => (time) => {
  const date = new Date(time);
  return (date.toDateString() === new Date().toDateString() ? today : dated).format(date);
};

export const moment = todayAs(exact);
export const minute = todayAs(rough);
