// Signing in and out, choosing the view, and keeping it supplied with the proxy's status.

import { admin, hasToken, session, Unreachable, useToken, WrongToken } from "./api.js";
import { $, show } from "./dom.js";
import { explorerView } from "./explorer.js";
import { healthView } from "./health.js";
import { latestOnly } from "./parts.js";
import { staleView } from "./stale.js";
import { sentence, setClock } from "./words.js";

const POLL_SECONDS = 2;
const PATIENCE_SECONDS = 8;

/** Each has a `root`, an `update(status, isReachable)`, and perhaps an `open(argument)`. */
let views = null;
let status = null;
let heardAt = null;
let isReachable = true;
let timer = null;
const polling = latestOnly();

function currentView() {
  const [name, argument = ""] = location.hash.slice(1).split("/");
  return Object.hasOwn(views, name) ? [name, argument] : ["health", ""];
}

function route() {
  if (!views) return;
  const [current, argument] = currentView();
  for (const [name, view] of Object.entries(views)) {
    view.root.hidden = name !== current;
    $(`nav a[href="#${name}"]`).ariaCurrent = name === current ? "page" : null;
  }
  views[current].update(status, isReachable);
  if (argument) views[current].open?.(new URLSearchParams(`a=${argument}`).get("a"));
}

function poll() {
  clearTimeout(timer);
  if (!hasToken() || (document.hidden && views)) return;
  const thenWait = (handle) => (result) => {
    if (!hasToken()) return;
    timer = setTimeout(poll, POLL_SECONDS * 1000);
    handle(result);
  };
  polling(() => admin("status", { seconds: PATIENCE_SECONDS }), thenWait(onStatus), thenWait(onTrouble));
}

function onStatus(latest) {
  [status, heardAt] = [latest, new Date()];
  // To an operator, it is all the same which worker holds a type.
  for (const source of status.sources) {
    for (const each of source.elsewhere) source[each.ageSeconds === null ? "loading" : "collections"].push(each);
    source.collections.sort((a, b) => a.name.localeCompare(b.name));
  }
  setClock(status.now);
  setReachable(true, "");
  if (views) views[currentView()[0]].update(status, true);
  else enter();
}

function onTrouble(error) {
  if (error instanceof WrongToken) return;
  const cause = error instanceof Unreachable ? error.message : `The proxy gives no status: ${sentence(error.message)}`;
  const age = views ? ` What you see is from ${heardAt.toLocaleTimeString()}.` : "";
  setReachable(false, `${cause}${age} This page keeps trying.`);
  views?.[currentView()[0]].update(status, false);
}

function setReachable(value, message) {
  isReachable = value;
  document.body.classList.toggle("unreachable", !value);
  show($("#connection"), message);
}

function enter() {
  const hadFocus = $("#sign-in").contains(document.activeElement);
  views = { health: healthView(poll), explorer: explorerView(), stale: staleView() };
  $("#views").replaceChildren(...Object.values(views).map((view) => view.root));
  $("#sign-in").reset();
  showSignedIn(true);
  route();
  if (hadFocus) $("nav a[aria-current]").focus();
}

function leave(refusal = "") {
  useToken("");
  clearTimeout(timer);
  views = status = null;
  $("#views").replaceChildren();
  $("dialog").close();
  setReachable(true, "");
  showSignedIn(false);
  show($("#refusal"), refusal);
  $("#token").focus();
  $("#token").select();
}

function showSignedIn(isSignedIn) {
  $("#sign-in").hidden = isSignedIn;
  $("nav").hidden = $("#sign-out").hidden = !isSignedIn;
}

$("#sign-in").addEventListener("submit", (event) => {
  event.preventDefault();
  const token = $("#token").value.trim();
  if (!token) return leave("That token is wrong.");
  show($("#refusal"));
  useToken(token);
  poll();
});
$("#sign-out").addEventListener("click", () => leave());
session.addEventListener("refused", ({ detail }) => leave(detail.message));
window.addEventListener("hashchange", route);
document.addEventListener("visibilitychange", poll);

if (hasToken()) poll();
else leave();
