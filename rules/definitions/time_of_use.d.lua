---@meta wattloop.time_of_use
-- luacheck: ignore

---@class TimeOfUseOptions
---@field battery string The device
---@field windows { during: string, charge?: Level, discharge?: Level, to?: Level }[]
---@field reserve? Level
---@field behind_meter? boolean False if the grid meter does not see this battery
---@field priority? integer
---@field label? string The title of its card

---Charges, discharges or holds a battery in fixed windows.
---@param name string
---@return fun(options: TimeOfUseOptions)
local function time_of_use(name) end

return time_of_use
