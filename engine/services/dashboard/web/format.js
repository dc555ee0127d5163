// Numbers and times for people. Times are the site's, wherever the browser is.
import { live, now } from "./live.js";

export const MINUTE = 60000,
  HOUR = 60 * MINUTE,
  DAY = 24 * HOUR;

/** @type {Map<string, any>} */
const formats = new Map();

/** @template T @param {string} key @param {() => T} make @returns {T} */
function cached(key, make) {
  if (!formats.has(key)) formats.set(key, make());
  return formats.get(key);
}

/**
 * @param {number} value
 * @param {number} [most] decimals
 * @param {number} [least]
 */
export function number(value, most = Math.abs(value) >= 100 ? 2 : 4, least = 0) {
  const options = { maximumFractionDigits: most, minimumFractionDigits: least };
  const format = cached(`${least}-${most}`, () => new Intl.NumberFormat(undefined, options));
  return format.format(Math.abs(value) < 0.5 / 10 ** most ? 0 : value);
}

/**
 * A number without a unit may be a serial number or a year, and is not grouped.
 * @param {import("./types.js").Value | undefined} value
 * @param {string} [unit]
 */
export function valueText(value, unit = "") {
  if (value === null || value === undefined) return "—";
  if (typeof value === "boolean") return value ? "on" : "off";
  if (typeof value === "string") return value;
  if (!unit) return Number.isInteger(value) ? String(value) : number(value);
  return `${number(value, Math.abs(value) >= 10 ? 2 : 4)}\u00a0${unit}`;
}

const DECIMAL_SIGN = (1.5).toLocaleString().includes(",") ? "," : ".";

/** @param {number} value */
export const typedNumber = value => String(value).replace(".", DECIMAL_SIGN);

/**
 * Takes a decimal point or comma, unless it could be this language's sign for thousands.
 * @param {string} text
 */
export function parseNumber(text) {
  const [, whole, sign, decimals = "0"] =
    /^([-+]?\d*)(?:([.,])(\d+))?$/.exec(text.trim().replace("−", "-")) ?? [];
  if (whole === undefined || !/\d/.test(text)) throw new Error(`"${text}" is not a number.`);
  const value = Number(`${whole}.${decimals}`);
  if (sign !== DECIMAL_SIGN && decimals.length === 3 && Math.abs(value) >= 1) {
    throw new Error(`Write either ${whole}${decimals} or ${typedNumber(value)}.`);
  }
  return value;
}

/** @param {number} power in W */
export function watts(power) {
  const size = Math.abs(power);
  if (size < 999.5) return `${number(power, 0)}\u00a0W`;
  return `${size < 9995 ? number(power / 1000, 2, 2) : number(power / 1000, 1, 1)}\u00a0kW`;
}

/** @param {number} ms */
export function span(ms) {
  if (ms < MINUTE) return `${number(Math.max(ms, 0) / 1000, ms < 1000 ? 2 : 0)} s`;
  if (ms < HOUR) return `${Math.floor(ms / MINUTE)} min`;
  if (ms < 2 * DAY) return `${number(ms / HOUR, ms < 10 * HOUR ? 1 : 0)} h`;
  return `${Math.floor(ms / DAY)} days`;
}

/** @param {string | null} time */
export function ago(time) {
  if (!time) return "never";
  const ms = now() - Date.parse(time);
  return ms < 5000 ? "just now" : `${span(ms)} ago`;
}

/** @param {number} count @param {string} noun */
export const counted = (count, noun) => `${number(count)} ${noun}${count === 1 ? "" : "s"}`;

/**
 * "battery_voltage" gives "Battery voltage".
 * @param {string} name
 */
export const titled = name => name.charAt(0).toUpperCase() + name.slice(1).replace(/_/g, " ");

/**
 * "ac_power" gives "AC power".
 * @param {string} name
 */
export const heading = name => titled(name).replace(/\b(ac|dc|pv|soc)\b/gi, word => word.toUpperCase());

/** The site's, unless the browser does not know that one. */
export function zone() {
  const timeZone = live.status?.timezone;
  return cached(`zone ${timeZone}`, () => {
    try {
      return new Intl.DateTimeFormat("en", { timeZone }).resolvedOptions().timeZone;
    } catch {
      return new Intl.DateTimeFormat().resolvedOptions().timeZone;
    }
  });
}

const CLOCK = { hour: "2-digit", minute: "2-digit", hourCycle: "h23" };
const DATE = { day: "numeric", month: "short" };
/** @type {Record<string, object>} */
const STYLES = {
  clock: CLOCK,
  seconds: { ...CLOCK, second: "2-digit" },
  date: DATE,
  weekday: { weekday: "short", ...DATE },
  month: { month: "short", calendar: "gregory" },
  monthOfYear: { month: "long", year: "numeric", calendar: "gregory" },
  soon: { weekday: "short", ...CLOCK },
  day: { weekday: "long", ...DATE, year: "numeric" },
  moment: { weekday: "short", ...DATE, ...CLOCK },
  instant: { ...DATE, ...CLOCK, second: "2-digit" },
};

/**
 * @param {string | number} time
 * @param {string} style a key of STYLES
 */
export function timeText(time, style) {
  const options = { ...STYLES[style], timeZone: zone() };
  const format = cached(`${style} ${zone()}`, () => new Intl.DateTimeFormat(undefined, options));
  return format.format(new Date(time));
}

/**
 * How far the site's clocks are ahead of UTC.
 * @param {number} ms
 */
export function zoneOffset(ms) {
  const format = cached(
    `offset ${zone()}`,
    () =>
      new Intl.DateTimeFormat("en-US", {
        .../** @type {object} */ (STYLES.seconds),
        year: "numeric",
        month: "numeric",
        day: "numeric",
        timeZone: zone(),
      }),
  );
  const [month, day, year, ...clock] = format.format(ms).split(/\D+/).map(Number);
  return Date.UTC(year, month - 1, day, ...clock) - Math.floor(ms / 1000) * 1000;
}
