local generator = require "wattloop.generator"

return function(plan)
  site { timezone = "UTC", scan = "1m", ride_through = "30s" }
  device "bank" { driver = "controller.lua", tcp = "bank.example:502" }
  device "io" { driver = "relay_board", tcp = "io.example:502" }
  setting "service" { default = false }

  plan.capacity_kwh, plan.load, plan.pv, plan.power = 15, "bank.load_power", "bank.pv_power", 3000
  generator "genset" {
    output = "io.relay1", contactor = "io.relay2", running = "io.input1", start_timeout = "2m",
    soc = { tag = "bank.soc", start_at = 30, stop_at = 80, start_delay = 0, quiet_start_at = 15, quiet_stop_at = 20 },
    quiet = "22:00-06:00", min_run = "30m",
    fuel = { idle = 0.24, per_kwh = 0.24, start = 0.1 },
    plan = plan,
  }

  interlock "service" {
    run = function()
      if tags.settings.service then demand("io.relay1", false) end
    end,
  }
end
