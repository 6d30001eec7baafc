// The servers, and each collection's shards, replicas and sizes.

import { allPages, collectionPath, json } from "./api.js";
import { bar, counted, element, number, size } from "./page.js";

/** Beyond these, a collection's sizes are fetched only when it is opened: that asks every shard. */
const OPEN_COLLECTIONS = 8;
const OPEN_SHARDS = 16;
/** A shard that hangs should not hide the rest of the page. */
const SIZES_TIMEOUT_MS = 5000;

/** @param {URLSearchParams} _state @param {AbortSignal} signal @returns {Promise<import("./page.js").Child[]>} */
export async function cluster(_state, signal) {
  const { current, members, collections } = await allPages("status", signal);
  const tones = { active: "good", draining: "warn", lost: "bad" };
  const rows = members.map(({ address, state, ready_shards }) => [
    element("code", {}, address),
    element(`span.${tones[state] ?? "warn"}`, {}, state),
    number(ready_shards),
  ]);
  const servers = rows.length
    ? table(["Address", "State", "Shards"], rows)
    : element("p.bad", {}, "No shard server is up.");
  return [
    !current && element("p.notice.warn", {}, "etcd cannot be reached, so this is the last known view."),
    element("section.card", {}, element("h1", {}, counted(members.length, "server")), servers),
    !collections.length && element("p.notice.faint", {}, "There are no collections yet."),
    ...collections.map((collection, place) => card(collection, place < OPEN_COLLECTIONS, signal)),
  ];
}

/** @param {any} collection @param {boolean} open @param {AbortSignal} signal @returns {HTMLElement} */
function card({ name, layout, ranking, replicas, shards }, open, signal) {
  const tone = (shard) => (shard.ready.length >= replicas ? "good" : shard.ready.length ? "warn" : "bad");
  const rows = shards.map((shard) => {
    const places = [...shard.ready, ...shard.loading.map((address) => `${address} (loading)`)];
    return [
      String(shard.shard),
      element(`span.${tone(shard)}`, {}, `${shard.ready.length} of ${replicas}`),
      element("span", {}, ...places.flatMap((place) => [element("code", {}, place), " "])),
    ];
  });
  const short = shards.filter((shard) => tone(shard) !== "good").length;
  const health = short
    ? element("span.warn", {}, `${number(short)} short of replicas`)
    : element("span.good", {}, "all replicas ready");
  const title = element("summary", {}, `${counted(shards.length, "shard")}: `, health);

  const sizes = element("details", { open }, element("summary", {}, "Index size by component"));
  sizes.addEventListener("toggle", async () => sizes.append(...(await components(name, signal))), {
    once: true,
  });
  return element(
    "section.card",
    {},
    element("h1", {}, element("a", { href: `?${new URLSearchParams({ collection: name })}` }, name)),
    element("p.faint", {}, `Layout ${layout}, ranked by ${ranking}`),
    sizes,
    element(
      "details",
      { open: open && shards.length <= OPEN_SHARDS },
      title,
      table(["Shard", "Replicas", "On"], rows),
    ),
  );
}

/** @param {string} name @param {AbortSignal} signal @returns {Promise<HTMLElement[]>} */
async function components(name, signal) {
  let stats;
  try {
    stats = await json(collectionPath(name), { signal, query: { timeout_ms: SIZES_TIMEOUT_MS } });
  } catch (error) {
    return [element("p.bad", {}, `The sizes are not known: ${error.message}`)];
  }
  const text = stats.text_bytes + stats.deleted_text_bytes;
  const row = ([part, bytes]) => [
    part,
    bar(bytes / stats.index_bytes),
    size(bytes),
    text ? (bytes / text).toFixed(3) : "-",
  ];
  const parts = Object.entries(stats.components).sort((a, b) => b[1] - a[1]);
  return [
    element(
      "p",
      {},
      `${counted(stats.documents, "document")}, ${size(stats.text_bytes)} of text, ${counted(stats.segments, "segment")}`,
    ),
    table(
      ["Component", "Share", "Size", "Per text byte"],
      [...parts, ["whole index", stats.index_bytes]].map(row),
    ),
  ];
}

/** @param {string[]} headings @param {(Node | string)[][]} rows @returns {HTMLElement} */
function table(headings, rows) {
  const line = (tag, cells) => element("tr", {}, ...cells.map((cell) => element(tag, {}, cell)));
  return element(
    "table",
    {},
    element("thead", {}, line("th", headings)),
    element("tbody", {}, ...rows.map((cells) => line("td", cells))),
  );
}
