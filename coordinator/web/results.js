// The hits of a search.

import { collectionPath, json, queryBody } from "./api.js";
import {
  address,
  bar,
  counted,
  decode,
  element,
  linesLink,
  number,
  pager,
  size,
  visible,
  whole,
} from "./page.js";

const PAGE_HITS = 10;
const SNIPPETS = 2;
/** The server's limit on offset + k. */
const MOST_HITS = 10000;
/** Totals take time for each occurrence, so they wait for a pause in the typing, and may give up. */
const TOTALS_DELAY_MS = 250;
const TOTALS_TIMEOUT_MS = 3000;

/** @param {URLSearchParams} state @param {AbortSignal} signal @returns {Promise<import("./page.js").Child[]>} */
export async function results(state, signal) {
  const path = collectionPath(state.get("collection"));
  if (!state.get("pattern")) return [await invitation(path, signal)];

  const page = Math.min(Math.max(whole(state, "page", 1), 1), MOST_HITS / PAGE_HITS);
  const offset = (page - 1) * PAGE_HITS;
  // One more than is shown tells whether there is a next page.
  const k = Math.min(PAGE_HITS + 1, MOST_HITS - offset);
  const body = queryBody(state);
  const started = performance.now();
  const found = await json(`${path}/search`, { signal, body: { ...body, k, offset, snippets: SNIPPETS } });
  const time = element(
    "span",
    { title: "The round trip, snippets included" },
    `${(performance.now() - started).toFixed(1)} ms`,
  );

  const hits = found.hits.slice(0, PAGE_HITS);
  const missing = found.missing_shards.join(", ");
  const partial =
    missing && element("p.notice.warn", {}, `This answer is partial. Missing shards: ${missing}.`);
  if (!hits.length) return [partial, nothing(state, page)];

  const range = `Hits ${number(offset + 1)} to ${number(offset + hits.length)}`;
  const summary = element("span", { id: "totals" }, range);
  setTimeout(() => signal.aborted || addTotals(summary, path, body, signal), TOTALS_DELAY_MS);
  const most = Math.max(...hits.map((hit) => hit.count));
  const hasScores = hits.some((hit) => hit.score !== hit.count);
  const rows = hits.map((hit, place) => row(state, hit, offset + place + 1, most, hasScores));
  const hasMore = found.hits.length > PAGE_HITS;
  const to = (other) => address(state, { page: other > 1 ? other : null });
  return [
    partial,
    element("div.summary", {}, summary, time),
    element("ol.hits", { start: offset + 1 }, ...rows),
    (page > 1 || hasMore) && pager(page > 1 && to(page - 1), `Page ${number(page)}`, hasMore && to(page + 1)),
  ];
}

/** @param {string} path @param {AbortSignal} signal @returns {Promise<HTMLElement>} */
async function invitation(path, signal) {
  const { documents, text_bytes } = await json(path, { signal });
  const text = documents
    ? `Type to search ${counted(documents, "document")} (${size(text_bytes)}). Those with the most matches come first.`
    : "This collection has no documents yet.";
  return element("p.notice.faint", {}, text);
}

/** @param {URLSearchParams} state @param {number} page @returns {HTMLElement} */
function nothing(state, page) {
  const link = (changes, text) => element("a", { href: address(state, changes) }, text);
  if (page > 1)
    return element("p.notice", {}, "There are no more hits. ", link({ page: null }, "Go to the first page"));
  const mayHelp = !state.has("ignore_case") && !state.has("hex");
  return element(
    "p.notice",
    {},
    "No document matches. ",
    mayHelp && link({ ignore_case: 1 }, "Try ignoring case"),
  );
}

/** @param {HTMLElement} summary @param {string} path @param {object} body @param {AbortSignal} signal */
async function addTotals(summary, path, body, signal) {
  const query = { timeout_ms: TOTALS_TIMEOUT_MS };
  // The hits stand without them.
  const totals = await json(`${path}/count`, { signal, body, query }).catch(() => null);
  if (totals)
    summary.append(
      ` of ${counted(totals.documents, "document")}, with ${counted(totals.occurrences, "occurrence")}`,
    );
}

/** @param {URLSearchParams} state @param {any} hit @param {number} rank @param {number} most
 * @param {boolean} hasScores @returns {HTMLElement} */
function row(state, hit, rank, most, hasScores) {
  const snippets = hit.snippets ?? [];
  const to = (it) =>
    address(state, { id: hit.id, at: it?.offset ?? null, length: it ? it.mark[1] - it.mark[0] : null });
  const score = hasScores && element("span.faint", {}, ` · score ${hit.score.toPrecision(4)}`);
  const head = element(
    "div.hit",
    {},
    element("span.rank", {}, String(rank)),
    element("a.id", { href: to(snippets[0]) }, visible(hit.id) || "(empty id)"),
    bar(hit.count / most),
    element("span.figure", { title: "Occurrences" }, number(hit.count), score),
  );
  const lines = joined(snippets).map(({ snippet, bytes, marks }) => {
    const pieces = marks.flatMap(([start, end], place) => [
      element("mark", {}, decode(bytes.subarray(start, end))),
      decode(bytes.subarray(end, marks[place + 1]?.[0])),
    ]);
    const text = element("code", {}, decode(bytes.subarray(0, marks[0][0])).trimStart(), ...pieces);
    const line = element("span.faint", { title: "Line" }, String(snippet.line));
    return element("a.snippet", { href: to(snippet) }, line, text);
  });
  return element("li", {}, head, ...lines, linesLink(state, hit.id));
}

/** A match that the snippet before it shows anyway becomes a mark in that one.
 * @param {any[]} snippets @returns {{snippet: any, bytes: Uint8Array, marks: number[][]}[]} */
function joined(snippets) {
  const lines = [];
  for (const snippet of snippets) {
    const last = lines.at(-1);
    // U+FFFD stands for other bytes than its own, so offsets do not carry over.
    const isExact = last !== undefined && !last.snippet.text.includes("\ufffd");
    const start = isExact ? last.snippet.mark[0] + snippet.offset - last.snippet.offset : Infinity;
    const end = start + snippet.mark[1] - snippet.mark[0];
    if (!isExact || end > last.bytes.length) {
      lines.push({ snippet, bytes: new TextEncoder().encode(snippet.text), marks: [[...snippet.mark]] });
    } else if (start < last.marks.at(-1)[1]) {
      last.marks.at(-1)[1] = Math.max(end, last.marks.at(-1)[1]);
    } else {
      last.marks.push([start, end]);
    }
  }
  return lines;
}
