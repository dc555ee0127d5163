// Dragging across a chart to choose a stretch of its time, with a mouse, a pen or a finger.
import { chartOn, momentStyle } from "./charts.js";
import { h } from "./dom.js";
import { timeText } from "./format.js";
import { redraw } from "./live.js";

/** A shorter movement is a tap, which shows the figures. */
const LEAST_PIXELS = 12;

/** @type {{ key: string, chart: any, start: number, end: number } | undefined} */
let drag;

/** @param {any} chart @param {PointerEvent} event */
function pixelOf({ canvas, chartArea }, event) {
  return Math.min(Math.max(event.clientX - canvas.getBoundingClientRect().left, chartArea.left), chartArea.right);
}

function selection() {
  if (!drag || Math.abs(drag.end - drag.start) < LEAST_PIXELS) return undefined;
  const { chart, start, end } = drag;
  const [left, right] = [start, end].sort((a, b) => a - b);
  const [from, to] = [left, right].map(pixel => chart.scales.x.getValueForPixel(pixel));
  return { left, right, from, to, area: chart.chartArea };
}

function cancel() {
  drag = undefined;
  redraw();
}

addEventListener("keydown", event => event.key === "Escape" && cancel());

/** @param {NonNullable<ReturnType<typeof selection>>} chosen */
function band({ left, right, from, to, area }) {
  const style = momentStyle(from, to);
  return [
    h("div.band", {
      "--left": `${left}px`,
      "--width": `${right - left}px`,
      "--top": `${area.top}px`,
      "--height": `${area.height}px`,
    }),
    h("span.badge.good", {}, `${timeText(from, style)} to ${timeText(to, style)}`),
  ];
}

/**
 * @param {import("./dom.js").Shape} content a chart over time
 * @param {(from: number, to: number) => void} choose
 */
export function brush(content, choose) {
  const { key } = content.props,
    chosen = drag?.key === key && selection();
  return h(
    "div.brush",
    {
      key,
      /** @param {PointerEvent & { target: HTMLCanvasElement }} event */
      onpointerdown: event => {
        const chart = event.isPrimary && event.button === 0 && chartOn(event.target);
        drag = chart ? { key, chart, start: pixelOf(chart, event), end: pixelOf(chart, event) } : undefined;
        if (drag) event.target.setPointerCapture(event.pointerId);
      },
      /** @param {PointerEvent} event */
      onpointermove: event => {
        if (!drag) return;
        drag.end = pixelOf(drag.chart, event);
        redraw();
      },
      onpointerup: () => {
        const last = selection();
        // Or else the figures of the old view would stay up.
        if (last) drag?.chart.canvas.dispatchEvent(new MouseEvent("mouseout"));
        cancel();
        if (last) choose(last.from, last.to);
      },
      onpointercancel: cancel,
    },
    content,
    chosen && band(chosen),
  );
}
