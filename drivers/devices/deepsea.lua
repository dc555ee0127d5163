-- Deep Sea Electronics generator controllers (GenComm). A register's address is its page × 256 + its offset.

local readings = require "wattloop.common.readings"
local with = readings.with

local MODE, AUTO_MODES = { holding = 772 }, { [1] = true, [4] = true }
local KEY, START, CANCEL_START = { holding = 4104, count = 2 }, 35732, 35733
local HAS_START_KEYS = { holding = 4098, mask = 0xC000 }
local CLAIMS_START_KEYS = 32807 -- the 4520 MKII lists them, and ignores them
local STATUS, ANY_ALARM = { holding = 774, sentinel = 0xFFFF }, 0x3C00
local PAGE_8, PAGE_154 = 2049, 39425
local PAGE_8_REGISTERS, FEWEST_PAGE_154_REGISTERS = 25, 11

-- By model number: the name, and how many registers of page 154 hold alarms, if it has that page.
local MODELS = {
  [32808] = { "4510 MKII", 11 }, [32807] = { "4520 MKII", 11 },
  [6012] = { "6012" },
  [32789] = { "6010 MKII", 11 }, [32790] = { "6010 MKII", 11 },
  [32791] = { "6020 MKII", 11 }, [32792] = { "6020 MKII", 11 },
  [32800] = { "6110 MKII", 15 }, [32801] = { "6120 MKII", 20 },
  [32858] = { "6110 MKIII", 15 }, [32859] = { "6120 MKIII", 15 },
  [32840] = { "7310 MKII", 20 }, [32841] = { "7320 MKII", 20 },
  [32845] = { "7410 MKII", 20 }, [32846] = { "7420 MKII", 20 },
  [32832] = { "8610 MKII", 39 }, [32833] = { "8620 MKII", 39 }, [32834] = { "8660 MKII", 39 },
}
for _, number in ipairs {
  3110, 3111, 3211, 4310, 4311, 4320, 4321, 4410, 4411, 4420, 4421, 4510, 4511, 4513, 4520, 4521, 4523, 4610, 4611,
  4613, 4620, 4621, 4623, 6010, 6011, 6020, 6021, 6110, 6111, 6120, 6121, 7110, 7113, 7120, 7123, 7210, 7220,
  7310, 7320, 7410, 7420, 7450,
} do
  MODELS[number] = { tostring(number - number % 10) }
end

-- Each alarm is four bits, from a register's top down. Name, severity, message, place on page 8 and on page 154.
local ALARMS = {
  { "fault_emergency_stop", "critical", "Emergency stop", 0, 0 },
  { "fault_oil_pressure", "critical", "Low oil pressure", 1, 1 },
  { "fault_coolant_hot", "critical", "High coolant temperature", 2, 2 },
  { "fault_underspeed", "critical", "Engine too slow", 4, 4 },
  { "fault_overspeed", "critical", "Engine too fast", 5, 5 },
  { "fault_start", "critical", "The engine failed to start", 6, 13 },
  { "fault_stop", "critical", "The engine failed to stop", 7, 14 },
  { "alarm_undervoltage", "warning", "Generator voltage low", 9, 8 },
  { "alarm_overvoltage", "warning", "Generator voltage high", 10, 9 },
  { "alarm_underfrequency", "warning", "Generator frequency low", 11, 6 },
  { "alarm_overfrequency", "warning", "Generator frequency high", 12, 7 },
  { "alarm_overcurrent", "warning", "Generator current high", 13, 20 },
  { "alarm_charge_alternator", "warning", "The starter battery is not being charged", 23, 12 },
  { "alarm_starter_low", "warning", "Starter battery voltage low", 24, 10 },
  { "alarm_starter_high", "warning", "Starter battery voltage high", 25, 11 },
  { "alarm_low_fuel", "warning", "Fuel level low", 26, 22 },
}
local WARNING, SHUTDOWN, TRIP = { [2] = true }, { [3] = true, [5] = true }, { [4] = true }
local ACTIVE = { [2] = true, [3] = true, [4] = true, [5] = true }

