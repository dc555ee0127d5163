-- The site that `wattloop demo` runs. The demo sets the variables to its simulated devices.
local dispatch = require "wattloop.dispatch"

site { name = "Demo (simulated)", timezone = env "DEMO_ZONE", currency = "EUR", ride_through = "30s" }

-- The workshop: a solar bank with a monitor on its cells, and a plug-in battery that helps out.
device "solar"   { driver = "dingo",    label = "Solar bank",      serial = env "DEMO_solar", poll = "500ms" }
device "cells"   { driver = "m3749",    label = "Cell monitor",    serial = env "DEMO_cells" }
device "battery" { driver = "duravolt", label = "Support battery", rtu_over_tcp = env "DEMO_battery" }
-- The house: a battery on dynamic prices, a grid meter, and a meter on the panels.
device "storage" { driver = "duravolt", label = "House battery",   tcp = env "DEMO_storage" }
device "meter"   { driver = "sdm630",   label = "Grid meter",      rtu_over_tcp = env "DEMO_meter" }
device "roof"    { driver = "sdm120",   label = "Roof panels",     tcp = env "DEMO_roof" }
-- The power supplies of the fire panel and of the door locks.
device "fire"    { driver = "en54c",    label = "Fire panel",      tcp = env "DEMO_fire", poll = "500ms" }
device "access"  { driver = "hpsg3",    label = "Door locks",      tcp = env "DEMO_access" }

label "solar.battery_voltage" "Bank voltage"
label "cells.cell_voltage_spread" "Spread of the cells"
label "fire.output_voltage" "Fire panel's supply"

webhook "ops" { url = env "DEMO_WEBHOOK" }
http { listen = env "DEMO_LISTEN" }

prices { file = "prices.csv", sell_price = 0.06 }
forecast { file = "forecast.csv" }

setting "support_power" {
  default = 800, min = 0, max = 2500, unit = "W", description = "What the battery gives while the solar bank is low",
}
setting "reserve" {
  default = 20, min = 12, max = 90, unit = "%", description = "What the house battery keeps for a power cut",
}

rule "support the solar bank" {
  priority = 10,
  run = function()
    if hysteresis("low", tags.solar.soc, { on = 30, off = 50 }) then
      demand("battery.setpoint", tags.settings.support_power)
      explain(("The support battery gives %.0f W until the bank is back at 50 %%; it is at %.0f %%."):format(
        tags.settings.support_power, tags.solar.soc), { state = "supporting", active = true })
    else
      explain(("The support battery gives %.0f W once the bank falls to 30 %%; it is at %.0f %%."):format(
        tags.settings.support_power, tags.solar.soc), { state = "standing by" })
    end
  end,
}

interlock "rest a hot battery" {
  run = function()
    if hysteresis("hot", tags.storage.max_cell_temperature, { on = 50, off = 42 }) then
      demand("storage.setpoint", 0)
      explain("The house battery is hot, and rests until it has cooled to 42 °C.", { state = "resting" })
    end
  end,
}

dispatch "house" {
  label = "Battery plan",
  battery = "storage", grid = "meter.power", pv = "roof.power",
  capacity_kwh = 5.12, power = 2500, reserve = "settings.reserve", wear_cost = 0.02,
}

schedule "test the fire panel's battery" {
  cron = "0 10 * * mon",
  run = function() command "fire.battery_test" end,
}

dashboard {
  note = "Devices, prices and history are simulated.",
  batteries = {
    { name = "Solar bank", soc = "solar.soc" },
    { name = "Support battery", soc = "battery.soc" },
    { name = "House battery", soc = "storage.soc" },
  },
  readings = { "solar.battery_voltage", "cells.cell_voltage_spread", "fire.output_voltage" },
}
