// The explorer's lists of types and of fields. Their buttons say what they are for in `data-`.

import { el } from "./dom.js";
import { note } from "./parts.js";
import { number, plural, sentence } from "./words.js";

const MAX_TYPES = 300;
const KINDS = {
  "short-text": "text",
  "long-text": "long text",
  "date-time": "date and time",
  boolean: "true or false",
  json: "JSON",
  media: "file",
  inline: "inline content",
};
const UNSORTABLE = ["relation", "inline", "media", "json"];

/** `states` is the status's sources, and `open` the type whose fields are shown. */
export function typeList(sources, states, filter, open) {
  const wanted = filter.trim().toLowerCase();
  let room = MAX_TYPES;
  const groups = sources.map((source) => {
    const isNamed = source.name.toLowerCase().includes(wanted);
    const matching = source.types.filter(({ name }) => isNamed || name.toLowerCase().includes(wanted));
    const types = matching.slice(0, room);
    room -= types.length;
    const state = states.find(({ name }) => name === source.name);
    return (isNamed || matching.length > 0) && el(
      "div",
      el("h3", source.name, source.preview && el("span.soft", " preview")),
      el("ul", types.map((type) => el("li", typeButton(source, type, open)))),
      matching.length > types.length && el("p.soft", `${number(matching.length - types.length)} more; find them by name.`),
      !source.types.length && withoutTypes(source, state),
      source.nativeExample && el("button.small", { "data-source": source.name, "data-native": source.nativeExample, "aria-label": `Try its own API: ${source.name}` }, "Try its own API"),
    );
  });
  return groups.some(Boolean) ? groups : el("p.soft", "No type matches.");
}

function typeButton(source, { name, contents }, open) {
  const isOpen = open?.source === source.name && open.type === name;
  return el(
    "button.type", { "data-source": source.name, "data-type": name, "aria-pressed": String(isOpen) },
    el("span", name), " ", el("span.soft", contents === null ? "not loaded" : number(contents)),
  );
}

function withoutTypes(source, state) {
  if (state?.error) return note("bad", "Its types could not be read.", sentence(state.error));
  if (!state?.hasModel) return el("p.soft", "Waiting for the CMS.");
  if (source.listsTypes || state.collections.length) return el("p.soft", "It has no types to show.");
  return el("button.small", { "data-source": source.name }, "Load it to find its types");
}

export function fieldList({ source, type, fields, sampled }) {
  const basis = sampled ? `Values are from ${plural(sampled, "content")}; choose one to filter by it.` : "None of its contents is loaded, so there are no values to show.";
  return [
    el("p.soft", el("b", type), ` in ${source}. ${basis}`),
    fields.map((field) => fieldItem(field.name, field, kindOf(field), field.parts)),
  ];
}

function kindOf({ kind, isList, leadsTo }) {
  const name = Object.hasOwn(KINDS, kind) ? KINDS[kind] : kind;
  const targets = leadsTo.map((each) => el("button.small", { "data-type": each, "aria-label": `Open the type ${each}` }, each));
  const detail = kind === "relation" ? [" to ", targets.length ? targets : "any type"] : leadsTo.length > 0 && `: ${leadsTo.join(", ")}`;
  return el("span.soft", name, isList && " list", detail);
}

function fieldItem(path, { kind, samples }, description, parts = []) {
  const action = (name, label) => el("button.small", { "data-path": path, "data-action": name, "aria-label": `${label} by ${path}` }, label);
  return el(
    "div.field",
    el(
      "div.row.naming",
      el("p", el("code", el("b", path)), " ", description),
      el("div.row.end", action("filter", "Filter"), !UNSORTABLE.includes(kind) && action("sort", "Sort")),
    ),
    samples.length > 0 && el("div.row", samples.map(({ text, isCut }) => el(
      "button.small.sample",
      { "data-path": path, "data-action": isCut ? "starts" : "equals", "data-value": text, title: text },
      text.trim() || "(spaces)", isCut && "…",
    ))),
    parts.length > 0 && el(
      "details", el("summary", `${plural(parts.length, "path")} inside`),
      parts.map((part) => fieldItem(`${path}.${part.path}`, part)),
    ),
  );
}
