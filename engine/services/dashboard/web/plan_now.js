// What the site really does now, and why that is not what the plan says.
import { untilText } from "./cards.js";
import { h } from "./dom.js";
import { BATTERY_WORDS, direction, total } from "./flow.js";
import { titled, valueText, watts } from "./format.js";
import { tagTitle } from "./labels.js";
import { live } from "./live.js";
import { figure, liveNumber } from "./parts.js";

/** @typedef {import("./types.js").Layout} Layout */
/** @typedef {import("./types.js").Output} Output */
/** @typedef {import("./types.js").Rule} Rule */
/** @typedef {import("./plan_types.js").Plan} Plan */
/** @typedef {import("./plan_types.js").Slot} Slot */

/** A battery within this of the plan, or within this share of it, follows it. */
const NEAR_W = 150,
  NEAR_SHARE = 0.25;

/** @param {number} power */
export const batteryDoing = power => direction(power, BATTERY_WORDS);

/** @param {number} power */
const batteryText = power =>
  batteryDoing(power) === "idle" ? "idle" : `${batteryDoing(power)} at ${watts(Math.abs(power))}`;

/**
 * The tags that this file reads.
 * @param {Layout} layout @param {Plan} plan @param {Rule[]} rules
 */
export function nowTags(layout, { site }, rules) {
  if (site.generator) return ["plan.generator", ...rules.filter(isGenerator).map(rule => `${rule.name}.state`)];
  const powers = layout.batteries.flatMap(battery => battery.power.flatMap(term => term.tags));
  return site.batteries ? ["plan.battery_power", ...powers] : [];
}

/** @param {Rule} rule */
const isGenerator = rule => rule.part === "generator";

/**
 * The parts that follow the plan.
 * @param {Rule[]} rules
 */
export const plannedRules = rules =>
  rules.filter(
    rule =>
      rule.part === "dispatch" || rule.part === "flexible" || (isGenerator(rule) && "plan.generator" in rule.inputs),
  );

/** @param {Output} output @param {string | undefined} ours the rule that would steer it by the plan */
function holder({ override, interlock, limit, rule }, ours) {
  if (limit) return `${limit.interlock ? "Interlock" : "Rule"} “${limit.rule}” limits`;
  if (interlock) return `Interlock “${rule}” holds`;
  if (override) return "An override holds";
  return ours && rule && rule !== ours ? `Rule “${rule}” holds` : null;
}

/** @param {Output} output @param {Rule | undefined} rule */
function difference(output, rule) {
  const { tag, value, unit, override, problem } = output;
  const asked = rule?.demands[tag],
    who = value !== asked && holder(output, rule?.name);
  if (!who) return rule && problem && `${tagTitle(tag)} does not follow the plan: ${problem}.`;
  const until = override && !output.interlock ? ` ${untilText(override.until)}` : "";
  const instead = asked === undefined ? "" : `, where the plan asks for ${valueText(asked, unit)}`;
  return `${who} ${tagTitle(tag)} at ${valueText(value, unit)}${until}${instead}.`;
}

/**
 * A sentence for each output that is not where the plan wants it.
 * @param {Layout} layout @param {Rule[]} rules @param {Output[]} outputs
 */
function differences(layout, rules, outputs) {
  const setpoints = rules.length ? [] : layout.batteries.map(battery => battery.soc.replace(/\..*/, ".setpoint"));
  return outputs.flatMap(output => {
    const rule = rules.find(each => output.tag in each.demands);
    return ((rule || setpoints.includes(output.tag)) && difference(output, rule)) || [];
  });
}

/**
 * The planned batteries' power, if the power flow has just those.
 * @param {Layout} layout @param {Plan} plan
 */
function measuredPower({ batteries }, { site }) {
  const power = batteries.flatMap(battery => battery.power);
  return batteries.length === site.batteries && power.length ? total(power) : null;
}

/** @param {Layout} layout @param {Plan} plan @param {Slot} slot @param {Rule[]} rules @param {Output[]} outputs */
function batteryNow(layout, plan, slot, rules, outputs) {
  const planned = liveNumber("plan.battery_power") ?? slot.battery_w;
  const steered = outputs.filter(
    ({ tag }) => tag.endsWith(".setpoint") && rules.some(rule => rule.part === "dispatch" && tag in rule.demands),
  );
  const asked = steered.length ? steered.reduce((sum, { value }) => sum + Number(value), 0) : planned;
  const power = measuredPower(layout, plan) ?? asked;
  const follows = Math.abs(power - planned) <= Math.max(NEAR_W, NEAR_SHARE * Math.abs(planned));
  const rate = batteryDoing(power) === "idle" ? "" : `at about ${watts(Math.abs(power))}`;
  return {
    tile: figure(
      "Now",
      titled(batteryDoing(power)),
      follows ? rate : `${rate}${rate && "; "}the plan has it ${batteryText(planned)}`,
    ),
    lead: follows ? "" : `The battery is ${batteryText(power)}, and not as planned.`,
  };
}

/** @param {Rule | undefined} rule */
function generatorNow(rule) {
  const state = String(live.tags.get(`${rule?.name}.state`)?.value ?? "unknown");
  const called = live.tags.get("plan.generator")?.value === true;
  const follows = called === ["starting", "warming_up", "running"].includes(state);
  const passing = !called && ["cooling_down", "unknown"].includes(state);
  const planned = `the plan has it ${called ? "running" : "off"}`;
  return {
    tile: figure("Generator now", titled(state), !follows && planned),
    lead: follows || passing ? "" : `${titled(planned)}. ${rule?.explanation?.text ?? ""}`,
    urgent: !follows && !passing,
  };
}

/**
 * @param {Layout} layout @param {Plan} plan @param {Slot} slot the present one
 * @param {Rule[]} rules those that follow the plan @param {Output[]} outputs
 */
export function presentState(layout, plan, slot, rules, outputs) {
  /** @type {{ tile?: import("./dom.js").Child, lead?: string, urgent?: boolean }} */
  let found = {};
  if (plan.site.generator) found = generatorNow(rules.find(isGenerator));
  else if (plan.site.batteries) found = batteryNow(layout, plan, slot, rules, outputs);
  const reasons = differences(layout, rules, outputs);
  const text = [found.lead, ...reasons].filter(Boolean).join(" ");
  return {
    tile: found.tile,
    banner: (reasons.length > 0 || found.urgent) && h("p.banner.warning", { key: "differs" }, text),
  };
}
