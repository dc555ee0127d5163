-- The demo's world, a smallholding. The house is on the grid, with panels on its roof and a battery
-- that follows the prices. The workshop runs on a solar bank of its own, helped by a plug-in battery.
-- While one watches, that bank is made tiny, so that it empties and fills. This is a plant file, as
-- `wattloop sim --site` takes them, that also gives `world` its devices and its past.
local world, start_time, start_hour = ...
local say = world.say

local CELLS, BANK_WH, TINY_BANK_KWH = 24, 14000, 0.056
local STORAGE_WH, STORAGE_W, EFFICIENCY = 5120, 2500, 0.95
local ROOF_W, BANK_SUN_W = 2400, 700
local STORY_END, LONGEST_STEP = 15, 0.25 -- seconds
local FAULT_START, FAULT_END, FAULT_EVERY = 7, 11, 600 -- seconds
local PAST_DAYS, DAYS_AHEAD = 366, 14
local SELL_PRICE = 0.06 -- as in site.lua
local PRICES = { -- per kWh, from midnight
  0.21, 0.19, 0.17, 0.15, 0.15, 0.18, 0.26, 0.34, 0.36, 0.29, 0.22, 0.17,
  0.13, 0.11, 0.12, 0.16, 0.24, 0.35, 0.44, 0.47, 0.39, 0.31, 0.26, 0.23,
}

local function clamp(number, least, most) return math.min(math.max(number, least), most) end
local function round(number) return math.floor(number + 0.5) end
local function peak(hour, at, width) return math.exp(-((hour % 24 - at) / width) ^ 2) end

-- From 0 to 1. The morning has a few clouds.
local function sun(hour)
  local height = math.max(math.sin((hour % 24 - 6) / 14 * math.pi), 0) ^ 1.5
  return height * (0.96 + 0.04 * math.sin(hour * 9)) * (1 - 0.45 * peak(hour, 10.2, 0.3) - 0.3 * peak(hour, 11.4, 0.2))
end

local function bank_sun_w(hour) return BANK_SUN_W * sun(hour) end
local function roof_w(hour) return ROOF_W * sun(hour) end

local function workshop_w(hour)
  return 70 + 900 * peak(hour, 13.5, 1.2) + 120 * peak(hour, 17, 1.5) + 10 * math.sin(hour * 400)
end

local function house_w(hour)
  local meals = 900 * peak(hour, 7.5, 0.9) + 350 * peak(hour, 12.5, 1.2) + 1500 * peak(hour, 19, 1.6)
  return 330 + meals + 20 * math.sin(hour * 700)
end

local function price(hour) return PRICES[math.floor(hour % 24) + 1] end

local bank_soc, battery_soc, storage_soc = 38, 70, 45
local told = {}

local function tell(what, value, message)
  if told[what] ~= value then
    told[what] = value
    if message then say(what, message) end
  end
end

-- A plug-in battery's own model obeys the setpoint and keeps its charge.
local function watch_battery()
  local setpoint, power = get "battery.setpoint", get "battery.ac_power"
  if not setpoint then
    tell("battery", false, told.battery and "released: back to its own settings")
  elseif power ~= 0 then
    tell("battery", setpoint, ("takes over: %s at %d W"):format(power < 0 and "charging" or "discharging",
      math.abs(power)))
  end
end

-- The first round is quick, to tell the story; after it there is time to look around.
local function watch_bank(elapsed, seconds)
  local rate = get "solar.charge_current" > get "solar.load_current" and 2.5 or -2
  if elapsed < STORY_END then
    bank_soc = clamp(bank_soc + rate * seconds, 5, 100)
    set("solar.soc", bank_soc)
  end
  local soc = round(get "solar.soc")
  if soc % (elapsed < STORY_END and 2 or 10) == 0 then
    tell("solar", soc, ("state of charge %d %%, %s"):format(soc, rate < 0 and "falling" or "rising"))
  end
end

-- Cell 17 is getting weak.
local function show_cells(volts)
  for cell = 1, CELLS do
    local weak = cell == 17 and 1 or 0
    local millivolts = round(1000 * volts / CELLS + 9 * math.sin(cell * 2.4) - 55 * weak)
    set(("cells.cell%d_voltage"):format(cell), millivolts / 1000)
    set(("cells.cell%d_impedance"):format(cell), round(85 + 5 * math.sin(cell * 1.7) + 40 * weak) / 100)
  end
  set("cells.average_cell_voltage", round(1000 * volts / CELLS) / 1000)
end

local function run_mains(elapsed)
  local failed = elapsed % FAULT_EVERY >= FAULT_START and elapsed % FAULT_EVERY < FAULT_END
  set("fire.f01_ac_power_fail", failed)
  tell("fire", failed, failed and "the fire panel's power supply loses its mains" or told.fire and "the mains is back")
end

local elapsed, shown_volts = 0, nil

local function start()
  set("solar.soc", bank_soc)
  set("battery.soc", battery_soc)
  set("storage.soc", round(storage_soc))
end

-- On a busy machine the story slows down, and skips nothing.
local function step(seconds)
  local volts, story_seconds = get "solar.battery_voltage", math.min(seconds, LONGEST_STEP)
  set("cells.battery_voltage", volts)
  set("cells.battery_current", get "solar.charge_current" - get "solar.load_current")
  if volts ~= shown_volts then show_cells(volts) end
  watch_battery()
  watch_bank(elapsed, story_seconds)
  run_mains(elapsed)
  elapsed, shown_volts = elapsed + story_seconds, volts
