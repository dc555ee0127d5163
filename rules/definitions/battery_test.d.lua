---@meta wattloop.battery_test
-- luacheck: ignore

---@class BatteryTestOptions
---@field device string An en54c or hpsg3
---@field cron? string
---@field every? Duration
---@field patience? Duration How long it waits for the mains
---@field timeout? Duration
---@field settle? Duration
---@field max_resistance? number mΩ
---@field label? string The title of its card

---Tests a Pulsar supply's battery, and reports the result.
---@param name string
---@return fun(options: BatteryTestOptions)
local function battery_test(name) end

return battery_test
