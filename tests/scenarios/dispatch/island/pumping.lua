include "island.lua" {}

flexible "pump" { output = "io.relay3", power = 1000, energy_kwh = 2, during = "06:00-20:00", min_run = "30m" }
