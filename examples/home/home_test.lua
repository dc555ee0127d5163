-- The meter reads `load` while the battery is idle.
local function begin(t, soc, load)
  t.at "2026-01-05 03:00"
  t.set("battery.soc", soc)
  t.set("battery.ac_power", 0)
  t.set("battery.max_cell_temperature", 25)
  t.set("solar.power", 0)
  t.set("meter.power", load)
end

scenario("it charges in the cheap hour, and sells in the dear one", function(t)
  begin(t, 20, 400)
  t.prices { 0.01, 0.90, 0.20, 0.20 }
  t.expect("prices.buy", (0.01 + 0.11) * 1.21, 1e-9)
  t.expect("battery.setpoint", -2500)
  t.advance "1h"
  t.set("battery.soc", 90)
  t.expect("battery.setpoint", 2500)
end)

scenario("between the two it covers the load, as that changes", function(t)
  begin(t, 80, 400)
  t.prices { 0.20, 0.15, 0.15, 0.15 }
  t.expect("battery.setpoint", 400)
  t.set("battery.ac_power", 400)
  t.set("meter.power", 900)
  t.advance "1m"
  t.expect("battery.setpoint", 1300, 20)
end)

scenario("the reserve is kept at any price, and filled when it is raised", function(t)
  begin(t, 20, 400)
  t.prices({ 2.00, 0.20, 0.20 }, "15m")
  t.expect("battery.setpoint", 0)
  t.set("settings.reserve", 80)
  t.expect("battery.setpoint", -2500)
end)

scenario("when prices run out it covers the load, and says so", function(t)
  begin(t, 50, 400)
  t.prices { 0.10 }
  t.expect_alarm("prices.missing", false)
  t.advance "1h"
  t.expect_alarm("prices.missing", true)
  t.expect("prices.buy", nil)
  t.expect("battery.setpoint", 400)
end)

scenario("a hot battery rests, whatever the price", function(t)
  begin(t, 20, 400)
  t.prices { -0.30, 0.30 }
  t.expect("battery.setpoint", -2500)
  assert(#t.notifications() == 1)
  t.set("battery.max_cell_temperature", 52)
  t.expect("battery.setpoint", 0)
end)

scenario("it goes on resting when its thermometer fails", function(t)
  begin(t, 80, 2400)
  t.prices { 0.90, 0.10 }
  t.set("battery.max_cell_temperature", 52)
  t.advance "1m"
  t.set("battery.max_cell_temperature", -273)
  t.restart "1m"
  t.advance "10m"
  t.expect("battery.setpoint", 0)
  t.expect_alarm("interlock.rest a hot battery.blind", true)
end)

scenario("without the grid meter the battery is given back", function(t)
  begin(t, 20, 400)
  t.prices { 0.01, 0.90 }
  t.offline "solar"
  t.advance "1m"
  t.expect("battery.setpoint", -2500)
  t.offline "meter"
  t.advance "20s"
  t.expect("battery.setpoint", -2500)
  t.advance "40s"
  t.expect("battery.setpoint", nil)
end)

scenario("it settles with a slow battery and a meter that is three seconds late", function(t)
  begin(t, 80, 400)
  t.prices { 0.20, 0.15, 0.15, 0.15 }
  local power, past = 0, { 0, 0, 0 }
  for second = 1, 120 do
    power = power + (t.demand "battery.setpoint" - power) / 3
    table.insert(past, power)
    t.set("battery.ac_power", power)
    t.set("meter.power", 1500 - table.remove(past, 1))
    t.advance "1s"
    assert(second < 60 or math.abs(power - 1500) < 30, ("%.0f W after %d s"):format(power, second))
  end
end)

scenario("the boiler heats in the cheapest two hours of its window", function(t)
  t.at "2026-01-05 11:45"
  t.set("battery.soc", 20)
  t.set("battery.ac_power", 0)
  t.set("meter.power", 400)
  t.set("io.relay1", false)
  t.prices { 0.30, 0.02, 0.03, 0.30, 0.30, 0.30, 0.30 }
  t.expect("io.relay1", false)
  t.at "2026-01-05 12:46"
  t.expect("io.relay1", true)
  t.expect_explanation("boiler", "the plan finds this the best time")
end)
