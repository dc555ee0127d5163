// A card for each part of the library, and each rule that explains itself. It knows none by name.
import { changeSetting } from "./actions.js";
import { useAlarms, worstOf } from "./alarms.js";
import { h } from "./dom.js";
import { DAY, HOUR, heading, span, timeText, titled, valueText } from "./format.js";
import { ownLabel, tagTitle } from "./labels.js";
import { now, use } from "./live.js";
import { badge, button, firstOf, fold } from "./parts.js";

/** @typedef {import("./types.js").Output} Output */
/** @typedef {import("./types.js").Rule} Rule */
/** @typedef {import("./types.js").Setting} Setting */

const MOST_CARDS = 50,
  MOST_READINGS = 12;
/** Up to this many choices stand side by side. */
const FEW_CHOICES = 4;

/** @param {{ name: string, label?: string | null }} rule */
export const ruleTitle = ({ name, label }) => label ?? titled(name);

/** @param {string} time */
export function untilText(time) {
  const left = Date.parse(time) - now();
  const style = left < 12 * HOUR ? "clock" : left < 6 * DAY ? "soon" : "moment";
  // A rule works in whole seconds, and a moment before 07:00 must not read as 06:59.
  const end = timeText(Date.parse(time) + 2000, style);
  return `until ${end}${left < HOUR ? `, in ${span(Math.max(left, 1000))}` : ""}`;
}

/** @param {Setting} setting @param {string} title */
const choiceButtons = (setting, title) =>
  h(
    "div.choices",
    { role: "group", "aria-label": title },
    setting.choices?.map(choice =>
      h(
        "button",
        {
          type: "button",
          key: choice,
          "aria-pressed": String(choice === setting.value),
          "aria-label": `Set ${setting.name} to ${choice}`,
          onclick: () => changeSetting({ ...setting, value: choice }),
        },
        choice,
      ),
    ),
  );

/**
 * @param {Setting} setting
 * @param {string} [owner] the name of the part whose card it is on, which need not be repeated
 */
export function settingRow(setting, owner) {
  const { name, choices } = setting;
  const short = owner && name.startsWith(`${owner}_`) ? name.slice(owner.length + 1) : name;
  const title = ownLabel(`settings.${name}`) ?? titled(short);
  const sideBySide = choices && choices.length <= FEW_CHOICES && choices.join("").length <= 20;
  return h(
    "div.row.tight.setting",
    { key: name, "data-setting": name },
    h("div.grow", {}, h("strong", {}, title), !(owner && sideBySide) && h("small", {}, setting.description)),
    sideBySide
      ? choiceButtons(setting, title)
      : [
          h("span.value", {}, valueText(setting.value, setting.unit)),
          button("Change", () => changeSetting(setting), name),
        ],
  );
}

/** @param {Rule} rule @returns {string | null} why it does not run as it should */
function troubleText({ state, error, waiting_for: tag, fallback }) {
  if (state === "running" || fallback === "riding_through") return null;
  if (state === "failed") return `It has failed: ${error}`;
  if (state === "starting") return "It is waiting for its first readings.";
  const meanwhile = { keeping: ", so it keeps what it last asked for", lapsed: ", so it does nothing" };
  return `${tagTitle(tag ?? "")} cannot be read${meanwhile[/** @type {"lapsed"} */ (fallback)] ?? ""}.`;
}

/** @param {Rule} rule */
function stateBadge({ name, state, explanation, interlock }) {
  if (state === "failed") return badge("critical", "failed");
  if (!explanation) return state !== "running" && badge(state === "waiting" ? "warning" : "plain", state);
  if (explanation.overruled.length) return badge("warning", "overruled");
  const own = useAlarms().filter(alarm => alarm.name.startsWith(`${name}.`));
  const tone = worstOf(own) ?? (interlock ? "warning" : explanation.active ? "good" : "plain");
  const word = explanation.state ?? (interlock && "interlock");
  return word && badge(tone, word);
}

/** @param {Output} output */
function overruledText({ tag, value, unit, override, limit, rule, interlock }) {
  const who = limit ? `“${limit.rule}”` : override && !interlock ? "an override" : `“${rule}”`;
  return `But ${who} holds ${tagTitle(tag)} at ${valueText(value, unit)}.`;
}

/** @param {string[]} names @returns {Record<string, import("./types.js").Tag>} */
const useTags = names => (names.length && use(`tags?names=${names.sort().join(",")}`, Infinity)) || {};

