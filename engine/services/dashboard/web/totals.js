// The headline figures of the accounts: for the Energy page, and today's for the Overview.
import { WHOLE, coverageOf, hours, kwh, litres, money, percent, selfSufficiency, swatch, totalOf } from "./accounts.js";
import { h } from "./dom.js";
import { DAY, HOUR, MINUTE, timeText } from "./format.js";
import { now, use } from "./live.js";
import { badge, card } from "./parts.js";

/** @typedef {import("./types.js").Totals} Totals */
/** @typedef {import("./dom.js").Child} Child */

/** @param {string} label @param {string} value @param {Child} [note] @param {string} [colour] */
const headline = (label, value, note, colour) =>
  h(
    "div.figure",
    { key: label, "data-total": label },
    h("span.label", {}, colour && swatch(colour), label),
    h("strong", {}, value),
    note && h("small", {}, note),
  );

/** @param {Totals} totals */
function gridFigure({ import_kwh: bought, export_kwh: sold }) {
  return bought !== null && headline("From grid", kwh(bought), sold !== null && `${kwh(sold)} to grid`, "grid");
}

/** @param {Totals} totals */
function batteryFigure({ discharge_kwh: given, charge_kwh: taken }) {
  return given !== null && headline("From battery", kwh(given), `${kwh(taken)} to battery`, "battery");
}

/** @param {Totals} totals */
function generatorFigure({ generator_kwh: made, generator_hours: ran, fuel_l: fuel }) {
  const known = [ran !== null && hours(ran), made !== null && kwh(made), fuel !== null && litres(fuel)];
  const [first, ...rest] = known.filter(Boolean);
  return first && headline("Generator", first, rest.join(" · "), "generator");
}

/** @param {Totals} totals @param {boolean} ongoing */
function costFigure({ cost, saving }, ongoing) {
  const loss = ongoing ? `battery ${money(saving)} so far` : `battery cost ${money(-Number(saving))}`;
  const saved = saving !== null && (saving > -0.005 ? `battery saved ${money(saving)}` : loss);
  return cost !== null && headline(cost <= -0.005 ? "Earned" : "Cost", money(Math.abs(cost)), saved);
}

/**
 * Only what the site measures.
 * @param {import("./types.js").Account[]} accounts
 */
export function headlines(accounts) {
  const totals = totalOf(accounts),
    own = selfSufficiency(accounts);
  const { load_kwh: load, pv_kwh: solar, export_kwh: sold } = totals;
  const kept = solar && sold !== null ? `${percent(Math.max(1 - sold / solar, 0))} kept on site` : "";
  const figures = [
    load !== null && headline("Used", kwh(load), null, "load"),
    solar !== null && headline("Solar", kwh(solar), kept, "solar"),
    gridFigure(totals) || batteryFigure(totals),
    generatorFigure(totals),
    own !== null && headline("Self-sufficiency", percent(own), h("div.level", { "--level": `${100 * own}%` })),
    costFigure(totals, accounts.some(({ end }) => Date.parse(end) > now() - MINUTE)),
  ];
  return figures.filter(Boolean);
}

/**
 * Says why totals are not those of the whole period: the accounts began within it, or have gaps.
 * @param {import("./types.js").Account[]} accounts
 * @param {number} start
 * @param {number} end
 * @param {number} since
 */
export function coverageBadge(accounts, start, end, since) {
  const young = since > start,
    coverage = coverageOf(accounts, Math.max(start, since), end);
  const reasons = [
    young && `since ${timeText(since, end - start < 2 * DAY ? "clock" : "date")}`,
    coverage < WHOLE && now() - since > HOUR && `recorded ${percent(coverage)} of the time`,
  ].filter(Boolean);
  return reasons.length > 0 && badge("plain", reasons.join(", "));
}

/** @param {import("./types.js").Layout} layout */
function priceFigure({ groups }) {
  /** @type {Record<string, import("./types.js").Tag> | undefined} */
  const tags = "prices" in groups ? use("tags?device=prices", 10000) : undefined;
  const [buy, sell] = [tags?.["prices.buy"], tags?.["prices.sell"]];
  /** @param {import("./types.js").Tag | undefined} tag */
  const price = tag => money(typeof tag?.value === "number" ? tag.value : null, 3);
  return buy && headline("Price a kWh now", price(buy), buy.value === null ? "not known" : `${price(sell)} to sell`);
}

/**
 * Nothing on a site with neither accounts nor prices.
 * @param {import("./types.js").Layout} layout
 * @param {import("./types.js").Status} status
 * @param {Child} [first] a figure to put before them
 */
export function todayCard(layout, { energy }, first) {
  const figures = [first, ...(energy ? headlines([energy.today]) : []), priceFigure(layout)].filter(Boolean);
  /** @param {NonNullable<typeof energy>} accounts */
  const aside = ({ today, since }) => [
    h("span.grow", {}, coverageBadge([today], Date.parse(today.start), Date.parse(today.end), Date.parse(since))),
    h("a", { href: "#/energy" }, "Energy"),
  ];
  return figures.length > 0 && card("Today", energy && aside(energy), h("div.figures.totals", {}, figures));
}
