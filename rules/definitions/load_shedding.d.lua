---@meta wattloop.load_shedding
-- luacheck: ignore

---@class SheddableLoad
---@field output string
---@field off TagValue The value that switches it off
---@field on? TagValue
---@field shed_at? Level
---@field restore_at? Level
---@field draws? number W
---@field label? string What to call the load

---@class LoadSheddingOptions
---@field soc? string
---@field voltage? string
---@field load? string
---@field loads SheddableLoad[] The least important first
---@field shed_at? Level
---@field restore_at? Level
---@field shed_delay? Duration
---@field restore_delay? Duration
---@field lost_input? "keep"|"shed"|"restore"
---@field lost_delay? Duration
---@field priority? integer
---@field label? string The title of its card

---Switches loads off in order, and back on in steps.
---@param name string
---@return fun(options: LoadSheddingOptions)
local function load_shedding(name) end

return load_shedding
