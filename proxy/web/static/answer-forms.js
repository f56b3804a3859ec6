// An answer as a table, as JSON, and as its headers with their meanings.

import { originOf } from "./answers.js";
import { el } from "./dom.js";
import { staleLink, table } from "./parts.js";
import { number, plural } from "./words.js";

const MAX_CHARACTERS = 100_000;
const MAX_ROWS = 100;
const MAX_COLUMNS = 30;
const LONGEST_CELL = 200;

const HEADERS = {
  "cache-status": (value) => `Where the answer came from: ${originOf(value)}.`,
  "cache-control": () => "How long a browser or a CDN may keep it. Set it with server.cache_control.",
  etag: () => "Send this as If-None-Match to get a 304 while the answer is unchanged.",
  "x-upstream-calls": () => "The calls to the CMS that this request waited for.",
  "x-total-count": () => "How many contents match, on all pages together.",
  link: () => "The addresses of the next and previous pages.",
  "x-query-warning": () => "A name that the CMS does not have, or something that the answer may lack.",
  "x-sources-failed": () => "These sources failed, and their contents are missing.",
  "x-related-content-resolved-depth": () => "How many levels of related contents are included.",
  "x-related-content-partial": () => "Some related contents are left as ids, because of the depth asked for or a limit.",
  "x-request-id": () => "Finds this request in the proxy's log.",
  "retry-after": () => "Seconds to wait before trying again.",
  "cache-tag": () => "Tags by which a CDN can purge this answer.",
  "surrogate-key": () => "Tags by which a CDN can purge this answer.",
  "content-encoding": () => "How the body was compressed on its way here.",
  "content-length": () => "The size of the body as it was sent, in bytes.",
  "content-type": () => "The format of the body.",
  "x-wp-total": () => "From WordPress: how many match, on all pages together.",
  "x-wp-totalpages": () => "From WordPress: how many pages there are.",
  "x-continuation": () => "From Kontent.ai: send this back to get the next page.",
};
const UNINTERESTING = /^(access-control|date$|server$|vary$|connection$|keep-alive$|x-content-type-options$)/;

export const FORMS = { table: asTable, json: asJson, headers: asHeaders };

export const fitsATable = (answer) => answer.status < 400 && rowsOf(answer.json) !== null;

function asHeaders({ headers }) {
  const rows = [...headers].filter(([name]) => !UNINTERESTING.test(name)).map(([name, value]) => [
    el("code", name),
    [el("code", value), Object.hasOwn(HEADERS, name) && el("p.soft", HEADERS[name](value))],
  ]);
  return table("table.headers", null, rows);
}

function asJson({ json, text }) {
  const whole = json === undefined ? text : JSON.stringify(json, null, 2);
  return [
    whole.length > MAX_CHARACTERS && el("p.soft", `The first ${number(MAX_CHARACTERS)} characters:`),
    el("pre", whole.slice(0, MAX_CHARACTERS) || "The answer has no body."),
  ];
}

function asTable({ json, path }) {
  const all = rowsOf(json);
  if (!all.length) return el("p", "Nothing matches.");
  const shown = all.slice(0, MAX_ROWS);
  const languages = new Set(shown.filter(isOurs).flatMap((row) => row.fields.map((each) => each.language)));
  const rows = shown.map((row) => cellsOf(row, languages.size > 1));
  const names = [...new Set(rows.flatMap((row) => [...row.keys()]))];
  const columns = names.slice(0, MAX_COLUMNS);
  const isOurId = (name) => !path.includes("/native/") && (name === "id" || name === "_id");
  const cell = (row, name) => {
    const text = textOf(row.get(name)).slice(0, LONGEST_CELL);
    return isOurId(name) && text ? el("a", { href: staleLink(text), title: "Why is this stale?" }, text) : el("span", { title: text || null }, text || "–");
  };
  const isCut = all.length > rows.length || names.length > columns.length;
  return [
    isCut && el("p.soft", `${number(rows.length)} of ${plural(all.length, "row")}, and ${columns.length} of ${plural(names.length, "column")}:`),
    table("table.rows", columns, rows.map((row) => columns.map((name) => cell(row, name)))),
  ];
}

const isRecord = (value) => value !== null && typeof value === "object" && !Array.isArray(value) && !JSON.isRawJSON?.(value);

/** Vendors put their lists in an envelope. */
function rowsOf(json) {
  const list = [json, json?.items, json?.data, json?.content].find(Array.isArray);
  if (list) return list.every(isRecord) ? list : null;
  return isRecord(json) && ("id" in json || "_id" in json) && !("contentTypes" in json) ? [json] : null;
}

const isOurs = (row) => row.contentType && Array.isArray(row.fields);

function cellsOf(row, hasSeveralLanguages) {
  if (!isOurs(row)) return new Map(Object.entries(row));
  const heading = ({ name, language }) => `fields.${name}${hasSeveralLanguages ? ` (${language})` : ""}`;
  return new Map([
    ["id", row.id],
    ["name", row.name],
    ...row.fields.map((each) => [heading(each), each.value]),
    ["contentType", row.contentType.name],
    ["lastUpdate", row.lastUpdate],
  ]);
}

function textOf(value) {
  if (value === null || value === undefined) return "";
  if (Array.isArray(value)) return value.slice(0, 20).map(textOf).join(", ");
  if (typeof value !== "object") return String(value);
  // A related content or a file is known by its name, and WordPress wraps its texts.
  const name = [value.name, value._name, value.rendered].find((each) => typeof each === "string");
  return name ?? JSON.stringify(value);
}
