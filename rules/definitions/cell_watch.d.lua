---@meta wattloop.cell_watch
-- luacheck: ignore

---@class CellWatchOptions
---@field device string An m3749
---@field max_sag Level V from the average cell down to the lowest
---@field max_spread Level V from the lowest cell to the highest
---@field min_voltage? Level
---@field max_impedance? Level mΩ
---@field cells? integer How many cells are connected, for max_impedance
---@field delay? Duration
---@field label? string The title of its card

---Alarms for weak and unbalanced cells.
---@param name string
---@return fun(options: CellWatchOptions)
local function cell_watch(name) end

return cell_watch
