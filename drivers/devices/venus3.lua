-- Marstek Venus E v3, Venus A and Venus D: controlled like the Duravolt, but read elsewhere.

local marstek = require "wattloop.common.marstek"
local slow = marstek.slow

local function state_of_charge(device, percent)
  return marstek.settled_soc(device, percent <= 100 and percent or nil)
end

local function any_set(_, ...)
  return math.max(...) ~= 0
end

-- Nothing may read 32103: asked for alone, it makes the battery drop the connection.
local tags = marstek.tags()
for name, tag in pairs {
  battery_power = { holding = 30001, type = "s16", unit = "W", description = "Positive charges" },
  ac_power = { holding = 30006, type = "s16", unit = "W", description = "Positive discharges" },
  battery_voltage = { holding = 30100, scale = 0.01, unit = "V", description = "Battery voltage" },
  battery_current = { holding = 30101, type = "s16", scale = 0.1, unit = "A", description = "Positive charges" },
  soc = { from = { { holding = 32104 } }, value = state_of_charge, unit = "%", description = "State of charge" },
  ac_frequency = slow(32204, "u16", 0.1, "Hz", "Grid frequency"),
  max_cell_temperature = slow(35010, "s16", 0.1, "°C", "Warmest cell"),
  min_cell_temperature = slow(35011, "s16", 0.1, "°C", "Coldest cell"),
  fault = {
    from = { "fault_word1", "fault_word2", "fault_word3", "fault_word4" }, kind = "boolean", value = any_set,
    alarm = "critical", description = "The battery reports a fault",
  },
} do
  tags[name] = tag
end
for n = 1, 2 do
  tags["alarm_word" .. n] = slow(35999 + n, "u16", 1, nil, "Raw alarm bits")
end
for n = 1, 4 do
  tags["fault_word" .. n] = { holding = 36099 + n, description = "Raw fault bits" }
end

local function identify(device)
  local name = marstek.read_name(device)
  if name and name ~= "" and not name:find "^VNS" then
    device:refuse(("this is a %s, whose registers mean other things; use the driver \"duravolt\""):format(name))
  end
  return name and name ~= ""
end

return {
  description = "Marstek Venus E v3, Venus A and Venus D",
  line = { baud = 115200, gap = "150ms", timeout = "5s", reopen_delay = "1.5s" },
  limits = { registers_per_read = 32 },
  identify = identify,
  detect = marstek.note_work_mode,
  tags = tags,
  commands = marstek.commands(),
}
