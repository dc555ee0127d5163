// What the site means to do, and the prices or the forecast that are the reason.
import { money } from "./accounts.js";
import { ruleCards } from "./cards.js";
import { h } from "./dom.js";
import { counted, number, span, timeText, titled, watts } from "./format.js";
import { now, use, watch } from "./live.js";
import { card, empty, figure, fold, hint, table } from "./parts.js";
import { extent, forecastChart, loadTitle, priceChart } from "./plan_charts.js";
import { batteryDoing, nowTags, plannedRules, presentState } from "./plan_now.js";

/** @typedef {import("./plan_types.js").Slot} Slot */
/** @typedef {import("./plan_types.js").Plan} Plan */
/** @typedef {import("./plan_types.js").Generator} Generator */

/** @type {Record<string, string>} */
const WHY = {
  reserve: "To keep the bank above its reserve",
  power: "The load is more than the bank can give",
  quiet_hours: "So that it need not run in quiet hours",
  full_charge: "The bank is due for a full charge",
};

/** @param {{ start: string, end: string }} time */
const lengthOf = ({ start, end }) => Date.parse(end) - Date.parse(start);

/** @param {{ start: string, end: string }} time */
const spanText = ({ start, end }) =>
  `${Date.parse(start) <= now() ? "Now" : timeText(start, "soon")} to ${timeText(end, "clock")}`;

/**
 * The times for which `holds` is true without a break.
 * @param {Slot[]} slots @param {(slot: Slot) => unknown} holds
 */
function stretches(slots, holds) {
  /** @type {{ start: string, end: string }[]} */
  const found = [];
  for (const { start, end } of slots.filter(holds)) {
    const last = found[found.length - 1];
    if (last?.end === start) last.end = end;
    else found.push({ start, end });
  }
  return found;
}

/** @param {Plan} plan @param {Generator} generator */
function generatorTiles({ slots, fuel }, { runs, power_w: power, measured, fuel_known: known, full_due: due }) {
  const next = runs.find(run => Date.parse(run.start) > now()),
    [from, to] = extent(slots);
  const running = runs.reduce((sum, run) => sum + lengthOf(run), 0);
  return [
    figure("Next start", next ? timeText(next.start, "soon") : "None", next && `for ${span(lengthOf(next))}`),
    known
      ? figure("Expected fuel", `${number(fuel ?? 0, 1, 1)} L`, `over ${span(to - from)}`)
      : figure("Expected running", running ? span(running) : "None", `over ${span(to - from)}`),
    figure("Generator's power", watts(power), measured ? "as learned" : "a guess, until it has run"),
    due && figure("Full charge due", Date.parse(due) > now() ? timeText(due, "weekday") : "Now", "by sun or generator"),
  ];
}

/** @param {Plan} plan @param {Slot[]} ahead */
function gridTiles({ slots, cost, site, peak_kw: planned }, ahead) {
  const next = ahead.find(slot => batteryDoing(slot.battery_w) !== batteryDoing(ahead[0].battery_w)),
    [from, to] = extent(slots),
    { peak } = site;
  return [
    site.batteries > 0 &&
      figure(
        "Next in the plan",
        next ? titled(batteryDoing(next.battery_w)) : "No change",
        next && `from ${timeText(next.start, "soon")}`,
      ),
    figure("Price now", money(ahead[0].buy, 3), "per kWh"),
    figure("Expected cost", money(cost), `over ${span(to - from)}`),
    peak && figure("This month's peak", watts(peak.highest_w), peak.time && timeText(peak.time, "moment")),
    peak &&
      figure(
        "This quarter hour",
        watts(peak.quarter_w),
        `the plan keeps to ${watts(Math.max((planned ?? 0) * 1000, peak.highest_w, peak.billed_w))}`,
      ),
  ];
}

/** @param {string} title @param {string} text @param {string} value */
const row = (title, text, value) =>
  h(
    "div.row",
    { key: title },
    h("div.grow", {}, h("strong", {}, title), h("small", {}, text)),
    h("span.value", {}, value),
  );

/** @param {import("./plan_types.js").Run} run */
const runRow = run =>
  row(
    spanText(run),
    `${WHY[run.why]}${run.quiet ? "; in quiet hours it starts only at its quiet levels" : ""}`,
    `to ${number(run.soc, 0)} %`,
  );

/** @param {Generator} generator */
function runsCard({ runs }) {
  return card(
    "When the generator will run",
    null,
    runs.length
      ? runs.map(runRow)
      : hint("It is not needed: the bank and the sun should cover the load."),
  );
}

