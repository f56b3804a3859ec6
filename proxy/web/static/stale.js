// The "Why is this stale?" view.

import { listPath, proxyPath } from "./addresses.js";
import { admin } from "./api.js";
import { $, el, fromTemplate, show } from "./dom.js";
import { act, badge, errorNote, fact, failureNotes, latestOnly, note, time } from "./parts.js";
import { changeText, dueIn, plural, sentence, some, typeName } from "./words.js";

const MAX_COPIES = 12;
const VERDICTS = {
  current: {
    tone: "good",
    label: "Up to date",
    text: "The proxy knows of no newer version. If your site shows an older one, look at its CDN, its build or its own cache. If the CMS has a newer one, no webhook or check has told of it yet.",
  },
  unconfirmed: { tone: "warn", label: "Due for a check", text: "The proxy will ask the CMS before it calls this fresh." },
  stale: { tone: "bad", label: "Stale", text: "Readers get an old copy, which is marked as stale." },
  "not held": { tone: "plain", label: "Not cached", text: "Not all of it is loaded, so a reader may have to wait for the CMS." },
};

export function staleView() {
  const root = fromTemplate("stale-view");
  const [input, outcome, again] = [$("#subject", root), $(".verdict", root), $(".again", root)];
  const explaining = latestOnly();
  let subject = null;
  let isBusy = false;
  let sources = [];

  function draw(report) {
    isBusy = false;
    sources = report.sources.map((each) => each.source);
    again.hidden = !sources.length;
    show(outcome, summary(report));
    show($(".report", root), report.sources.map(sourceReport), report.isCut && el("p.soft", "The answer shows more contents than are listed here."));
  }

  function fail(error) {
    isBusy = false;
    again.hidden = true;
    show(outcome, errorNote(error));
    show($(".report", root));
  }

  function explain() {
    const asked = subject;
    isBusy = true;
    return explaining(async () => admin("explain", { order: { subject: await asked } }), draw, fail);
  }

  function open(text) {
    input.value = text;
    subject = resolved(text);
    again.hidden = true;
    show(outcome, note("plain", null, "Looking…"));
    show($(".fetched", root));
    show($(".report", root));
    explain();
  }

  $("form", root).addEventListener("submit", (event) => {
    event.preventDefault();
    open(input.value);
  });
  $("button", again).addEventListener("click", async ({ currentTarget }) => {
    const asked = subject;
    await act(currentTarget, $(".fetched", root), "Asking the CMS…", async () => {
      const result = await admin("refetch", { order: { subject: await asked } });
      return asked === subject && refetched(result, sources);
    });
    explain();
  });

  function update(_, isReachable) {
    if (subject && !isReachable) fail(new Error("Nothing can be told while the proxy does not answer."));
    else if (subject && !isBusy) explain();
  }
  return { root, update, open };
}

/** A URL of the CMS itself is told apart by the sources' addresses. */
async function resolved(text) {
  const sources = text.includes("://") ? await admin("types").then((model) => model.sources, () => []) : [];
  const isQuery = /^\??[^/?]+=/.test(text.trim());
  return isQuery ? listPath(text) : proxyPath(text, sources) ?? text;
}

function summary({ kind, verdict, sources }) {
  if (!sources.length) {
    const text = kind === "query"
      ? "No source has the type or the id that this query asks for."
      : "No cached content has this id or slug. Try its id as answers give it, or the URL that the page asks the proxy for.";
    return note("warn", "Not found here.", text);
  }
  const { tone, label, text } = VERDICTS[verdict];
  const isBlocked = sources.some(({ waitingFor }) => waitingFor.some((each) => each.isProblem));
  if (isBlocked && verdict !== "stale") return note("warn", `${label}, but there is a problem.`, "See what it is waiting for, below.");
  const copies = sources.flatMap((each) => each.copies);
  if (verdict === "current" && copies.every((each) => each.exists === false)) {
    return note("warn", "It does not exist.", "When it was last asked, the CMS had no published content with this id.");
  }
  return note(tone, `${label}.`, text);
}

function sourceReport({ source, verdict, copies, waitingFor }) {
  const rest = copies.slice(MAX_COPIES);
  return el(
    "article.card", { "aria-label": source },
    el("div.row", el("h2", source), badge(VERDICTS[verdict])),
    el("h3", "Waiting for"),
    el("div.stack", waitingFor.map(wait)),
    copies.slice(0, MAX_COPIES).map(copyReport),
    rest.length > 0 && el("details", el("summary", `${rest.length} more`), el("div.stack", rest.map(copyReport))),
  );
}

function wait({ text, until, fix, isProblem }) {
  const when = until && ` ${isProblem ? "The next try is" : "That is"} due ${dueIn(until)}.`;
  return note(isProblem ? "bad" : "plain", null, [sentence(text), when], fix);
}

function copyReport(copy) {
  const { kind, name, lastChange } = copy;
  const title = { content: name, collection: `The list of ${typeName(name)}`, answer: `The CMS's answer for ${name}` }[kind];
  const about = {
    content: copy.exists === false ? "not in the CMS" : typeof copy.title === "string" && copy.title,
    collection: copy.contents !== undefined && plural(copy.contents, "content"),
    answer: copy.status && `status ${copy.status}`,
  }[kind];
  return el(
    "div.copy",
    el("div.row", el("h3", title), about && el("span.soft", about), badge(VERDICTS[copy.verdict])),
    el(
      "dl.facts",
      fact("Last fetched", time(copy.fetchedAt)),
      fact("Last confirmed", time(copy.confirmedAt)),
      typeof copy.lastUpdate === "string" && fact("Edited in the CMS", time(copy.lastUpdate)),
      el("div.wide", el("dt", "Last change"), el("dd", lastChange ? [time(lastChange.at), " · ", changeText(lastChange)] : "None among the recent changes")),
    ),
  );
}

function refetched({ changed, new: added, removed, failed }, sources) {
  const found = [[changed, "Changed"], [added, "Newly loaded"], [removed, "Gone from the CMS"]]
    .filter(([names]) => names.length).map(([names, label]) => `${label}: ${some(names, 5)}.`).join(" ");
  const title = sources.every((name) => failed.some(({ what }) => what === name)) ? "Not fetched." : "Not all of it was fetched.";
  if (failed.length) return [failureNotes(title, failed), found && note("plain", null, found)];
  return note("good", "Fetched again.", found || "The CMS gave the same as the proxy had.");
}
