include "site.lua"
planner { grid = "meter.power", pv = "pv.power" }
