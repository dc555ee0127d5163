// The picture of where the power goes.
import { h } from "./dom.js";
import { titled, watts } from "./format.js";
import { live, now } from "./live.js";
import { ICONS, liveNumber } from "./parts.js";

/** @typedef {import("./types.js").Power} Power */
/**
 * `state` is a tag that says in a word what it does. With that, it is drawn even if it has no meter.
 * @typedef {{ role: string, name: string, power: Power, inward: number, words: string[],
 *   state?: string | null }} Node
 */

const HUB = { x: 210, y: 160 },
  RADIUS = 33;
/** Less than this is a meter's noise. */
const IDLE_W = 25;
/** Meters disagree by this share of the largest flow, and for this long after a step. */
const TOLERANCE = 0.04,
  SETTLING_MS = 5000;
/** That fit under a node at the picture's edge. */
const MOST_LETTERS = 16;
const QUESTION_MARK = "M8.5 9a3.5 3.5 0 1 1 5.2 3c-1.2.7-1.7 1.4-1.7 2.7M12 18.3h.01";
const PLACES = {
  top: { x: 210, y: 40 },
  left: { x: 56, y: 160 },
  right: { x: 364, y: 160 },
  bottom: { x: 210, y: 280 },
  corner: { x: 56, y: 36 },
  aside: { x: 80, y: 292 },
};

/**
 * Null if any part of it is not known: a partial sum would be a wrong one.
 * @param {Power} power
 */
export function total(power) {
  const terms = power.map(term =>
    term.tags.reduce((product, tag) => product * (liveNumber(tag) ?? NaN), term.scale),
  );
  const sum = terms.reduce((a, b) => a + b, 0);
  return Number.isNaN(sum) ? null : sum;
}

/**
 * @param {number} power
 * @param {string[]} words for positive, and for negative
 */
export const direction = (power, words) => (Math.abs(power) < IDLE_W ? "idle" : words[power > 0 ? 0 : 1]);

export const BATTERY_WORDS = ["discharging", "charging"];

/** @param {import("./types.js").Layout} layout @returns {Node[]} */
export function flowNodes({ solar, grid, generator, load, batteries, generator_state: state }) {
  const stored = batteries.flatMap(battery => battery.power);
  return [
    { role: "solar", name: "Solar", power: solar, inward: 1, words: ["producing", "drawing"] },
    { role: "grid", name: "Grid", power: grid, inward: 1, words: ["importing", "exporting"] },
    { role: "generator", name: "Generator", power: generator, inward: 1, words: ["producing", "drawing"], state },
    { role: "load", name: "Load", power: load, inward: -1, words: ["using", "giving"] },
    {
      role: "battery",
      name: batteries.length > 1 ? "Batteries" : "Battery",
      power: stored,
      inward: 1,
      words: BATTERY_WORDS,
    },
  ].filter(node => node.power.length || node.state);
}

let balancedAt = -Infinity;

/**
 * What the nodes bring in more than they take out; 0 if that is within the meters' error, or unknown.
 * @param {Node[]} nodes
 */
function imbalance(nodes) {
  const flows = nodes.map(node => node.inward * (total(node.power) ?? NaN));
  const rest = flows.reduce((a, b) => a + b, 0);
  if (Math.abs(rest) < Math.max(IDLE_W, TOLERANCE * Math.max(...flows.map(Math.abs)))) balancedAt = now();
  return now() - balancedAt > SETTLING_MS ? rest || 0 : 0;
}

/**
 * @param {{ x: number, y: number }} place
 * @param {number} inward in W
 */
function wire({ x, y }, inward) {
  const angle = (Math.atan2(HUB.y - y, HUB.x - x) * 180) / Math.PI,
    length = Math.hypot(HUB.x - x, HUB.y - y);
  const start = RADIUS + 7,
    end = length - 12,
    middle = (start + end) / 2;
  const d = inward > 0 ? `M${start} 0H${end}` : `M${end} 0H${start}`;
  return h(
    "g",
    { transform: `rotate(${angle})` },
    h("path.wire", { d }),
    Math.abs(inward) >= IDLE_W && [
      h("path.current", { d }),
      h("path.arrow", {
        d: "M-6-7L7 0-6 7z",
        transform: `translate(${middle}) rotate(${inward > 0 ? 0 : 180})`,
      }),
    ],
  );
}

/** @typedef {{ role: string, inward: number | null, amount: string, name: string, doing?: string }} Drawn */

/** @param {Node} node @returns {Drawn} */
function measure({ role, name, power, inward, words, state }) {
  const step = String((state && live.tags.get(state)?.value) ?? "").replace(/_/g, " ");
  if (!power.length) return { role, inward: 0, amount: titled(step), name, doing: "has no meter" };
  const value = total(power);
  if (value === null) return { role, inward: null, amount: "No data", name };
  const way = direction(value, words),
    doing = way === "idle" && step ? step : way;
  const obvious = ["producing", "using"].includes(doing);
  return { role, inward: inward * value, amount: watts(Math.abs(value)), name, doing: obvious ? "" : doing };
}

/** @param {Drawn} node @param {keyof PLACES} side */
function drawNode({ role, inward, amount, name, doing = "" }, side) {
  const place = PLACES[side],
    beside = side === "top" || side === "bottom";
  const text = beside ? { x: RADIUS + 12, y: -1 } : { x: 0, y: RADIUS + 23, "text-anchor": "middle" };
  const fits = beside || name.length + doing.length <= MOST_LETTERS;
  // The corner has no room for a second line.
  const lines = fits ? [`${name} ${doing}`.trim()] : side === "corner" ? [name] : [name, doing];
  return h(
    "g.node",
    {
      key: role,
      class: inward === null ? "" : role,
      transform: `translate(${place.x} ${place.y})`,
      "data-role": role,
    },
    wire(place, inward ?? 0),
    h("circle.disc", { r: RADIUS }),
    h("path.symbol", { d: ICONS[role] ?? QUESTION_MARK, transform: "scale(1.45) translate(-12 -12)" }),
    h("text.amount", text, amount),
    lines.map((line, index) => h("text.name", { ...text, y: text.y + 18 + 15 * index }, line)),
  );
}

/** @param {Node[]} nodes */
export function flowPicture(nodes) {
  const has = (/** @type {string} */ role) => nodes.some(node => node.role === role);
  const rest = imbalance(nodes),
    drawn = nodes.map(measure);
  /** @type {Record<string, keyof PLACES>} */
  const sides = {
    solar: "top",
    grid: "left",
    generator: has("grid") ? "corner" : "left",
    load: "right",
    battery: "bottom",
    unmeasured: !has("load") ? "right" : has("grid") || has("generator") ? "aside" : "left",
  };
  if (rest) drawn.push({ role: "unmeasured", inward: -rest, amount: watts(Math.abs(rest)), name: "Not measured" });
  return h(
    "svg.flow",
    {
      viewBox: `0 0 420 ${rest && sides.unmeasured === "aside" ? 375 : 320}`,
      role: "group",
      "aria-label": "Where the power goes",
    },
    drawn.map(node => drawNode(node, sides[node.role])),
    h("circle.hub", { cx: HUB.x, cy: HUB.y, r: 6 }),
  );
}
