-- A house on the grid: batteries with losses that show whole percent, a 5 kW inverter, and a 2 kW boiler
-- on io.relay1. `p.load` and `p.sun` are in W. A scenario changes `p` as it goes. A device that is out of
-- reach goes on as it was.

local seconds = include "../seconds.lua"

return function(t, start, given)
  local p = {
    step = 60, load = 500, sun = 0, batteries = {}, limit = 100, boiler = 2000,
    heated = 0, cost = 0, exported = 0, peak = 0, quarter_wh = 0, crossed = 0, switched = {},
  }
  for key, value in pairs(given) do
    p[key] = value
  end
  t.at(start)

  local function follow(battery)
    local hours = p.step / 3600
    battery.asked = t.get(battery.name .. ".online") and (t.demand(battery.name .. ".setpoint") or 0) or battery.asked
    local most_out, most_in = battery.soc * 10 * battery.kwh * 0.95, (100 - battery.soc) * 10 * battery.kwh / 0.95
    battery.power = battery.deaf and 0 or math.max(math.min(battery.asked or 0, most_out / hours), -most_in / hours)
  end

  local function obey()
    for _, battery in ipairs(p.batteries) do
      follow(battery)
    end
    local on = t.get "io.relay1"
    if on ~= nil and on ~= (p.on or false) then
      p.on, p.switched[#p.switched + 1] = on, t.now() % 86400 / 3600
    end
    p.limit = t.get "pv.limit" or p.limit
  end

  local function show()
    p.made = p.deaf_inverter and p.sun or math.min(p.sun, 50 * p.limit)
    p.drawn = p.on and p.boiler or 0
    p.grid = p.load + p.drawn - p.made
    for _, battery in ipairs(p.batteries) do
      p.grid = p.grid - (battery.power or 0)
      t.set(battery.name .. ".soc", math.floor(battery.soc + 0.5))
      t.set(battery.name .. ".ac_power", battery.power or 0)
    end
    t.set("pv.power", math.floor(p.made + 0.5))
    t.set("heater.power", p.frozen_heater or p.drawn)
    -- No real meter stands quite still.
    p.flicker = 0.25 - (p.flicker or 0)
    t.set("meter.power", p.frozen_meter or p.grid + p.flicker)
  end

  local function account()
    local hours, most, least = p.step / 3600, 0, 0
    for _, battery in ipairs(p.batteries) do
      local power = battery.power
      battery.soc = battery.soc - (power > 0 and power / 0.95 or power * 0.95) * hours / 10 / battery.kwh
      most, least = math.max(most, power), math.min(least, power)
    end
    p.crossed = p.crossed + math.min(most, -least) * hours
    p.heated, p.exported = p.heated + p.drawn * hours / 1000, p.exported + math.max(-p.grid, 0) * hours / 1000
    p.cost = p.cost + p.grid * ((p.grid > 0 and p.buy or p.grid <= 0 and p.sell) or 0) * hours / 1000
    p.quarter_wh = p.quarter_wh + math.max(p.grid, 0) * hours
  end

  function p.run(time, each)
    for _ = 1, seconds(time) // p.step do
      show()
      t.advance "1s"
      obey()
      show()
      account()
      t.advance(p.step - t.now() % p.step)
      if t.now() % 900 == 0 then
        p.peak, p.quarter_wh = math.max(p.peak, 4 * p.quarter_wh), 0
      end
      if each then
        each()
      end
    end
  end

  t.set("io.relay1", false)
  t.set("pv.limit", 100)
  return p
end
