local dispatch = require "wattloop.dispatch"

include "devices.lua"
prices { url = "https://prices.example/", sell_price = 0 }
dispatch "home" {
  battery = "big", grid = "meter.power", capacity_kwh = 10, power = 2500, peak_cost = 50, peak_kw = 2.5,
}
