// One document, a part at a time.

import { collectionPath, patternBytes, send } from "./api.js";
import { address, decode, element, linesLink, number, pager, visible, whole } from "./page.js";

const PART_BYTES = 1 << 16;
/** The most bytes that follow the first of a UTF-8 character. */
const TAIL = 3;
const MOST_MARKS = 2000;

/** @param {URLSearchParams} state @param {AbortSignal} signal @returns {Promise<import("./page.js").Child[]>} */
export async function documentView(state, signal) {
  const [id, path] = [state.get("id"), `${collectionPath(state.get("collection"))}/document`];
  const at = whole(state, "at", -1);
  const from = whole(state, "from", at < PART_BYTES * 0.75 ? 0 : at - PART_BYTES / 2);
  const response = await send(path, { signal, query: { id, offset: from, length: PART_BYTES + TAIL + 1 } });
  const bytes = new Uint8Array(await response.arrayBuffer());

  // A character that is cut belongs to the part in which it starts.
  const boundary = (place) => {
    for (let skipped = 0; skipped < TAIL && (bytes[place] & 0xc0) === 0x80; skipped++) place++;
    return Math.min(place, bytes.length);
  };
  const [start, end] = [from ? boundary(0) : 0, boundary(PART_BYTES)];
  const part = bytes.subarray(start, end);
  const chosen = at < 0 ? null : [at - from - start, at - from - start + whole(state, "length", 0)];
  const text = element("pre.card", {}, ...marked(part, chosen, state));
  if (!part.length)
    text.append(
      element("span.faint", {}, from ? "The document ends before this." : "This document is empty."),
    );

  const hasMore = end < bytes.length;
  const to = (offset) => address(state, { from: Math.max(offset, 0) });
  const range = `Bytes ${number(from + start)} to ${number(from + end)}`;
  const back = address(state, { id: null, at: null, length: null, from: null });
  const download = element(
    "button.quiet",
    { type: "button", onclick: (event) => save(path, id, event.target) },
    "Download",
  );
  return [
    element(
      "div.summary.pinned",
      {},
      element("a", { href: back, rel: "up" }, "← Hits"),
      linesLink(state, id),
      download,
    ),
    element("h1.id", {}, visible(id)),
    text,
    (from > 0 || hasMore) &&
      pager(from > 0 && to(from - PART_BYTES), range, hasMore && to(from + PART_BYTES)),
  ];
}

/** The text, with the chosen match and the pattern's exact occurrences marked.
 * @param {Uint8Array} part @param {number[] | null} chosen @param {URLSearchParams} state
 * @returns {(Node | string)[]} */
function marked(part, chosen, state) {
  // Only the server can tell where an expression or a word matches.
  const isExact = state.get("pattern") && !state.has("regex") && !state.has("word");
  const pattern = isExact ? patternBytes(state.get("pattern"), state) : [];
  const pieces = [];
  let done = 0;
  for (let place = 0; place < part.length; place++) {
    const isChosen = chosen !== null && place === chosen[0];
    const isClear = chosen === null || place > chosen[0] || place + pattern.length <= chosen[0];
    const occurs = pattern.length > 0 && pattern.every((byte, index) => part[place + index] === byte);
    if (!isChosen && !(isClear && occurs && pieces.length < 2 * MOST_MARKS)) continue;
    const end = Math.max(isChosen ? chosen[1] : place + pattern.length, place + 1);
    pieces.push(
      decode(part.subarray(done, place)),
      element(isChosen ? "mark.chosen" : "mark", {}, decode(part.subarray(place, end))),
    );
    [done, place] = [end, end - 1];
  }
  return [...pieces, decode(part.subarray(done))];
}

/** A link could not carry the token. @param {string} path @param {string} id @param {HTMLElement} button */
async function save(path, id, button) {
  try {
    const href = URL.createObjectURL(await (await send(path, { query: { id, timeout_ms: 600000 } })).blob());
    element("a", { href, download: id.split("/").pop() || "document" }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60000);
  } catch (error) {
    button.textContent = `Download failed: ${error.message}`;
  }
}