end

-- The weather of a past day, in spells of a few days: its hours of light, the sun's strength, and
-- how cold it is. Yesterday was as fine as today.
local function weather(days_ago)
  if days_ago < 2 then return 14, 1, 0 end
  local winter = (1 + math.cos(2 * math.pi * ((start_time / 86400 - days_ago + 10) % 365.25) / 365.25)) / 2
  local clouds = 0.5 + 0.3 * math.sin(days_ago * 0.9) + 0.2 * math.sin(days_ago * days_ago)
  return 16 - 7 * winter, (1.2 - 0.35 * winter) * (1 - (0.55 + 0.3 * winter) * clouds), winter
end

-- The house battery kept the sun for the dear hours, and before a dull day topped up in the cheapest of the night.
local function past_storage_w(hour, hours, wanted, dull)
  if dull and price(hour) <= 0.15 and hour % 24 < 6 then
    wanted = -1800
  elseif dull and wanted > 0 and price(hour) < 0.25 then
    wanted = 0
  end
  local step_w = STORAGE_WH / 100 / hours -- moves the charge by 1 %
  local power = clamp(clamp(wanted, -STORAGE_W, STORAGE_W),
    (storage_soc - 100) * step_w / EFFICIENCY, (storage_soc - 20) * step_w * EFFICIENCY)
  storage_soc = storage_soc - power / step_w / (power > 0 and EFFICIENCY or 1 / EFFICIENCY)
  return round(power)
end

-- What the devices showed from `time` on. When the bank was low, the workshop ran on the house.
local function past_readings(time, hours, soc)
  local hour = start_hour + (time - start_time) / 3600 + hours / 2
  local days_ago = -math.floor(hour / 24)
  local light, strength, cold = weather(days_ago)
  local shine = strength * sun(clamp(13 + (hour % 24 - 13) * 14 / light, 0, 23))
  local house = house_w(hour) * (1 + 0.35 * cold + 0.12 * math.sin(math.max(days_ago - 1, 0) * 2.3))
  local from_bank, to_bank = workshop_w(hour), soc < 99 and BANK_SUN_W * shine or 0
  if soc < 30 then house, from_bank = house + from_bank, 0 end
  local volts = round(10 * (47.6 + 0.04 * soc + 0.0015 * (to_bank - from_bank))) / 10
  local storage_w = past_storage_w(hour, hours, house - ROOF_W * shine, strength * light < 12.5 or days_ago < 2)
  return {
    ["solar.soc"] = round(soc),
    ["solar.battery_voltage"] = volts,
    ["solar.charge_current"] = round(10 * to_bank / volts) / 10,
    ["solar.load_current"] = round(10 * from_bank / volts) / 10,
    ["solar.external_charge_current"] = 0,
    ["solar.external_load_current"] = 0,
    ["cells.battery_voltage"] = volts,
    ["cells.battery_current"] = round(10 * (to_bank - from_bank) / volts) / 10,
    ["roof.power"] = round(ROOF_W * shine),
    ["meter.power"] = round(house - ROOF_W * shine - storage_w),
    ["battery.soc"] = battery_soc,
    ["battery.ac_power"] = 0,
    ["storage.soc"] = round(storage_soc),
    ["storage.ac_power"] = storage_w,
    ["prices.buy"] = round(1000 * price(hour) * (1 + 0.2 * cold)) / 1000,
    ["prices.sell"] = SELL_PRICE,
  }, clamp(soc + (to_bank - from_bank) * hours / BANK_WH * 100, 0, 100)
end

-- A list of times, and each tag's values at them: a year by the hour, and its last day in detail.
function world.past()
  local times, columns, soc = {}, {}, bank_soc
  local time = start_time - round(start_hour * 3600) - PAST_DAYS * 86400
  while time < start_time do
    local seconds, readings = start_time - time > 25 * 3600 and 3600 or 300
    readings, soc = past_readings(time, seconds / 3600, soc)
    times[#times + 1] = time
    for name, value in pairs(readings) do
      columns[name] = columns[name] or {}
      columns[name][#times] = value
    end
    time = time + seconds
  end
  return times, columns
end

local function save_table(name, heading, row)
  local lines, top_of_hour = { heading }, start_time - start_time % 3600
  for ahead = 0, 24 * DAYS_AHEAD do
    lines[#lines + 1] = ("%d,%s"):format(top_of_hour + 3600 * ahead, row(math.floor(start_hour) + ahead + 0.5))
  end
  world.save(name, table.concat(lines, "\n") .. "\n")
end

save_table("prices.csv", "time,price per kWh", price)
save_table("forecast.csv", "time,load_kw,pv_kw", function(hour)
  return ("%.3f,%.3f"):format(house_w(hour) / 1000, roof_w(hour) / 1000)
end)

world.devices = {
  solar = { driver = "dingo", line = "serial" },
  battery = { driver = "duravolt", line = "rtu_over_tcp" },
  cells = { driver = "m3749", line = "serial" },
  storage = { driver = "duravolt", line = "tcp" },
  meter = { driver = "sdm630", line = "rtu_over_tcp" },
  roof = { driver = "sdm120", line = "tcp" },
  fire = { driver = "en54c", line = "tcp" },
  access = { driver = "hpsg3", line = "tcp" },
}

return {
  sun = roof_w,
  load = house_w,
  bank = { volts = 48, capacity_kwh = TINY_BANK_KWH, sun = bank_sun_w, load = workshop_w, batteries = { "battery" } },
  start = start,
  step = step,
}
