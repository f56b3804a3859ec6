// The chart of calls to the CMSs, by cause, and the month's projection.

import { admin } from "./api.js";
import { $, el, show, svg } from "./dom.js";
import { errorNote, latestOnly, note } from "./parts.js";
import { ago, number, plural } from "./words.js";

const REFRESH_SECONDS = 6;
const CAUSES = { readers: "Readers", webhooks: "Webhooks and purges", background: "Background" };
const SPANS = {
  minutes: { step: "a minute", start: "An hour ago" },
  hours: { step: "an hour", start: "A day ago" },
  days: { step: "a day", start: "30 days ago" },
};

export function callsChart(root) {
  const [choice, span, chart] = [$(".of-source", root), $(".span", root), $(".chart", root)];
  const loading = latestOnly();
  let loadedAt = -Infinity;
  let callsSeen = null;

  function load() {
    loadedAt = performance.now();
    const query = choice.value && `?source=${encodeURIComponent(choice.value)}`;
    loading(
      () => admin(`calls${query}`, { seconds: 20 }),
      (calls) => show(chart, drawn(calls, span.value)),
      (error) => show(chart, errorNote(error)),
    );
  }
  root.addEventListener("change", load);

  function update({ sources }) {
    show(choice, el("option", { value: "" }, "All sources"), sources.map(({ name }) => el("option", { value: name }, name)));
    const calls = sources.reduce((sum, each) => sum + each.upstreamCalls, 0);
    if (calls !== callsSeen || performance.now() > loadedAt + REFRESH_SECONDS * 1000) load();
    callsSeen = calls;
  }
  return { update };
}

const sumOf = (point) => Object.keys(CAUSES).reduce((sum, cause) => sum + point[cause], 0);

function drawn(calls, span) {
  const points = calls[span];
  const peak = Math.max(...points.map(sumOf));
  const totals = Object.entries(CAUSES).map(([cause, name]) => (
    [cause, `${name} ${number(points.reduce((sum, point) => sum + point[cause], 0))}`]
  ));
  const scale = peak ? `Up to ${plural(peak, "call")} ${SPANS[span].step}` : "No calls in this time";
  return [
    !calls.isComplete && note("warn", null, "Redis cannot be read, so this shows only the latest calls of one process."),
    el("p.soft", scale),
    svg(
      "svg",
      { viewBox: `0 0 ${points.length} ${peak || 1}`, preserveAspectRatio: "none", role: "img", "aria-label": `Calls by cause. ${scale}.` },
      points.map((point, index) => sumOf(point) > 0 && bar(point, index, peak)),
    ),
    el("div.axis.soft", el("span", SPANS[span].start), el("span", "Now")),
    el("ul.legend", totals.map(([cause, text]) => el(`li.${cause}`, text))),
    projection(calls),
  ];
}

function bar(point, index, peak) {
  let top = peak;
  const counts = Object.entries(CAUSES).map(([cause, name]) => `${name}: ${number(point[cause])}`);
  return svg(
    "g",
    svg("title", [new Date(point.at).toLocaleString(), ...counts].join("\n")),
    Object.keys(CAUSES).map((cause) => {
      top -= point[cause];
      return svg(`rect.${cause}`, { x: index + 0.1, y: top, width: 0.8, height: point[cause] });
    }),
  );
}

function projection({ month: { calls, measuredHours }, since }) {
  const basis = measuredHours
    ? `at the rate of the last ${measuredHours === 1 ? "whole hour" : `${measuredHours} whole hours`}.`
    : "to keep what is loaded fresh for readers, plus edits and new URLs. This is an estimate until a whole hour has been measured.";
  return [
    el("p", el("strong", `About ${plural(Number(calls.toPrecision(2)), "call")} a month`), " ", basis),
    el("p.soft", `Counting began ${ago(since)}.`),
  ];
}
