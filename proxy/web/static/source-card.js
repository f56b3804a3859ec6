// One source on the health view, with its buttons.

import { slowOrder, Unreachable } from "./api.js";
import { $, el, fromTemplate, show } from "./dom.js";
import { act, badge, confirmed, fact, failureNotes, note, table, time } from "./parts.js";
import { collectionsOf, collectionState, hasHeldRemoval, isIdle, sourceNotes, sourceState, UNKNOWN } from "./states.js";
import { ago, changeText, duration, number, plural, sentence, typeName } from "./words.js";

const MAX_CHANGES = 5;

export function sourceCard(name, { isOpen, refresh }) {
  const root = fromTemplate("source-card");
  const details = $("details", root);
  let source = null;
  let isReachable = true;
  root.ariaLabel = name;
  details.open = isOpen;
  show($("h2", root), name);

  function button(selector, outcome, doing, work, question) {
    $(selector, root).addEventListener("click", async ({ currentTarget }) => {
      if (currentTarget.ariaDisabled === "true" || (question && !(await confirmed(question)))) return;
      await act(currentTarget, $(outcome, root), doing, () => work().catch(mayGoOn));
      refresh();
    });
  }
  const purge = () => slowOrder("purge", { source: name, wait: true });

  button(".warm", ".outcome", "Loading every type…", async () => (
    warmed(await slowOrder("warm", { sources: [name] }), source)
  ));
  button(".purge", ".outcome", "Purging, and fetching again…", async () => purged("Purged", await purge()), {
    question: `Purge ${name}?`,
    consequence: "Its contents will be fetched from the CMS again. That uses API calls, and readers may wait for it.",
    action: "Purge",
  });
  button(".accept", ".accepted", "Fetching what the CMS has now…", async () => purged("Accepted", await purge()), {
    question: `Accept the removal in ${name}?`,
    consequence: "The proxy will serve only what the CMS has now. If that is still being restored, your site loses the missing contents until they are back.",
    action: "Accept",
  });

  // A source can have hundreds of types, so a closed card does not draw them.
  const showDetails = () => show($(".more", root), details.open && more(source, isReachable));
  details.addEventListener("toggle", showDetails);

  function update(latest, reachable) {
    [source, isReachable] = [latest, reachable];
    const kind = source.kind + (source.preview ? ", preview" : "");
    show($(".labels", root), el("span.soft", kind), badge(isReachable ? sourceState(source) : UNKNOWN));
    show($(".notes", root), sourceNotes(source));
    $(".removal", root).hidden = !hasHeldRemoval(source);
    show($(".facts", root), facts(source));
    show($("summary", root), holdings(source));
    showDetails();
  }
  return { root, update };
}

function mayGoOn(error) {
  if (error instanceof Unreachable) error.message += " It is not known whether this was done.";
  throw error;
}

function warmed({ warmed: loaded, failed, contents, fromCms, fromRedis }, source) {
  const size = `${plural(contents, "content")} in ${collectionCount(loaded)}`;
  if (failed.length) {
    const rest = loaded.length && note("plain", null, `The rest is loaded: ${size}.`);
    return [failureNotes(loaded.length ? "Warmed only in part." : "Not warmed.", failed), rest];
  }
  if (!loaded.length) return note("warn", "Nothing to load.", "The CMS lists no types.");
  if (!fromCms.length && !fromRedis.length) {
    const tone = source.error ? "warn" : "plain";
    return note(tone, "Nothing needed loading.", `The proxy already had ${size}, so it did not call the CMS.`);
  }
  const origins = [[fromCms, "the CMS"], [fromRedis, "Redis"]]
    .filter(([names]) => names.length).map(([names, origin]) => `${collectionCount(names)} from ${origin}`);
  return note("good", "Warmed.", `Read ${origins.join(" and ")}. The proxy now has ${size}.`);
}

function purged(done, { warmed: loaded, failed, contents }) {
  if (failed.length) return failureNotes(`${done}, but not fetched again.`, failed);
  if (!loaded.length) return note("plain", `${done}.`, "No type was loaded, so readers will fetch what they need.");
  return note("good", `${done}.`, `The CMS now gives ${plural(contents, "content")} in ${collectionCount(loaded)}.`);
}

/** A CMS that cannot list its types has one collection for them all. */
const collectionCount = (names) => (/(^|\/)\*$/.test(names[0]) ? "all types" : plural(names.length, "type"));

const lastChanged = (collection) => collection.changedAt ?? collection.lastUpdate;

function facts(source) {
  const sorted = (timeOf) => source.collections.filter((each) => each.contents !== null).map(timeOf).filter(Boolean).sort();
  return [
    fact("Last confirmed", time(sorted((each) => each.confirmedAt)[0])),
    fact("Last changed", time(sorted(lastChanged).at(-1))),
    fact("Hit ratio", source.hitRatio === null ? "–" : `${(source.hitRatio * 100).toFixed(1)}%`),
    fact("Calls since start", number(source.upstreamCalls)),
  ];
}

function holdings({ collections }) {
  if (!collections.length) return "Details";
  const contents = collections.reduce((sum, each) => sum + (each.contents ?? 0), 0);
  return `${plural(contents, "content")} in ${collectionCount(collections.map((each) => each.name))}`;
}

function more(source, isReachable) {
  const rows = collectionsOf(source).map((each) => [
    typeName(each.name),
    badge(isReachable ? collectionState(each) : UNKNOWN),
    [each.contents === null ? "–" : number(each.contents), each.leftOutCount > 0 && ` (${number(each.leftOutCount)} left out)`],
    time(each.confirmedAt),
    time(lastChanged(each)),
  ]);
  const changes = source.recentChanges.slice(0, MAX_CHANGES);
  return [
    rows.length > 0 && el(
      "div.scrolling", { tabindex: 0, role: "group", "aria-label": `Types of ${source.name}` },
      table("table", ["Type", "State", "Contents", "Confirmed", "Changed"], rows),
    ),
    el("p.soft", upkeep(source)),
    changes.length > 0 && el("ul.soft", changes.map((each) => el("li", time(each.at), " · ", changeText(each)))),
  ];
}

function upkeep(source) {
  const { lastPoll: poll, background: { checkSeconds } } = source;
  return [
    !source.collections.length && "A type is loaded when a reader first asks for it.",
    isIdle(source)
      ? "Nobody has read this source for a while, so it is checked again when somebody does."
      : `Checked for changes every ${duration(checkSeconds)}.`,
    poll && `The last poll, ${ago(poll.at)}, ${poll.error ? `failed: ${sentence(poll.error)}` : `found ${plural(poll.found, "change")}.`}`,
    !source.takesWebhooks && "No webhook is set up.",
    source.takesWebhooks && !source.recentChanges.some((each) => each.reason === "webhook") && "No recent webhook.",
    source.refusedWebhooks > 0 && `${plural(source.refusedWebhooks, "webhook")} refused since start.`,
  ].filter(Boolean).join(" ");
}
