site { timezone = "UTC", scan = "1m", ride_through = "30s" }
for unit, name in ipairs { "big", "small" } do
  device(name) { driver = "duravolt", tcp = "batteries.example:502", unit = unit }
end
device "meter" { driver = "sdm630", tcp = "meter.example:502" }
device "heater" { driver = "sdm120", tcp = "heater.example:502" }
device "pv" { driver = "inverter.lua", tcp = "pv.example:502" }
device "io" { driver = "relay_board", tcp = "io.example:502" }
