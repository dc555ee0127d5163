local generator = require "wattloop.generator"

site { timezone = "UTC", scan = "10s" }
device "meter" { driver = "sdm120", tcp = "meter.example:502" }
device "io" { driver = "relay_board", tcp = "io.example:502" }

local fuel = { idle = 0.6, per_kwh = 0.25, start = 0.1 }
generator "rated" {
  output = "io.relay1", contactor = "io.relay2", warm_up = "6m", cool_down = "6m", fuel = fuel, power = 4000,
}
generator "metered" { output = "io.relay3", running = "io.input1", fuel = fuel, power = "meter.power" }
