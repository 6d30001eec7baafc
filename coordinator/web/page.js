// Makes elements. Strings only ever become text nodes, so nothing that is stored can become markup.

/** @typedef {Node | string | false | null | undefined} Child */

/** @param {string} name a tag, and classes after dots
 * @param {Record<string, any>} properties @param {...Child} children @returns {HTMLElement} */
export function element(name, properties, ...children) {
  const [tag, ...classes] = name.split(".");
  const made = Object.assign(document.createElement(tag), properties);
  made.classList.add(...classes);
  made.append(...children.filter(Boolean));
  return made;
}

/** The address of this page with some fields changed; null removes one.
 * @param {URLSearchParams} state @param {Record<string, string | number | null>} changes @returns {string} */
export function address(state, changes) {
  const next = new URLSearchParams(state);
  for (const [name, value] of Object.entries(changes)) {
    if (value === null) next.delete(name);
    else next.set(name, value);
  }
  return `?${next}`;
}

/** A link to the matching lines of a document, if the query has any to show.
 * @param {URLSearchParams} state @param {string} id @returns {HTMLElement | null} */
export function linesLink(state, id) {
  if (!state.get("pattern") || state.has("both_strands")) return null;
  const href = address(state, { id, view: "lines", at: null, length: null, from: null });
  return element("a.to-lines", { href }, "Matching lines");
}

/** A whole number from the address, or else `fallback`.
 * @param {URLSearchParams} state @param {string} name @param {number} fallback @returns {number} */
export function whole(state, name, fallback) {
  const text = state.get(name) ?? "";
  return /^\d{1,12}$/.test(text) ? Number(text) : fallback;
}

/** Shows control characters, and the marks that would reorder the text around them.
 * @param {string} text @returns {string} */
export function visible(text) {
  return text.replace(/(?![\t\n]|\r\n)[\p{Cc}\u202a-\u202e\u2066-\u2069]/gu, (found) => {
    const code = found.charCodeAt(0);
    return code < 32 ? String.fromCharCode(0x2400 + code) : `‹${code.toString(16).toUpperCase()}›`;
  });
}

const decoder = new TextDecoder("utf-8", { ignoreBOM: true });

/** @param {Uint8Array} bytes @returns {string} */
export const decode = (bytes) => visible(decoder.decode(bytes));

/** @param {number} value @returns {string} */
export const number = (value) => value.toLocaleString("en");

/** @param {number} count @param {string} noun @returns {string} */
export const counted = (count, noun) => `${number(count)} ${noun}${count === 1 ? "" : "s"}`;

/** @param {number} bytes @returns {string} */
export function size(bytes) {
  const power = Math.min(5, Math.floor(Math.log2(Math.max(bytes, 1)) / 10));
  return power ? `${(bytes / 1024 ** power).toFixed(1)} ${" KMGTP"[power]}iB` : `${bytes} B`;
}

/** @param {number} share from 0 to 1 @returns {HTMLElement} */
export function bar(share) {
  const filled = element("span", {});
  filled.style.width = `${100 * (share || 0)}%`;
  return element("span.bar", { ariaHidden: "true" }, filled);
}

/** Links to the page before and after; either may be false.
 * @param {string | false} before @param {string} middle @param {string | false} after @returns {HTMLElement} */
export function pager(before, middle, after) {
  const link = (href, rel, text) => (href ? element("a", { href, rel }, text) : element("span", {}));
  const label = element("span.faint", {}, middle);
  return element("div.pager", {}, link(before, "prev", "← Previous"), label, link(after, "next", "Next →"));
}