local function any_at(levels, ...)
  for _, word in ipairs { ... } do
    for shift = 0, 12, 4 do
      if levels[word >> shift & 0xF] then
        return true
      end
    end
  end
  return false
end

local function alarm(levels, severity, description)
  return {
    kind = "boolean", alarm = severity, description = description,
    value = function(_, ...) return any_at(levels, ...) end,
  }
end

-- The eight highest values of each type say why there is no reading.
local function instrument(address, type, scale, unit, description)
  local highest, sentinels = ({ u16 = 0xFFFF, s16 = 0x7FFF, u32 = 0xFFFFFFFF, s32 = 0x7FFFFFFF })[type], {}
  for index = 1, 8 do
    sentinels[index] = highest + 1 - index
  end
  return { holding = address, type = type, scale = scale, unit = unit, description = description, sentinel = sentinels }
end

local function total(address, scale, unit, description)
  return with(instrument(address, "u32", scale, unit, description), { poll = "slow", counter = true })
end

local function is_running(_, rpm, hertz)
  if rpm then
    return rpm > 100
  end
  return hertz and hertz > 10
end

local function ask_for_run(device, run)
  if run and not AUTO_MODES[device:read(MODE)] then
    device:refuse "the controller is not in Auto"
  end
  local key = run and START or CANCEL_START
  if device.state.asked ~= run then
    device.state.asked = nil -- a key that gets no answer may have arrived
  end
  device:write(KEY, { key, 0xFFFF - key })
  device.state.asked = run
end

-- No register shows the request. Until one is made, a running engine may be obeying an earlier one,
-- and one that stands may be about to. Reading false then would make a release seem needless.
local function run_asked(device, ...)
  if device.state.asked == nil then
    if is_running(device, ...) then
      return true
    end
    return nil, "nothing has been asked yet, and no register shows the request"
  end
  return device.state.asked
end

local tags = {
  manufacturer = readings.fixed_text("Deep Sea Electronics", "mode", "Maker"),
  model = {
    from = { { holding = 769 } }, kind = "text", poll = "slow", description = "Model",
    value = function(_, number) return MODELS[number] and "DSE" .. MODELS[number][1] or "type " .. number end,
  },
  serial = {
    from = { { holding = 770, type = "u32" } }, kind = "text", poll = "slow", description = "Serial number",
    value = function(_, number) return ("%d"):format(number) end,
  },
  mode = {
    holding = MODE.holding, description = "The mode chosen on the panel",
    choices = {
      stop = 0, auto = 1, manual = 2, test_on_load = 3, auto_manual_restore = 4, configuration = 5,
      test_off_load = 6, off = 7,
    },
  },
  alarm_not_in_auto = {
    from = { MODE }, kind = "boolean", alarm = "warning", description = "Not in Auto, so it will not start by itself",
    value = function(_, mode) return not AUTO_MODES[mode] end,
  },
  running = {
    from = { "speed", "frequency" }, partial = true, kind = "boolean", value = is_running,
    description = "The engine turns",
  },
  oil_pressure = instrument(1024, "u16", 1, "kPa", "Oil pressure"),
  coolant_temperature = instrument(1025, "s16", 1, "°C", "Coolant temperature"),
  oil_temperature = instrument(1026, "s16", 1, "°C", "Oil temperature"),
  fuel_level = instrument(1027, "u16", 1, "%", "Fuel level"),
  alternator_voltage = instrument(1028, "u16", 0.1, "V", "Charge alternator"),
  starter_voltage = instrument(1029, "u16", 0.1, "V", "Starter battery"),
  speed = instrument(1030, "u16", 1, "rpm", "Engine speed"),
  frequency = instrument(1031, "u16", 0.1, "Hz", "Generator frequency"),
  power = instrument(1536, "s32", 1, "W", "Generator output"),
  run_time = total(1798, 1, "s", "Engine run time in all"),
  energy = with(total(1800, 0.1, "kWh", "Generated in all"), { counts = "power" }),
  starts = total(1808, 1, nil, "Starts in all"),
  alarm_warning = alarm(WARNING, "warning", "The controller has a warning"),
  fault_shutdown = alarm(SHUTDOWN, "critical", "The controller has shut the engine down"),
  fault_electrical_trip = alarm(TRIP, "critical", "The controller has tripped the load"),
  alarm_other = {
    kind = "boolean", alarm = "warning", description = "The panel shows another alarm, such as from an input",
    value = function(_, status, ...) return status & ANY_ALARM ~= 0 and not any_at(ACTIVE, ...) end,
  },
  start = {
    from = { "speed", "frequency" }, partial = true, kind = "boolean", value = run_asked, write = ask_for_run,
    safe = false, refresh = "30s", description = "Asks for a run, in Auto",
  },
}
for phase = 1, 3 do
  tags["l" .. phase .. "_voltage"] = instrument(1030 + 2 * phase, "u32", 0.1, "V", "Generator voltage to neutral")
  tags["l" .. phase .. "_current"] = instrument(1042 + 2 * phase, "u32", 0.1, "A", "Generator current")
  tags["l" .. phase .. "_power"] = instrument(1050 + 2 * phase, "s32", 1, "W", "Generator output")
