-- The demo's world: sun, load and batteries, and a mains failure now and then. A solar bank carries a
-- house, helped by a plug-in battery. The bank is made tiny, so that it empties while one watches.
local world = ...
local set, get, say = world.set, world.get, world.say

local BANK_VOLTS, BATTERY_WH = 51.2, 5120
local FAULT_START, FAULT_END, FAULT_EVERY = 7, 11, 600 -- seconds

local function sun_w(hour)
  local height = math.max(math.sin((hour % 24 - 6) / 14 * math.pi), 0)
  return (hour % 24 > 6 and 700 or 0) * height * (0.9 + 0.1 * math.sin(hour * 9))
end

local function load_w(hour)
  local function peak(at, width) return math.exp(-((hour % 24 - at) / width) ^ 2) end
  return 220 + 500 * peak(7.5, 1) + 800 * peak(13.5, 3) + 700 * peak(19, 1.5) + 25 * math.sin(hour * 400)
end

local bank_soc, battery_soc = 38, 70
local told = {}

local function tell(what, value, message)
  if told[what] ~= value then
    told[what] = value
    if message then say(what, message) end
  end
end

local function run_battery(seconds)
  local setpoint = get "battery.setpoint"
  local power = get "battery.ac_power"
  battery_soc = math.min(math.max(battery_soc - 100 * power * seconds / 3600 / BATTERY_WH, 12), 100)
  set("battery.soc", math.floor(battery_soc + 0.5))
  if not setpoint then
    tell("battery", false, told.battery and "released: back to its own settings")
  elseif power ~= 0 then
    tell("battery", setpoint, ("takes over: %s at %d W"):format(power < 0 and "charging" or "discharging",
      math.abs(power)))
  end
  return power
end

-- The first round is quick, to tell the story; after it there is time to look around.
local function run_bank(elapsed, seconds, hour, battery_w)
  local from_bank = math.max(load_w(hour) - battery_w, 0)
  local rate = (battery_w > 0 and 2.5 or -2) * (elapsed < 15 and 1 or 0.1)
  bank_soc = math.min(math.max(bank_soc + rate * seconds, 5), 100)
  local soc = math.floor(bank_soc + 0.5)
  set("solar.soc", soc)
  set("solar.battery_voltage", BANK_VOLTS)
  set("solar.charge_current", sun_w(hour) / BANK_VOLTS)
  set("solar.load_current", from_bank / BANK_VOLTS)
  set("meter.power", load_w(hour) - battery_w - from_bank)
  if soc % (elapsed < 15 and 2 or 10) == 0 then
    tell("solar", soc, ("state of charge %d %%, %s"):format(soc, rate < 0 and "falling" or "rising"))
  end
end

local function run_mains(elapsed)
  local failed = elapsed % FAULT_EVERY >= FAULT_START and elapsed % FAULT_EVERY < FAULT_END
  set("fire.f01_ac_power_fail", failed)
  tell("fire", failed, failed and "the fire panel's power supply loses its mains" or told.fire and "the mains is back")
end

return {
  devices = {
    solar = { driver = "dingo", line = "serial" },
    battery = { driver = "duravolt", line = "rtu_over_tcp" },
    fire = { driver = "en54c", line = "tcp" },
    access = { driver = "hpsg3", line = "tcp" },
    cells = { driver = "m3749", line = "serial" },
    meter = { driver = "sdm630", line = "rtu_over_tcp" },
  },

  -- `hour` is the site's time of day.
  step = function(elapsed, seconds, hour)
    run_bank(elapsed, seconds, hour, run_battery(seconds))
    run_mains(elapsed)
  end,

  -- What some tags were at that hour, for a day of history.
  past = function(hour)
    return {
      ["site.solar_power"] = sun_w(hour),
      ["solar.soc"] = math.floor(45 + 12 * math.sin((hour - 11) / 12 * math.pi)),
    }
  end,
}
