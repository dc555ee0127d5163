// The shape of a plan, as far as the page uses it. docs/guides/dispatch-site.md is its source.

/**
 * @typedef {{ start: string, end: string, battery_w: number, grid_w: number, soc: number, buy: number,
 *   sell: number, load_w: number, pv_w: number, curtailed_w: number, generator_w?: number,
 *   flexible_w?: number, flexible?: boolean[] }} Slot
 * @typedef {{ start: string, end: string, why: string, soc: number, quiet: boolean }} Run
 * @typedef {{ power_w: number, measured: boolean, fuel_known: boolean, full_due: string | null,
 *   runs: Run[] }} Generator
 * @typedef {{ name: string, label: string, power_w: number, energy_kwh: number, got_kwh: number,
 *   start: string | null, end: string | null }} FlexibleLoad
 * @typedef {{ highest_w: number, time: string | null, billed_w: number, quarter_w: number }} Peak
 * @typedef {{ cost: number, fuel?: number, peak_kw?: number, slots: Slot[], impossible?: { message: string },
 *   site: { batteries: number, curtails: boolean, flexible: FlexibleLoad[], generator?: Generator,
 *     peak?: Peak } }} Plan
 */

export {};
