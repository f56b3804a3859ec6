// What could be typed next in a query. The names come from /admin/types; the meanings are ours.

import { queryText } from "./addresses.js";

const MOST = 10;
const PARAMETERS = {
  contentType: "contents of one type",
  id: "one content",
  lastUpdate: "when it was last edited",
  name: "the content's own name",
  source: "contents of one source",
  language: "keep one language",
  take: "how many to give",
  skip: "how many to pass over",
  sort: "the order",
  search: "words to look for",
  searchIn: "fields to search",
  highlight: "add a snippet to each match",
  select: "fields to keep",
  exclude: "fields to leave out",
  includeRelatedContent: "levels of related contents",
  includeTotalCount: "count all matches",
  allowPartialSources: "answer even if a source fails",
  format: "fields as plain keys",
  facets: "counts, on /contents/facets",
};
const OPERATORS = {
  in: "any of a list",
  nin: "none of a list",
  all: "all of a list",
  ne: "not equal to",
  gt: "greater or later than",
  gte: "at least",
  lt: "less or earlier than",
  lte: "at most",
  contains: "has this text",
  icontains: "has this text, in any case",
  notContains: "lacks this text",
  startsWith: "starts with",
  endsWith: "ends with",
  empty: "has no value",
};
const FLAG = ["true", "false"];

/**
 * Each suggestion has a `label`, a `meaning`, and the `text` that replaces `start` to `end`.
 * `described` holds the fields, with samples, of the type that is open.
 */
export function suggest(text, caret, model, described) {
  const before = text.slice(0, caret);
  const queryStart = /^[^?=]*\?/.exec(before)?.[0].length ?? 0;
  if (!model || text.slice(0, queryStart).includes("/native") || (!queryStart && /^[^=]*\//.test(text))) return [];
  const start = Math.max(queryStart, before.lastIndexOf("&") + 1);
  const [key, ...value] = before.slice(start).split("=");
  const names = namesFor(text, model, described);
  const rest = text.slice(caret);

  if (value.length) {
    const typed = value.join("=").split(",").at(-1);
    const options = values(key, names, model.query).map((each) => ({ label: each, text: queryText(each) }));
    return ranked(options, typed, caret, /^[^&,]*/.exec(rest)[0]);
  }
  const tail = /^[^&=]*=?/.exec(rest)[0];
  if (key.includes("[") && !key.startsWith("pagination")) {
    const options = model.query.operators.map((each) => ({ label: each, meaning: OPERATORS[each], text: `${each}]=` }));
    return ranked(options, key.slice(key.lastIndexOf("[") + 1), caret, tail);
  }
  const known = Object.keys(PARAMETERS);
  const parameters = [...model.query.parameters].sort((a, b) => known.indexOf(a) - known.indexOf(b));
  const options = [
    ...parameters.map((each) => ({ label: each, meaning: PARAMETERS[each], text: `${each}=` })),
    ...names.paths.map((each) => ({ label: `fields.${each}`, meaning: "equal to, or add [ for an operator", text: `fields.${queryText(each)}=` })),
  ];
  // A whole name can go on with an operator, too.
  const isFilter = model.query.filterPaths.includes(key) || names.paths.some((each) => `fields.${each}` === key);
  const operators = model.query.operators.map((each) => ({ label: `${key}[${each}]`, meaning: OPERATORS[each], text: `${key}[${each}]=` }));
  return ranked(isFilter ? [...options, ...operators] : options, key, caret, tail);
}

function ranked(options, typed, caret, tail) {
  const wanted = typed.toLowerCase();
  const position = ({ label }) => label.toLowerCase().indexOf(wanted);
  return options
    .filter((each) => position(each) >= 0 && each.text !== typed)
    .sort((a, b) => Math.sign(position(a)) - Math.sign(position(b)))
    .slice(0, MOST)
    .map((each) => ({ ...each, start: caret - typed.length, end: caret + tail.length }));
}

/** Those of the sources and types that the query has already chosen. */
function namesFor(text, model, described) {
  const parameters = new URLSearchParams(text.replace(/^[^?=]*\?/, ""));
  const chosen = (name) => [...parameters.getAll(name), ...parameters.getAll(`${name}[in]`).flatMap((each) => each.split(","))];
  const narrowed = (all, names) => (all.some((each) => names.includes(each.name)) ? all.filter((each) => names.includes(each.name)) : all);
  const sources = narrowed(model.sources, [/\/sources\/([^/]+)/.exec(text)?.[1], ...chosen("source")]);
  const allTypes = sources.flatMap((each) => each.types);
  const types = narrowed(allTypes, chosen("contentType"));
  const open = types.some((each) => each.name === described?.type) ? described.fields : [];
  const samples = new Map(open.flatMap((field) => [
    [field.name, field.samples],
    ...field.parts.map((part) => [`${field.name}.${part.path}`, part.samples]),
  ]));
  const fields = unique([...types.flatMap((each) => each.fields), ...open.map((each) => each.name)]);
  return {
    sources: model.sources.map((each) => each.name),
    languages: unique(sources.flatMap((each) => each.languages)),
    types: unique(allTypes.map((each) => each.name)),
    fields,
    paths: unique([...fields, ...samples.keys()]),
    samples,
  };
}

function values(key, names, grammar) {
  const [, path, operator] = /^([^[]*)(?:\[(\w*)\])?/.exec(key);
  const paths = names.paths.map((each) => `fields.${each}`);
  if (operator === "empty") return FLAG;
  switch (path) {
    case "contentType": return names.types;
    case "source": return names.sources;
    case "language": return names.languages;
    case "select": case "exclude": return names.fields;
    case "searchIn": return names.paths;
    case "facets": return [...grammar.facetPaths, ...paths];
    case "sort": return [...grammar.sortPaths, ...paths].flatMap((each) => [`${each}:asc`, `${each}:desc`]);
    case "includeRelatedContent": return ["1", "2", "3", "all"];
    case "includeTotalCount": case "allowPartialSources": case "highlight": return FLAG;
    case "format": return ["flat"];
    default:
      return (names.samples.get(path.replace(/^fields\./, "")) ?? []).filter((each) => !each.isCut).map((each) => each.text);
  }
}

const unique = (names) => [...new Set(names)];
