// The energy accounts: their flows, their sums, and how they are written. Null is never taken for zero.
import { h } from "./dom.js";
import { number } from "./format.js";
import { live, now } from "./live.js";

/** @typedef {import("./types.js").Totals} Totals */
/** @typedef {{ key: keyof Totals, name: string, colour: string, sign: number }} Flow */

/** @type {Flow[]} Sources are positive. Each side is stacked outwards in this order. */
export const FLOWS = [
  { key: "pv_kwh", name: "Solar", colour: "solar", sign: 1 },
  { key: "discharge_kwh", name: "From battery", colour: "battery", sign: 1 },
  { key: "generator_kwh", name: "Generator", colour: "generator", sign: 1 },
  { key: "import_kwh", name: "From grid", colour: "grid", sign: 1 },
  { key: "load_kwh", name: "Used", colour: "load", sign: -1 },
  { key: "charge_kwh", name: "To battery", colour: "charge", sign: -1 },
  { key: "export_kwh", name: "To grid", colour: "export", sign: -1 },
];
/** @type {(keyof Totals)[]} */
const KEYS = [
  ...FLOWS.map(flow => flow.key),
  "cost",
  "saving",
  "saving_over_self_consumption",
  "generator_hours",
  "fuel_l",
  "estimated_kwh",
  "unpriced_kwh",
];

/** A restart costs less than this, and is not worth a mark. */
export const WHOLE = 0.99;

/** @param {(number | null)[]} values */
export const sum = values =>
  values.reduce((total, value) => (typeof value === "number" ? (total ?? 0) + value : total), null);

/** @param {Totals[]} accounts @returns {Totals} */
export const totalOf = accounts =>
  /** @type {Totals} */ (Object.fromEntries(KEYS.map(key => [key, sum(accounts.map(each => each[key]))])));

/**
 * The share of the time from `start` until `end`, or until now, that the accounts cover.
 * @param {import("./types.js").Account[]} accounts
 * @param {number} start
 * @param {number} end
 */
export function coverageOf(accounts, start, end) {
  const past = (/** @type {number} */ from, /** @type {number} */ to) => Math.max(Math.min(to, now()) - from, 1);
  const covered = accounts.map(each => each.coverage * past(Date.parse(each.start), Date.parse(each.end)));
  return Math.min((sum(covered) ?? 0) / past(start, end), 1);
}

/**
 * A site's first minute moves the figures too.
 * @param {number} value
 */
function decimals(value) {
  const size = Math.abs(value);
  return size < 0.0005 ? 0 : size < 0.0095 ? 3 : size < 9.995 ? 2 : size < 99.95 ? 1 : 0;
}

/** @param {number | null} value @param {string} unit */
const amount = (value, unit) =>
  value === null ? "—" : `${number(value, decimals(value), decimals(value))}\u00a0${unit}`;

/** @param {number | null} value */
export const kwh = value => amount(value, "kWh");

/** @param {number | null} value */
export const litres = value => amount(value, "L");

/** @param {number | null} value */
export function hours(value) {
  if (value === null) return "—";
  const minutes = Math.round(60 * value);
  if (minutes >= 600 || minutes % 60 === 0) return `${number(value, 0)}\u00a0h`;
  return `${minutes > 60 ? `${Math.floor(minutes / 60)}\u00a0h ` : ""}${minutes % 60}\u00a0min`;
}

/**
 * Only all of it is 100 %.
 * @param {number} share
 */
export const percent = share => `${Math.min(Math.round(100 * share), share < 0.9995 ? 99 : 100)}\u00a0%`;

/** @param {number | null} value @param {number} [digits] */
export function money(value, digits = 2) {
  if (value === null) return "—";
  const currency = live.status?.energy?.currency ?? "";
  if (!/^[A-Z]{3}$/.test(currency)) return `${number(value, digits, digits)}\u00a0${currency}`.trim();
  const options = { style: "currency", currency, minimumFractionDigits: digits, maximumFractionDigits: digits };
  return (Math.abs(value) < 0.5 / 10 ** digits ? 0 : value).toLocaleString(undefined, options);
}

/**
 * The share of the load that neither the grid nor a generator gave. It is null where one of those
 * gave an amount that is not known, and where the site has neither.
 * @param {Totals[]} accounts
 */
export function selfSufficiency(accounts) {
  const all = totalOf(accounts);
  const outside = /** @type {const} */ (["import_kwh", "generator_kwh"]).filter(key => all[key] !== null);
  if (!outside.length || (all.generator_hours && all.generator_kwh === null)) return null;
  const known = totalOf(accounts.filter(each => each.load_kwh !== null && outside.every(key => each[key] !== null)));
  return known.load_kwh ? Math.max(1 - Number(sum(outside.map(key => known[key]))) / known.load_kwh, 0) : null;
}

/** @param {string} colour */
export const swatch = colour => h("span.swatch", { "--tint": `var(--${colour})` });
