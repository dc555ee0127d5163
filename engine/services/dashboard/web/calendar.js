// Days of the site's calendar, written as "2026-03-29". One may have 23 or 25 hours.
import { h } from "./dom.js";
import { DAY, zoneOffset } from "./format.js";
import { now } from "./live.js";
import { icon } from "./parts.js";

export const FIRST_DAY = "1971-01-01";

/** @param {number} ms */
const utcDay = ms => new Date(ms).toISOString().slice(0, 10);

/** @param {number} ms */
export const dayOf = ms => utcDay(ms + zoneOffset(ms));

export const today = () => dayOf(now());

/**
 * Whether it is a date, and neither before any clock nor still to come.
 * @param {string} text
 */
export const isPastDay = text =>
  text >= FIRST_DAY && text <= today() && Date.parse(text) > 0 && utcDay(Date.parse(text)) === text;

/** @param {string} day @param {number} count */
export const addDays = (day, count) => utcDay(Date.parse(day) + count * DAY);

/**
 * The first day of that month.
 * @param {string} day
 * @param {number} count
 */
export const addMonths = (day, count) =>
  utcDay(Date.UTC(Number(day.slice(0, 4)), Number(day.slice(5, 7)) - 1 + count));

/**
 * When the day begins. Some zones skip midnight itself, or have it twice.
 * @param {string} day
 */
export function startOf(day) {
  const local = Date.parse(day);
  const candidates = [local - DAY, local + DAY].map(near => local - zoneOffset(near));
  return Math.min(...candidates.filter(ms => dayOf(ms) >= day));
}

/**
 * As a spreadsheet reads it.
 * @param {number} ms
 */
export const localTime = ms => new Date(ms + zoneOffset(ms)).toISOString().slice(0, 19).replace("T", " ");

/**
 * @param {string} label
 * @param {string} day
 * @param {(day: string) => string} link
 */
export const dayPicker = (label, day, link) =>
  h("input.day", {
    type: "date",
    key: label,
    "aria-label": label,
    min: FIRST_DAY,
    max: today(),
    /** @param {{ target: HTMLInputElement }} event */
    onchange: ({ target }) => {
      // A year that is half typed is a date too.
      if (isPastDay(target.value)) location.hash = link(target.value);
    },
    /** @param {HTMLInputElement} input */
    drawn: input => {
      if (input !== document.activeElement && input.value !== day) input.value = day;
    },
  });

/**
 * With nowhere to go it is dimmed, but stays, so that it keeps the keyboard's focus and its place.
 * @param {string} label
 * @param {string | false} href
 * @param {string} [symbol] an icon to show in place of the label
 */
export const stepLink = (label, href, symbol) =>
  h(
    "a.step",
    { href: href || location.hash, title: symbol && label, "aria-label": label, "aria-disabled": !href && "true" },
    symbol ? icon(symbol) : label,
  );
