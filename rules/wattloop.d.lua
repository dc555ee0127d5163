---@meta wattloop
-- Definitions for the Lua language server. Add this file to `workspace.library`.
-- luacheck: ignore

---@alias Duration number|string Seconds, or text such as "250ms", "5m", "1h30m", "2d"
---@alias TagValue number|boolean|string
---@alias Severity "info"|"warning"|"critical"

---@class SiteOptions
---@field name? string
---@field timezone? string Such as "Europe/Amsterdam"
---@field currency? string What the energy accounts call their money, such as "EUR"
---@field latitude? number
---@field longitude? number
---@field scan? Duration Every rule runs at least this often
---@field history? Duration|false How long history is kept
---@field ride_through? Duration For how long a rule that waits for a tag keeps its demands

---@param options SiteOptions
function site(options) end

---@class DeviceOptions
---@field driver string One that `wattloop drivers` lists, or the path of a profile
---@field label? string What people call it
---@field location? string
---@field serial? string The port's path
---@field tcp? string HOST:PORT
---@field rtu_over_tcp? string HOST:PORT
---@field udp? string HOST:PORT
---@field rtu_over_udp? string HOST:PORT
---@field connect_delay? Duration The wait between connecting and the first request
---@field loose_header? boolean Accept replies whose header has the wrong unit or length
---@field control? boolean Allows writing, for the drivers that ask for this
---@field unit? integer
---@field baud? integer
---@field parity? "none"|"even"|"odd"
---@field stop_bits? 1|2
---@field timeout? Duration
---@field gap? Duration
---@field poll? Duration
---@field stale_after? Duration
---@field echo? boolean
---@field rs485? boolean
---@field alarms? boolean
---@field [string] any The driver's own options

---@param name string
---@return fun(options: DeviceOptions)
function device(name) end

---@class RuleOptions
---@field run fun()
---@field lost? fun() What is safe, once the ride-through is spent and while `run` fails
---@field priority? integer
---@field ride_through? Duration
---@field needs? (string|table)[]

---@param name string
---@return fun(options: RuleOptions)
function rule(name) end

---A rule that beats every rule and override, and keeps its demands when it loses a tag.
---@param name string
---@return fun(options: RuleOptions)
function interlock(name) end

---@alias Transition { to: string, when?: boolean|(fun(): boolean?), after?: Duration }

---@param name string
---@return fun(options: { run: fun(), cron?: string, at?: string, every?: Duration, catch_up?: boolean, needs?: (string|table)[] })
function schedule(name) end

---@class TagOptions
---@field value fun(): TagValue?
---@field unit? string
---@field description? string
---@field type? "number"|"boolean"|"text"
---@field counter? boolean A total that only grows
---@field ride_through? Duration
---@field needs? (string|table)[]

---A computed tag.
---@param name string GROUP.name
---@return fun(options: TagOptions)
function tag(name) end

---@alias DashboardPower string|string[]|false Tags in W or kW that add up; "-TAG" turns the sign

---@class DashboardOptions
---@field solar? DashboardPower
---@field grid? DashboardPower Positive imports
---@field generator? DashboardPower
---@field load? DashboardPower
---@field batteries? { soc: string, name?: string, power?: DashboardPower }[]|false Positive power discharges
---@field readings? string[] Tags for the overview
---@field note? string Shown on every page

---What the dashboard shows. What is left out is found by the tags' names.
---@param options DashboardOptions
function dashboard(options) end

---Makes a reading invalid while it is frozen or out of range.
---@param tag string
---@return fun(options: { frozen_after?: Duration, valid?: [number, number] })
function sensor(tag) end

---@class SettingOptions
---@field default TagValue
---@field min? number
---@field max? number
---@field choices? string[]
---@field unit? string
---@field description? string

---A value that an operator can change, read as `tags.settings.NAME`.
---@param name string
---@return fun(options: SettingOptions)
function setting(name) end

---@class OutputOptions
---@field min? number
---@field max? number
---@field deadband? number
---@field min_on? Duration
---@field min_off? Duration
---@field writes_per_day? integer For a tag that is stored in flash
---@field safe? TagValue What a release writes

---@param tag string
---@return fun(options: OutputOptions)
function output(tag) end

---Changes the alarms whose names match.
---@param pattern string With * and ?
---@return fun(options: { severity?: Severity|"off", delay?: Duration, off_delay?: Duration, remind?: Duration|false })
function alarms(pattern) end

