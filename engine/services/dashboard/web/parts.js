// The small pieces that the pages share.
import { h } from "./dom.js";
import { ago, valueText } from "./format.js";
import { whose } from "./labels.js";
import { live, redraw } from "./live.js";

/** @typedef {import("./dom.js").Child} Child */

/** @type {Record<string, string>} Strokes on a square of 24. */
export const ICONS = {
  overview: "M4 4h7v9H4zM15 4h5v5h-5zM15 13h5v7h-5zM4 17h7v3H4z",
  devices: "M4 4h16v7H4zM4 13h16v7H4zM8 7.5h.01M8 16.5h.01M12 7.5h5M12 16.5h5",
  history: "M4 4v16h16M8 15l3.5-5 3.5 3 5-7",
  energy: "M13.5 2.5L5 13.5h6.5l-1 8 8.5-11h-6.5z",
  earlier: "M14.5 6l-6 6 6 6",
  later: "M9.5 6l6 6-6 6",
  closer: "M17 10.5a6.5 6.5 0 1 1-13 0 6.5 6.5 0 0 1 13 0M15.5 15.5L20 20M8 10.5h5M10.5 8v5",
  wider: "M17 10.5a6.5 6.5 0 1 1-13 0 6.5 6.5 0 0 1 13 0M15.5 15.5L20 20M8 10.5h5",
  plan: "M4 6h16v14H4zM8 3v5M16 3v5M4 11h16M8 15.5h4",
  rules: "M8 7l-5 5 5 5M16 7l5 5-5 5M13.5 5l-3 14",
  journal: "M6 3h13v18H6zM3.5 8H8M3.5 16H8M11 8h5M11 12h5",
  solar:
    "M16 12a4 4 0 1 1-8 0 4 4 0 0 1 8 0M12 2.5v2M12 19.5v2M2.5 12h2M19.5 12h2" +
    "M5.3 5.3l1.4 1.4M17.3 17.3l1.4 1.4M5.3 18.7l1.4-1.4M17.3 6.7l1.4-1.4",
  grid: "M7 22l4-20h2l4 20M4 9V7h16v2M5.5 14v-2h13v2M9 12l7 6M15 12l-7 6",
  generator: "M21 12a9 9 0 1 1-18 0 9 9 0 0 1 18 0M7 12q2.5-6 5 0t5 0",
  load: "M3 11.5L12 3.5l9 8M5.5 9.5V20h13V9.5M10 20v-6h4v6",
  battery: "M7 5h10v16H7zM10 2.5h4M12.8 9l-2.3 4h3l-2.3 4",
  locked: "M5 11h14v10H5zM8 11V7.5a4 4 0 0 1 8 0V11",
  unlocked: "M5 11h14v10H5zM8 11V7a4 4 0 0 1 7.8-1.2",
  moon: "M20 14.5A8.5 8.5 0 1 1 9.5 4 7 7 0 0 0 20 14.5",
  alarm: "M12 4l9.5 16h-19zM12 10.5v4M12 17.3h.01",
  fine: "M21 12a9 9 0 1 1-18 0 9 9 0 0 1 18 0M8 12.5l2.8 2.8L16 9.5",
};

/** @param {string} name */
export const icon = name =>
  h("svg.icon", { viewBox: "0 0 24 24", "aria-hidden": "true" }, h("path", { d: ICONS[name] }));

/**
 * @param {string} tone good, info, warning, critical or plain
 * @param {Child} text
 */
export const badge = (tone, text) => h("span.badge", { class: tone }, text);

/** @param {string} title @param {Child} aside @param {Child[]} content */
export const card = (title, aside, ...content) =>
  h("section.card", { key: title, "aria-label": title }, h("header", {}, h("h2", {}, title), aside), content);

/**
 * @param {string} text
 * @param {() => void} onclick
 * @param {string} [about] for a screen reader
 */
export const button = (text, onclick, about) =>
  h("button", { type: "button", key: text, onclick, "aria-label": about && `${text} ${about}` }, text);

/** @param {Child[]} text */
export const hint = (...text) => h("p.hint", {}, text);

/**
 * A line of small print, of those parts that there are.
 * @param {Child[]} parts
 */
