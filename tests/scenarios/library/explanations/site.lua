site { timezone = "Europe/Amsterdam" }

device "solar" { driver = "dingo", tcp = "solar.example:502" }
device "io" { driver = "relay_board", tcp = "io.example:502", label = "Relay board" }
device "spare" { driver = "duravolt", tcp = "spare.example:502", label = "Spare battery" }
device "fire" { driver = "en54c", tcp = "fire.example:502", label = "Fire panel" }
device "cells" { driver = "m3749", tcp = "cells.example:502" }
label "io.input2" "Low fuel"
label "io.relay3" "Water heater"

local function part(word)
  return require("wattloop." .. word)
end

part "generator" "generator" {
  output = "io.relay1", running = "io.input1", inhibit = "io.input2", quiet = "22:00-07:00", attempts = 2,
  soc = { tag = "solar.soc", start_at = 35, stop_at = 80, quiet_start_at = 25, quiet_stop_at = 40 },
}
part "load_shedding" "loads" {
  soc = "solar.soc",
  loads = {
    { output = "io.relay3", off = true, shed_at = 60, restore_at = 90 },
    { output = "io.relay4", off = true, shed_at = 20, restore_at = 35, label = "Freezer" },
  },
}
part "low_soc_support" "support" { soc = "solar.soc", battery = "spare", power = 1200 }
part "battery_test" "weekly" { device = "fire" }
part "cell_watch" "string" { device = "cells", max_sag = 0.05, max_spread = 0.2 }
