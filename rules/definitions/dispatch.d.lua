---@meta wattloop.dispatch
-- luacheck: ignore

---@class DispatchOptions: BatteryLimits
---@field battery? string The device
---@field batteries? string|(string|RegulatedBattery)[]
---@field inverter? { power: string, limit: string, rated_power: number, percent?: boolean }
---@field grid? string|string[] The grid meter; positive imports
---@field load? string|string[]
---@field pv? string|string[]
---@field capacity_kwh? number
---@field power? number W
---@field charge_power? number W
---@field efficiency? number Each way
---@field reserve? Level The SOC kept for a power cut
---@field import_limit? number W
---@field export_limit? number W
---@field wear_cost? number Per kWh discharged
---@field peak_cost? number Per kW of the month's highest quarter hour of import
---@field peak_kw? number The least peak that is billed anyway
---@field smoothing? Duration
---@field deadband? number W
---@field fallback? "self_consumption"|"release"
---@field priority? integer
---@field label? string The title of its card

---Runs a battery for the least cost.
---@param name string
---@return fun(options: DispatchOptions)
local function dispatch(name) end

return dispatch