---What people call a tag: `label "io.relay1" "Water heater"`.
---@param tag string
---@return fun(text: string)
function label(tag) end

---@class RequestOptions
---@field url? string
---@field headers? table<string, string>
---@field digest? { username: string, password: string } For a digest login
---@field certificate_name? string The certificate's common name, where that is not the host
---@field ca? string A PEM file with the only authorities to trust
---@field timeout? Duration

---@class WebhookOptions: RequestOptions
---@field format? "json"|"slack"|"discord"|"ntfy"|"telegram"
---@field secret? string Signs each request
---@field min_severity? Severity
---@field alarms? string[] Only these names, with * and ?
---@field except? string[]
---@field notifications? boolean
---@field group? Duration For a chat format: events within this time go as one message
---@field escalate_after? Duration Only critical alarms that go unacknowledged for this long
---@field capacity? integer Events that may wait
---@field topic? string For ntfy
---@field chat_id? integer|string For Telegram

---@param name string
---@return fun(options: WebhookOptions)
function webhook(name) end

---@class HeartbeatOptions: RequestOptions
---@field every? Duration

---A GET for an outside monitor, which raises the alert when they stop.
---@param options HeartbeatOptions
function heartbeat(options) end

---@param options { max_mb?: number, save_every?: Duration }
function history(options) end

---Changes how the tags whose names match are recorded.
---@param pattern string With * and ?
---@return fun(options: { deadband?: number, enabled?: boolean })
function record(pattern) end

---@class HttpOptions
---@field listen? string ADDRESS:PORT
---@field token? string
---@field read_token? string
---@field require_token? boolean Reads on loopback need a token too; set it behind a proxy
---@field hosts? string[] More names that the controller is reached under
---@field certificate? string
---@field key? string

---The dashboard, the API and /metrics.
---@param options HttpOptions
function http(options) end

---@class ServedRegister
---@field tag string
---@field holding? integer
---@field input? integer
---@field coil? integer
---@field discrete? integer
---@field type? "u8"|"s8"|"u16"|"s16"|"u32"|"s32"|"u64"|"s64"|"f32"|"f64"|"text"
---@field count? integer Registers of text
---@field scale? number
---@field offset? number
---@field word_order? "big"|"little"
---@field byte_order? "big"|"little"
---@field bit? integer
---@field mask? integer
---@field flag? boolean
---@field inverted? boolean
---@field choices? table<string, integer>
---@field valid? number[] The least and the most
---@field sentinel? number|"nan" Served when there is no value; written, it ends the override
---@field writable? boolean
---@field override_for? Duration

---@class ModbusServerOptions
---@field listen string An IP address and a port
---@field registers ServedRegister[]
---@field readers? string[] Addresses and networks
---@field writers? string[]
---@field unit? integer
---@field fill? integer What an address without a tag reads as
---@field word_order? "big"|"little"
---@field byte_order? "big"|"little"
---@field override_for? Duration
---@field connections? integer
---@field idle? Duration

---Serves tags over Modbus TCP, which has no authentication.
---@param options ModbusServerOptions
function modbus_server(options) end

---@class MqttOptions
---@field broker string HOST:PORT
---@field username? string
---@field password? string
---@field tls? boolean
---@field ca? string A PEM file with the only authorities to trust
---@field certificate? string
---@field key? string
---@field client_id? string
---@field version? "5"|"3.1.1"
---@field keepalive? Duration
---@field prefix? string
---@field publish? boolean|string[] Tags, with * and ?
---@field every? Duration A changing number is sent at most this often
---@field refresh? Duration Every value is sent at least this often
---@field commands? boolean|string[] The tags that may be set, with * and ?
---@field override_for? Duration
---@field discovery? boolean For Home Assistant
---@field discovery_prefix? string

---@param options MqttOptions
function mqtt(options) end

---@class InputTag
---@field path? string|(string|integer)[] Such as "meters.0.power"
---@field topic? string
---@field type? "number"|"boolean"|"text"
---@field unit? string
---@field description? string
---@field scale? number
---@field offset? number
---@field valid? number[] The least and the most
---@field counter? boolean A total that only grows
---@field counts? string The power that this counter adds up, such as "power" or "-power"
---@field stale_after? Duration

---@class InputOptions: RequestOptions
---@field tags table<string, InputTag>
---@field poll? Duration
---@field topic? string
---@field request? { topic: string, payload?: string, every?: Duration } Makes the source speak
---@field partial? boolean A missing key changes nothing
---@field retained? boolean Take a retained message as new
---@field stale_after? Duration
---@field alarms? boolean

