local dispatch = require "wattloop.dispatch"

include "devices.lua"
prices { url = "https://prices.example/", buy_fee = 0.2 }
dispatch "home" {
  battery = "big", grid = "meter.power", capacity_kwh = 5, power = 2000,
  inverter = { power = "pv.power", limit = "pv.limit", rated_power = 5000, percent = true },
}

interlock "rest" {
  run = function()
    if good "io.input1" and tags.io.input1 then demand("big.setpoint", 0) end
  end,
}
