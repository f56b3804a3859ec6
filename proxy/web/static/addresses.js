// From what someone types or pastes to a path of the proxy, and from a path to code that asks for it.

import { BASE } from "./api.js";

// Whatever stands before the route is dropped, so a pasted host is never called.
const ROUTE = /^(?:[^?=]*?\/)??((?:sources\/[^/?]+\/(?:native|api\/1\.0)|api\/1\.0)(?:[/?#].*)?)$/s;
const SHORT_ROUTE = /^\/?(contents?|project)([/?].*)?$/s;
const LOOKS_LIKE_A_URL = /^(?:[a-z]+:\/\/|[^?=]*\/)/i;

/** The path of a URL of the proxy, or of a CMS whose own API it caches. Else null. */
export function proxyPath(typed, sources = []) {
  const text = typed.trim();
  const cms = sources.filter(({ origin }) => origin && text.startsWith(`${origin}/`))
    .sort((a, b) => a.preview - b.preview)[0];
  // The proxy may share a host with the CMS.
  if (cms && !text.includes("/sources/")) return escaped(`/sources/${cms.name}/native${text.slice(cms.origin.length)}`);
  const route = ROUTE.exec(text);
  return route && escaped(`/${route[1]}`);
}

/** The same, where a bare query string or a short route will do too. */
export function pathToRun(typed, sources) {
  const text = typed.trim();
  const path = proxyPath(text, sources) ?? (SHORT_ROUTE.test(text) ? escaped(`/api/1.0/${text.replace(/^\//, "")}`) : null);
  if (!path && LOOKS_LIKE_A_URL.test(text)) {
    throw new Error("That is not a URL of this proxy, or of a CMS with native = true. Those have /api/1.0/ or /sources/ in them.");
  }
  return forPreview(path ?? listPath(text), sources);
}

export const listPath = (query) => escaped(`/api/1.0/contents?${query.trim().replace(/^\?/, "")}`);

/** Drafts are served only under their source's own path. */
function forPreview(path, sources) {
  const name = new URLSearchParams(path.split("?")[1]).get("source");
  const isPreview = sources.some((each) => each.preview && each.name === name);
  return isPreview && path.startsWith("/api/") ? `/sources/${name}${path}` : path;
}

/** A `#` in a query is part of a value, since an API has no use for a fragment. */
function escaped(url) {
  const [, path, query] = /^([^?]*)(?:\?(.*))?$/s.exec(url.toWellFormed?.() ?? url);
  const encode = (text) => text.replace(/%(?![0-9a-f]{2})|[^!-~]|[#"'<>`\\]/giu, percentEncoded);
  return encode(path.split("#")[0]) + (query ? `?${encode(query)}` : "");
}

const percentEncoded = (character) => (character === "'" ? "%27" : encodeURIComponent(character));

/** For a name or a value that goes into the query box: readable, and still exact. */
export const queryText = (text) => text.replace(/[%&+=,?#\s]/g, percentEncoded);

export function withParameter(text, parameter) {
  const trimmed = text.trim();
  if (!trimmed || /[?&]$/.test(trimmed)) return trimmed + parameter;
  return trimmed + (trimmed.includes("=") ? "&" : "?") + parameter;
}

export const withoutParameter = (text, isUnwanted) => {
  const [, before, query] = /^((?:[^?=]*\?)?)(.*)$/s.exec(text);
  return before + query.split("&").filter((each) => !isUnwanted(each)).join("&");
};

/** None of these holds the admin token. `escaped` has left no quote in the path. */
export const SNIPPETS = {
  url: (path) => BASE + path,
  curl: (path) => `curl -g -H "Authorization: Bearer $TOKEN" '${BASE}${path}'`,
  fetch: (path) => [
    `const response = await fetch(${JSON.stringify(BASE + path)}, {`,
    "  headers: { Authorization: `Bearer ${token}` },",
    "});",
  ].join("\n"),
};
