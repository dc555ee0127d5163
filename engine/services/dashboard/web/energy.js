// Where the energy came from and where it went, and what that cost, by the site's calendar.
import { FLOWS, WHOLE, coverageOf, hours, kwh, litres, money, percent, sum, swatch, totalOf } from "./accounts.js";
import { reported } from "./actions.js";
import { open } from "./api.js";
import { barChart } from "./bars.js";
import { dayOf, startOf, today } from "./calendar.js";
import { h } from "./dom.js";
import { saveCsv } from "./download.js";
import { MINUTE, number, timeText, titled } from "./format.js";
import { now, trouble, use } from "./live.js";
import { button, card, empty, figure, fold, hint, table } from "./parts.js";
import { slotsOf, spanBar, spanOf } from "./spans.js";
import { coverageBadge, headlines } from "./totals.js";

/** @typedef {import("./types.js").Account} Account */
/** @typedef {import("./types.js").Totals} Totals */
/** @typedef {import("./spans.js").Span} Span */
/** @typedef {import("./spans.js").Slot & { totals: Totals, coverage: number, begun: boolean }} Entry */
/** @typedef {{ key: keyof Totals, name: string, text: (value: number | null) => string, colour?: string }} Column */
/** @typedef {{ span: Span, accounts: Account[], entries: Entry[], totals: Totals }} Sheet */

/** @type {Column[]} */
const ENERGY = FLOWS.map(flow => ({ ...flow, text: kwh }));
/** @type {Column[]} */
const MONEY = [
  { key: "cost", name: "Cost", text: money },
  { key: "saving", name: "Saved over no battery", text: money },
  { key: "saving_over_self_consumption", name: "Over self-consumption", text: money },
];
/** @type {Column[]} */
const RUNNING = [
  { key: "generator_hours", name: "Generator ran", text: hours },
  { key: "fuel_l", name: "Fuel", text: litres },
];
/** Sources and sinks that differ by less than this share are taken to agree. */
const METER_ERROR = 0.02;
/** Less energy than this is not worth a remark. */
const LEAST_KWH = 0.05;

/** @type {Sheet | undefined} It stays on the screen while the next loads, so that the page does not jump. */
let shown;
/** When the past was last seen to be filling in. */
let lastFilling = 0;

/** @param {Span} span @param {Account[]} accounts @returns {Sheet} */
function sheetOf(span, accounts) {
  const entries = slotsOf(span).map(slot => {
    const own = accounts.filter(({ start }) => Date.parse(start) >= slot.start && Date.parse(start) < slot.end);
    const begun = own.length > 0 || slot.start < now() - 2 * MINUTE;
    return { ...slot, totals: totalOf(own), coverage: coverageOf(own, slot.start, slot.end), begun };
  });
  return { span, accounts, entries, totals: totalOf(accounts) };
}

/** @template {{ key: keyof Totals }} T @param {T[]} columns @param {Totals} totals */
const measured = (columns, totals) => columns.filter(column => totals[column.key] !== null);

/** @param {Entry} entry @param {Column[]} columns */
const isIncomplete = ({ begun, coverage, totals }, columns) =>
  begun && (coverage < WHOLE || measured(columns, totals).length < columns.length);

/** @param {string} name @param {string} value @param {string} [colour] */
const line = (name, value, colour) =>
  h("p.line", { key: name }, colour && swatch(colour), h("span.grow", {}, name), h("b", {}, value));

/** @param {Entry} entry @param {Column[]} columns */
function figuresOf({ title, begun, coverage, totals }, columns) {
  const known = measured(columns, totals).length > 0;
  return [
    h("strong", {}, title),
    known && columns.map(({ key, name, text, colour }) => line(name, text(totals[key]), colour)),
    known && coverage < WHOLE && h("small", {}, `Recorded ${percent(coverage)} of the time`),
    Number(totals.estimated_kwh) >= LEAST_KWH && h("small", {}, "Partly estimated"),
    !known && h("small", {}, begun ? "Not recorded" : "Still to come"),
  ];
}

/**
 * @param {Sheet} sheet
 * @param {Column[]} columns the figures of a bar
 * @param {(totals: Totals) => { value: number, colour: string }[]} parts
 * @returns {import("./bars.js").Bar[]}
 */
