include "devices.lua"
prices { url = "https://prices.example/", sell_price = 0 }

flexible "boiler" {
  output = "io.relay1", power = 2000, energy_kwh = 2, during = "00:00-06:00", min_run = "30m", meter = "heater.power",
}

interlock "dry boiler" {
  run = function()
    if good "io.input1" and tags.io.input1 then demand("io.relay1", false) end
  end,
}
