// Calls to the server. Paths are relative, so the page works behind a proxy's prefix too.

const TOKEN = "topkd-token";
const TIMEOUT_MS = 30000;

export class ApiError extends Error {
  /** @param {string} code as gRPC names it @param {string} message */
  constructor(code, message) {
    super(message);
    this.code = code;
  }
}

/** @returns {boolean} */
export const hasToken = () => sessionStorage.getItem(TOKEN) !== null;

/** @param {string | null} token */
export function setToken(token) {
  if (token === null) sessionStorage.removeItem(TOKEN);
  else sessionStorage.setItem(TOKEN, token);
}

/** @typedef {{signal?: AbortSignal, query?: Record<string, string | number>, body?: object}} Options */

/** @param {string} path below v1/ @param {Options} options @returns {Promise<Response>} */
export async function send(path, { signal, query, body }) {
  const token = sessionStorage.getItem(TOKEN);
  if (token !== null && !/^[!-~]+$/.test(token)) {
    throw new ApiError("UNAUTHENTICATED", "a token is one word of ASCII characters");
  }
  let response;
  try {
    response = await fetch(`v1/${path}?${new URLSearchParams({ timeout_ms: TIMEOUT_MS, ...query })}`, {
      signal,
      method: body ? "POST" : "GET",
      body: body && JSON.stringify(body),
      headers: token === null ? {} : { authorization: `Bearer ${token}` },
    });
  } catch {
    throw new ApiError("UNAVAILABLE", "the server cannot be reached");
  }
  if (response.ok) return response;
  const { error } = await response.json().catch(() => ({}));
  throw new ApiError(error?.code ?? "INTERNAL", error?.message ?? `the server said ${response.status}`);
}

/** @param {string} path @param {Options} options @returns {Promise<any>} */
export const json = async (path, options) => (await send(path, options)).json();

/** The values of an answer in JSON Lines, as they come. Leaving the loop cancels the call.
 * @param {string} path @param {Options} options @returns {AsyncGenerator<any>} */
export async function* jsonLines(path, options) {
  const reader = (await send(path, options)).body.pipeThrough(new TextDecoderStream()).getReader();
  const brokeOff = () => Promise.reject(new ApiError("UNAVAILABLE", "the answer broke off"));
  let unfinished = "";
  try {
    for (;;) {
      const { done, value } = await reader.read().catch(brokeOff);
      if (done) return;
      const lines = value.split("\n");
      lines[0] = unfinished + lines[0];
      unfinished = lines.pop();
      for (const line of lines) {
        const fields = JSON.parse(line);
        if (fields.error) throw new ApiError(fields.error.code, fields.error.message);
        yield fields;
      }
    }
  } finally {
    reader.cancel().catch(() => {});
  }
}

/** An answer that comes in pages, with the collections of them all.
 * @param {string} path @param {AbortSignal} signal @returns {Promise<any>} */
export async function allPages(path, signal) {
  const all = await json(path, { signal });
  for (let token = all.next_page_token; token; ) {
    const page = await json(path, { signal, query: { page_token: token } });
    all.collections.push(...page.collections);
    token = page.next_page_token;
  }
  return all;
}

/** @param {string} name @returns {string} */
export const collectionPath = (name) => `collections/${encodeURIComponent(name)}`;

/** The bytes that a field of the form stands for.
 * @param {string} text @param {URLSearchParams} state @returns {Uint8Array} */
export function patternBytes(text, state) {
  if (!state.has("hex")) return new TextEncoder().encode(text);
  const digits = text.replace(/\s/g, "");
  if (!/^([0-9a-f]{2})+$/i.test(digits)) {
    throw new ApiError("INVALID_ARGUMENT", "a hexadecimal pattern is pairs of digits, such as 7f 45 4c 46");
  }
  return Uint8Array.from(digits.match(/../g), (pair) => parseInt(pair, 16));
}

/** What a search, a count and a grep have in common.
 * @param {URLSearchParams} state @returns {object} */
export function queryBody(state) {
  const encode = (text) => {
    const characters = Array.from(patternBytes(text, state), (byte) => String.fromCharCode(byte));
    return { base64: btoa(characters.join("")) };
  };
  const lines = (name) => (state.get(name) ?? "").split(/\r?\n/).filter(Boolean);
  return {
    pattern: encode(state.get("pattern")),
    and: lines("and").map(encode),
    or: lines("or").map(encode),
    not: lines("not").map(encode),
    prefix: state.get("prefix"),
    glob: lines("glob"),
    regex: state.has("regex"),
    word: state.has("word"),
    ignore_case: state.has("ignore_case"),
    both_strands: state.has("both_strands"),
    allow_partial: state.has("allow_partial"),
  };
}
