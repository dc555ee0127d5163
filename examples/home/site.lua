-- A home on dynamic prices: a Duravolt battery, a grid meter, a meter on the solar inverter, and a
-- relay for the boiler.
--
--   wattloop test examples/home/site.lua examples/home/home_test.lua
--   wattloop sim --site examples/home/site.lua
--   BATTERY=HOST:PORT METERS=/dev/ttyUSB0 PRICES_URL=... OPS_URL=... wattloop run examples/home/site.lua

local dispatch = require "wattloop.dispatch"

-- A link that drops for less than `ride_through` changes nothing.
site { name = "home", timezone = "Europe/Amsterdam", currency = "EUR", ride_through = "30s" }

device "battery" { driver = "duravolt", rtu_over_tcp = env "BATTERY", label = "House battery" }
device "meter" { driver = "sdm630", serial = env "METERS", unit = 1, label = "Grid meter" }
-- Wired so that output is positive.
device "solar" { driver = "sdm120", serial = env "METERS", unit = 2, baud = 9600, label = "Solar meter" }

device "io" { driver = "relay_board", serial = env "METERS", unit = 3, relays = 1, inputs = 0, label = "Relay board" }
label "io.relay1" "Boiler"

webhook "ops" { url = env "OPS_URL" }

-- Day-ahead prices, in any shape that `wattloop prices` reads. Take the fees from your contract.
prices { url = env "PRICES_URL", buy_fee = 0.11, vat = 21, sell_fee = 0.02 }

-- What is kept for a power cut. Raise it from the dashboard when a storm is coming.
setting "reserve" { default = 20, min = 12, max = 90, unit = "%" }

dispatch "battery" {
  label = "Battery plan",
  battery = "battery",
  grid = "meter.power",
  pv = "solar.power",
  capacity_kwh = 5.12,
  power = 2500,
  efficiency = 0.92,
  reserve = "settings.reserve",
  wear_cost = 0.03,
}

-- Two hours of heating a day, when that is cheapest, and done in time for the evening.
flexible "boiler" { output = "io.relay1", power = 2000, energy_kwh = 4, during = "07:00-18:00", min_run = "30m" }

-- A reading outside this range is a broken sensor, and not a cool battery.
sensor "battery.max_cell_temperature" { valid = { -40, 120 } }

-- An interlock beats dispatch and any operator. If the thermometer fails, a hot battery goes on resting.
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

rule "tell of free power" {
  run = function()
    if rising("free", tags.prices.buy < 0) then
      notify("Using power earns money now")
    end
  end,
}
