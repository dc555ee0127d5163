site { timezone = "Europe/Amsterdam" }

device "battery" { driver = "duravolt", tcp = "battery.example:502" }
device "meter" { driver = "sdm630", tcp = "meter.example:502" }

local function part(word)
  return require("wattloop." .. word)
end

part "dispatch" "plan" { battery = "battery", grid = "meter.power", capacity_kwh = 5, power = 2500 }
prices { tariff = { { buy = 0.3, sell = 0.1 } } }
part "time_of_use" "night" { battery = "battery", windows = { during = "00:00-06:00", charge = 2000, to = 90 } }
for word, more in pairs { self_consumption = {}, zero_export = {}, peak_shaving = { limit = 4000 } } do
  part(word)(word) { grid = "meter.power", batteries = "battery", max_power = 2500, limit = more.limit }
end
