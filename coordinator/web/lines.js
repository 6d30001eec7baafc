// The matching lines of one document, with context.

import { collectionPath, jsonLines, queryBody } from "./api.js";
import { address, counted, decode, element, number, pager, visible, whole } from "./page.js";

const PAGE_LINES = 500;
const CONTEXTS = [0, 2, 10];
const DEFAULT_CONTEXT = 2;
/** A longer line is cut around its first match. */
const LINE_BYTES = 2000;

/** @param {URLSearchParams} state @param {AbortSignal} signal @returns {Promise<import("./page.js").Child[]>} */
export async function linesView(state, signal) {
  const id = state.get("id");
  const context = whole(state, "context", DEFAULT_CONTEXT);
  const after = whole(state, "after", 0);
  const { lines, totals } = await fetchPage(state, context, after, signal);

  const rows = lines.map((line, place) => {
    const previous = lines[place - 1];
    const followsGap = context > 0 && place > 0 && previous.offset + previous.bytes.length < line.offset;
    return row(state, line, followsGap);
  });
  const choices = CONTEXTS.map((lines) =>
    element(
      "a",
      { href: address(state, { context: lines }), ariaCurrent: lines === context ? "true" : null },
      String(lines),
    ),
  );
  const back = address(state, { id: null, view: null, after: null });
  const hasMore = lines.length > 0 && !totals;
  const range = lines.length ? `Lines ${number(lines[0].number)} to ${number(lines.at(-1).number)}` : "";
  return [
    element(
      "div.summary.pinned",
      {},
      element("a", { href: back, rel: "up" }, "← Hits"),
      element("span.choices", {}, "Context", ...choices),
      element("a", { href: address(state, { view: null, after: null }) }, "Whole document"),
    ),
    element("h1.id", {}, visible(id)),
    totals && element("p.faint", { id: "totals" }, counted(totals.lines, "matching line")),
    rows.length ? element("div.card.lines", {}, ...rows) : element("p.notice", {}, "No line matches."),
    (after > 0 || hasMore) && pager(false, range, hasMore && address(state, { after: lines.at(-1).number })),
  ];
}

/** The lines after the line `after`, and the document's totals if they are its last.
 * @param {URLSearchParams} state @param {number} context @param {number} after @param {AbortSignal} signal
 * @returns {Promise<{lines: any[], totals?: any}>} */
async function fetchPage(state, context, after, signal) {
  const id = state.get("id");
  const body = {
    ...queryBody(state),
    // Of the ids with this prefix, the document's own is the first.
    prefix: id,
    after_id: id,
    after_line: after,
    before_context: context,
    after_context: context,
    // A search counts the matches of binary documents too.
    binary_as_text: true,
    allow_partial: false,
  };
  const lines = [];
  for await (const piece of jsonLines(`${collectionPath(state.get("collection"))}/grep`, { signal, body })) {
    if (piece.id !== id) break;
    for (const line of piece.lines) {
      if (lines.length === PAGE_LINES) return { lines };
      lines.push({ ...line, bytes: bytesOf(line) });
    }
    if (piece.totals) return { lines, totals: piece.totals };
  }
  return { lines };
}

/** @param {{text?: string, text_base64?: string}} line @returns {Uint8Array} */
function bytesOf({ text, text_base64 }) {
  if (text !== undefined) return new TextEncoder().encode(text);
  return Uint8Array.from(atob(text_base64), (character) => character.charCodeAt(0));
}

/** @param {URLSearchParams} state @param {any} line @param {boolean} followsGap @returns {HTMLElement} */
function row(state, line, followsGap) {
  const [start, end] = line.matches[0] ?? [0, 0];
  const href = address(state, { view: null, after: null, at: line.offset + start, length: end - start });
  const made = element(
    "div.snippet",
    {},
    element("a.faint", { href, title: "Open the document here" }, String(line.number)),
    element("code", {}, ...marked(line.bytes, line.matches)),
  );
  made.classList.toggle("context", line.is_context);
  made.classList.toggle("gap", followsGap);
  return made;
}

/** A line without its ending, with its matches marked.
 * @param {Uint8Array} bytes @param {number[][]} matches @returns {import("./page.js").Child[]} */
function marked(bytes, matches) {
  let length = bytes.length;
  if (bytes[length - 1] === 0x0a) length -= bytes[length - 2] === 0x0d ? 2 : 1;
  const characterStart = (place) => {
    const isInside = (at) => (bytes[at] & 0xc0) === 0x80;
    return [0, 1, 2, 3].map((back) => place - back).find((at) => at <= 0 || !isInside(at)) ?? place;
  };
  const first = matches[0]?.[0] ?? 0;
  const from = length > LINE_BYTES ? characterStart(Math.max(first - LINE_BYTES / 4, 0)) : 0;
  const to = length > from + LINE_BYTES ? characterStart(from + LINE_BYTES) : length;

  const pieces = [from > 0 && "… "];
  let done = from;
  for (const [start, end] of matches) {
    if (start >= to) break;
    pieces.push(decode(bytes.subarray(done, start)));
    done = Math.min(end, to);
    pieces.push(start < done && element("mark", {}, decode(bytes.subarray(start, done))));
  }
  return [...pieces, decode(bytes.subarray(done, to)), to < length && " …"];
}