/** @param {string} title @param {[string, string][]} rows */
const listing = (title, rows) =>
  rows.length > 0 && [
    h("h3", {}, title),
    h(
      "dl",
      {},
      rows.map(([name, value]) => [h("dt", {}, name), h("dd", {}, value)]),
    ),
  ];

/**
 * A part's own numbers, such as its run hours.
 * @param {Rule} rule
 * @returns {[string, string][]}
 */
function counts({ name, part }) {
  const group = part && use("dashboard", Infinity)?.groups[name];
  /** @type {Record<string, import("./types.js").Tag>} */
  const tags = (group?.device === false && use(`tags?device=${name}`, 10000)) || {};
  return Object.entries(tags)
    .filter(([, tag]) => typeof tag.value === "number")
    .map(([tag, { value, unit }]) => [ownLabel(tag) ?? heading(tag.split(".")[1]), valueText(value, unit)]);
}

/** @param {Rule} rule */
function details(rule) {
  const { inputs, demands } = rule;
  const asked = Object.keys(demands).slice(0, MOST_READINGS);
  const read = Object.keys(inputs)
    .filter(tag => !/^settings\.|\.online$/.test(tag) && !(tag in demands))
    .slice(0, MOST_READINGS);
  const tags = useTags([...asked, ...read]);
  /** @type {(names: string[], values: import("./types.js").Values) => [string, string][]} */
  const rows = (names, values) => names.map(tag => [tagTitle(tag), valueText(values[tag], tags[tag]?.unit)]);
  return [
    listing("It counts", counts(rule)),
    listing("It asks for", rows(asked, demands)),
    listing("It reads", rows(read, inputs)),
    h("p", {}, h("a", { href: "#/rules" }, "More under Rules")),
  ];
}

/**
 * A line does not break between a number and its unit.
 * @param {string} text
 */
export const unbroken = text => text.replace(/(\d) (%|°C|[km]?(?:Wh?|V|A)\b)/g, "$1\u00a0$2");

/** @param {Rule} rule @param {Output[]} outputs @param {Setting[]} settings */
function ruleCard(rule, outputs, settings) {
  const { name, part, explanation } = rule;
  const title = ruleTitle(rule),
    kind = part && heading(part),
    trouble = troubleText(rule);
  const overruled = outputs.filter(output => explanation?.overruled.includes(output.tag));
  return h(
    "section.card.part",
    { key: `${rule.kind} ${name}`, "aria-label": title, "data-part": name, class: overruled.length > 0 && "overruled" },
    h(
      "header",
      {},
      h("div.grow", {}, h("h2", {}, title), " ", !rule.label && kind !== title && h("small", {}, kind)),
      stateBadge(rule),
    ),
    explanation && h("p.says", {}, unbroken(explanation.text)),
    explanation?.ends &&
      !overruled.length &&
      h("p.hint", {}, titled(`${explanation.state ?? ""} ${untilText(explanation.ends)}`.trim())),
    rule.next_run && h("p.hint", {}, `Next on ${timeText(rule.next_run, "moment")}`),
    overruled.map(output => h("p.aside.warning", {}, overruledText(output))),
    trouble && h("p.aside", { class: { failed: "critical", waiting: "warning" }[rule.state] ?? "plain" }, trouble),
    h(
      "div.foot",
      {},
      settings.filter(setting => rule.settings.includes(setting.name)).map(setting => settingRow(setting, name)),
      fold(`part ${rule.kind} ${name}`, "Details", () => details(rule)),
    ),
  );
}


/**
 * An interlock that has something to say comes first.
 * @param {Rule[]} rules
 */
const withCards = rules =>
  rules.filter(rule => rule.part || rule.explanation).sort((a, b) => Number(b.interlock) - Number(a.interlock));

/** @param {Setting[]} settings @param {Rule[]} rules */
export function settingsWithoutCard(settings, rules) {
  const taken = new Set(withCards(rules).slice(0, MOST_CARDS).flatMap(rule => rule.settings));
  return settings.filter(setting => !taken.has(setting.name));
}

/** @param {Rule[]} rules @param {Output[]} outputs @param {Setting[]} settings */
export const ruleCards = (rules, outputs, settings) =>
  firstOf(withCards(rules), MOST_CARDS, rule => ruleCard(rule, outputs, settings));
