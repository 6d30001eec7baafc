// Shows what the address says. All state is in the address, so every view is a link to share.

import { allPages, hasToken, setToken } from "./api.js";
import { cluster } from "./cluster.js";
import { documentView } from "./document.js";
import { linesView } from "./lines.js";
import { address, element, visible } from "./page.js";
import { results } from "./results.js";

const TYPING_PAUSE_MS = 60;

const byId = (id) => document.getElementById(id);
const [form, login, view] = [byId("query"), byId("login"), byId("view")];
const fields = Array.from(form.elements).filter((field) => field.name);

/** @type {string[] | null} */
let collections = null;
let running = new AbortController();
let typing = 0;

/** @param {"link" | "typing" | "load"} cause */
async function show(cause) {
  clearTimeout(typing);
  running.abort();
  running = new AbortController();
  const { signal } = running;
  const state = new URLSearchParams(location.search);
  const isCluster = state.get("view") === "cluster";
  byId("to-search").href = address(state, isCluster ? { view: null } : {});
  byId("to-cluster").href = address(state, { view: "cluster" });
  byId("to-search").ariaCurrent = isCluster ? null : "page";
  byId("to-cluster").ariaCurrent = isCluster ? "page" : null;
  byId("forget-token").hidden = !hasToken();
  document.title = [isCluster ? "Cluster" : (state.get("id") ?? state.get("pattern")), "topkd"]
    .filter(Boolean)
    .map(visible)
    .join(" · ");
  if (isCluster) form.hidden = true;

  view.ariaBusy = "true";
  let needsToken = false;
  const children = await (isCluster ? cluster : search)(state, signal, cause).catch((error) => {
    needsToken = error.code === "UNAUTHENTICATED";
    return needsToken && !hasToken() ? [] : [failure(error, state)];
  });
  if (signal.aborted) return;
  view.ariaBusy = "false";
  view.replaceChildren(...children.filter(Boolean));
  login.hidden = !needsToken;
  byId("announcer").textContent =
    view.querySelector("#totals, .notice:not([role=alert]), h1")?.firstChild?.textContent ?? "";
  if (needsToken) {
    form.hidden = true;
    byId("token").focus();
  } else if (cause !== "typing") {
    if (cause === "link") scrollTo(0, 0);
    if (state.has("id") || isCluster) view.focus({ preventScroll: true });
    else if (cause === "link" && document.activeElement === document.body)
      (view.querySelector("a.id") ?? view).focus();
    view.querySelector("mark.chosen")?.scrollIntoView({ block: "center" });
  }
}

/** @param {URLSearchParams} state @param {AbortSignal} signal @param {string} cause
 * @returns {Promise<import("./page.js").Child[]>} */
async function search(state, signal, cause) {
  if (!collections?.length || cause === "load") {
    collections = (await allPages("collections", signal)).collections.map(({ name }) => name);
  }
  if (!collections.length && !state.has("collection")) {
    const command = element("code", {}, `topkd index ${location.origin}/NAME FOLDER`);
    return [element("p.notice", {}, "There are no collections yet. To make one, run ", command)];
  }
  if (!state.has("collection")) state.set("collection", collections[0]);
  form.hidden = false;
  if (cause !== "typing") fill(state);
  if (cause === "load" && !state.has("id")) form.elements.pattern.focus();
  form.elements.pattern.placeholder = state.has("regex") ? "A regular expression" : "Any exact string";
  if (!state.has("id")) return results(state, signal);
  return (state.get("view") === "lines" && state.get("pattern") ? linesView : documentView)(state, signal);
}

/** @param {URLSearchParams} state */
function fill(state) {
  const names = new Set([...collections, state.get("collection")]);
  form.elements.collection.replaceChildren(...Array.from(names, (name) => new Option(name, name)));
  for (const field of fields) {
    if (field.type === "checkbox") field.checked = state.has(field.name);
    else field.value = state.get(field.name) ?? "";
  }
  byId("conditions").open ||= ["and", "or", "not", "glob", "prefix"].some((name) => state.has(name));
}

/** @param {Error & {code?: string}} error @param {URLSearchParams} state @returns {HTMLElement} */
function failure(error, state) {
  const retry = element("button.quiet", { type: "button", onclick: () => show("load") }, "Try again");
  const lacksShards =
    error.message.startsWith("no answer for shard") && state.get("pattern") && !state.has("allow_partial");
  const partial = element("a", { href: address(state, { allow_partial: 1 }) }, "Search the other shards");
  const mayPass = ["UNAVAILABLE", "RESOURCE_EXHAUSTED", "DEADLINE_EXCEEDED"].includes(error.code);
  const message = visible(error.message.charAt(0).toUpperCase() + error.message.slice(1));
  return element(
    "p.notice.bad",
    { role: "alert" },
    `${message}. `,
    mayPass && retry,
    lacksShards && " · ",
    lacksShards && partial,
  );
}

function searchAsTyped() {
  const state = new URLSearchParams();
  for (const { name, type, checked, value } of fields) {
    if (type === "checkbox" ? checked : value) state.set(name, type === "checkbox" ? "1" : value);
  }
  // Leaving a document is a step to come back from; a keystroke is not.
  const leavesDocument = new URLSearchParams(location.search).has("id");
  history[leavesDocument ? "pushState" : "replaceState"](null, "", `?${state}`);
  show("typing");
}

/** @param {InputEvent} event */
function afterPause(event) {
  clearTimeout(typing);
  // While Chinese or Japanese is being composed, the field holds its spelling in letters.
  if (!event.isComposing) typing = setTimeout(searchAsTyped, TYPING_PAUSE_MS);
}

/** @param {KeyboardEvent} event @returns {HTMLElement | null | undefined} what the key leads to */
function destination({ key, target }) {
  const hits = Array.from(view.querySelectorAll("a.id"));
  const isTyping = target.matches("input, textarea, select");
  if (key === "Escape") return view.querySelector("[rel=up]") ?? form.elements.pattern;
  if (isTyping) return key === "ArrowDown" && target === form.elements.pattern ? hits[0] : null;
  const place = hits.findIndex((hit) => hit.closest("li").contains(target));
  if (key === "/" || (key === "ArrowUp" && place === 0)) return form.elements.pattern;
  if (key === "ArrowUp" || key === "ArrowDown") return hits[place + (key === "ArrowUp" ? -1 : 1)];
  if (key === "ArrowLeft" || key === "ArrowRight")
    return view.querySelector(`[rel=${key === "ArrowLeft" ? "prev" : "next"}]`);
  return null;
}

form.addEventListener("input", afterPause);
form.addEventListener("compositionend", afterPause);
form.addEventListener("submit", (event) => event.preventDefault());
login.addEventListener("submit", (event) => {
  event.preventDefault();
  setToken(byId("token").value.trim());
  login.reset();
  show("load");
});
byId("forget-token").addEventListener("click", () => {
  setToken(null);
  show("load");
});
addEventListener("popstate", () => show("link"));
addEventListener("click", (event) => {
  const link = event.target.closest("a");
  if (
    !link?.getAttribute("href").startsWith("?") ||
    event.ctrlKey ||
    event.metaKey ||
    event.shiftKey ||
    event.altKey
  )
    return;
  event.preventDefault();
  history.pushState(null, "", link.href);
  show("link");
});
addEventListener("keydown", (event) => {
  if (event.ctrlKey || event.metaKey || event.altKey || event.isComposing) return;
  const next = destination(event);
  if (!next) return;
  event.preventDefault();
  if (next.rel) next.click();
  else next.focus();
});

show("load");
