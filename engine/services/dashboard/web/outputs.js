// The outputs in use: what each is set to and by whom, with the reasons a tap away.
import { endOverride, override } from "./actions.js";
import { ruleTitle, untilText } from "./cards.js";
import { h } from "./dom.js";
import { counted, valueText } from "./format.js";
import { tagTitle } from "./labels.js";
import { badge, button, card, firstOf, fold, pairs } from "./parts.js";

/** @typedef {import("./types.js").Output} Output */
/** @typedef {import("./types.js").Rule} Rule */

const MOST_ROWS = 50,
  FEW_ROWS = 8;

/**
 * Only for what is out of the ordinary.
 * @param {Output} output
 */
function outputBadge({ problem, override: overridden, interlock, limit, state }) {
  if (problem) return badge("critical", "not taking");
  if (overridden?.bypass) return badge("critical", "interlocks bypassed");
  if (interlock || limit?.interlock) return badge("warning", "interlocked");
  if (limit) return badge("info", "limited");
  if (overridden) return badge("warning", state === "held" ? "overridden" : "override pending");
  return state !== "held" && state !== "released" && badge("info", state);
}

/** @param {Output} output */
const urgency = ({ problem, override: overridden, state }) =>
  problem || overridden ? 2 : Number(state !== "released");

/**
 * A short list keeps its order. In a long one, idle outputs must not bury the others.
 * @param {Output[]} outputs
 */
const inOrder = outputs =>
  outputs.length > FEW_ROWS ? [...outputs].sort((a, b) => urgency(b) - urgency(a)) : outputs;

/** @param {Output} output @param {Rule} [holder] if it has a card */
function holderText({ rule, override: overridden }, holder) {
  if (rule) return ruleTitle(holder ?? { name: rule });
  return overridden ? `By hand, ${untilText(overridden.until)}` : "No rule asks for it";
}

/**
 * A released relay still has a position.
 * @param {Output} output
 */
function outputValue({ value, reported, unit }) {
  const shown = value ?? reported;
  return h("span.value", { class: value === null && "idle" }, shown === null ? "released" : valueText(shown, unit));
}

/** @param {Output} output @param {string} [explanation] of the rule that holds it */
const reasons = ({ tag, why, inputs, lost, unit }, explanation) =>
  h(
    "div.reasons",
    {},
    explanation && h("p", {}, explanation),
    h(explanation ? "small" : "p", {}, h("code", {}, tag), ": ", why),
    !explanation && Object.keys(inputs).length > 0 && h("small", {}, "It read ", pairs(inputs)),
    lost.length > 0 &&
      h("small", {}, "It wins over ", lost.map(each => `"${each.rule}" (${valueText(each.value, unit)})`).join(", ")),
    button("Override", () => override(tag), tag),
  );

/** @param {Output} output @param {Rule[]} rules */
function outputRow(output, rules) {
  const { tag } = output,
    holder = rules.find(rule => rule.kind === "rule" && rule.name === output.rule);
  const summary = [
    h(
      "span.grow",
      {},
      h("strong", {}, tagTitle(tag)),
      " ",
      outputBadge(output),
      h("small", {}, output.problem ?? holderText(output, holder)),
    ),
    outputValue(output),
  ];
  return h(
    "div.output",
    { key: tag, "data-output": tag },
    fold(`output ${tag}`, summary, () => reasons(output, holder?.explanation?.text)),
    output.override && button("End override", () => endOverride(tag), tag),
  );
}

/** @param {Output[]} outputs @param {Rule[]} rules */
export function outputsCard(outputs, rules) {
  const used = outputs.filter(output => output.in_use),
    spare = outputs.filter(output => !output.in_use);
  const rows = (/** @type {Output[]} */ some) =>
    h(
      "div.outputs",
      {},
      firstOf(some, MOST_ROWS, output => outputRow(output, rules)),
    );
  return (
    outputs.length > 0 &&
    card(
      "Outputs",
      h("a", { href: "#/journal" }, "Journal"),
      rows(inOrder(used)),
      spare.length > 0 &&
        h(
          "div.spare",
          {},
          fold("spare outputs", `${counted(spare.length, "output")} not in use`, () => rows(spare)),
        ),
    )
  );
}
