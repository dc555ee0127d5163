-- A house that must not export: a SunSpec inverter, a Duravolt battery and a grid meter. The battery
-- takes the surplus, and the inverter is held back by what is left.
--
--   wattloop test examples/no_export/site.lua examples/no_export/no_export_test.lua
--   wattloop sim --site examples/no_export/site.lua
--   INVERTER=HOST:502 BATTERY=HOST:PORT METER=/dev/ttyUSB0 OPS_URL=... wattloop run examples/no_export/site.lua
--
-- When the controller stops or loses power, the inverter goes back to full power. Where an export is
-- forbidden by the grid operator, the inverter's own certified limiter must stand behind this.

local zero_export = require "wattloop.zero_export"

-- A link that drops for less than this changes nothing.
site { name = "no_export", timezone = "Europe/Amsterdam", ride_through = "20s" }

-- An SMA also needs unit = 126.
device "solar" { driver = "sunspec", tcp = env "INVERTER", control = true, label = "Solar inverter" }
device "battery" { driver = "duravolt", rtu_over_tcp = env "BATTERY", label = "House battery" }
device "meter" { driver = "sdm630", serial = env "METER", label = "Grid meter" }

webhook "ops" { url = env "OPS_URL" }

zero_export "house" {
  label = "No export",
  grid = "meter.power",
  batteries = "battery",
  max_power = 2500,
  margin = 50,
  inverter = { power = "solar.power", limit = "solar.pv_limit", rated_power = 5000 },
}

-- This beats zero_export, which then holds the inverter back instead. If the temperature is lost
-- while the battery is hot, the battery goes on resting.
interlock "rest a hot battery" {
  run = function()
    local hot = hysteresis("hot", tags.battery.max_cell_temperature, { on = 50, off = 42 })
    alarm("battery.hot", hot, { message = "The battery is resting until it has cooled" })
    if hot then
      demand("battery.setpoint", 0)
      explain("The battery is hot, and rests until it has cooled to 42 °C.", { state = "resting" })
    end
  end,
}