/** @param {Plan} plan @param {Slot[]} ahead */
function switchedCard({ site }, ahead) {
  /** @param {(slot: Slot) => unknown} holds */
  const times = holds => stretches(ahead, holds).map(spanText).join(", ") || "Not in this plan";
  const rows = site.flexible.map((load, index) =>
    row(
      loadTitle(load),
      times(slot => slot.flexible?.[index]),
      `${number(load.got_kwh, 2)} of ${number(load.energy_kwh)} kWh so far`,
    ),
  );
  const held = ahead.reduce((kwh, slot) => kwh + (slot.curtailed_w * lengthOf(slot)) / 3.6e9, 0);
  return [
    rows.length > 0 && card("Flexible loads", null, rows),
    site.curtails &&
      card(
        "Solar held back",
        null,
        hint(
          held > 0
            ? `${times(slot => slot.curtailed_w > 0)}: about ${number(held, 1)} kWh that the battery cannot take.`
            : "None in this plan.",
        ),
      ),
  ];
}

/** @param {Plan} plan */
function slotTable({ slots, site }) {
  const grid = !site.generator;
  /** @type {[unknown, string, (slot: Slot) => string][]} */
  const all = [
    [true, "From", slot => timeText(slot.start, "moment")],
    [grid, "Buy", slot => number(slot.buy)],
    [grid, "Sell", slot => number(slot.sell)],
    [true, "Load", slot => watts(slot.load_w)],
    [site.flexible.length, "Flexible", slot => watts(slot.flexible_w ?? 0)],
    [true, "Solar", slot => watts(slot.pv_w)],
    [site.curtails, "Held back", slot => watts(slot.curtailed_w)],
    [!grid, "Generator", slot => watts(slot.generator_w ?? 0)],
    [site.batteries, "Discharge", slot => watts(slot.battery_w)],
    [grid, "Import", slot => watts(slot.grid_w)],
    [site.batteries, "Charge at end", slot => `${number(slot.soc, 0)} %`],
  ];
  const columns = all.filter(([shown]) => shown);
  return fold("slots", `All ${counted(slots.length, "slot")}`, () =>
    table(
      columns.map(([, heading]) => heading),
      slots.map(slot => columns.map(([, , text]) => text(slot))),
    ),
  );
}

/** @param {import("./types.js").Layout} layout @param {import("./types.js").Rule[]} rules */
function noPlan(layout, rules) {
  if (rules.some(rule => rule.part === "generator"))
    return empty("No plan is in force", "The generator runs by its fixed levels. Its card says why.");
  if ("plan" in layout.groups)
    return empty(
      "No plan is in force",
      "The planner needs prices for the present and, with a battery, its state of charge and a meter's reading.",
    );
  return empty(
    "No dispatch plan",
    "Give the site ",
    h("code", {}, "prices"),
    " and a ",
    h("code", {}, "dispatch"),
    " rule, and the battery follows the cheapest plan. Off grid, give the generator a ",
    h("code", {}, "plan"),
    ".",
  );
}

/** @type {import("./main.js").Page} */
export function plan({ layout }) {
  /** @type {Plan | null | undefined} */
  const current = use("plan", 10000);
  const [all, outputs, settings] = [use("rules"), use("outputs"), use("settings", 10000)];
  if (current === undefined || !all || !outputs || !settings) return null;
  const rules = plannedRules(all),
    parts = ruleCards(rules, outputs, settings);
  if (!current?.slots.length) return [noPlan(layout, rules), parts];

  const { slots, site } = current,
    coming = slots.filter(slot => Date.parse(slot.end) > now());
  const ahead = coming.length ? coming : slots;
  watch(nowTags(layout, current, rules));
  const present = presentState(layout, current, ahead[0], rules, outputs);
  const tiles = site.generator ? generatorTiles(current, site.generator) : gridTiles(current, ahead);
  const measured = slots.some(slot => slot.load_w || slot.pv_w) || site.batteries > 0;
  const pooled = site.batteries > 1 && h("small", {}, `${site.batteries} batteries, planned as one`);
  return [
    current.impossible && h("p.banner.warning", { key: "impossible" }, current.impossible.message),
    present.banner,
    h(
      "div.tiles",
      {},
      [present.tile, ...tiles].filter(Boolean).map(each => h("div.card", {}, each)),
    ),
    site.generator
      ? runsCard(site.generator)
      : card(site.batteries ? "Battery and prices" : "Prices", pooled, priceChart(current)),
    switchedCard(current, ahead),
    card("Forecast and charge", null, measured && forecastChart(current), slotTable(current)),
    parts,
  ];
}
