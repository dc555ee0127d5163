// Chart.js in the page's colours, with an axis in the site's time.
import { h } from "./dom.js";
import { DAY, HOUR, MINUTE, number, timeText, valueText, zoneOffset } from "./format.js";

/**
 * Debian's package has no type declarations.
 * @type {any}
 */
const Chart = Reflect.get(window, "Chart");
const TICK_STEPS = [
  ...[2, 5, 10, 15, 30].map(n => n * 1000),
  ...[1, 2, 5, 10, 15, 30].map(n => n * MINUTE),
  ...[1, 2, 3, 6, 12].map(n => n * HOUR),
  ...[1, 2, 7, 14, 30, 60, 120].map(n => n * DAY),
];
const TICK_WIDTH = 64,
  AXIS_WIDTH = 70,
  NARROW_CHART = 500;

/** @type {Map<HTMLCanvasElement, { chart: any, inputs: unknown[] }>} */
const charts = new Map();

/**
 * @param {string} name of a CSS variable
 * @param {number} [opacity]
 */
export function colour(name, opacity = 1) {
  const hex = getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
  return (
    hex +
    Math.round(255 * opacity)
      .toString(16)
      .padStart(2, "0")
  );
}

/** @param {number} index */
export const seriesColour = index => ["battery", "grid", "solar", "load", "generator", "info"][index % 6];

/** @param {HTMLCanvasElement} canvas */
export const chartOn = canvas => charts.get(canvas)?.chart;

/** Frees the charts that have left the page. */
export function sweepCharts() {
  for (const [canvas, { chart: gone }] of charts) {
    if (canvas.isConnected) continue;
    gone.destroy();
    charts.delete(canvas);
  }
}

/**
 * @param {string} label says what it shows, for a screen reader
 * @param {unknown[]} data it is drawn again only when one of these is another
 * @param {() => { type: string, data: object, options: object, plugins?: object[] }} configure
 */
export function chart(label, data, configure) {
  /** @param {HTMLCanvasElement} canvas */
  function drawn(canvas) {
    const inputs = [...data, document.documentElement.dataset.theme],
      old = charts.get(canvas);
    if (old?.inputs.length === inputs.length && inputs.every((input, i) => input === old.inputs[i])) return;
    Object.assign(Chart.defaults, {
      color: colour("muted"),
      borderColor: colour("line"),
      animation: false,
      maintainAspectRatio: false,
    });
    Chart.defaults.font.family = getComputedStyle(canvas).fontFamily;
    const config = configure();
    if (old) Object.assign(old.chart, { data: config.data, options: config.options }).update();
    charts.set(canvas, { chart: old?.chart ?? new Chart(canvas, config), inputs });
  }
  return h("div.chart", { key: label }, h("canvas", { role: "img", "aria-label": label, drawn }));
}

/**
 * Round local times, also across a change of the clocks.
 * @param {any} axis
 */
function placeTicks(axis) {
  const room = Math.max(axis.chart.width / TICK_WIDTH - 1, 2);
  const step = TICK_STEPS.find(each => (axis.max - axis.min) / each <= room) ?? 365 * DAY;
  const first = Math.ceil((axis.min + zoneOffset(axis.min)) / step) * step;
  axis.ticks = [];
  for (let local = first; local <= axis.max + zoneOffset(axis.max); local += step) {
    axis.ticks.push({ value: local - zoneOffset(local - zoneOffset(local)) });
  }
}

/** @param {number} ms */
const tickText = ms => timeText(ms, ms % MINUTE ? "seconds" : (ms + zoneOffset(ms)) % DAY ? "clock" : "date");

/**
 * Of one width, so that charts above each other line up.
 * @param {string} unit
 * @param {object} [more]
 */
export const valueAxis = (unit, more) => ({
  afterFit: (/** @type {any} */ axis) => {
    if (axis.chart.width > NARROW_CHART) axis.width = Math.max(axis.width, AXIS_WIDTH);
  },
  grid: { drawBorder: false, drawTicks: false },
  ticks: { maxTicksLimit: 6, padding: 6, callback: (/** @type {number} */ value) => valueText(value, unit) },
  ...more,
});

/**
 * A dataset without a label is left out of the legend and the tooltip.
 * @param {any} item
 */
function tooltipText({ dataset, raw, parsed }) {
  return (
    `${dataset.label}: ${raw.text ?? valueText(Number(parsed.y.toPrecision(4)), dataset.unit)}` +
    (raw.coverage < 0.98 ? ` (good for ${number(100 * raw.coverage, 0)} % of the time)` : "")
  );
}

/** @param {number} from @param {number} to */
export const momentStyle = (from, to) => (to - from < HOUR ? "instant" : to - from > 90 * DAY ? "day" : "moment");

/** @param {number} from @param {number} to @param {object} valueAxes */
export const timeOptions = (from, to, valueAxes, legend = true) => ({
  interaction: { mode: "index", intersect: false },
  elements: { point: { radius: 0, hoverRadius: 3 }, line: { borderWidth: 2, borderJoinStyle: "round" } },
  scales: {
    x: {
      type: "linear",
      min: from,
      max: to,
      afterBuildTicks: placeTicks,
      grid: { display: false },
      ticks: { callback: tickText, maxRotation: 0, autoSkip: false },
    },
    ...valueAxes,
  },
  plugins: {
    legend: {
      display: legend,
      position: "bottom",
      onClick: () => {},
      labels: { boxWidth: 10, boxHeight: 10, filter: (/** @type {any} */ item) => item.text },
    },
    tooltip: {
      filter: (/** @type {any} */ item) => item.dataset.label && item.raw.y !== null,
      callbacks: {
        title: (/** @type {any[]} */ [item]) => (item ? timeText(item.parsed.x, momentStyle(from, to)) : ""),
        label: tooltipText,
      },
    },
  },
});
