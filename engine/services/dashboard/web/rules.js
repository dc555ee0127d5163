// Each rule, schedule and computed tag: its state, what it read, and what it asks for.
import { unbroken } from "./cards.js";
import { h } from "./dom.js";
import { ago, counted, number, timeText, valueText } from "./format.js";
import { deviceOf } from "./labels.js";
import { use } from "./live.js";
import { badge, empty, firstOf, fold, hint, matcher, pairs, searchBox } from "./parts.js";

/** @typedef {import("./types.js").Rule} Rule */

const STATES = ["failed", "waiting", "starting", "running"];
const MOST_SHOWN = 100;
/** A part of the library has dozens, which are its own business. */
const FEW_BLOCKS = 6;
const finder = { query: "" };
/** @type {Record<string, string>} */
const FALLBACKS = {
  riding_through: "It is riding through, and keeps what it last asked for.",
  keeping: "It is blind, and keeps what it last asked for.",
  lost: "It is blind, and does what its lost function says.",
};

/** @param {{ min?: number, max?: number }} bounds */
const boundsText = ({ min, max }) =>
  [min !== undefined && `at least ${number(min)}`, max !== undefined && `at most ${number(max)}`]
    .filter(Boolean)
    .join(", ");

/** @param {Rule} rule */
function stateBadge({ state, kind, waiting_for: tag }) {
  if (state === "waiting") return badge("warning", `waiting for ${tag}`);
  if (state === "running") return badge("good", kind === "schedule" ? "scheduled" : "running");
  return badge(state === "failed" ? "critical" : "plain", state);
}

/** @param {string} title @param {import("./types.js").Values} values @param {string} [none] */
const part = (title, values, none) =>
  Object.keys(values).length > 0 && [h("dt", {}, title), h("dd", {}, pairs(values, none))];

/** @param {Rule} rule */
function reads({ inputs, forced }) {
  const real = Object.fromEntries(Object.entries(inputs).filter(([name]) => !forced.includes(name)));
  const marked = forced.map(name =>
    h(
      "a.badge.warning",
      { href: `#/devices?of=${deviceOf(name)}` },
      h("code", {}, name),
      `forced to ${valueText(inputs[name])}`,
    ),
  );
  const values = h("dd", {}, marked.length > 0 && h("p.pairs", {}, marked), " ", pairs(real));
  return Object.keys(inputs).length > 0 && [h("dt", {}, "Reads"), values];
}

/** @param {Rule} rule */
function ruleCard(rule) {
  const place = rule.file && `${rule.file.split("/").pop()}:${rule.line}`;
  const blocks = Object.fromEntries(rule.blocks.map(block => [`${block.kind} "${block.name}"`, block.value]));
  const many = rule.blocks.length > FEW_BLOCKS;
  const facts = [
    rule.interlock && "interlock",
    { rule: `priority ${rule.priority}`, tag: "computed tag" }[rule.kind] ?? rule.when,
    rule.next_run && `next ${timeText(rule.next_run, "moment")}`,
    rule.runs ? `ran ${ago(rule.last_run)}` : "has not run yet",
    rule.runs && `${counted(rule.runs, "run")} of ${number((1e6 * rule.run_seconds) / rule.runs, 0)} µs`,
  ];
  return h(
    "section.card",
    { key: `${rule.kind} ${rule.name}`, "data-rule": rule.name },
    h("header", {}, h("h2", {}, rule.name), stateBadge(rule)),
    hint(
      h("code", { title: rule.file }, place),
      facts.filter(Boolean).map(fact => ` · ${fact}`),
    ),
    rule.explanation && h("p.explained", {}, unbroken(rule.explanation.text)),
    rule.error && h("p.problem", {}, rule.error),
    rule.fallback && FALLBACKS[rule.fallback] && hint(FALLBACKS[rule.fallback]),
    h(
      "dl",
      {},
      reads(rule),
      !many && part("Blocks", blocks, "—"),
      part("Asks for", rule.demands),
      part(
        "Limits",
        Object.fromEntries(Object.entries(rule.limits).map(([tag, bounds]) => [tag, boundsText(bounds)])),
      ),
    ),
    many && fold(`blocks ${rule.kind} ${rule.name}`, counted(rule.blocks.length, "block"), () => pairs(blocks, "—")),
  );
}

/** @type {import("./main.js").Page} */
export function rules() {
  /** @type {Rule[] | undefined} */
  const all = use("rules");
  if (!all) return null;
  if (!all.length) return empty("No rules yet", "Add one to the site file, and reload.");
  const matches = matcher(finder.query);
  const shown = all.filter(rule =>
    matches([rule.name, rule.state, ...Object.keys({ ...rule.inputs, ...rule.demands, ...rule.limits })].join(" ")),
  );
  /** @param {Rule} rule */
  const rank = rule => 2 * STATES.indexOf(rule.state) + Number(rule.kind === "tag");
  shown.sort((a, b) => rank(a) - rank(b));
  return [
    searchBox("Search rules", finder),
    firstOf(shown, MOST_SHOWN, ruleCard),
    !shown.length && hint("No such rule."),
  ];
}
