-- The site that `wattloop demo` runs. The demo sets the variables to its simulated devices.
site { name = "Demo (simulated)", timezone = env "DEMO_ZONE" }

device "solar"   { driver = "dingo",    serial = env "DEMO_solar", poll = "500ms" }
device "battery" { driver = "duravolt", rtu_over_tcp = env "DEMO_battery" }
device "fire"    { driver = "en54c",    tcp = env "DEMO_fire", poll = "500ms" }
device "access"  { driver = "hpsg3",    tcp = env "DEMO_access" }
device "cells"   { driver = "m3749",    serial = env "DEMO_cells" }
device "meter"   { driver = "sdm630",   rtu_over_tcp = env "DEMO_meter" }

webhook "ops" { url = env "DEMO_WEBHOOK" }

setting "support_power" {
  default = 800, min = 0, max = 2500, unit = "W", description = "What the battery gives while the solar bank is low",
}

tag "site.solar_power" {
  unit = "W",
  value = function() return tags.solar.charge_current * tags.solar.battery_voltage end,
}

rule "support the solar bank" {
  priority = 10,
  run = function()
    if hysteresis("low", tags.solar.soc, { on = 30, off = 50 }) then
      demand("battery.setpoint", tags.settings.support_power)
    end
  end,
}
