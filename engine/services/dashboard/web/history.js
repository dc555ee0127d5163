// Charts of recorded values. The address holds the tags and the period, so a view can be kept.
import { reported } from "./actions.js";
import { request } from "./api.js";
import { brush } from "./brush.js";
import { dayOf, localTime } from "./calendar.js";
import { momentStyle, seriesColour } from "./charts.js";
import { h } from "./dom.js";
import { csvOf, saveCsv } from "./download.js";
import { number, timeText, valueText } from "./format.js";
import { inFull, tagTitle } from "./labels.js";
import { trouble, use } from "./live.js";
import { button, card, empty, hint, searchBox, table } from "./parts.js";
import { periodBar, periodOf, zoomTo } from "./period.js";
import { search } from "./tags.js";
import { isText, trendChart } from "./trend.js";

/** @typedef {import("./trend.js").Trend} Trend */
/** @typedef {import("./period.js").Link} Link */
/** @typedef {import("./period.js").Period} Period */
/** @typedef {import("./types.js").TagHistory} TagHistory */

const MOST_TAGS = 6,
  MOST_OFFERED = 12,
  POINTS = 300,
  MOST_CSV_ROWS = 1440;
/**
 * It stays on the screen while another period loads, so that the page does not jump.
 * @type {{ tags: string, trends: Trend[], from: number, to: number } | undefined}
 */
let shown;
const finder = { query: "" };

/** @param {import("./types.js").Layout} layout */
function usualTags({ batteries, solar, grid, readings, drivers }) {
  /** @param {import("./types.js").Power} power */
  const firstTag = power => power.find(term => term.tags.length === 1)?.tags ?? [];
  const charges = batteries.slice(0, 3).map(battery => battery.soc);
  // In this order they get the colours that they have in the power flow.
  const flow = [...charges.slice(0, 1), ...firstTag(grid), ...firstTag(solar), ...charges.slice(1)];
  const keys = Object.values(drivers).flatMap(({ devices, key_tags: names }) =>
    names.filter(name => /^(battery_)?(voltage|temperature)$/.test(name)).map(name => `${devices[0]}.${name}`),
  );
  return [flow, readings.slice(0, 3).map(reading => reading.tag)].find(tags => tags.length) ?? keys;
}

/** @param {string[]} tags @param {string} group @param {Link} link */
function offers(tags, group, link) {
  const names = search(finder.query, group)?.names.filter(name => !tags.includes(name));
  if (!names?.length) return hint(names ? "No such tag." : "Searching…");
  return h(
    "div.chips",
    {},
    names.slice(0, MOST_OFFERED).map(name =>
      h(
        "a.chip",
        {
          key: name,
          href: link({ tags: [...tags, name].slice(-MOST_TAGS).join(",") }),
          onclick: () => (finder.query = ""),
        },
        `+ ${inFull(name)}`,
      ),
    ),
  );
}

/** @param {string[]} tags @param {Link} link */
const chosen = (tags, link) =>
  h(
    "div.chips",
    {},
    tags.map((tag, index) =>
      h(
        "a.chip",
        {
          key: tag,
          href: link({ tags: tags.filter(other => other !== tag).join(",") }),
          "aria-label": `Remove ${tag}`,
          "--tint": `var(--${seriesColour(index)})`,
        },
        h("span.dot"),
        inFull(tag),
        " ×",
      ),
    ),
  );

/** @param {Trend} trend @param {number} length */
function summary({ label, history: { points, unit, step } }, length) {
  const known = points.filter(point => point.mean !== null);
  /** @param {number[]} numbers */
  const sum = numbers => numbers.reduce((a, b) => a + b, 0);
  const covered = sum(points.map(point => point.coverage));
  const mean = sum(known.map(point => Number(point.mean) * point.coverage)) / covered;
  const figures = [
    Math.min(...known.map(point => Number(point.min))),
    Number(mean.toPrecision(4)),
    Math.max(...known.map(point => Number(point.max))),
  ];
  return [
    tagTitle(label),
    ...figures.map(value => valueText(known.length && Number.isFinite(value) ? value : null, unit)),
    `${number(Math.min((100 * covered * step * 1000) / length, 100), 0)} %`,
  ];
}

/**
 * One chart for each unit, and for each text.
 * @param {Trend[]} trends
 */
