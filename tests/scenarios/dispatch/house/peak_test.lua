local plant = include "plant.lua"

-- Power is cheap for an hour, so the plan would charge at full power but for the peak.
local function begin(t, start, soc)
  local p = plant(t, start, { step = 10, batteries = { { name = "big", kwh = 10, soc = soc } } })
  t.reload "peak.lua"
  t.prices { 0.1, 0.4, 0.4, 0.4, 0.4, 0.4, 0.4, 0.4, 0.4, 0.4, 0.4, 0.4, 0.4, 0.4, 0.4, 0.4, 0.4, 0.4 }
  return p
end

scenario("it charges up to the peak that is billed anyway, and gives way to a load within the quarter", function(t)
  local p = begin(t, "2026-01-05 00:00", 40)
  p.run "20m"
  t.expect("plan.peak_limit", 2500)
  t.expect("big.setpoint", -2000, 50)
  p.load = 4500
  p.run "5m"
  t.offline "meter"
  t.advance "5s"
  t.online "meter"
  p.run "3m"
  t.expect_explanation("home", "to keep the month's peak down")
  p.run "2m"
  assert(p.peak < 2500, p.peak)
  t.expect("plan.peak", p.peak, 20)
end)

scenario("the peak and the running quarter outlast a crash, and a new month starts afresh", function(t)
  local p = begin(t, "2026-01-31 23:00", 40)
  p.batteries[1].deaf, p.load = true, 4000
  p.run "10m"
  t.crash(0)
  p.load = 1000
  p.run "6m"
  t.expect("plan.peak", 3000, 40)
  t.expect_alarm("home.not_delivering", true)
  t.restart "10m"
  t.expect("plan.peak", 3000, 40)
  p.run "35m"
  t.expect("plan.peak", 0)
end)

scenario("a frozen meter sets no peak", function(t)
  local p = begin(t, "2026-01-05 00:00", 40)
  p.run "5m"
  p.frozen_meter = 6000
  p.run "40m"
  t.expect_alarm("home.meter_frozen", true)
  assert(t.get "plan.peak" < 2500)
  p.frozen_meter = nil
  p.run "1m"
  t.expect_alarm("home.meter_frozen", false)
end)
