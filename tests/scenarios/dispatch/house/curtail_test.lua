local plant = include "plant.lua"

local function begin(t, soc)
  local battery = { name = "big", kwh = 5, soc = soc }
  local p = plant(t, "2026-06-01 12:00", { step = 10, sun = 4000, batteries = { battery } })
  t.reload "curtailing.lua"
  t.prices { -0.05, 0.1, 0.1, 0.1 }
  return p, battery
end

local function near(found, expected, tolerance)
  assert(math.abs(found - expected) <= tolerance, ("expected %g, found %g"):format(expected, found))
end

scenario("while exporting costs money the battery takes what it can, and the rest is held back", function(t)
  local p, battery = begin(t, 62)
  p.run "5m"
  near(battery.power, -2000, 20)
  near(p.made, 2500, 60)
  t.expect_explanation("home", "since exporting costs money")
  battery.soc = 100
  p.run "50m"
  near(p.made, 500, 60)
  assert(p.exported < 0.03, p.exported)
  p.run "6m"
  t.expect("pv.limit", nil)
  near(p.made, 4000, 0)
end)

scenario("a cloud is not made up from the grid, and a link drop changes nothing", function(t)
  local p = begin(t, 30)
  p.run "5m"
  local limit = t.demand "pv.limit"
  t.offline "pv"
  t.advance "5s"
  t.expect("pv.limit", limit)
  t.online "pv"
  p.sun = 1200
  p.run "3m"
  near(p.grid, 0, 60)
end)

scenario("a battery that rests or does nothing lets no surplus out", function(t)
  local p, battery = begin(t, 30)
  t.set("io.input1", true)
  p.run "3m"
  near(p.grid, 0, 60)
  t.set("io.input1", false)
  p.run "3m"
  near(battery.power, -2000, 20)
  near(p.grid, 0, 60)
  battery.deaf = true
  p.run "3m"
  near(p.grid, 0, 60)
end)

scenario("an inverter that ignores its limit is an alarm, and a frozen meter lets it go", function(t)
  local p = begin(t, 30)
  p.deaf_inverter = true
  p.run "5m"
  t.expect_alarm("home.not_curtailing", true)
  p.deaf_inverter, p.frozen_meter = false, -300
  p.run "10m"
  t.expect("pv.limit", nil)
end)
