// The state of a source or a collection, in plain words, and the notes that explain it.

import { el } from "./dom.js";
import { note } from "./parts.js";
import { ago, dueIn, duration, number, plural, secondsSince, sentence, some, typeName } from "./words.js";

const MAX_NOTES_OF_A_KIND = 5;
// A notify call takes a moment even when all is well.
const USUAL_NOTIFY_SECONDS = 60;

export const UNKNOWN = { tone: "plain", label: "Unknown" };

const COLLECTION_STATES = {
  loading: { tone: "plain", label: "Loading" },
  confirmed: { tone: "good", label: "Up to date" },
  unconfirmed: { tone: "plain", label: "Due for a check" },
  failing: { tone: "bad", label: "Failing" },
  doubted: { tone: "warn", label: "Removal on hold" },
  "too large": { tone: "warn", label: "Too large to hold" },
};

export const collectionsOf = (source) => [...source.collections, ...source.loading];
export const collectionState = ({ state, leftOutCount }) => (
  state === "confirmed" && leftOutCount ? { tone: "warn", label: "Incomplete" } : COLLECTION_STATES[state]
);
export const hasHeldRemoval = (source) => source.concerns.some((each) => each.kind === "removal");
export const needsAttention = (source) => ["bad", "warn"].includes(sourceState(source).tone);

export function sourceState(source) {
  const collections = collectionsOf(source);
  const has = (state) => collections.some((each) => each.state === state);
  if (failures(source).length) return { tone: "bad", label: source.health === "down" ? "CMS down" : "Failing" };
  if (hasHeldRemoval(source)) return COLLECTION_STATES.doubted;
  if (source.redisError) return { tone: "warn", label: "Cut off from Redis" };
  if (warnings(source).length) return { tone: "warn", label: "Needs attention" };
  if (collections.some((each) => each.progress) || has("loading")) return COLLECTION_STATES.loading;
  if (!source.hasModel) return { tone: "plain", label: "Waiting for the CMS" };
  if (!collections.length) return { tone: "plain", label: "Nothing loaded yet" };
  if (!has("unconfirmed")) return COLLECTION_STATES.confirmed;
  return isIdle(source) ? { tone: "plain", label: "Idle" } : COLLECTION_STATES.unconfirmed;
}

export function sourceNotes(source) {
  return [
    failures(source).slice(0, MAX_NOTES_OF_A_KIND).map((each) => failureNote(source, each)),
    source.redisError && note(
      "warn", "Cut off from Redis.",
      `${sentence(source.redisError)} Answers are marked stale, since changes may be missed.`, source.redisFix,
    ),
    warnings(source).map(([title, text, fix]) => note("warn", title, sentence(text), fix)),
    source.concerns.filter((each) => each.kind === "budget")
      .map(({ text, fix }) => note("plain", null, sentence(text), fix)),
    source.notify.map((each, index) => each.owed && !isLate(each) && note("plain", ...notifyWords(each, index))),
    collectionsOf(source).filter((each) => each.progress).slice(0, MAX_NOTES_OF_A_KIND).map(progressBar),
    // Last, so that its button comes right under it.
    source.concerns.filter((each) => each.kind === "removal").slice(0, 1)
      .map(({ text, fix }) => note("warn", "Removal on hold.", sentence(text), fix)),
  ];
}

export const isIdle = (source) => source.background.isResting && !source.poll;

/** One for each cause, with the collections that it affects. */
function failures(source) {
  const byCause = new Map();
  for (const each of collectionsOf(source).filter(({ state }) => state === "failing")) {
    if (!byCause.has(each.error)) byCause.set(each.error, { ...each, names: [] });
    byCause.get(each.error).names.push(typeName(each.name));
  }
  const isRemoval = source.concerns.some((each) => each.text === source.error)
    || collectionsOf(source).some((each) => each.state === "doubted" && each.error === source.error);
  if (source.error && !isRemoval && !byCause.has(source.error)) {
    byCause.set(source.error, { error: source.error, fix: source.fix, names: [] });
  }
  return [...byCause.values()];
}

function failureNote(source, { error, fix, names, failingSince, retryAt }) {
  const retry = isIdle(source) ? "when a reader asks" : retryAt && dueIn(retryAt);
  const history = failingSince
    ? `It began ${ago(failingSince)}, and affects ${some(names)}. Next try: ${retry}.`
    : source.failedAt && `That was the last try, ${ago(source.failedAt)}.`;
  return note("bad", null, [el("strong", sentence(error)), " ", history], fix);
}

/** Each is a title, a text and a fix. */
function warnings(source) {
  const ofKind = (kind) => source.concerns.filter((each) => each.kind === kind);
  const unread = ofKind("content");
  const leftOut = Math.max(unread.length, ...source.collections.map((each) => each.leftOutCount));
  const tooLarge = source.collections.filter((each) => each.state === "too large").map((each) => typeName(each.name));
  return [
    ...ofKind("model").slice(0, MAX_NOTES_OF_A_KIND).map(({ text, fix }) => [null, text, fix]),
    unread.length && [
      `${leftOut > unread.length ? "At least " : ""}${plural(leftOut, "content")} left out.`,
      unread.map((each) => each.text).join("; "), unread[0].fix,
    ],
    tooLarge.length && [
      "Too large to hold.", `Only lookups by id, slug or date work for ${some(tooLarge)}`,
      "raise limits.collection_contents",
    ],
    source.webhookFix && [
      `${plural(source.refusedWebhooks, "webhook")} refused.`, "The secret was wrong or missing", source.webhookFix,
    ],
    ...source.notify.map((each, index) => isLate(each) && [...notifyWords(each, index), each.fix]),
  ].filter(Boolean);
}

const isLate = (target) => target.owed
  && (target.lastError || (target.waitsFor.length && secondsSince(target.since) > USUAL_NOTIFY_SECONDS));

function notifyWords(target, index) {
  const parts = [
    `It has been owed for ${duration(secondsSince(target.since))}.`,
    target.lastError && `The last try failed: ${target.lastError}.`,
    target.waitsFor.length && `It waits until the CMS gives ${some(target.waitsFor.map(typeName))}.`,
    target.nextTry && `Next try: ${dueIn(target.nextTry)}.`,
  ];
  return [`A call to notify URL ${index + 1} is owed.`, parts.filter(Boolean).join(" ")];
}

function progressBar({ name, state, progress: { read, total } }) {
  const most = total && Math.max(total, read);
  const verb = state === "failing" ? "Stopped loading" : "Loading";
  const text = `${verb} ${typeName(name)}: ${number(read)}${most ? ` of about ${number(most)}` : ""} read`;
  return el("div.soft", text, el("progress", { "aria-label": `Loading ${typeName(name)}`, ...(most && { value: read, max: most }) }));
}
