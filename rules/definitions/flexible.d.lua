---@meta wattloop.flexible
-- luacheck: ignore

---@class FlexibleOptions
---@field output string The tag that switches the load
---@field on? TagValue What switches it on; true by default
---@field off? TagValue
---@field power number W while it is on
---@field energy_kwh number What it must get in each window
---@field during? string Such as "22:00-07:00"; each day by default
---@field min_run? Duration
---@field meter? string A tag that measures its power
---@field fallback? "late"|"at_once" When it runs while there is no plan
---@field priority? integer
---@field label? string The title of its card

---Gives a load its energy within a window, when that is cheapest.
---@param name string
---@return fun(options: FlexibleOptions)
local function flexible(name) end

return flexible
