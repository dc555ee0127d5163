local dispatch = require "wattloop.dispatch"

include "devices.lua"
prices { url = "https://prices.example/", sell_price = 0 }
dispatch "home" {
  grid = "meter.power", max_power = 2500,
  batteries = { { device = "big", capacity_kwh = 10 }, { device = "small", capacity_kwh = 2, max_power = 800 } },
}

interlock "rest" {
  run = function()
    if good "io.input1" and tags.io.input1 then demand("big.setpoint", 0) end
  end,
}