---Tags from a polled URL or from MQTT.
---@param name string
---@return fun(options: InputOptions)
function input(name) end

---@class FeedOptions: RequestOptions
---@field file? string
---@field every? Duration
---@field calls_per_day? integer The server's quota
---@field body? string Sent as a POST
---@field timezone? string
---@field date_order? string

---@class PriceOptions: FeedOptions
---@field tariff? { during?: string, buy: number, sell?: number }[]
---@field column? string
---@field unit? string
---@field buy_fee? number
---@field vat? number
---@field sell_fee? number
---@field sell_vat? number
---@field sell_price? number
---@field sell_column? string The column with the selling price
---@field sell_prices? string|FeedOptions A file or a feed with the selling price

---@param options PriceOptions
function prices(options) end

---@class ForecastOptions: FeedOptions
---@field calibrate? boolean Learn how its PV errs for this site. Irradiance is always learned so.

---Replaces the learned load or PV for the times that it covers.
---@param options ForecastOptions
function forecast(options) end

---@class PlannerOptions
---@field soc? string A tag
---@field grid? string A tag; positive imports
---@field battery_power? string A tag, with `grid`; positive discharges
---@field other_batteries? string|string[] The power of batteries that follow the same meter
---@field load? string A tag
---@field pv? string A tag
---@field capacity_kwh? number
---@field power? number
---@field charge_power? number
---@field efficiency? number Each way
---@field min_soc? number|string
---@field max_soc? number|string
---@field batteries? PlannerOptions[] Each with the options from `soc` to `max_soc` that are a battery's
---@field inverter? { power: string, rated_power: number }
---@field held_back? string A flag that is true while the PV is being limited
---@field peak_cost? number Per kW of the month's highest quarter hour of import
---@field peak_kw? number
---@field grid_frozen? string A flag that is true while the meter must set no peak
---@field import_limit? number
---@field export_limit? number
---@field wear_cost? number Per kWh discharged
---@field smoothing? Duration

---Plans a battery, into the tags `plan.*`.
---@param options PlannerOptions
function planner(options) end

---Gives a load its energy within a window, when that is cheapest.
---@param name string
---@return fun(options: FlexibleOptions)
function flexible(name) end

---Runs another file, or each that matches.
---@param path string
function include(path) end

---An environment variable. Unset without a default, it is an error.
---@param name string
---@param default? any
---@return string
function env(name, default) end

---Reading a tag that is not good ends the run, and the rule waits.
---@type table<string, any>
tags = {}

---Survives restarts.
---@type table<string, any>
retain = {}

---@param tag string
---@return boolean
function good(tag) end

---Seconds since the tag was last good.
---@param tag string
---@return number
function age(tag) end

---Unix seconds.
---@return integer
function now() end

---@param window string Such as "mon-fri 17:00-21:00" or "sunset-sunrise"
---@return boolean
function during(window) end

---@param text Duration
---@return number seconds
function duration(text) end

---Holds the tag at this value while the rule keeps asking.
---@param tag string
---@param value TagValue
function demand(tag, value) end

---Brings the winning demand within bounds, unless that has a higher priority. Alone it holds nothing.
---@param tag string
---@param bounds { min?: number, max?: number }
function limit(tag, bounds) end

---Seconds since the state machine of that name entered its step. Call `state_machine` first.
---@param name string
---@return number
function time_in_step(name) end

---Writes once, and does not undo it.
---@param tag string
---@param value TagValue
function write(tag, value) end

---@param name string DEVICE.command
---@param arguments? table
function command(name, arguments) end

---Raised while the condition is true.
---@param name string
---@param condition boolean?
---@param options? { severity?: Severity, message?: string, delay?: Duration, off_delay?: Duration }
function alarm(name, condition, options) end

---One webhook event. In a rule, put it under `rising`.
---@param message string
---@param data? table
---@param options? { record?: "test" } Also puts it in the journal
function notify(message, data, options) end

---Says what the rule is doing and why, for `why`, `status` and the dashboard. Calls in one run add up.
---@param text string
---@param options? { state?: string, active?: boolean, ends?: string|number } `ends` is a timer, a window or a time
function explain(text, options) end

-- Function blocks, by scripts/update_definitions.py.

---True once the input has been true for that long (TON). While `pause` is true, it ignores the input, and its time and its result stand still.
---@param name string
---@param input boolean?
---@param duration Duration
---@param options { pause?: boolean }?
---@return boolean
function on_delay(name, input, duration, options) end

