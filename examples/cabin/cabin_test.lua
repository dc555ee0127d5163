local START, CHARGER, HEATER, SOCKETS_OFF = "io.relay1", "io.relay2", "io.relay3", "io.relay4"

local function begin(t, time, soc)
  t.at(time)
  t.set("solar.soc", soc)
  t.set("solar.battery_voltage", 25)
  t.set("battery.soc", 80)
  t.set("io.input1", false)
  t.set("io.input2", false)
end

local function bank_at(t, soc)
  t.set("solar.soc", soc)
  t.advance "1m"
end

local function engine_fires(t)
  t.expect(START, true)
  t.set("io.input1", true)
  t.advance "1m"
  t.expect(CHARGER, true)
end

scenario("as the bank runs down, the cheapest remedy comes first", function(t)
  begin(t, "2026-01-05 09:00", 70)
  t.expect(HEATER, true)
  bank_at(t, 60)
  t.expect(HEATER, false)
  t.expect("battery.setpoint", 0)
  bank_at(t, 45)
  t.expect("battery.setpoint", 300)
  t.expect(START, false)
  bank_at(t, 35)
  engine_fires(t)
  t.expect(SOCKETS_OFF, nil)

  t.advance "2h"
  bank_at(t, 80)
  t.expect("battery.setpoint", 0)
  t.expect(CHARGER, false)
  t.advance "2m"
  t.expect(START, false)
  t.expect(HEATER, false)
end)

scenario("at night the generator waits for 25 %, and does no more than it must", function(t)
  begin(t, "2026-01-05 23:00", 30)
  t.advance "2h"
  t.expect(START, false)
  bank_at(t, 25)
  engine_fires(t)
  t.advance "30m"
  bank_at(t, 40)
  t.advance "2m"
  t.expect(START, false)
  t.set("io.input1", false)
  t.at "2026-01-06 07:00"
  t.expect(START, true)
end)

scenario("a low voltage starts it, whatever the SOC claims", function(t)
  begin(t, "2026-01-05 09:00", 70)
  t.set("solar.battery_voltage", 23)
  t.advance "2m"
  t.expect(START, true)
end)

scenario("an empty bank is spared, whatever an operator asks and whether or not it can be read", function(t)
  begin(t, "2026-01-05 09:00", 70)
  t.override(HEATER, true, "1h")
  t.override("battery.setpoint", -500, "1h")
  t.set("solar.battery_voltage", 22)
  t.advance "1s"
  t.offline "solar"
  t.advance "10m"
  t.expect(HEATER, false)
  t.expect("battery.setpoint", 0)
end)

scenario("a generator that will not start is an alarm, and is tried again after six hours", function(t)
  begin(t, "2026-01-05 09:00", 30)
  t.advance "5m"
  t.expect_alarm("generator.fail_to_start", true)
  t.at "2026-01-05 15:04"
  t.expect(START, false)
  t.advance "30s"
  t.expect(START, true)
end)

scenario("with no fuel and an empty Duravolt, the sockets go off", function(t)
  begin(t, "2026-01-05 09:00", 20)
  t.set("io.input2", true)
  t.set("battery.soc", 20)
  t.advance "5m"
  t.expect(START, false)
  t.expect("battery.setpoint", 0)
  t.expect(SOCKETS_OFF, true)
  t.expect_alarm("fuel.low", true)
  t.expect_alarm("support.exhausted", true)
end)

scenario("the Duravolt is filled from the sun, and never at night", function(t)
  begin(t, "2026-06-01 13:00", 99)
  t.expect("battery.setpoint", -500)
  bank_at(t, 92)
  t.expect("battery.setpoint", 0)
  bank_at(t, 99)
  t.at "2026-06-01 21:00"
  t.expect("battery.setpoint", 0)
end)

scenario("without the Dingo, the Duravolt and the generator stop, and the report still comes", function(t)
  begin(t, "2026-01-05 09:00", 30)
  t.advance "1m"
  engine_fires(t)
  t.advance "1h"
  t.offline "solar"
  t.advance "8m"
  t.expect("battery.setpoint", 0)
  t.expect(START, false)
  t.expect_alarm("solar.offline", true)
  t.set("io.input1", false)
  t.at "2026-01-05 17:00"
  assert(t.notifications()[1].message == "Bank unknown, Duravolt 80 %, generator stopped")
end)

scenario("after a power cut the charge goes on, from a cold start", function(t)
  begin(t, "2026-01-05 09:00", 30)
  t.advance "1m"
  engine_fires(t)
  bank_at(t, 50)
  t.crash "10m"
  for _, name in ipairs { START, CHARGER, "io.input1" } do
    t.set(name, false)
  end
  t.advance "1m"
  t.expect(CHARGER, false)
  engine_fires(t)
end)
