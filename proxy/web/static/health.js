// The health view: an overview, a card for each source, and the calls to the CMSs.

import { callsChart } from "./calls.js";
import { demoForm } from "./demo.js";
import { $, el, fromTemplate, show } from "./dom.js";
import { note } from "./parts.js";
import { sourceCard } from "./source-card.js";
import { needsAttention, sourceState } from "./states.js";
import { number, plural, sentence, some } from "./words.js";

// With more sources than this, cards start closed and can be filtered.
const FEW = 6;

export function healthView(refresh) {
  const root = fromTemplate("health-view");
  const chart = callsChart($(".calls", root));
  const demo = demoForm($(".demo", root), refresh);
  let cards = new Map();
  let sources = [];

  function narrow() {
    const text = $(".name-filter", root).value.trim().toLowerCase();
    const onlyProblems = $(".only-problems", root).checked;
    const isShown = (source) => source.name.toLowerCase().includes(text) && (!onlyProblems || needsAttention(source));
    for (const source of sources) cards.get(source.name).root.hidden = !isShown(source);
    $(".no-match", root).hidden = sources.some(isShown);
  }
  $(".narrowing", root).addEventListener("input", narrow);

  function update(status, isReachable) {
    sources = status.sources;
    const names = sources.map((each) => each.name);
    // A restart may bring other sources.
    if (String(names) !== String([...cards.keys()])) {
      const options = { isOpen: names.length <= FEW, refresh };
      cards = new Map(names.map((name) => [name, cards.get(name) ?? sourceCard(name, options)]));
      $(".cards", root).replaceChildren(...[...cards.values()].map((card) => card.root));
    }
    for (const source of sources) cards.get(source.name).update(source, isReachable);
    $(".narrowing", root).hidden = names.length <= FEW;
    narrow();
    show($(".overview", root), isReachable && overview(status));
    demo.update(status);
    if (isReachable) chart.update(status);
  }
  return { root, update };
}

function overview({ sources, redis, redisWarnings, responseCache }) {
  const troubled = sources.filter(needsAttention);
  const processes = Math.max(...sources.map((each) => each.processes));
  const store = [
    redis === "embedded" ? "No Redis" : "Shared Redis",
    plural(responseCache.answers, "cached answer"),
    processes > 1 && `${processes} processes`,
  ];
  return [
    troubled.length ? trouble(troubled, sources) : calm(sources),
    redisWarnings.slice(0, 3).map((text) => note("warn", null, sentence(text))),
    el("p.soft", store.filter(Boolean).join(" · ")),
  ];
}

function trouble(troubled, sources) {
  const tone = troubled.some((each) => sourceState(each).tone === "bad") ? "bad" : "warn";
  const title = `${number(troubled.length)} of ${plural(sources.length, "source")} ${troubled.length === 1 ? "needs" : "need"} attention:`;
  return note(tone, title, some(troubled.map((each) => each.name), 8));
}

function calm(sources) {
  const counts = new Map();
  for (const { label } of sources.map(sourceState)) counts.set(label, (counts.get(label) ?? 0) + 1);
  const tone = sources.every((each) => sourceState(each).tone === "good") ? "good" : "plain";
  const parts = [...counts].map(([label, count]) => `${label}: ${plural(count, "source")}.`);
  return note(tone, "No known problems.", parts.join(" "));
}