function byUnit(trends) {
  /** @type {Map<string, Trend[]>} */
  const groups = new Map();
  for (const trend of trends) {
    const key = isText(trend.history) ? trend.label : trend.history.unit;
    groups.set(key, [...(groups.get(key) ?? []), trend]);
  }
  return [...groups.values()];
}

/** @param {TagHistory} recorded @returns {[string, "value" | "mean" | "min" | "max" | "coverage"][]} */
function columnsOf(recorded) {
  const { tag } = recorded,
    unit = recorded.unit && ` (${recorded.unit})`;
  /** @type {ReturnType<typeof columnsOf>} */
  const words = [[tag, "value"]];
  /** @type {ReturnType<typeof columnsOf>} */
  const numbers = [
    [`${tag} mean${unit}`, "mean"],
    [`${tag} min${unit}`, "min"],
    [`${tag} max${unit}`, "max"],
  ];
  return [...(isText(recorded) ? words : numbers), [`${tag} coverage`, "coverage"]];
}

/** @param {string[]} tags @param {Period} period */
async function download(tags, period) {
  const [from, to] = [period.from, period.to].map(ms => Math.round(ms / 1000));
  const terms = `from=${from}&to=${to}&points=${Math.min(to - from, MOST_CSV_ROWS)}`;
  /** @type {TagHistory[]} */
  const all = await Promise.all(tags.map(tag => request(`history/${tag}?${terms}`)));
  const columns = all.flatMap(each => columnsOf(each).map(([title, key]) => ({ title, key, points: each.points })));
  const rows = all[0].points.map(({ time }, row) => [
    time,
    localTime(Date.parse(time)),
    ...columns.map(({ points, key }) => points[row][key]),
  ]);
  const titles = ["time", "local_time", ...columns.map(column => column.title)];
  saveCsv(`history-${dayOf(period.from)}`, csvOf([titles, ...rows]));
}

/** @param {string[]} tags @param {Period} period @param {Link} link */
function results(tags, period, link) {
  const lasts = Math.max((period.to - period.from) / POINTS, 15000);
  const loaded = tags
    .map((label, index) => ({ label, index, history: use(`history/${label}?${period.terms}&points=${POINTS}`, lasts) }))
    .filter(trend => trend.history);
  const loading = loaded.length < tags.length && !trouble();
  if (!loading || shown?.tags !== tags.join()) shown = { ...period, tags: tags.join(), trends: loaded };
  const { trends, from, to } = shown,
    style = momentStyle(from, to);
  if (!trends.length) return !trouble() && hint(tags.length ? "Loading…" : "Search for a tag to chart it.");
  /** @param {number} start @param {number} end */
  const zoom = (start, end) => (location.hash = link(zoomTo(start, end)));
  return card(
    "Recorded values",
    button("Download CSV", () => reported(download(trends.map(trend => trend.label), period))),
    h("small.shown", {}, `${timeText(from, style)} to ${timeText(to, style)}`),
    h(
      "div",
      { key: "charts", class: loading && "loading" },
      byUnit(trends).map(group => brush(trendChart(group, from, to), zoom)),
    ),
    hint(
      "Drag across a chart to zoom in. The line is the mean, and its band runs from lowest to highest. ",
      "It breaks where the value was not good.",
    ),
    h(
      "div.extremes",
      {},
      table(
        ["Tag", "Lowest", "Mean", "Highest", "Recorded"],
        trends.map(trend => summary(trend, to - from)),
      ),
    ),
  );
}

/** @type {import("./main.js").Page} */
export function history({ layout, status, query }) {
  if (!status.services.history)
    return empty("History is off", "The site says ", h("code", {}, "history = false"), ".");
  const named = query
    .get("tags")
    ?.split(",")
    .filter(tag => /^[\w-]+\.\w+$/.test(tag));
  const tags = [...new Set(named ?? usualTags(layout))].slice(0, MOST_TAGS);
  const period = periodOf(query);
  /** @type {Link} */
  function link(changes) {
    const all = Object.entries({ ...Object.fromEntries(query), ...changes });
    return `#/history?${new URLSearchParams(all.filter(([key, value]) => value || key === "tags"))}`;
  }
  const group = tags[0]?.split(".")[0] ?? Object.keys(layout.groups)[0];
  return [
    searchBox("Add a tag", finder),
    finder.query.trim() !== "" && h("div.offers", {}, offers(tags, group, link)),
    chosen(tags, link),
    periodBar(period, link),
    results(tags, period, link),
  ];
}
