local plant = include "plant.lua"

local CHEAP_THEN_DEAR = { 0.05, 0.5, 0.5, 0.5, 0.5, 0.5, 0.5, 0.5, 0.5, 0.5, 0.5, 0.5 }
local DEAR_THEN_CHEAP = { 0.5, 0.5, 0.1, 0.1, 0.1, 0.1 }

local function begin(t, big_soc, small_soc, prices)
  local big, small = { name = "big", kwh = 10, soc = big_soc }, { name = "small", kwh = 2, soc = small_soc }
  local p = plant(t, "2026-01-05 00:00", { step = 10, load = 1200, batteries = { big, small } })
  t.reload "pool.lua"
  t.prices(prices)
  return p, big, small
end

scenario("batteries of different sizes are filled and emptied together, and none charges another", function(t)
  local p, big, small = begin(t, 20, 20, CHEAP_THEN_DEAR)
  p.run "30m"
  t.expect("big.setpoint", -2500)
  t.expect("small.setpoint", -800)
  p.run "1h"
  assert(math.abs(p.grid) < 50 and big.power > small.power and small.power > 0)
  p.run "2h30m"
  assert(big.soc > 19.4 and big.soc < 21 and small.soc > 19.4 and small.soc < 21 and p.crossed == 0)
end)

scenario("one that is full or empty is left alone", function(t)
  local p, big, small = begin(t, 20, 100, CHEAP_THEN_DEAR)
  p.run "10m"
  t.expect("big.setpoint", -2500)
  t.expect("small.setpoint", 0)
  p.run "50m"
  big.soc, small.soc = 90, 10
  p.run "10m"
  t.expect("big.setpoint", 1200, 50)
  t.expect("small.setpoint", 0)
end)

scenario("the other makes up for one that an interlock rests, or that does nothing", function(t)
  local p, big = begin(t, 80, 80, DEAR_THEN_CHEAP)
  p.load = 700
  t.set("io.input1", true)
  p.run "2m"
  t.expect("big.setpoint", 0)
  t.expect("small.setpoint", 700, 30)
  t.set("io.input1", false)
  big.deaf = true
  p.run "5m"
  t.expect("small.setpoint", 700, 30)
  t.expect_alarm("home.not_delivering", true)
end)

scenario("a short link drop changes nothing, and one that is out of reach is not fed", function(t)
  local p, big, small = begin(t, 60, 20, CHEAP_THEN_DEAR)
  p.run "50m"
  local asked = t.demand "big.setpoint"
  t.offline "small"
  t.advance "5s"
  t.expect("big.setpoint", asked, 50)
  p.run "5m"
  t.expect_alarm("home.input_lost", true)
  t.reload()
  p.run "10m"
  assert(small.power < 0 and p.crossed == 0)
  t.expect_explanation("home", "does not charge another")
  p.run "2h"
  assert(p.crossed == 0 and math.abs(big.power - 1200) < 50)
  t.online "small"
  p.run "2m"
  assert(small.power > 0)
end)

scenario("neither is charged from the other under an override", function(t)
  local p = begin(t, 20, 80, CHEAP_THEN_DEAR)
  t.override("small.setpoint", 500, "10m")
  p.run "9m"
  assert(p.crossed == 0)
  p.run "3m"
  t.expect("big.setpoint", -2500)
end)
