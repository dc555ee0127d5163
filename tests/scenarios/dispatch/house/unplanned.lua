local flexible = require "wattloop.flexible"

include "devices.lua"
flexible "car" { output = "pv.limit", on = 80, off = 0, power = 4000, energy_kwh = 2, during = "01:00-06:00" }
