---@meta wattloop.low_soc_support
-- luacheck: ignore

---@class LowSocSupportOptions
---@field soc string The tag of the bank that needs support
---@field start_at? Level
---@field stop_at? Level
---@field battery string The device that discharges
---@field power Level W
---@field floor? Level The battery's own SOC at which it stops
---@field floor_hysteresis? number
---@field behind_meter? boolean False if the grid meter does not see this battery
---@field priority? integer
---@field label? string The title of its card

---Discharges a battery while a bank is low.
---@param name string
---@return fun(options: LowSocSupportOptions)
local function low_soc_support(name) end

return low_soc_support
