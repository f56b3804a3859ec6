// Numbers, times and lists, as people say them.

const UNITS = [[86400, "day"], [3600, "hour"], [60, "minute"], [1, "second"]];

let clockError = 0;

/** Times come from the proxy's clock, and this machine's may differ. */
export function setClock(now) {
  clockError = Date.now() - Date.parse(now);
}

export const secondsSince = (time) => (Date.now() - clockError - Date.parse(time)) / 1000;

export const number = (count) => count.toLocaleString("en");

export const plural = (count, thing) => `${number(count)} ${thing}${count === 1 ? "" : "s"}`;

export function duration(seconds) {
  const [size, unit] = UNITS.find(([each]) => seconds >= 2 * each) ?? UNITS.at(-1);
  return plural(Math.max(1, Math.round(seconds / size)), unit);
}

export function ago(time) {
  const seconds = secondsSince(time);
  if (seconds < -60) return `in ${duration(-seconds)}`;
  return seconds < 2 ? "just now" : `${duration(seconds)} ago`;
}

export function dueIn(time) {
  const seconds = -secondsSince(time);
  return seconds < 1 ? "now" : `in ${duration(seconds)}`;
}

/** The first few, of `total` in all. */
export function some(names, most = 3, total = names.length) {
  const shown = names.slice(0, most);
  return shown.join(", ") + (total > shown.length ? ` and ${number(total - shown.length)} more` : "");
}

export function sentence(text) {
  // An id or a setting keeps its case.
  const start = /^[a-z]+ /.test(text) ? text[0].toUpperCase() + text.slice(1) : text;
  return /[.?!]$/.test(start) ? start : `${start}.`;
}

export const typeName = (collection) => (collection === "*" ? "all types" : collection);

export function changeText(change) {
  const ids = some(change.ids, 3, change.idCount);
  const types = change.contentTypes.length && `all of ${some(change.contentTypes)}`;
  const what = change.everything ? "any content" : [types, ids].filter(Boolean).join("; ");
  return `${change.description}: ${what || "a file or a setting"}`;
}