function barsOf({ entries, totals }, columns, parts) {
  const known = measured(columns, totals);
  return entries.map(entry => ({
    ...entry,
    incomplete: isIncomplete(entry, known),
    parts: parts(entry.totals),
    figures: () => figuresOf(entry, known),
  }));
}

/** @param {Totals} totals @param {number} sign */
function balanceSide(totals, sign) {
  /** @param {number} side */
  const flowsOf = side => measured(FLOWS, totals).filter(flow => flow.sign === side);
  const [own, other] = [sign, -sign].map(side => sum(flowsOf(side).map(flow => totals[flow.key])) ?? 0);
  const rest = other - own > Math.max(METER_ERROR * other, LEAST_KWH) ? other - own : 0;
  const rows = flowsOf(sign).map(({ key, name, colour }) => ({ name, colour, value: Number(totals[key]) }));
  if (rest) rows.push({ name: sign > 0 ? "Not measured" : "Lost, or not measured", colour: "edge", value: rest });
  return h(
    "div.side",
    {},
    h("h3", {}, sign > 0 ? "Came from" : "Went to"),
    h(
      "div.shares",
      {},
      rows.map(
        ({ value, colour }) =>
          value > 0 && h("i", { "--share": String((100 * value) / (own + rest)), "--tint": `var(--${colour})` }),
      ),
    ),
    rows.map(({ name, value, colour }) => line(name, kwh(value), colour)),
  );
}

/** @param {Sheet} sheet @param {number} since */
function notes({ span, entries, totals }, since) {
  const young = since > startOf(span.first),
    estimated = totals.estimated_kwh ?? 0;
  const gaps = [
    "Recorded in part, or not at all. What is missing is in no total.",
    young && ` The accounts begin on ${timeText(since, "day")}, at ${timeText(since, "clock")}.`,
  ];
  return [
    entries.some(entry => isIncomplete(entry, measured(ENERGY, totals))) &&
      h("p.hint.line", {}, h("span.swatch.hatched"), h("span", {}, gaps)),
    estimated >= LEAST_KWH &&
      hint(`${kwh(estimated)} comes from the devices' own counters after an outage, so its hours are estimated.`),
  ];
}

/** @param {Sheet} sheet */
function figureTable({ span, entries, totals }) {
  const columns = measured([...ENERGY, ...MONEY, ...RUNNING], totals);
  /** @param {Totals} each */
  const cells = each => columns.map(({ key, text }) => text(each[key]));
  const rows = entries
    .filter(entry => entry.begun)
    .map(({ title, link, totals: own, coverage }) => [
      link ? h("a", { href: link }, title) : title,
      ...cells(own),
      percent(coverage),
    ]);
  const total = ["Total", ...cells(totals), ""].map(text => h("b", {}, text));
  return table([titled(span.by), ...columns.map(column => column.name), "Recorded"], [...rows, total]);
}

/** @param {Span} span */
const routeOf = ({ first, next, by }) => `energy?from=${first}&to=${next}&by=${by}`;

/** @param {Span} span */
async function download(span) {
  const name = span.view === "all" ? "all" : span.first.slice(0, { year: 4, month: 7 }[span.view]);
  saveCsv(`energy-${name}`, await (await open(`${routeOf(span)}&format=csv`, {})).text());
}

/** @param {Sheet} sheet @param {number} since */
function energyCard(sheet, since) {
  const { span, totals } = sheet;
  const twoSided = new Set(measured(FLOWS, totals).map(flow => flow.sign)).size > 1;
  const bars = barsOf(sheet, ENERGY, each =>
    FLOWS.map(({ key, sign, colour }) => ({ value: (twoSided ? sign : 1) * (each[key] ?? 0), colour })),
  );
  return card(
    "Energy",
    button("Download CSV", () => reported(download(span))),
    hint(`kWh in each ${span.by}`, twoSided && ": sources above the line, and where it went below", "."),
    barChart("Energy", bars, { text: value => number(Math.abs(value), 2), leastStep: 0.01, lines: 10 }),
    notes(sheet, since),
    h("div.balance", {}, twoSided && [balanceSide(totals, 1), balanceSide(totals, -1)]),
    fold("energy figures", `Figures for each ${span.by}`, () => figureTable(sheet)),
  );
}

