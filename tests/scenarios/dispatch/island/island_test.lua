local plant = include "plant.lua"

-- A day with 15 kWh of sun and 12 of load is learned, and the bank is then at `soc` at that hour.
local function begin(t, hour, soc, file)
  local p = plant(t, "2026-03-02 00:00", { soc = 60 })
  if file then
    t.reload(file)
  end
  p.run((24 + hour) * 3600 - 60)
  p.soc, p.runs, p.lowest, p.pumped = soc, {}, 100, 0
  return p
end

local function until_running(t, p)
  assert(p.run("6h", function() return t.get "genset.state" == "running" end), "it did not start")
end

scenario("the fixed levels run until a day has been learned, and that run teaches its power", function(t)
  local p = plant(t, "2026-03-02 06:00", { soc = 32, sky = 0 })
  p.run "5m"
  t.expect("plan.generator", nil)
  t.expect_explanation("genset", "There is no plan, since it takes a day to learn")
  p.run "5h"
  assert(#p.runs == 1 and p.runs[1].to >= 79.5)
  t.expect("plan.generator_power", 4000, 150)
  t.expect("genset.fuel_used", p.fuel, 0.05 * p.fuel)
  t.crash "1m"
  t.expect("plan.generator_power", 4000, 150)
  t.expect_alarm("plan.failing", false)
end)

scenario("it does not start just before the sun, although the bank touches the start level", function(t)
  local p = begin(t, 6, 37.3)
  p.run "4h"
  assert(p.lowest < 31.5 and p.lowest > 29.5, p.lowest)
  assert(#p.runs == 0)
end)

scenario("it charges ahead of the quiet hours, and only as far as the night needs", function(t)
  local p = begin(t, 19, 50)
  p.run "16m"
  t.expect("plan.generator_reason", "quiet_hours")
  t.expect_explanation("genset", "so that it need not run in quiet hours")
  p.run "11h"
  local run = p.runs[1]
  assert(run.hour + run.minutes / 60 < 22.1 and run.to < 72, run.to)
  assert(p.lowest > 29 and (#p.runs == 1 or p.runs[2].hour >= 6))
end)

scenario("it starts at once when the reserve is reached between plans, and not for the stop level", function(t)
  local p = begin(t, 7, 45)
  p.run "4m"
  t.expect("io.relay1", false)
  p.soc = 30
  p.run "1m"
  t.expect("genset.reason", "plan")
  p.run "2h"
  assert(#p.runs == 1 and p.runs[1].minutes >= 30 and p.runs[1].to < 55)
end)

scenario("in quiet hours only the quiet levels start it", function(t)
  local p = begin(t, 1, 22)
  p.run "1h"
  t.expect("plan.generator", true)
  assert(#p.runs == 0)
  until_running(t, p)
  t.expect("genset.reason", "soc")
  assert(p.soc < 16)
  p.run "6h"
  assert(p.runs[#p.runs].to < 55, "the night's low SOC has carried it to the stop level")
end)

scenario("a run goes on through a link drop, a reload and a crash", function(t)
  local p = begin(t, 21, 30)
  until_running(t, p)
  local function still_running()
    t.expect("io.relay2", true)
    p.run "1m"
    t.expect("genset.state", "running")
    t.expect("genset.reason", "plan")
  end
  p.run "31m"
  t.offline "bank"
  t.advance "5s"
  t.online "bank"
  still_running()
  t.reload()
  still_running()
  t.crash "10s"
  still_running()
  assert(#p.runs == 1)
end)

scenario("without its load the plan lapses, and the fixed levels run", function(t)
  local p = begin(t, 7, 45)
  p.run "2m"
  t.set("bank.load_power", nil)
  t.advance "5m"
  t.expect("plan.generator", false)
  t.advance "15m"
  t.expect_explanation("genset", "since bank.load_power cannot be read, so the fixed levels apply")
  t.set("bank.soc", 30)
  t.advance "1m"
  t.expect("genset.reason", "soc")
end)

scenario("a frozen SOC, or a charger that does nothing, ends the plan's run and teaches nothing", function(t)
  local p = begin(t, 17, 30)
  until_running(t, p)
  p.run "4m"
  p.frozen = true
  p.run "80m"
  t.expect("io.relay1", false)
  t.expect_alarm("plan.failing", true)
  p.frozen = false
  p.run "2m"
  t.expect_alarm("plan.failing", false)
  p.soc, p.no_charger = 31, true
  p.run "85m"
  t.expect_alarm("plan.failing", true)
  t.expect("genset.reason", "soc")
  t.expect("plan.generator_power", 3000)
end)

scenario("an interlock beats the plan, and a generator that fails to start is an alarm", function(t)
  local p = begin(t, 17, 30, "pumping.lua")
  t.set("settings.service", true)
  p.run "10m"
  t.expect("plan.generator", true)
  t.expect("io.relay1", false)
  t.expect_alarm("genset.held_off", true)
  p.broken = true
  t.set("settings.service", false)
  p.run "15m"
  t.expect_alarm("genset.fail_to_start", true)
  t.expect("plan.generator_power", 3000)
end)

scenario("a full charge that is due is seen through its taper, and the sun's counts", function(t)
  local p = plant(t, "2026-03-02 09:00", { soc = 99, tapers = true })
  t.reload "tended.lua"
  p.run "6h"
  p.sky, p.load = 0, function() return 0.1 end
  p.run "20h"
  t.crash "1m"
  p.run "11h"
  assert(#p.runs == 0, "the sun has filled it")
  p.run("48h", function() return p.runs[1] and not p.turning end)
  assert(#p.runs == 1 and p.runs[1].to > 99.3)
end)

scenario("PV that a full bank throttles is not learned as a dull day", function(t)
  local p = plant(t, "2026-03-02 00:00", { soc = 100, load = function(hour) return hour < 17 and 0.2 or 1 end })
  p.run "17h"
  p.soc = 100
  p.run "16h"
  p.soc = 33
  p.run "20m"
  t.expect("plan.generator_reason", "none")
end)

scenario("a pump runs on the sun, and is kept off a bank that the generator cannot save", function(t)
  local p = begin(t, 6, 60, "pumping.lua")
  p.run "14h"
  assert(math.abs(p.pumped - 2) < 0.05 and #p.runs == 0, p.pumped)
  p.run "10m"
  p.soc, p.sky, p.broken, p.pumped = 25, 0, true, 0
  p.run "10m"
  t.offline "bank"
  t.at "2026-03-04 05:59"
  t.online "bank"
  p.run "14h2m"
  assert(p.pumped == 0)
  t.expect_alarm("pump.missed", true)
end)