---True while the input is true, and for that long afterwards (TOF).
---@param name string
---@param input boolean?
---@param duration Duration
---@return boolean
function off_delay(name, input, duration) end

---True for that long after the input turns true. The input cannot start it again in that time (TP).
---@param name string
---@param input boolean?
---@param duration Duration
---@return boolean
function pulse(name, input, duration) end

---True for one run when the input turns true, and also if it is true at the very first call (R_TRIG).
---@param name string
---@param input boolean?
---@return boolean
function rising(name, input) end

---True for one run when the input turns from true to false (F_TRIG, but never at the first call).
---@param name string
---@param input boolean?
---@return boolean
function falling(name, input) end

---True from when `set` is true until `reset` is. If both are true, `reset` wins (RS).
---@param name string
---@param set boolean?
---@param reset boolean?
---@return boolean
function latch(name, set, reset) end

---How many times the input has turned true (CTU).
---@param name string
---@param input boolean?
---@param reset boolean?
---@return integer
function counter(name, input, reset) end

---If `on` is below `off`, it turns on at or below `on`, and off at or above `off`. If `on` is above `off`, it turns on at or above `on`, and off at or below `off`. If an operator moves one of two settings past the other, each is used for the other, and the alarm `rule.NAME.crossed` is raised.
---@param name string
---@param value number
---@param options { on?: number, off?: number }?
---@return boolean
function hysteresis(name, value, options) end

---`kp`·e + `ki`·∫e dt − `kd`·d(value)/dt, where e = `setpoint` − value and time is in seconds. It does not wind up at `min` or `max`. Negative gains reverse its action. See [below](#pid).
---@param name string
---@param value number
---@param options { setpoint?: number, kp?: number, ki?: number, kd?: number, min?: number, max?: number, reset?: boolean }?
---@return number
function pid(name, value, options) end

---A value that moves towards the target by `rate` per second. Give `up` and `down` for a different rate each way. It begins at `start`, or at the target if there is none.
---@param name string
---@param target number
---@param options { rate?: number, up?: number, down?: number, start?: number }?
---@return number
function ramp(name, target, options) end

---The mean over the last `window` of time, weighted by how long each value lasted. The window is kept in 32 slices.
---@param name string
---@param value number
---@param window Duration
---@return number
function average(name, value, window) end

---The sum of value × time, with time in units of `per` (`"1s"` by default). `per = "1h"` turns W into Wh.
---@param name string
---@param value number
---@param options { per?: Duration, reset?: boolean }?
---@return number
function integral(name, value, options) end

---The name of the present step and, if it has changed in this call, of the step that was left. See [below](#state-machines).
---@param name string
---@param options { start?: string, steps?: table<string, Transition[]> }?
---@return string
function state_machine(name, options) end

-- End of the blocks.

---@class Scenario
---@field at fun(time: string)
---@field advance fun(duration: Duration)
---@field set fun(tag: string, value: TagValue?)
---@field play fun(file: string, each?: fun())
---@field prices fun(prices: number[]|string, each?: Duration)
---@field forecast fun(file: string)
---@field offline fun(device: string)
---@field online fun(device: string)
---@field restart fun(downtime?: Duration)
---@field crash fun(downtime?: Duration)
---@field step_clock fun(time: string)
---@field override fun(tag: string, value: TagValue?, duration?: Duration, options?: { bypass?: boolean })
---@field force fun(tag: string, value: TagValue?, duration?: Duration)
---@field reload fun(file?: string)
---@field acknowledge fun(patterns: string|string[], remark?: { by?: string, note?: string })
---@field shelve fun(patterns: string|string[], duration: Duration, remark?: { by?: string, note?: string })
---@field expect fun(tag: string, value: TagValue?, tolerance?: number)
---@field expect_alarm fun(name: string, active: boolean)
---@field expect_explanation fun(rule: string, words: string)
---@field explanation fun(rule: string): { text: string, state: string?, active: boolean, ends: string? }?
---@field get fun(tag: string): TagValue?
---@field demand fun(tag: string): TagValue?
---@field now fun(): integer
---@field notifications fun(): { time: number, message: string, data: table?, rule: string }[]
---@field events fun(): { time: number, type: string, alarm: string, severity: Severity, message: string }[]
---@field commands fun(): { time: number, name: string, arguments: table }[]

---For `wattloop test`.
---@param name string
---@param steps fun(t: Scenario)
function scenario(name, steps) end
