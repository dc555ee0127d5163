// What the Energy page shows at a time: a day, a month, a year or all years, cut into slots.
import { addDays, addMonths, dayOf, dayPicker, isPastDay, startOf, stepLink, today } from "./calendar.js";
import { h } from "./dom.js";
import { HOUR, timeText, titled } from "./format.js";

/** @typedef {{ start: number, end: number, title: string, tick: string, major: boolean, link?: string }} Slot */
/** @typedef {{ view: string, day: string, first: string, next: string, by: string, title: string }} Span */

const VIEWS = ["day", "month", "year", "all"];

/** @param {string} view @param {string} day */
export const energyLink = (view, day) => `#/energy?view=${view}${day < today() ? `&day=${day}` : ""}`;

/** @param {string} day */
const newYear = day => `${day.slice(0, 4)}-01-01`;

/** @param {URLSearchParams} query @param {string} since the day on which the accounts begin @returns {Span} */
export function spanOf(query, since) {
  const view = VIEWS.find(each => each === query.get("view")) ?? "day",
    asked = query.get("day") ?? "";
  const day = isPastDay(asked) ? asked : today(),
    start = startOf(day);
  /** @param {string} first @param {string} next @param {string} by @param {string} title */
  const span = (first, next, by, title) => ({ view, day, first, next, by, title });
  if (view === "day") return span(day, addDays(day, 1), "hour", timeText(start, "day"));
  if (view === "month") return span(addMonths(day, 0), addMonths(day, 1), "day", timeText(start, "monthOfYear"));
  if (view === "year") return span(newYear(day), addMonths(newYear(day), 12), "month", day.slice(0, 4));
  const title = `Since ${timeText(startOf(since), "monthOfYear")}`;
  return span(newYear(since), addMonths(newYear(today()), 12), "year", title);
}

/** @param {Span} span @returns {Slot[]} */
function hoursOf({ first, next }) {
  const from = startOf(first),
    to = startOf(next);
  return Array.from({ length: Math.ceil((to - from) / HOUR) }, (_, index) => {
    const start = from + index * HOUR,
      end = Math.min(start + HOUR, to);
    const clock = timeText(start, "clock"),
      tick = clock.slice(0, 2);
    return { start, end, title: `${clock} to ${timeText(end, "clock")}`, tick, major: Number(tick) % 3 === 0 };
  });
}

/** @param {string} by @param {string} day @returns {{ next: string, title: string, tick: string, major: boolean }} */
function partAt(by, day) {
  const [year, month, date] = day.split("-").map(Number),
    start = startOf(day);
  const major = date === 1 || date % 5 === 0;
  if (by === "day") return { next: addDays(day, 1), title: timeText(start, "weekday"), tick: `${date}`, major };
  if (by === "year") return { next: addMonths(day, 12), title: `${year}`, tick: `${year}`, major: true };
  const [title, tick] = [timeText(start, "monthOfYear"), timeText(start, "month")];
  return { next: addMonths(day, 1), title, tick, major: month % 2 === 1 };
}

/**
 * Those still to come are there too, so that a month keeps its shape as it fills.
 * @param {Span} span
 * @returns {Slot[]}
 */
export function slotsOf(span) {
  if (span.by === "hour") return hoursOf(span);
  const slots = [];
  for (let day = span.first; day < span.next; ) {
    const { next, ...names } = partAt(span.by, day);
    const link = day <= today() ? energyLink(span.by, next > today() ? today() : day) : undefined;
    slots.push({ start: startOf(day), end: startOf(next), link, ...names });
    day = next;
  }
  return slots;
}

/** @param {Span} span @param {string} since */
export function spanBar({ view, day, first, next }, since) {
  const ongoing = next > today();
  return h(
    "div.toolbar.period",
    {},
    h(
      "div.choices",
      { key: "views" },
      VIEWS.map(each => h("a", { href: energyLink(each, day), "aria-current": each === view && "true" }, titled(each))),
    ),
    view !== "all" && [
      h(
        "div.days.one",
        {},
        dayPicker("Go to a day", day, chosen => energyLink(view, chosen)),
      ),
      h(
        "div.choices",
        { key: "steps" },
        stepLink("Earlier", first > since && energyLink(view, dayOf(startOf(first) - 1)), "earlier"),
        stepLink("Later", !ongoing && energyLink(view, next), "later"),
        stepLink(view === "day" ? "Today" : `This ${view}`, !ongoing && energyLink(view, today())),
      ),
    ],
  );
}
