-- The site that `wattloop demo` runs. The demo sets the four variables to its simulated devices.
site { name = "demo" }

device "solar"   { driver = "dingo",    serial = env "DEMO_SOLAR", poll = "500ms" }
device "battery" { driver = "duravolt", rtu_over_tcp = env "DEMO_BATTERY" }
device "fire"    { driver = "en54c",    tcp = env "DEMO_FIRE", poll = "500ms" }

webhook "ops" { url = env "DEMO_WEBHOOK" }

rule "support the solar bank" {
  priority = 10,
  run = function()
    if hysteresis("low", tags.solar.soc, { on = 30, off = 50 }) then
      demand("battery.setpoint", 800)
    end
  end,
}
