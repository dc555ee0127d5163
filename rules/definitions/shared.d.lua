---@meta
-- What several parts of the library take.

---@alias Level number|string A number, or a setting such as "settings.reserve"

---@class BatteryLimits
---@field max_power? number W
---@field max_charge_power? number W
---@field min_soc? Level
---@field max_soc? Level

---@class RegulatedBattery: BatteryLimits
---@field device string
---@field capacity_kwh? number
---@field soc? string
---@field power? string Positive discharges
---@field setpoint? string

---@class RegulatorOptions: BatteryLimits
---@field grid string The grid meter, in W; positive imports
---@field batteries string|(string|RegulatedBattery)[]
---@field smoothing? Duration
---@field deadband? number W
---@field lost_input? "release"|"idle"
---@field priority? integer
---@field label? string The title of its card
