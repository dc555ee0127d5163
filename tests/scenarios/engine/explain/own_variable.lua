-- luacheck: globals explain
device "io" { driver = "relay_board", tcp = "io.example:502" }
device "solar" { driver = "dingo", tcp = "solar.example:502" }

local load_shedding = require "wattloop.load_shedding"
load_shedding "loads" { soc = "solar.soc", loads = { output = "io.relay3", off = true, shed_at = 20, restore_at = 35 } }

rule "count" {
  run = function()
    explain = (explain or 0) + 1
    demand("io.relay2", explain > 0)
  end,
}
