---@meta wattloop.generator
-- luacheck: ignore

---@class GeneratorCondition
---@field tag string
---@field start_at Level
---@field stop_at Level
---@field quiet_start_at? Level
---@field quiet_stop_at? Level
---@field start_delay? Duration
---@field stop_delay? Duration

---@class GeneratorPlan
---@field capacity_kwh number Of the bank
---@field load string|string[]
---@field pv? string|string[]
---@field efficiency? number Each way
---@field reserve? Level The SOC that the plan stays above
---@field min_soc? Level Another name for reserve
---@field max_soc? number At which the bank is full
---@field power? number W that the generator gives, until that is learned
---@field charge_power? number The most W that the bank takes
---@field discharge_power? number The most W that the bank gives
---@field full_every? Duration

---@class GeneratorOptions
---@field output string The relay that is closed while the engine is to run
---@field running? string An input that is true while the engine turns
---@field contactor? string A relay that connects the load to a warm engine
---@field inhibit? string An input that stops it at once
---@field request? string An input that asks for a run
---@field inhibit_delay? Duration For how long a change of `inhibit` must last
---@field request_delay? Duration
---@field soc? GeneratorCondition
---@field voltage? GeneratorCondition
---@field load? GeneratorCondition
---@field plan? GeneratorPlan Runs it when that burns least
---@field quiet? string|string[] Such as "22:00-07:00"
---@field warm_up? Duration
---@field cool_down? Duration
---@field min_run? Duration
---@field max_run? Duration
---@field min_rest? Duration
---@field max_run_rest? Duration The pause after a run that reached max_run
---@field attempts? integer
---@field start_timeout? Duration
---@field stop_timeout? Duration For how long it may turn after its relay has opened
---@field retry_delay? Duration
---@field lockout? Duration After the last attempt, until it tries again
---@field exercise? { during: string, after?: Duration, duration?: Duration }
---@field max_starts? integer In 6 hours, without an alarm
---@field initial_hours? number
---@field service? { hours?: number, every?: Duration }
---@field power? number|string W under load, or a tag that measures it
---@field fuel? { idle?: number, per_kwh?: number, start?: number } L an hour, per kWh and a start
---@field lost_input? "stop"|"keep"|"run"
---@field lost_delay? Duration
---@field priority? integer
---@field label? string The title of its card

---Runs a generator with a two-wire start.
---@param name string
---@return fun(options: GeneratorOptions)
local function generator(name) end

return generator
