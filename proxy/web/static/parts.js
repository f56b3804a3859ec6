// Small pieces that every view uses. A tone is "good", "warn", "bad" or "plain".

import { WrongToken } from "./api.js";
import { $, el, show } from "./dom.js";
import { ago, sentence } from "./words.js";

export const badge = ({ tone, label }) => el(`span.badge.${tone}`, label);

export function note(tone, title, text, fix) {
  return el(
    `p.note.${tone}`,
    title && [el("strong", title), " "],
    text,
    fix && el("span.fix", el("b", "Fix: "), sentence(fix)),
  );
}

export function time(instant) {
  if (!instant || Number.isNaN(Date.parse(instant))) return "–";
  return el("time", { datetime: instant, title: new Date(instant).toLocaleString() }, ago(instant));
}

export const fact = (name, ...value) => el("div", el("dt", name), el("dd", value));

export function table(name, headings, rows) {
  return el(
    name,
    headings && el("thead", el("tr", headings.map((each) => el("th", { scope: "col" }, each)))),
    el("tbody", rows.map(([first, ...others]) => (
      el("tr", el("th", { scope: "row" }, first), others.map((each) => el("td", each)))
    ))),
  );
}

export const staleLink = (subject) => `#stale/${encodeURIComponent(subject)}`;

/** Sources often fail for one cause, in many collections at once. */
export function failureNotes(title, failed) {
  const byCause = new Map(failed.map((each) => [each.error, each]));
  return [...byCause.values()].slice(0, 5).map(({ error, fix }) => note("bad", title, sentence(error), fix));
}

/**
 * Runs `work` and shows what it gives, or its failure, in `outcome`. The button is not disabled
 * meanwhile, since that would take the keyboard's focus from it.
 */
export async function act(button, outcome, doing, work) {
  if (button.ariaDisabled === "true") return;
  button.ariaDisabled = "true";
  show(outcome, note("plain", null, doing));
  show(outcome, await work().catch(errorNote));
  // It stays on the page, so it must not read as the present state.
  outcome.firstElementChild?.prepend(el("span.when.soft", new Date().toLocaleTimeString()));
  button.ariaDisabled = null;
}

export const errorNote = (error) => !(error instanceof WrongToken) && note("bad", null, sentence(error.message));

export function confirmed({ question, consequence, action }) {
  const dialog = $("dialog");
  show($("#question"), question);
  show($("#consequence"), consequence);
  show($("#agree"), action);
  dialog.returnValue = "";
  dialog.showModal();
  return new Promise((resolve) => {
    dialog.onclose = () => resolve(dialog.returnValue === "yes");
  });
}

/** Wraps a request so that a slow answer cannot take the place of a later one's. `work` gets a signal. */
export function latestOnly() {
  let latest = null;
  return async (work, onAnswer, onError) => {
    latest?.abort();
    const mine = (latest = new AbortController());
    try {
      const answer = await work(mine.signal);
      if (latest === mine) onAnswer(answer);
    } catch (error) {
      if (latest === mine) onError(error);
    }
  };
}
