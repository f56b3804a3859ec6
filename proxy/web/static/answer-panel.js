// The answer to the last query: its three forms, and copying its address.

import { SNIPPETS } from "./addresses.js";
import { fitsATable, FORMS } from "./answer-forms.js";
import { $, onButton, show } from "./dom.js";
import { note, staleLink } from "./parts.js";

export function answerPanel(root) {
  const [snippet, copied] = [$(".snippet", root), $(".copied", root)];
  let answer = null;
  let chosen = "table";

  function draw() {
    const form = chosen === "table" && !fitsATable(answer) ? "json" : chosen;
    for (const button of $(".forms", root).children) button.ariaPressed = String(button.value === form);
    $(".forms [value=table]", root).hidden = !fitsATable(answer);
    show($(".body", root), FORMS[form](answer));
  }
  onButton($(".forms", root), (button) => {
    chosen = button.value;
    draw();
  });

  onButton($(".copying", root), async (button) => {
    snippet.value = SNIPPETS[button.value](answer.path);
    snippet.hidden = false;
    const token = button.value === "url" ? "" : "Use a client's token in it, never the admin's.";
    const failure = note("warn", "Not copied.", "The browser did not allow it. The text below is selected, so you can copy it yourself.");
    show(copied, (await copy(snippet)) ? note("good", "Copied.", token) : failure);
  });

  /** With null, the panel goes away: an old answer must not stand under a new query. */
  function setAnswer(latest) {
    answer = latest;
    root.hidden = !answer;
    snippet.hidden = true;
    show(copied);
    if (!answer) return show($(".body", root));
    $(".why", root).href = staleLink(answer.path);
    draw();
    $(".body", root).scrollTo(0, 0);
  }
  return { setAnswer };
}

async function copy(textarea) {
  try {
    await navigator.clipboard.writeText(textarea.value);
    return true;
  } catch {
    // A page on plain HTTP has no clipboard API.
    textarea.focus();
    textarea.select();
    return document.execCommand("copy");
  }
}
