// The charts of a plan.
import { chart, colour, timeOptions, valueAxis } from "./charts.js";
import { titled } from "./format.js";

/** @typedef {import("./plan_types.js").Slot} Slot */
/** @typedef {import("./plan_types.js").Plan} Plan */

/** @param {Slot[]} slots @returns {[number, number]} */
export const extent = slots => [Date.parse(slots[0].start), Date.parse(slots[slots.length - 1].end)];

/**
 * Slots differ in length, so they are steps and not bars.
 * @param {Slot[]} slots
 * @param {string} label
 * @param {string} name
 * @param {(slot: Slot) => number} value
 * @param {object} more
 */
function steps(slots, label, name, value, more) {
  const data = slots.map(slot => ({ x: Date.parse(slot.start), y: value(slot) }));
  data.push({ x: extent(slots)[1], y: data[data.length - 1].y });
  return {
    label,
    data,
    unit: "kW",
    stepped: true,
    borderColor: colour(name),
    backgroundColor: colour(name),
    ...more,
  };
}

/** @param {Slot[]} slots @param {string} label @param {string} name @param {(slot: Slot) => number} power W */
const area = (slots, label, name, power) =>
  steps(slots, label, name, slot => power(slot) / 1000, {
    fill: "origin",
    borderWidth: 0,
    backgroundColor: colour(name, 0.55),
  });

/** @param {{ name: string, label: string }} load */
export const loadTitle = ({ name, label }) => (label === name ? titled(name) : label);

/** @param {Plan} plan */
const flexibleAreas = ({ slots, site }) =>
  site.flexible.map((load, index) =>
    area(slots, loadTitle(load), ["info", "grid", "load"][index % 3], slot =>
      slot.flexible?.[index] ? load.power_w : 0,
    ),
  );

/** @param {Plan} plan */
function peakLines({ slots, peak_kw: peak }) {
  return peak === undefined
    ? []
    : [
        steps(slots, "Import", "grid", slot => Math.max(slot.grid_w, 0) / 1000, { borderWidth: 1.5 }),
        steps(slots, "Peak", "critical", () => peak, { borderWidth: 1, borderDash: [5, 4] }),
      ];
}

/** @param {Plan} plan */
export function priceChart(plan) {
  const { slots, site } = plan;
  const price = { yAxisID: "right", unit: "/kWh" };
  return chart("Planned power over the prices", [slots], () => ({
    type: "line",
    data: {
      datasets: [
        steps(slots, "Buy price", "text", slot => slot.buy, price),
        steps(slots, "Sell price", "muted", slot => slot.sell, { ...price, borderWidth: 1 }),
        ...peakLines(plan),
        ...(site.batteries
          ? [
              area(slots, "Discharge", "generator", slot => Math.max(slot.battery_w, 0)),
              area(slots, "Charge", "battery", slot => Math.min(slot.battery_w, 0)),
            ]
          : []),
        ...flexibleAreas(plan),
      ],
    },
    options: timeOptions(...extent(slots), {
      y: valueAxis("kW"),
      right: valueAxis("", { position: "right", grid: { display: false } }),
    }),
  }));
}

/** @param {Plan} plan */
export function forecastChart(plan) {
  const { slots, site } = plan;
  // A slot's state of charge is the one at its end, and so at the start of the next.
  const charge = {
    label: "State of charge",
    unit: "%",
    yAxisID: "right",
    borderColor: colour("battery"),
    backgroundColor: colour("battery"),
    data: [{ x: extent(slots)[0], y: null }, ...slots.map(slot => ({ x: Date.parse(slot.end), y: slot.soc }))],
  };
  const dashed = { borderWidth: 1.5, borderDash: [5, 4] };
  return chart("Planned state of charge over the forecast", [slots], () => ({
    type: "line",
    data: {
      datasets: [
        ...(site.batteries ? [charge] : []),
        steps(slots, "Load", "load", slot => slot.load_w / 1000, { borderWidth: 1.5 }),
        ...(site.curtails ? [steps(slots, "Held back", "critical", slot => slot.curtailed_w / 1000, dashed)] : []),
        ...(site.generator
          ? [area(slots, "Generator", "generator", slot => slot.generator_w ?? 0), ...flexibleAreas(plan)]
          : []),
        area(slots, "Solar", "solar", slot => slot.pv_w),
      ],
    },
    options: timeOptions(...extent(slots), {
      y: valueAxis("kW", { beginAtZero: true }),
      right: valueAxis("%", {
        display: site.batteries > 0,
        position: "right",
        min: 0,
        max: 100,
        grid: { display: false },
      }),
    }),
  }));
}
