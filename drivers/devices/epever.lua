-- EPEver (EPsolar) Tracer solar charge controllers, and others with the B-series protocol.

local readings = require "wattloop.common.readings"
local fast, slow, with = readings.numbers "input", readings.numbers("input", "slow"), readings.with

local BATTERY, CHARGER, LOAD = 0x3200, 0x3201, 0x3202
local VOLTAGES = { holding = 0x9003, count = 12 }

local function difference(_, out, into)
  return math.floor((out - into) * 100 + 0.5) / 100
end

local function energy(address, description, counts)
  return with(slow(address, "u32", 0.01, "kWh", description), { counter = counts and true, counts = counts })
end

local function bit_alarm(address, bit, severity, description)
  return { input = address, bit = bit, alarm = severity, description = description }
end

local function code_alarm(address, mask, code, severity, description)
  return {
    from = { { input = address, mask = mask } }, kind = "boolean", alarm = severity, description = description,
    value = function(_, found) return found == code end,
  }
end

local tags = {
  manufacturer = readings.fixed_text("EPEver", "rated_current", "Maker"),
  rated_current = slow(0x3005, "u16", 0.01, "A", "Rated charge current"),
  system_voltage = slow(0x311D, "u16", 0.01, "V", "The battery's nominal voltage"),
  pv_voltage = fast(0x3100, "u16", 0.01, "V", "Array voltage"),
  pv_current = fast(0x3101, "u16", 0.01, "A", "Array current"),
  pv_power = fast(0x3102, "u32", 0.01, "W", "Array power"),
  battery_voltage = fast(0x3104, "u16", 0.01, "V", "Battery voltage"),
  charge_current = fast(0x3105, "u16", 0.01, "A", "The charger's output"),
  charge_power = fast(0x3106, "u32", 0.01, "W", "The charger's output"),
  load_current = fast(0x310D, "u16", 0.01, "A", "At the load terminals"),
  load_power = fast(0x310E, "u32", 0.01, "W", "At the load terminals"),
  battery_current = {
    from = { "load_current", "charge_current" }, value = difference, unit = "A", description = "Positive discharges",
  },
  battery_power = {
    from = { "load_power", "charge_power" }, value = difference, unit = "W", description = "Positive discharges",
  },
  battery_temperature = fast(0x3110, "s16", 0.01, "°C", "Battery temperature"),
  temperature = fast(0x3111, "s16", 0.01, "°C", "Inside the controller"),
  soc = with(fast(0x311A, "u16", 1, "%", "The controller's estimate"), { valid = { 0, 100 } }),
  state = {
    input = CHARGER, mask = 0x000C, choices = { off = 0, float = 1, boost = 2, equalize = 3 },
    description = "Charging stage",
  },
  load_on = { input = LOAD, bit = 0, description = "The load terminals are on" },
  night = { discrete = 0x200C, poll = "slow", description = "The controller finds it dark" },
  load_energy_today = energy(0x3304, "Used today"),
  load_energy = energy(0x330A, "Used in all", "load_power"),
  pv_energy_today = energy(0x330C, "Solar yield today"),
  pv_energy = energy(0x3312, "Solar yield in all", "pv_power"),
  load_switch = {
    coil = 2, writable = true, stored = true, poll = "slow", description = "Switches the load, in manual mode",
  },

  fault_battery_overvoltage = code_alarm(BATTERY, 0x000F, 1, "critical", "Battery overvoltage"),
  alarm_battery_undervoltage = code_alarm(BATTERY, 0x000F, 2, "warning", "Battery voltage low"),
  fault_low_voltage_disconnect = code_alarm(BATTERY, 0x000F, 3, "critical", "The load is off: the battery is empty"),
  fault_battery = code_alarm(BATTERY, 0x000F, 4, "critical", "Battery fault"),
  alarm_battery_hot = code_alarm(BATTERY, 0x00F0, 1, "warning", "Battery too hot"),
  alarm_battery_cold = code_alarm(BATTERY, 0x00F0, 2, "warning", "Battery too cold"),
  alarm_battery_resistance = bit_alarm(BATTERY, 8, "warning", "The battery's inner resistance is abnormal"),
  fault_system_voltage = bit_alarm(BATTERY, 15, "critical", "The battery's nominal voltage was misjudged"),
  fault_pv_short = bit_alarm(CHARGER, 4, "critical", "The array is shorted"),
  fault_load_mosfet = bit_alarm(CHARGER, 7, "critical", "The load MOSFET is shorted"),
  fault_load_short = bit_alarm(CHARGER, 8, "critical", "The load is shorted"),
  fault_load_overcurrent = bit_alarm(CHARGER, 9, "critical", "Load overcurrent"),
  fault_pv_overcurrent = bit_alarm(CHARGER, 10, "warning", "Array overcurrent"),
  fault_charge_mosfet = {
    input = CHARGER, mask = 0x3800, flag = true, alarm = "critical", description = "A charging MOSFET has failed",
  },
  fault_pv_voltage = bit_alarm(CHARGER, 15, "critical", "The array's voltage is too high, or wrong"),
  alarm_overload = code_alarm(LOAD, 0x3000, 3, "warning", "The load terminals are overloaded"),
  fault_load_output = {
    input = LOAD, mask = 0x0FF0, flag = true, alarm = "critical", description = "Fault at the load terminals",
  },
  alarm_overtemperature = { discrete = 0x2000, alarm = "warning", description = "The controller is too hot" },
}

-- A figure for another battery voltage must never reach the charger.
local function write_voltage(device, volts, name)
  local blocks = device:read "system_voltage" / 12
  if volts < 9 * blocks or volts > 17 * blocks then
    device:refuse(("a %g V battery takes %g to %g V"):format(12 * blocks, 9 * blocks, 17 * blocks))
  end
  device:write(name, volts)
end

for index, setting in ipairs {
  { "overvoltage_disconnect", "Above this, the load and the charger are cut off" },
  { "charge_limit", "Charging never goes above this" },
  { "overvoltage_reconnect", "An overvoltage ends below this" },
  { "equalize", "Equalizing voltage" },
  { "boost", "Boost voltage" },
  { "float", "Float voltage" },
  { "boost_reconnect", "Below this, boost starts again" },
  { "load_reconnect", "The load comes back above this" },
  { "warning_recover", "The low-voltage warning ends above this" },
  { "warning", "The low-voltage warning starts below this" },
  { "load_disconnect", "The load is cut off below this" },
  { "discharge_limit", "Discharging never goes below this" },
} do
  tags[setting[1] .. "_voltage"] = {
    holding = VOLTAGES.holding + index - 1, block = VOLTAGES, scale = 0.01, unit = "V", poll = "slow",
    write = write_voltage, stored = true, min = 9, max = 68, description = setting[2],
  }
end

local function identify(device)
  local rated = readings.identity(device, { input = 0x3004, count = 5 }, "an EPEver charge controller")
  local centivolts, centiamps, method = rated[1], rated[2], rated[5]
  if centivolts == 0 or centivolts % 1200 ~= 0 or centiamps == 0 or method > 2 then
    device:refuse "not an EPEver charge controller: it has no rated voltage and current at 0x3004"
  end
  return true
end

return {
  description = "EPEver Tracer solar charge controllers",
  word_order = "little",
  line = { baud = 115200, gap = "20ms" },
  limits = { readable = { { input = 0x3304, count = 16 } } },
  needs_control = true,
  identify = identify,
  tags = tags,
}
