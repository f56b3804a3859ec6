// The explorer view: it joins the lists of types and fields to the query box and its answer.

import { pathToRun, queryText, withoutParameter, withParameter } from "./addresses.js";
import { answerPanel } from "./answer-panel.js";
import { isTroubled, run, verdict } from "./answers.js";
import { admin } from "./api.js";
import { combobox } from "./combobox.js";
import { $, fromTemplate, onButton, show } from "./dom.js";
import { fieldList, typeList } from "./model-lists.js";
import { errorNote, latestOnly, note } from "./parts.js";
import { suggest } from "./suggestions.js";

const PAGE = "take=10";

export function explorerView() {
  const root = fromTemplate("explorer-view");
  const [input, outcome, filter] = [$("#query", root), $(".verdict", root), $(".type-filter", root)];
  const panel = answerPanel($(".answer", root));
  const box = combobox(input, $("#suggestions", root), (text, caret) => suggest(text, caret, model, described));
  const [running, listing, describing] = [latestOnly(), latestOnly(), latestOnly()];
  let model = null;
  let openType = null;
  let described = null;
  let states = [];
  let listedFor = null;

  function ask(text = input.value) {
    input.value = text;
    box.close();
    panel.setAnswer(null);
    show(outcome, note("plain", null, "Running…"));
    const fetched = async (signal) => {
      const sources = model?.sources ?? (await admin("types")).sources;
      const latest = await run(pathToRun(text, sources), signal);
      // The status says why a source fails, and whether the page's own token was refused.
      if (isTroubled(latest)) states = (await admin("status")).sources;
      return latest;
    };
    running(fetched, showAnswer, (error) => show(outcome, errorNote(error)));
  }

  function showAnswer(answer) {
    panel.setAnswer(answer);
    show(outcome, verdict(answer, states));
    loadModel();
  }

  function loadModel() {
    const failed = (error) => {
      listedFor = null;
      show($(".types .outcome", root), errorNote(error));
    };
    listing(() => admin("types"), (latest) => {
      model = latest;
      show($(".types .outcome", root));
      showTypes();
    }, failed);
    if (openType) loadFields(openType);
  }

  function loadFields({ source, type }) {
    describing(() => admin(`fields?${new URLSearchParams({ source, contentType: type })}`), (fields) => {
      described = { ...fields, source, type };
      show($(".fields .list", root), fieldList(described));
    }, (error) => show($(".fields .list", root), errorNote(error)));
  }

  const showTypes = () => model && show($(".types .list", root), typeList(model.sources, states, filter.value, openType));

  function queryFor({ source, type }) {
    const { preview } = model.sources.find(({ name }) => name === source);
    const mayBeElsewhere = model.sources.some((each) => (
      each.name !== source && !each.preview && (!each.listsTypes || each.types.some(({ name }) => name === type))
    ));
    const start = preview ? `/sources/${source}/api/1.0/contents?` : mayBeElsewhere || !type ? `source=${source}&` : "";
    return start + (type ? `contentType=${queryText(type)}&` : "") + PAGE;
  }

  function choose(source, type) {
    if (type) loadFields((openType = { source, type }));
    showTypes();
    ask(queryFor({ source, type }));
  }

  /** A field belongs to the open type, so a query about something else is left behind. */
  function queryToRefine() {
    const isAboutIt = input.value.split(/[?&]/).includes(`contentType=${queryText(described.type)}`);
    return isAboutIt ? input.value : queryFor(described);
  }

  function useField({ action, path, value }) {
    const [text, key] = [queryToRefine(), `fields.${queryText(path)}`];
    if (action === "sort") {
      const direction = text.includes(`sort=${key}:asc`) ? "desc" : "asc";
      return ask(withParameter(withoutParameter(text, (each) => each.startsWith("sort=")), `sort=${key}:${direction}`));
    }
    const others = withoutParameter(text, (each) => each.startsWith(`${key}=`) || each.startsWith(`${key}[startsWith]=`));
    if (action !== "filter") return ask(withParameter(others, `${key}${action === "starts" ? "[startsWith]" : ""}=${queryText(value)}`));
    input.value = withParameter(others, `${key}=`);
    input.focus();
    input.setSelectionRange(input.value.length, input.value.length);
    box.open();
  }

  $(".ask", root).addEventListener("submit", (event) => {
    event.preventDefault();
    ask();
  });
  filter.addEventListener("input", showTypes);
  onButton(root, ({ dataset }) => {
    const { source = described?.source, type, native, action } = dataset;
    if (native) ask(`/sources/${source}/native${native}`);
    else if (action) useField(dataset);
    else if (type || dataset.source) choose(source, type);
    // On a phone the lists are far below the answer.
    if (native || action) $(".ask", root).scrollIntoView({ block: "nearest" });
  });

  function update(status, isReachable) {
    states = status.sources;
    const holdings = JSON.stringify(states.map((each) => (
      [each.name, each.types, each.error, each.collections.map(({ contents, changedAt }) => [contents, changedAt])]
    )));
    if (isReachable && holdings !== listedFor) {
      listedFor = holdings;
      loadModel();
    }
  }
  return { root, update };
}
