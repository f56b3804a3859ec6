// Running a query, and saying what its answer means.

import { fromGateway, isFromGateway, noAnswer, request } from "./api.js";
import { note } from "./parts.js";
import { plural, sentence } from "./words.js";

// More than this would freeze the page.
const MAX_BYTES = 8_000_000;
const ORIGINS = {
  response: "a cached answer",
  memory: "built from contents in memory",
  redis: "built from contents in Redis",
  stale: "an old copy",
};

/** `json` is undefined for a body that is not JSON, or not whole. */
export async function run(path, signal) {
  const began = performance.now();
  const reply = await request(path, { signal });
  if (isFromGateway(reply)) throw fromGateway(reply);
  if (reply.type === "opaqueredirect") throw new Error("The proxy answers this with a redirect, as it does for the CMS's files.");
  const { text, isCut } = await read(reply).catch((error) => {
    throw noAnswer(error);
  });
  const took = Math.round(performance.now() - began);
  return { path, status: reply.status, headers: reply.headers, text, isCut, took, json: isCut ? undefined : exactJson(text) };
}

async function read(reply) {
  const [reader, decoder] = [reply.body?.getReader(), new TextDecoder()];
  let [text, size] = ["", 0];
  while (reader && size <= MAX_BYTES) {
    const { value, done } = await reader.read();
    if (done) break;
    text += decoder.decode(value, { stream: true });
    size += value.length;
  }
  await reader?.cancel();
  return { text, isCut: size > MAX_BYTES };
}

/** A long id keeps its digits, in the browsers that allow it. */
function exactJson(text) {
  const keepDigits = (_, value, context) => (
    Number.isInteger(value) && !Number.isSafeInteger(value) && context ? JSON.rawJSON(context.source) : value
  );
  try {
    return JSON.parse(text, /\d{16}/.test(text) ? keepDigits : undefined);
  } catch {
    return undefined;
  }
}

export const originOf = (cacheStatus) => ORIGINS[cacheStatus.split("detail=")[1]] ?? "fetched from the CMS";

export const isTroubled = ({ status, headers }) => (
  status === 401 || status >= 500 || headers.has("X-Sources-Failed") || isStale(headers)
);

const isStale = (headers) => headers.get("Cache-Status")?.includes("stale");

/** `sources` is from the status, which knows why a source fails. */
export function verdict(answer, sources) {
  const { status, headers, json, took } = answer;
  const cacheStatus = headers.get("Cache-Status");
  const summary = [
    Array.isArray(json) && plural(json.length, "result"),
    cacheStatus && originOf(cacheStatus),
    cacheStatus && `${plural(Number(headers.get("X-Upstream-Calls")), "call")} to the CMS`,
    `${took}\u00a0ms`,
  ].filter(Boolean).join(" · ");
  const doubts = doubtsAbout(answer, sources);
  if (status < 400) return [note(doubts.length ? "warn" : "good", `Status ${status}.`, summary), doubts];
  const source = sources.find(({ name }) => name === (json?.error?.details?.source ?? sourceIn(answer.path)));
  const retry = headers.has("Retry-After") ? ` Try again in ${plural(Number(headers.get("Retry-After")), "second")}.` : "";
  return [note("bad", `Status ${status}.`, sentence(messageOf(answer)) + retry, status >= 500 && source?.fix), doubts];
}

const sourceIn = (path) => /^\/sources\/([^/]+)/.exec(path)?.[1];

/** On a CMS's own API, errors take that vendor's form. */
function messageOf({ json, text }) {
  const places = [json?.error?.message, json?.message, json?.errors?.[0]?.message, json?.error, json === undefined && text];
  return places.find((each) => each && typeof each === "string")?.slice(0, 500) ?? "The request failed; see the answer below";
}

function doubtsAbout({ path, status, headers, json, isCut }, sources) {
  const failed = headers.get("X-Sources-Failed")?.split(",") ?? [];
  const warning = headers.get("X-Query-Warning");
  return [
    isStale(headers) && staleNote(sources.filter(({ name }) => (sourceIn(path) ?? name) === name)),
    ...failed.map((name) => {
      const source = sources.find((each) => each.name === name);
      return note("warn", "Partial.", `Source '${name}' failed, so its contents are missing. ${source?.error ? sentence(source.error) : ""}`, source?.fix);
    }),
    headers.has("X-Related-Content-Partial") && note(
      "warn", "Partial.",
      "Some related contents are left as ids. They lie deeper than includeRelatedContent asks for, or past the limit on the number or size of related contents.",
    ),
    warning && note("warn", "Warning.", sentence(decoded(warning))),
    status === 200 && json?.errors?.length && note("warn", "GraphQL errors.", sentence(String(json.errors[0]?.message))),
    isCut && note("warn", "Too large to show.", "Only the start of the answer was read.", "ask for less, as with take=10"),
  ].filter(Boolean);
}

function staleNote(sources) {
  const causes = sources.flatMap((source) => [
    source.error && [source.error, source.fix],
    source.redisError && [`Redis cannot be reached (${source.redisError})`, source.redisFix],
    ...source.concerns.filter((each) => each.kind !== "budget").map((each) => [each.text, each.fix]),
  ]).filter(Boolean);
  const [cause, fix] = causes[0] ?? ["The CMS has not confirmed it in time, as during a slow refetch"];
  return note("warn", "Stale.", `This copy may be out of date. ${sentence(cause)}`, fix);
}

/** A header holds only ASCII, so names in it are percent-encoded. */
function decoded(text) {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}
