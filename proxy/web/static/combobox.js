// A text box with a list of suggestions, by keyboard or pointer.

import { el, show } from "./dom.js";

/** `suggest(text, caret)` gives what suggestions.js describes. */
export function combobox(input, list, suggest) {
  let options = [];
  let active = -1;

  function draw() {
    show(list, options.map(({ label, meaning }, index) => el(
      "li", { id: `${list.id}-${index}`, role: "option", "aria-selected": String(index === active) },
      el("span", label), meaning && el("span.soft", meaning),
    )));
    list.hidden = !options.length;
    input.ariaExpanded = String(!list.hidden);
    if (active < 0) input.removeAttribute("aria-activedescendant");
    else input.setAttribute("aria-activedescendant", `${list.id}-${active}`);
  }

  function offer(offered) {
    [options, active] = [offered, -1];
    draw();
  }
  const open = () => offer(suggest(input.value, input.selectionStart));
  const close = () => offer([]);

  function accept({ text, start, end }) {
    input.setRangeText(text, start, end, "end");
    if (text.endsWith("=")) open();
    else close();
  }

  function move(step) {
    if (!options.length) open();
    if (options.length) active = active < 0 && step < 0 ? options.length - 1 : (active + step + options.length) % options.length;
    draw();
  }

  input.addEventListener("input", open);
  input.addEventListener("blur", close);
  input.addEventListener("click", close);
  input.addEventListener("keydown", (event) => {
    if (event.key === "ArrowDown" || event.key === "ArrowUp") move(event.key === "ArrowDown" ? 1 : -1);
    else if (event.key === "Enter" && active >= 0) accept(options[active]);
    else {
      // The suggestions were for the place where the caret stood.
      if (["Escape", "Enter", "ArrowLeft", "ArrowRight", "Home", "End"].includes(event.key)) close();
      return;
    }
    event.preventDefault();
  });
  // Before the box loses its focus, which would close the list.
  list.addEventListener("mousedown", (event) => {
    event.preventDefault();
    const option = options[[...list.children].indexOf(event.target.closest("li"))];
    if (option) accept(option);
  });
  return { open, close };
}