end
for _, named in ipairs(ALARMS) do
  tags[named[1]] = alarm(ACTIVE, named[2], named[3])
end

local function identify(device)
  local maker, number = table.unpack(readings.identity(device, { holding = 768, count = 2 }, "a Deep Sea controller"))
  if maker ~= 1 then
    device:refuse(("not a Deep Sea controller: its maker's code is %d"):format(maker))
  elseif not MODELS[number] and not device.options.alarm_page then
    device:refuse(("model number %d is not known; if it is a Deep Sea, give the option alarm_page"):format(number))
  end
  device.state.number = number
  return true
end

-- Once the keys have been seen they stay: a failed read must not take `start` from a running engine.
local function can_start(device)
  local state = device.state
  if not state.has_start_keys then
    local keys, problem, exception = device:try_read(HAS_START_KEYS)
    if not keys and not exception then
      device:unreachable(problem)
    end
    state.has_start_keys = keys == 3
  end
  return state.has_start_keys and state.number ~= CLAIMS_START_KEYS
end

local function alarms_of(number, page)
  local count = MODELS[number] and MODELS[number][2]
  local old = page == 8 or not page and not count
  local first, words, found = old and PAGE_8 or PAGE_154, {}, {}
  for index = 1, old and PAGE_8_REGISTERS or count or FEWEST_PAGE_154_REGISTERS do
    words[index] = { holding = first + index - 1 }
  end
  for _, named in ipairs(ALARMS) do
    local place = named[old and 4 or 5]
    found[named[1]] = { from = { { holding = first + place // 4, mask = 0xF000 >> place % 4 * 4 } } }
  end
  for _, name in ipairs { "alarm_warning", "fault_shutdown", "fault_electrical_trip" } do
    found[name] = { from = words }
  end
  found.alarm_other = { from = { STATUS, table.unpack(words) } }
  return found
end

local function explore(device)
  local found = alarms_of(device.state.number, device.options.alarm_page)
  if not can_start(device) then
    found.start = false
  end
  return { tags = found }
end

return {
  description = "Deep Sea Electronics generator controllers",
  line = { unit = 10, baud = 19200 },
  limits = {
    write_single = false,
    readable = { { holding = 768, count = 7 }, { holding = 1024, count = 34 }, { holding = 1798, count = 12 } },
  },
  needs_control = true,
  options = {
    alarm_page = { choices = { 8, 154 }, optional = true, description = "Where an unlisted model has its alarms" },
  },
  identify = identify,
  explore = explore,
  typical = { tags = alarms_of(32841) },
  tags = tags,
}