/** @param {Sheet} sheet */
function moneyCard(sheet) {
  const { cost, saving, saving_over_self_consumption: gain, unpriced_kwh: unpriced } = sheet.totals;
  if (cost === null) return null;
  // Rounded first, so that what stands on the page adds up.
  const cents = (/** @type {number} */ value) => Math.round(100 * value) / 100;
  /** @param {string} label @param {number | null} saved */
  function instead(label, saved) {
    if (saved === null) return null;
    const note = cents(saved) < 0 ? `you paid ${money(-saved)} more` : `you saved ${money(saved)}`;
    return figure(label, money(cents(Number(cost)) + cents(saved)), note);
  }
  const bars = barsOf(sheet, MONEY, each => [
    { value: each.cost ?? 0, colour: Number(each.cost) < 0 ? "export" : "grid" },
  ]);
  return card(
    "Cost",
    sheet.entries.some(entry => Number(entry.totals.cost) < 0) && h("small", {}, "Below zero is money earned"),
    h(
      "div.figures.compared",
      {},
      figure("As it ran", money(cost)),
      instead("With no battery", saving),
      instead("With plain self-consumption", gain),
    ),
    sheet.span.view === "day" &&
      Math.min(saving ?? 0, gain ?? 0) <= -0.005 &&
      hint("A battery costs money while it fills, and saves it when it empties. Judge it over a month."),
    Number(unpriced) >= LEAST_KWH && hint(`${kwh(unpriced)} to or from the grid had no price, and is left out.`),
    barChart("Cost", bars, { text: (value, step) => money(value, step < 1 ? 2 : 0), leastStep: 0.01, lines: 5 }),
  );
}

/** @param {Sheet} sheet */
function generatorCard(sheet) {
  const { generator_hours: ran, generator_kwh: made, fuel_l: fuel } = sheet.totals;
  if (!ran) return null;
  const bars = barsOf(sheet, RUNNING, each => [{ value: each.generator_hours ?? 0, colour: "generator" }]);
  return card(
    "Generator",
    h("small", {}, "Hours of running"),
    h(
      "div.figures.compared",
      {},
      figure("Ran", hours(ran)),
      made !== null && figure("Gave", kwh(made), `${number(made / ran, 1)} kW on average`),
      fuel !== null && figure("Fuel", litres(fuel), made ? `${number(fuel / made, 2)} L a kWh` : null),
    ),
    barChart("Generator hours", bars, { text: value => `${number(value, 1)} h`, leastStep: 0.5, lines: 5 }),
  );
}

/** @param {Sheet} sheet @param {number} since */
function cards(sheet, since) {
  const { span, accounts } = sheet,
    figures = headlines(accounts);
  const [start, end] = [startOf(span.first), startOf(span.next)];
  if (!figures.length && !measured(ENERGY, sheet.totals).length)
    return empty(span.title, since < end ? "Nothing is recorded." : `The accounts begin on ${timeText(since, "day")}.`);
  return [
    h(
      "section.card",
      { key: "totals", "aria-label": "Totals" },
      h("header", {}, h("h2", {}, span.title), coverageBadge(accounts, start, end, since)),
      h("div.figures.totals", {}, figures),
    ),
    measured(ENERGY, sheet.totals).length > 0 && energyCard(sheet, since),
    h("div.columns", {}, moneyCard(sheet), generatorCard(sheet)),
  ];
}

/** @type {import("./main.js").Page} */
export function energy({ status, query }) {
  if (!status.energy)
    return empty(
      "No energy accounts",
      "They are kept once the site measures its solar power, grid, generator, load or a battery's power. ",
      "If your tags have unusual names, declare them with ",
      h("code", {}, "dashboard { ... }"),
      ".",
    );
  const { filling, problem } = status.energy;
  const since = Date.parse(status.energy.since),
    span = spanOf(query, dayOf(since));
  if (filling) lastFilling = now();
  /** @type {Account[] | undefined} */
  const accounts = use(routeOf(span), now() - lastFilling < 5000 ? 2000 : span.next > today() ? 15000 : 10 * MINUTE);
  if (accounts && accounts !== shown?.accounts) shown = sheetOf(span, accounts);
  if (!accounts && trouble()) shown = undefined;
  return [
    spanBar(span, dayOf(since)),
    filling && h("p.banner.info", {}, "The past is still being read from history, so these figures will grow."),
    problem && h("p.banner.warning", {}, `The accounts cannot be saved: ${problem}`),
    shown && h("div.stack", { class: !accounts && "loading" }, cards(shown, since)),
  ];
}
