// Stacked bars over the calendar, above and below a line. A bar shows its figures when it is pointed
// at, tapped or reached with the arrow keys. A click, a second tap or Enter follows its link.
import { h } from "./dom.js";
import { redraw } from "./live.js";

/**
 * @typedef {object} Bar
 * @property {string} tick
 * @property {boolean} major its tick is shown in a narrow chart too
 * @property {boolean} incomplete
 * @property {{ value: number, colour: string }[]} parts
 * @property {() => import("./dom.js").Child} figures
 * @property {string} [link]
 */

/** @typedef {{ text: (value: number, step: number) => string, leastStep: number, lines: number }} Axis */
/** @typedef {{ chart: string, index: number, by: string }} Pointed */

/** @type {Pointed | undefined} */
let pointed;
/** Whether the click that is coming may open the bar. A first tap may not. */
let armed = false;

/** @param {Pointed | undefined} target */
function point(target) {
  pointed = target;
  redraw();
}

addEventListener("hashchange", () => point(undefined));

/** @param {Bar} bar @param {number} sign */
const side = (bar, sign) => bar.parts.filter(part => sign * part.value > 0);

/** @param {Bar} bar @param {number} sign */
const reach = (bar, sign) => side(bar, sign).reduce((total, part) => total + sign * part.value, 0);

/**
 * Round steps, and how many of them lie above and below zero.
 * @param {Bar[]} bars
 * @param {Axis} axis
 */
function scaleOf(bars, { leastStep, lines }) {
  const [up, down] = [1, -1].map(sign => Math.max(...bars.map(bar => reach(bar, sign))));
  const rough = Math.max((up + down) / lines, leastStep),
    power = 10 ** Math.floor(Math.log10(rough));
  const step = power * ([1, 2, 5].find(factor => factor * power >= rough) ?? 10);
  return { step, above: Math.max(Math.ceil(up / step), down ? 0 : 1), below: Math.ceil(down / step) };
}

/** @param {Bar} bar @param {number} sign @param {number} range */
const stack = (bar, sign, range) =>
  h(
    sign > 0 ? "div.up" : "div.down",
    { "--size": `${(100 * reach(bar, sign)) / range}%` },
    side(bar, sign).map(({ value, colour }) =>
      h("i", { "--share": String((100 * sign * value) / reach(bar, sign)), "--tint": `var(--${colour})` }),
    ),
  );

/** @param {Bar} bar @param {boolean} isPointed @param {number} range */
const column = (bar, isPointed, range) =>
  h(
    "div.bar",
    { class: [bar.incomplete && "hatched", isPointed && "pointed", bar.link && "linked"].filter(Boolean).join(" ") },
    stack(bar, 1, range),
    stack(bar, -1, range),
    h("span.tick", { class: !bar.major && "minor", "aria-hidden": "true" }, bar.tick),
  );

/** @param {Bar[]} bars @param {Pointed} target */
function tip(bars, { index, by }) {
  const { figures, link } = bars[index],
    before = index >= bars.length / 2;
  return h(
    "div.tip",
    { class: before && "before", "--edge-at": `${(100 * (before ? bars.length - index : index + 1)) / bars.length}%` },
    figures(),
    link && by === "touch" && h("a", { href: link }, "Open ›"),
  );
}

/** @param {string} chart @param {Bar[]} bars @param {number} index of the bar pointed at, or -1 */
function handlers(chart, bars, index) {
  /** @param {number} to @param {string} by */
  const pointAt = (to, by) => point({ chart, by, index: Math.min(Math.max(to, 0), bars.length - 1) });
  /** @param {PointerEvent} event */
  function follow({ currentTarget, clientX, pointerType }) {
    const { left, width } = /** @type {Element} */ (currentTarget).getBoundingClientRect();
    pointAt(Math.floor((bars.length * (clientX - left)) / width), pointerType === "mouse" ? "mouse" : "touch");
  }
  function open() {
    const link = pointed?.chart === chart && bars[pointed.index]?.link;
    if (link) location.hash = link;
  }
  return {
    /** @param {PointerEvent} event */
    onpointerdown: event => {
      follow(event);
      armed = pointed?.by === "mouse" || pointed?.index === index;
    },
    onpointermove: follow,
    onpointerleave: () => pointed?.by === "mouse" && point(undefined),
    onpointercancel: () => point(undefined),
    onclick: () => {
      if (armed) open();
    },
    /** @param {FocusEvent} event */
    onblur: ({ relatedTarget }) => {
      const intoTip = relatedTarget instanceof Element && relatedTarget.closest(".tip");
      if (pointed?.chart === chart && !intoTip) point(undefined);
    },
    /** @param {KeyboardEvent} event */
    onkeydown: event => {
      const at = pointed?.chart === chart ? pointed.index : -1;
      const last = bars.length - 1;
      const to = { ArrowLeft: at < 0 ? last : at - 1, ArrowRight: at + 1, Home: 0, End: last }[event.key];
      if (event.key === "Enter") open();
      if (event.key === "Escape") point(undefined);
      if (to === undefined || event.altKey) return;
      event.preventDefault();
      pointAt(to, "key");
    },
  };
}

/** @param {string} label @param {Bar[]} bars @param {Axis} axis */
export function barChart(label, bars, axis) {
  const { step, above, below } = scaleOf(bars, axis),
    lines = above + below;
  const index = pointed?.chart === label && pointed.index < bars.length ? pointed.index : -1;
  const levels = Array.from({ length: lines + 1 }, (_, line) => (above - line) * step);
  return h(
    "div.bars",
    { key: label, "--zero": `${(100 * below) / lines}%`, "--lines": String(lines) },
    h(
      "div.levels",
      { "aria-hidden": "true" },
      levels.map(level => h("span", {}, axis.text(level, step))),
    ),
    h(
      "div.plot",
      {
        tabindex: 0,
        role: "group",
        "aria-label": `${label}. The arrow keys read each bar.`,
        ...handlers(label, bars, index),
      },
      bars.map((bar, at) => column(bar, at === index, lines * step)),
    ),
    h("div.tips", { role: "status" }, pointed && index >= 0 && tip(bars, pointed)),
  );
}