export const facts = (...parts) =>
  h(
    "small",
    {},
    parts.filter(Boolean).map((part, index) => [index > 0 && " · ", part]),
  );

/** @param {string} title @param {Child[]} text */
export const empty = (title, ...text) => h("section.card.empty", {}, h("h2", {}, title), hint(text));

/** @param {string} label @param {Child} value @param {Child} [note] */
export const figure = (label, value, note) =>
  h(
    "div.figure",
    { key: label },
    h("span.label", {}, label),
    h("strong", {}, value),
    note && h("small", {}, note),
  );

/** @param {string[]} tags */
export const historyLink = tags => `#/history?tags=${tags.join(",")}`;

/** @param {string} label @param {{ query: string }} holder */
export const searchBox = (label, holder) =>
  h("input.search", {
    type: "search",
    placeholder: label,
    "aria-label": label,
    autocapitalize: "off",
    spellcheck: "false",
    /** @param {{ target: HTMLInputElement }} event */
    oninput: event => {
      holder.query = event.target.value;
      redraw();
    },
    /** @param {HTMLInputElement} input */
    drawn: input => input.value !== holder.query && (input.value = holder.query),
  });

/**
 * Whether a text has every word of the query.
 * @param {string} query
 */
export function matcher(query) {
  const words = query.toLowerCase().split(/\s+/);
  return (/** @type {string} */ text) => words.every(word => text.toLowerCase().includes(word));
}

/** @type {Set<string>} */
const unfolded = new Set();

/**
 * Its content is made only while it is open.
 * @param {string} key
 * @param {Child} title
 * @param {() => Child} content
 */
export const fold = (key, title, content) =>
  h(
    "details",
    {
      key,
      open: unfolded.has(key),
      /** @param {{ target: HTMLDetailsElement }} event */
      ontoggle: event => {
        unfolded[event.target.open ? "add" : "delete"](key);
        redraw();
      },
    },
    h("summary", {}, title),
    unfolded.has(key) && content(),
  );

/** @template T @param {T[]} items @param {number} most @param {(item: T) => Child} show */
export const firstOf = (items, most, show) => [
  items.slice(0, most).map(show),
  items.length > most && hint(`And ${items.length - most} more.`),
];

/** @param {string[]} headings @param {Child[][]} rows */
export const table = (headings, rows) =>
  h(
    "div.scroll",
    { tabindex: 0 },
    h(
      "table",
      {},
      h(
        "thead",
        {},
        h(
          "tr",
          {},
          headings.map(text => h("th", { scope: "col" }, text)),
        ),
      ),
      h(
        "tbody",
        {},
        rows.map(row =>
          h(
            "tr",
            {},
            row.map(cell => h("td", {}, cell)),
          ),
        ),
      ),
    ),
  );

/**
 * @param {import("./types.js").Values} values
 * @param {string} [none] what null means
 */
export const pairs = (values, none = "not good") =>
  h(
    "span.pairs",
    {},
    Object.entries(values).map(([name, value]) =>
      h(
        "span.pair",
        { title: whose(name) || undefined },
        h("code", {}, name),
        " ",
        h("b", {}, value === null ? none : valueText(value)),
      ),
    ),
  );

/**
 * A value that is not good never looks like one that is.
 * @param {string} name
 */
export function liveValue(name) {
  const tag = live.tags.get(name);
  /** @param {Child[]} content */
  const show = (...content) => h("span.value", { "data-tag": name }, content);
  if (!tag) return show("…");
  if (tag.forced) return show(valueText(tag.value, tag.unit), " ", badge("warning", "forced"));
  if (tag.quality === "good")
    return show(tag.value === null ? badge("plain", "released") : valueText(tag.value, tag.unit));
  if (tag.quality === "unknown") return show(badge("plain", "not read"));
  if (tag.quality === "invalid")
    return show(badge("critical", "invalid"), tag.problem && h("small", {}, ` ${tag.problem}`));
  return show(
    h("s", {}, valueText(tag.last, tag.unit)),
    " ",
    badge("warning", `stale, read ${ago(tag.time)}`),
  );
}

/**
 * Null unless it is good.
 * @param {string} name
 */
export function liveNumber(name) {
  const value = live.tags.get(name)?.value;
  return typeof value === "number" ? value : null;
}
