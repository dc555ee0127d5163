-- An off-grid cabin: a 24 V bank on a Dingo solar controller, a Duravolt battery on the inverter's
-- AC side, and a relay board for the generator and two loads.
--
--   wattloop test examples/cabin/site.lua examples/cabin/cabin_test.lua
--   wattloop sim --site examples/cabin/site.lua
--   DINGO=/dev/ttyUSB0 RELAYS=/dev/ttyUSB1 BATTERY=HOST:PORT NTFY_URL=... wattloop run examples/cabin/site.lua
--
-- As the bank runs down, the cheapest remedy comes first:
--
--   60 %  the water heater goes off
--   45 %  the Duravolt takes over the load
--   35 %  the generator starts, unless its plan has seen to that; at night, not until 25 %
--   20 %  the sockets go off, which leaves the lights and the fridge

local generator = require "wattloop.generator"
local load_shedding = require "wattloop.load_shedding"
local low_soc_support = require "wattloop.low_soc_support"

-- A link that drops for less than `ride_through` changes nothing.
site { name = "cabin", timezone = "Europe/Amsterdam", latitude = 52.1, longitude = 5.2, ride_through = "30s" }

device "solar" { driver = "dingo", serial = env "DINGO", label = "Solar bank" }
device "battery" { driver = "duravolt", rtu_over_tcp = env "BATTERY", poll = "2s", label = "Duravolt" }
device "io" { driver = "relay_board", serial = env "RELAYS", relays = 4, inputs = 2, label = "Relay board" }

label "io.relay1" "Generator start"
label "io.relay2" "Charger contactor"
label "io.relay3" "Water heater"
label "io.relay4" "Socket cut-off"
label "io.input1" "Generator running"
label "io.input2" "Low fuel"

webhook "phone" { url = env "NTFY_URL", format = "ntfy", group = "5s" }
http { listen = "127.0.0.1:8080" }

-- Keep `power` below what the cabin always uses, unless the inverter can take power back.
setting "support_power" { default = 300, min = 50, max = 800, unit = "W" }

low_soc_support "support" {
  label = "Support for the bank",
  soc = "solar.soc", start_at = 45, stop_at = 55,
  battery = "battery", power = "settings.support_power", floor = 20,
}

-- The Duravolt is filled only from sun that the bank has no room for.
rule "store the surplus" {
  run = function()
    local full = hysteresis("full", tags.solar.soc, { on = 98, off = 92 })
    if full and during "sunrise+2h-sunset-2h" and tags.battery.soc < 100 then
      demand("battery.setpoint", -500)
      explain("The bank is full, so the Duravolt stores the sun that is left.", { state = "charging", active = true })
    end
  end,
}

-- Released, it would follow its own work mode, and might charge itself from the bank.
rule "otherwise hold the Duravolt still" {
  priority = -1,
  run = function() demand("battery.setpoint", 0) end,
}

-- The Dingo measures currents, and the plan needs powers. The generator's charger is on its external shunt.
tag "bank.solar" {
  unit = "W",
  value = function() return tags.solar.charge_current * tags.solar.battery_voltage end,
}
tag "bank.load" {
  unit = "W",
  value = function()
    return (tags.solar.load_current + tags.solar.external_load_current) * tags.solar.battery_voltage
  end,
}

generator "generator" {
  output = "io.relay1", -- the two-wire start
  contactor = "io.relay2", -- connects the charger once the engine is warm
  running = "io.input1",
  inhibit = "io.input2", -- the low-fuel switch
  inhibit_delay = "5s", -- fuel sloshes
  soc = { tag = "solar.soc", start_at = 35, stop_at = 80, quiet_start_at = 25, quiet_stop_at = 40 },
  -- A counted SOC drifts, so the voltage is a second opinion.
  voltage = { tag = "solar.battery_voltage", start_at = 23.2, stop_at = 28.2, quiet_start_at = 22.6 },
  quiet = "22:00-07:00",
  -- After a day of learning it runs when that burns least. Until then, and as a backstop, the levels above apply.
  plan = { capacity_kwh = 2.4, load = "bank.load", pv = "bank.solar", full_every = "14d" },
  power = 1500,
  fuel = { idle = 0.2, per_kwh = 0.35, start = 0.05 },
  max_run = "6h",
  lockout = "6h", -- nobody may be there to reset a failed start
  exercise = { during = "sat 11:00-13:00", after = "13d" },
  service = { hours = 200, every = "365d" },
}

-- Relays open when the controller stops. The heater is on a normally open contact, so it goes off
-- then; the sockets are on a normally closed one, so they stay on.
load_shedding "loads" {
  soc = "solar.soc",
  loads = {
    { output = "io.relay3", off = false, on = true, shed_at = 60, restore_at = 90 },
    { output = "io.relay4", off = true, shed_at = 20, restore_at = 35, label = "Socket circuit" },
  },
}

-- Nobody can override this, and it holds on if the Dingo falls silent.
interlock "spare an empty bank" {
  run = function()
    if hysteresis("empty", tags.solar.battery_voltage, { on = 22.4, off = 24.5 }) then
      demand("io.relay3", false)
      limit("battery.setpoint", { min = 0 })
      explain "The bank is empty, so the heater stays off and the Duravolt does not charge until it is at 24.5 V."
    end
  end,
}

-- The heater goes off on any dull day, which is no news.
alarms "loads.shedding" { severity = "info" }

rule "warn of low fuel" {
  run = function()
    alarm("fuel.low", tags.io.input2, { message = "The generator is low on fuel, and will not start", delay = "1m" })
  end,
}

-- It reads through `good`, so that a dead device does not silence the report.
schedule "evening report" {
  at = "sunset",
  run = function()
    local function percent(name)
      return good(name) and ("%.0f %%"):format(tags[name]) or "unknown"
    end
    notify(("Bank %s, Duravolt %s, generator %s"):format(
      percent "solar.soc", percent "battery.soc", tags.generator.state))
  end,
}
