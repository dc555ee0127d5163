---@meta wattloop.self_consumption
-- luacheck: ignore

---@class SelfConsumptionOptions: RegulatorOptions
---@field target? Level What the meter should read, in W

---Stores the surplus and covers the load.
---@param name string
---@return fun(options: SelfConsumptionOptions)
local function self_consumption(name) end

return self_consumption
