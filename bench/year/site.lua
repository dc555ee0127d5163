-- Ten rules of the usual kinds, for the speed of `wattloop test`.
site { timezone = "Europe/Amsterdam", latitude = 52.1, longitude = 5.2, scan = env("SCAN", "1s") }

device "solar"   { driver = "dingo",       serial = "/dev/ttyUSB0" }
device "battery" { driver = "duravolt",    tcp = "battery.example:502" }
device "io"      { driver = "relay_board", tcp = "relays.example:502" }

local integrates = env("INTEGRATE", false)

local function hold(name, priority, output, value, condition)
  rule(name) {
    priority = priority,
    run = function()
      if condition(tags.solar.soc) then demand(output, value) end
    end,
  }
end

hold("support", 10, "battery.setpoint", 800, function(soc) return hysteresis("low", soc, { on = 30, off = 50 }) end)
hold("store", 5, "battery.setpoint", -800, function(soc) return hysteresis("full", soc, { on = 85, off = 70 }) end)
hold("evening", 0, "battery.setpoint", 400, function(soc) return during "17:00-21:00" and soc < 80 end)
hold("generator", 0, "io.relay1", true, function(soc) return latch("run", soc < 15, soc > 60) end)
hold("pump", 0, "io.relay2", true, function(soc) return on_delay("surplus", soc > 75, "10m") end)
hold("fan", 0, "io.relay3", true, function(soc) return off_delay("hot", soc > 88, "15m") end)
hold("lights", 0, "io.relay4", true, function(soc) return during "sunset-sunrise" and soc > 20 end)
hold("horn", 0, "io.relay5", true, function(soc) return pulse("warn", soc < 12, "5s") end)

rule "watch" { run = function() alarm("low", tags.solar.soc < 20, { delay = "5m" }) end }

rule "report" {
  run = function()
    if integrates then integral("charge", tags.solar.soc, { per = "1h" }) end
    if rising("full", tags.solar.soc > 89) then notify "full" end
  end,
}
