// The API's shapes, as far as the page uses them. docs/openapi.json is their source.

/** @typedef {number | boolean | string | null} Value */
/** @typedef {Record<string, Value>} Values */
/** @typedef {{ rule: string, value: Value, priority: number }[]} Lost */
/** @typedef {{ rule: string, interlock: boolean, asked: Value }} Limit */
/** @typedef {{ tags: string[], scale: number }[]} Power */

/**
 * @typedef {{ value: Value, unit: string, quality: string, time: string | null, last?: Value,
 *   problem?: string, forced?: { until: string, who: string } }} Tag
 * @typedef {{ unit: string, description: string, kind: string, min: number | null,
 *   max: number | null, choices: string[] | null }} Spec
 * @typedef {Tag & Spec & { source: string, poll: string, writable: boolean, stored: boolean,
 *   alarm: string | null, fitted: boolean }} TagDetail
 * @typedef {Record<string, TagDetail>} Catalogue
 * @typedef {Spec & { name: string, value: Value, default: Value }} Setting
 */

/**
 * @typedef {{ name: string, state: string, waiting: number, delivered: number, error?: string,
 *   set_aside_count: number, set_aside: { id: string, time: string, reason: string | null,
 *   event: { type: string, data?: { message?: string, alarm?: string } } | null }[] }} Webhook
 * @typedef {{ history?: { problem: string | null, bytes: number } | null, webhooks?: Webhook[],
 *   mqtt?: { broker: string, connected: boolean, error: string | null } | null,
 *   inputs?: { name: string, source: string, online: boolean, problem: string | null }[] }} Services
 * @typedef {{ site: string, version: string, timezone: string, time: string, loaded: string,
 *   uptime_seconds: number, dry_run: boolean, tag_count: number, services: Services,
 *   energy: { currency: string | null, since: string, today: Account, filling: boolean,
 *   problem: string | null } | null }} Status
 */

/**
 * @typedef {Record<"pv_kwh" | "load_kwh" | "import_kwh" | "export_kwh" | "charge_kwh" | "discharge_kwh" |
 *   "generator_kwh" | "cost" | "saving" | "saving_over_self_consumption" | "generator_hours" | "fuel_l" |
 *   "estimated_kwh" | "unpriced_kwh", number | null>} Totals
 * @typedef {Totals & { start: string, end: string, coverage: number }} Account
 */

/**
 * @typedef {{ name: string, soc: string, power: Power }} Battery
 * @typedef {{ note: string | null, groups: Record<string, { device: boolean, description: string }>,
 *   readings: { tag: string, description: string }[], solar: Power, grid: Power, generator: Power,
 *   generator_state: string | null, load: Power, batteries: Battery[], drivers: Record<string, Driver>,
 *   labels: Record<string, { label?: string, location?: string }> }} Layout
 * @typedef {{ name: string, description: string | null, key_tags: string[], devices: string[] }} Driver
 * @typedef {{ kind?: string, min?: number, max?: number, choices?: Value[], default?: Value,
 *   optional?: boolean, secret?: boolean, description?: string }} Argument
 * @typedef {{ name: string, description: string | null, arguments: Record<string, Argument>,
 *   stored: boolean, commissioning: boolean }} Command
 * @typedef {{ name: string, description: string | null, columns: string[] }} DeviceLog
 */

/**
 * @typedef {{ requests: number, timeouts: number, garbled: number, exceptions: number,
 *   late_replies: number, connects: number, busy_seconds: number }} LineStats
 * @typedef {{ name: string, line: string, unit: number, poll_seconds: number, online: boolean,
 *   problem: string | null, last_heard: string | null, polls: number, polls_missed: number,
 *   line_stats?: LineStats }} Device
 */

/**
 * @typedef {{ name: string, kind: string, file: string | null, line: number, priority: number,
 *   state: string, waiting_for: string | null, error: string | null, runs: number,
 *   run_seconds: number, last_run: string | null, when: string | null, next_run: string | null,
 *   interlock: boolean, fallback: string | null, limits: Record<string, { min?: number, max?: number }>,
 *   inputs: Values, forced: string[], demands: Values,
 *   blocks: { name: string, kind: string, value: Value }[], part: string | null, label: string | null,
 *   settings: string[], explanation: Explanation | null }} Rule
 * @typedef {{ text: string, state: string | null, active: boolean, ends: string | null,
 *   overruled: string[] }} Explanation
 * @typedef {{ tag: string, unit: string, state: string, value: Value, reported: Value, rule: string | null,
 *   inputs: Values, lost: Lost, override: { value: Value, until: string, bypass: boolean } | null,
 *   interlock: boolean, limit: Limit | null, problem: string | null, why: string, in_use: boolean }} Output
 * @typedef {{ name: string, severity: string, message: string, active: boolean,
 *   acknowledged: boolean, chattering: boolean, raised: string | null, cleared: string | null,
 *   shelved_until: string | null, acknowledgement?: Remark, shelving?: Remark }} Alarm
 * @typedef {{ by?: string, note?: string }} Remark
 * @typedef {{ pattern: string, severity: string, state: string, summary: string, members: string,
 *   cause: string | null, alarms: Alarm[] }} AlarmGroup
 */

/**
 * @typedef {{ id: number, time: string, kind: string, tag?: string, value?: Value, was?: Value,
 *   seconds?: number, who?: string, rule?: string, reason?: string, inputs?: Values, lost?: Lost,
 *   interlock?: boolean, limit?: Limit, outcome?: string, detail?: string } & Remark} JournalEntry
 * @typedef {{ id: number, time: string, type: string, alarm: string, severity: string,
 *   message: string, until?: string, device_time?: string } & Remark} AlarmChange
 */

/**
 * @typedef {{ time: string, min: number | null, mean: number | null, max: number | null,
 *   coverage: number, value?: string }} HistoryPoint
 * @typedef {{ tag: string, unit: string, step: number, points: HistoryPoint[] }} TagHistory
 */

export {};
