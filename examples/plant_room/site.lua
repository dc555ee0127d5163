-- A plant room that is only watched: the fire alarm's EN54C supply, the door locks' HPSG3, and an
-- M3749 on a 48 V standby battery of 24 cells. Each fault flag of theirs is an alarm with no rule.
--
--   wattloop test examples/plant_room/site.lua examples/plant_room/plant_room_test.lua
--   wattloop sim --site examples/plant_room/site.lua
--   SUPPLIES=/dev/ttyUSB0 MONITOR=/dev/ttyUSB1 OPS_URL=... OPS_SECRET=... NTFY_URL=... PING_URL=... \
--     wattloop run examples/plant_room/site.lua

local battery_test = require "wattloop.battery_test"
local cell_watch = require "wattloop.cell_watch"

site { name = "plant_room", timezone = "Europe/London", ride_through = "30s" }

-- The supplies share a bus, so one of them has been given another address at its panel.
device "fire" { driver = "en54c", serial = env "SUPPLIES", unit = 1, label = "Fire alarm supply" }
device "doors" { driver = "hpsg3", serial = env "SUPPLIES", unit = 2, label = "Door lock supply" }
device "cells" { driver = "m3749", serial = env "MONITOR", poll = "5s", label = "Standby battery" }

-- The maintenance desk gets everything, signed. Whoever is on call is woken only for what is critical.
webhook "ops" { url = env "OPS_URL", secret = env "OPS_SECRET" }
webhook "on_call" { url = env "NTFY_URL", format = "ntfy", min_severity = "critical", group = "5s" }
-- A dead controller sends no alert, so an outside monitor raises one when these stop.
heartbeat { url = env "PING_URL", every = "5m" }
http { listen = "127.0.0.1:8080" }

-- No device here has a meter. This gives the energy accounts what the locks draw.
tag "locks.power" {
  unit = "W", description = "What the door locks draw",
  value = function() return tags.doors.output_voltage * tags.doors.output_current end,
}
dashboard { load = "locks.power" }

-- The batteries are there for short cuts. A long one has the alarm below.
alarms "*.f01_ac_power_fail" { severity = "warning", delay = "30s" }

for _, supply in ipairs { "fire", "doors" } do
  rule(supply .. " on battery") {
    run = function()
      alarm(supply .. ".long_outage", tags[supply].f01_ac_power_fail, {
        severity = "critical", delay = "30m", message = "On its battery for half an hour",
      })
    end,
  }
end

-- In working hours, and on different days. Take the limit from the batteries' data sheet.
battery_test "fire_test" { label = "Fire alarm battery", device = "fire", cron = "0 10 * * mon", max_resistance = 250 }
battery_test "doors_test" { label = "Door lock battery", device = "doors", cron = "0 10 * * tue" }

-- For 2 V lead-acid cells that float at 2.25 V.
cell_watch "standby" {
  label = "Standby cells", device = "cells", max_sag = 0.06, max_spread = 0.15, min_voltage = 1.85,
}

setting "warm_at" { default = 30, min = 20, max = 45, unit = "°C", description = "Heat shortens a battery's life" }

rule "watch the temperature" {
  run = function()
    local temperature, limit = tags.cells.temperature, tags.settings.warm_at
    alarm("standby.warm", hysteresis("warm", temperature, { on = limit, off = limit - 3 }), {
      delay = "15m", message = ("The standby battery is at %.0f °C"):format(temperature),
    })
  end,
}

schedule "weekly report" {
  cron = "0 8 * * wed",
  run = function()
    notify(("Battery tests: fire %s, doors %s"):format(tags.fire_test.result, tags.doors_test.result))
  end,
}
