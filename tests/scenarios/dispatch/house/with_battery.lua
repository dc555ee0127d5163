local dispatch = require "wattloop.dispatch"

include "site.lua"
dispatch "home" { battery = "big", grid = "meter.power", pv = "pv.power", capacity_kwh = 5, power = 2500 }
