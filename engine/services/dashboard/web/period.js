// The stretch of time that History shows. In the address it is a `period` that ends now or at `to`,
// or the days from `first` to `last`. A `zoom` lies over either, so that taking it off leads back.
import { addDays, dayOf, dayPicker, isPastDay, startOf, stepLink, today } from "./calendar.js";
import { h } from "./dom.js";
import { DAY, HOUR, MINUTE } from "./format.js";
import { now } from "./live.js";

/** @typedef {Record<string, string>} Changes */
/** @typedef {(changes: Changes) => string} Link */
/**
 * @typedef {object} Period
 * @property {number} from
 * @property {number} to
 * @property {string} terms for the controller; they stay the same while the period follows the clock
 * @property {boolean} ongoing
 * @property {(direction: number) => Changes} moved
 * @property {string} [preset]
 * @property {boolean} [zoomed]
 */

const PRESETS = new Map([
  ["1h", HOUR],
  ["6h", 6 * HOUR],
  ["24h", DAY],
  ["7d", 7 * DAY],
  ["30d", 30 * DAY],
  ["1y", 365 * DAY],
]);
const SHORTEST = 10000,
  LONGEST = 3650 * DAY;
const CLEARED = { period: "", to: "", first: "", last: "", zoom: "" };

/** @param {number} ms */
const seconds = ms => String(Math.max(Math.round(ms / 1000), 0));

/**
 * Slid back if it would reach into the future.
 * @param {number} from
 * @param {number} to
 */
export function zoomTo(from, to) {
  const length = Math.min(Math.max(to - from, SHORTEST), LONGEST),
    end = Math.min((from + to + length) / 2, now());
  return { zoom: `${seconds(end - length)}-${seconds(end)}` };
}

/** @param {number} from @param {number} to @returns {Period} */
const zoomed = (from, to) => ({
  from,
  to,
  terms: `from=${seconds(from)}&to=${seconds(to)}`,
  ongoing: false,
  moved: direction => zoomTo(from + (direction * (to - from)) / 2, to + (direction * (to - from)) / 2),
  zoomed: true,
});

/** @param {string} first @param {string} last @returns {Period} */
function days(first, last) {
  const ongoing = last === today(),
    count = (Date.parse(last) - Date.parse(first)) / DAY + 1;
  const from = startOf(first),
    to = ongoing ? now() : startOf(addDays(last, 1));
  /** @param {number} direction */
  function moved(direction) {
    const [end] = [addDays(last, direction * count), today()].sort();
    return { first: addDays(end, 1 - count), last: end };
  }
  return { from, to, terms: `from=${seconds(from)}${ongoing ? "" : `&to=${seconds(to)}`}`, ongoing, moved };
}

/** @param {string} preset @param {number} end @returns {Period} */
function recent(preset, end) {
  const length = PRESETS.get(preset) ?? DAY,
    ongoing = !(end > 0 && end < now());
  const to = ongoing ? now() : end,
    from = Math.max(to - length, 0);
  /** @param {number} ms */
  const ending = ms => ({ to: ms < now() - MINUTE ? seconds(ms) : "" });
  const terms = ongoing ? `from=-${seconds(length)}s` : `from=${seconds(from)}&to=${seconds(to)}`;
  return { from, to, terms, ongoing, moved: direction => ending(to + direction * length), preset };
}

/** @param {URLSearchParams} query @returns {Period} */
export function periodOf(query) {
  const [from, to] = (query.get("zoom") ?? "").split("-").map(text => 1000 * Math.round(Number(text)));
  const [first, last] = [query.get("first") ?? "", query.get("last") ?? ""].sort();
  const preset = query.get("period") ?? "";
  if (from < to && to < now() + DAY) return zoomed(from, to);
  if (isPastDay(first) && isPastDay(last)) return days(first, last);
  return recent(PRESETS.has(preset) ? preset : "24h", 1000 * Math.round(Number(query.get("to"))));
}

/** @param {Period} period @param {Link} link */
function pickers({ from, to, preset }, link) {
  const first = dayOf(from),
    last = dayOf(to - 1);
  /** @param {string} start @param {string} end */
  const between = (start, end) => link({ ...CLEARED, first: start, last: end });
  // Who picks a day while looking at a day or less wants that day, and not all the time since.
  const short = to - from <= DAY + HOUR;
  return h(
    "div.days",
    { class: preset && "idle" },
    dayPicker("First day", first, day => between(day, short || day > last ? day : last)),
    "–",
    dayPicker("Last day", last, day => between(day < first ? day : first, day)),
  );
}

/** @param {Period} period @param {Link} link */
export function periodBar(period, link) {
  const { from, to, preset, ongoing, moved } = period,
    length = to - from;
  return h(
    "div.toolbar.period",
    {},
    h(
      "div.choices",
      { key: "presets" },
      [...PRESETS.keys()].map(each =>
        h(
          "a",
          {
            href: link({ ...CLEARED, period: each, to: ongoing ? "" : seconds(to) }),
            "aria-current": each === preset && "true",
          },
          each,
        ),
      ),
    ),
    pickers(period, link),
    h(
      "div.choices",
      { key: "steps" },
      stepLink("Earlier", from > 0 && link(moved(-1)), "earlier"),
      stepLink("Zoom out", length < LONGEST && link(zoomTo(from - length / 2, to + length / 2)), "wider"),
      stepLink("Zoom in", length > SHORTEST && link(zoomTo(from + length / 4, to - length / 4)), "closer"),
      stepLink("Later", to < now() - SHORTEST && link(moved(1)), "later"),
      period.zoomed
        ? stepLink("Reset zoom", link({ zoom: "" }))
        : stepLink("Now", !ongoing && link({ ...CLEARED, period: preset ?? "" })),
    ),
  );
}
