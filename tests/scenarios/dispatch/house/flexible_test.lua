local plant = include "plant.lua"

local CHEAP_AT_TWO = { 0.3, 0.3, 0.1, 0.3, 0.25, 0.3, 0.05, 0.05 }

local function begin(t, prices)
  local p = plant(t, "2026-01-05 00:00", {})
  if prices then
    t.prices(prices)
  end
  return p
end

local function near(found, expected, tolerance)
  assert(math.abs(found - expected) <= tolerance, ("expected %g, found %g"):format(expected, found))
end

scenario("with only prices, it takes the cheapest hour of its window", function(t)
  local p = begin(t, CHEAP_AT_TWO)
  p.run "1h"
  t.expect_explanation("boiler", "waits for the time that the plan finds best: 0 of 2 kWh")
  p.run "7h"
  assert(#p.switched == 2 and p.switched[1] // 0.25 == 8)
  near(p.heated, 2, 0.04)
  t.expect_alarm("boiler.missed", false)
end)

scenario("a quarter hour that is cheap alone does not break its minimum run", function(t)
  local p = begin(t)
  t.prices({ 0.01, 0.5, 0.5, 0.01, 0.5, 0.5, 0.01, 0.5, 0.5, 0.01, 0.5, 0.2, 0.2, 0.2, 0.2, 0.2,
    0.5, 0.5, 0.5, 0.5, 0.5, 0.5, 0.5, 0.5 }, "15m")
  p.run "6h"
  near(p.heated, 2, 0.04)
  for index = 1, #p.switched, 2 do
    assert(p.switched[index + 1] - p.switched[index] >= 0.5)
  end
end)

scenario("it gets its energy once, through a link drop, a reload, a crash and a stop", function(t)
  local p = begin(t, CHEAP_AT_TWO)
  p.run "2h10m"
  t.offline "io"
  t.offline "heater"
  t.advance "5s"
  t.online "io"
  t.online "heater"
  p.run "10m"
  t.reload()
  t.expect("io.relay1", true)
  p.run "10m"
  t.crash "1s"
  t.expect("io.relay1", true)
  p.run "5m"
  assert(#p.switched == 1)
  t.restart "20m"
  p.run "3h10m"
  near(p.heated, 2.1, 0.12)
  t.expect_alarm("boiler.missed", false)
end)

scenario("without prices it runs as late as is safe", function(t)
  local p = begin(t)
  p.run "4h30m"
  t.expect_explanation("boiler", "since there is no plan")
  p.run "2h"
  assert(#p.switched == 2 and p.switched[1] > 4.5 and p.switched[2] < 5.8)
  near(p.heated, 2, 0.04)
end)

scenario("an interlock beats it, it makes up what it can, and what is missed is an alarm", function(t)
  local p = begin(t, CHEAP_AT_TWO)
  t.set("io.input1", true)
  p.run "5h30m"
  assert(p.heated == 0)
  t.set("io.input1", false)
  p.run "1h"
  near(p.heated, 1, 0.04)
  t.expect_alarm("boiler.missed", true)
  t.at "2026-01-06 00:00"
  p.run "6h"
  t.expect_alarm("boiler.missed", false)
end)

scenario("a car that comes late gets its energy, and not at the dearest time", function(t)
  local p = begin(t, CHEAP_AT_TWO)
  p.boiler = 0
  p.run "3h"
  t.expect("plan.boiler_reason", "idle")
  p.boiler = 2000
  p.run "5m"
  t.expect("io.relay1", false)
  p.run "3h"
  near(p.heated, 2, 0.1)
  t.expect_alarm("boiler.not_taken", false)
end)

scenario("a relay that says yes and does nothing is an alarm", function(t)
  local p = begin(t, CHEAP_AT_TWO)
  p.boiler = 0
  p.run "6h1m"
  t.expect("io.relay1", false)
  t.expect_alarm("boiler.not_taken", true)
  t.reload "devices.lua"
  t.expect_alarm("boiler.not_taken", false)
end)

scenario("a frozen meter does not pass for its energy", function(t)
  local p = begin(t, CHEAP_AT_TWO)
  p.frozen_heater = 2000
  p.run "6h"
  near(p.heated, 2, 0.04)
end)

scenario("a window that passes while the controller is down is an alarm", function(t)
  begin(t, CHEAP_AT_TWO).run "7h"
  t.crash "1d"
  t.expect_alarm("boiler.missed", true)
end)

scenario("it is kept out of the learned load, so no battery is charged for it", function(t)
  local battery = { name = "big", kwh = 5, soc = 20 }
  local p = plant(t, "2026-01-05 00:00", { load = 0, batteries = { battery } })
  t.reload "with_battery.lua"
  p.run "6h"
  near(p.heated, 2, 0.04)
  t.at "2026-01-06 00:00"
  t.prices { 0.1, 0.5, 0.5, 0.5, 0.5, 0.5, 0.5 }
  p.run "1h"
  near(p.heated, 4, 0.08)
  near(battery.soc, 20, 2)
end)

scenario("with a meter and no battery, it takes the surplus that it has learned of", function(t)
  local p = begin(t)
  t.reload "no_battery.lua"
  local function day()
    p.run "3h"
    p.sun = 3000
    p.run "1h"
    p.sun = 0
    p.run "2h"
  end
  day()
  t.at "2026-01-06 00:00"
  t.prices { 0.3, 0.3, 0.2, 0.3, 0.3, 0.3 }
  p.exported = 0
  day()
  near(p.exported, 0.5, 0.1)
end)

scenario("with nothing to plan by it runs at once, on any two values of its output", function(t)
  t.at "2026-01-05 00:00"
  t.reload "unplanned.lua"
  t.set("pv.limit", 0)
  t.advance "59m"
  t.expect("pv.limit", 0)
  t.advance "30m"
  t.expect("pv.limit", 80)
  t.advance "2m"
  t.expect("pv.limit", 0)
end)

scenario("a clock that was wrong and is set right misses no window", function(t)
  local p = plant(t, "1999-01-01 03:00", {})
  p.run "10m"
  t.step_clock "2026-01-05 01:20"
  p.run "1m"
  t.expect_alarm("boiler.missed", false)
  p.run "5h"
  near(p.heated, 2, 0.04)
end)
