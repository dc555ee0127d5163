-- Huawei SUN2000 inverters, with their meter and battery.

local inverter = require "wattloop.common.inverter"
local readings = require "wattloop.common.readings"

local DIRECTION, MINUTES, TARGET = { holding = 47100 }, { holding = 47083 }, { holding = 47246 }
local CHARGE_POWER, DISCHARGE_POWER = { holding = 47247, type = "u32" }, { holding = 47249, type = "u32" }
local STOP, CHARGE, DISCHARGE, FOR_A_TIME = 0, 1, 2, 0
local FORCED_MINUTES, REFRESH = 3, "45s"
local MOST_POWER = 100000
local METER_STATE = { holding = 37100 }
local NAMED_STRINGS = 24
local FAMILIES = { "^SUN2000", "^EDF ESS", "^Powershifter", "^SWI300" }

local NONE = { u16 = 0xFFFF, s16 = 0x7FFF, u32 = 0xFFFFFFFF, s32 = 0x7FFFFFFF }

local function number(address, type, scale, unit, description, part)
  return {
    holding = address, type = type, scale = scale, sentinel = NONE[type], unit = unit, description = description,
    when = part,
  }
end

local function slow(...)
  local tag = number(...)
  tag.poll = "slow"
  return tag
end

local function total(address, type, description, counts, part)
  local tag = slow(address, type, 0.01, "kWh", description, part)
  tag.counter, tag.counts = true, counts
  return tag
end

local function text(address, count, description)
  return { holding = address, type = "text", count = count, poll = "slow", description = description }
end

local function forced_power(_, direction, target, charge, discharge)
  return target == FOR_A_TIME and ({ [CHARGE] = -charge, [DISCHARGE] = discharge })[direction] or nil
end

local function write_if_other(device, register, value)
  if device:read(register) ~= value then
    device:write(register, value)
  end
end

-- Only the direction is written each time, since that starts the inverter's timer afresh.
local function force(device, power)
  write_if_other(device, power < 0 and CHARGE_POWER or DISCHARGE_POWER, math.abs(power))
  write_if_other(device, MINUTES, FORCED_MINUTES)
  write_if_other(device, TARGET, FOR_A_TIME)
  device:write(DIRECTION, power < 0 and CHARGE or DISCHARGE)
end

local GRID = { holding = 37113, type = "s32", sentinel = NONE.s32 }

local tags = {
  manufacturer = readings.fixed_text("Huawei", "model", "Maker"),
  model = text(30000, 15, "Model"),
  serial = text(30015, 10, "Serial number"),
  rated_power = slow(30073, "u32", 1, "W", "From the nameplate"),
  pv_power = number(32064, "s32", 1, "W", "Solar power, on the DC side"),
  power = number(32080, "s32", 1, "W", "AC output; negative while it charges from the grid"),
  reactive_power = number(32082, "s32", 1, "var", "Reactive power"),
  power_factor = number(32084, "s16", 0.001, nil, "Power factor"),
  frequency = number(32085, "u16", 0.01, "Hz", "Grid frequency"),
  temperature = slow(32087, "s16", 0.1, "°C", "Inside the inverter"),
  insulation_resistance = slow(32088, "u16", 1, "kΩ", "From the DC side to earth"),
  state = {
    holding = 32089, description = "What the inverter is doing",
    choices = {
      initialising = 0, checking_insulation = 1, checking_light = 2, checking_grid = 3, starting = 0x100,
      running = 0x200, limited = 0x201, derated = 0x202, off_grid = 0x203, fault = 0x300, stopped_by_command = 0x301,
      stopped_by_ovgr = 0x302, stopped_without_link = 0x303, stopped_by_limit = 0x304, needs_manual_start = 0x305,
      dc_switch_open = 0x306, rapid_shutdown = 0x307, too_little_input = 0x308, battery_empty = 0x30C,
      cos_phi_curve = 0x401, q_u_curve = 0x402, pf_u_curve = 0x403, dry_contact = 0x404, q_p_curve = 0x405,
      spot_check_ready = 0x500, spot_check = 0x501, inspecting = 0x600, arc_check = 0x700, iv_scan = 0x800,
      checking_dc_input = 0x900, charging_off_grid = 0xA00, no_light = 0xA000,
    },
  },
  fault = {
    from = { "state" }, kind = "boolean", alarm = "critical", description = "The inverter has stopped for a fault",
    value = function(_, state) return state == "fault" end,
  },
  energy = total(32106, "u32", "AC energy made in all", "power"),
  energy_today = slow(32114, "u32", 0.01, "kWh", "AC energy made today"),

  grid_power = {
    from = { GRID, METER_STATE }, unit = "W", when = "meter", description = "Positive imports",
    value = function(_, exported, state) return state == 1 and -exported or nil end,
  },
  load_power = {
    from = { "power", GRID, METER_STATE }, unit = "W", when = "meter", description = "Its output plus the import",
    value = function(_, made, exported, state) return state == 1 and made - exported or nil end,
  },
  export_energy = {
    from = { number(37119, "s32", 0.01) }, unit = "kWh", poll = "slow", counter = true, when = "meter",
    counts = "-grid_power", description = "Exported in all", value = function(_, energy) return math.abs(energy) end,
  },
  import_energy = total(37121, "s32", "Imported in all", "grid_power", "meter"),
  fault_meter_link = {
    from = { METER_STATE }, kind = "boolean", alarm = "warning", when = "meter",
    description = "The inverter has lost its meter", value = function(_, state) return state ~= 1 end,
  },

  battery_capacity = slow(37758, "u32", 0.001, "kWh", "From the nameplate", "battery"),
  soc = {
    from = { { holding = 37760, scale = 0.1, valid = { 0, 100 } }, "battery_state" }, unit = "%", when = "battery",
    description = "State of charge",
    value = function(device, soc, state) return readings.settled_soc(device, state ~= "offline" and soc or nil) end,
  },
  battery_state = {
    holding = 37762, choices = { offline = 0, standby = 1, running = 2, fault = 3, sleeping = 4 }, when = "battery",
    description = "What the battery is doing",
  },
  fault_battery = {
    from = { "battery_state" }, kind = "boolean", alarm = "critical", when = "battery",
    description = "The battery has stopped for a fault", value = function(_, state) return state == "fault" end,
  },
  battery_voltage = number(37763, "u16", 0.1, "V", "The battery's DC bus", "battery"),
  battery_power = number(37765, "s32", -1, "W", "Positive discharges", "battery"),
  battery_temperature = slow(37022, "s16", 0.1, "°C", "The first battery", "battery"),
  total_charged = total(37780, "u32", "Into the battery in all", "-battery_power", "battery"),
  total_discharged = total(37782, "u32", "Out of the battery in all", "battery_power", "battery"),
  setpoint = {
    from = { DIRECTION, TARGET, CHARGE_POWER, DISCHARGE_POWER }, when = "battery",
    unit = "W", min = -MOST_POWER, max = MOST_POWER, step = 1, refresh = REFRESH, settle = "5s",
    description = "Forced battery power: positive discharges, negative charges, 0 holds",
    value = forced_power, write = force, release = function(device) device:write(DIRECTION, STOP) end,
  },
}

for phase = 1, 3 do
  local part = phase > 1 and "three_phases" or nil
  tags["l" .. phase .. "_voltage"] = number(32068 + phase, "u16", 0.1, "V", "Line to neutral", part)
  tags["l" .. phase .. "_current"] = number(32070 + 2 * phase, "s32", 0.001, "A", "The inverter's current", part)
end
for input = 1, NAMED_STRINGS do
  tags["pv" .. input .. "_voltage"] = slow(32014 + 2 * input, "s16", 0.1, "V", "One string")
  tags["pv" .. input .. "_current"] = slow(32015 + 2 * input, "s16", 0.01, "A", "One string")
end

-- Each message ends with the number under which Huawei's manual and app list the alarm.
for address, bits in pairs {
  [32008] = {
    [0] = { "fault_pv_overvoltage", "critical", "A string's voltage is too high (2001)" },
    { "fault_arc", "critical", "Arc on the DC side (2002)" },
    { "fault_string_reversed", "critical", "A string is connected the wrong way round (2011)" },
    { "alarm_string_backfeed", "warning", "Current flows back into a string (2012)" },
    { "alarm_string_power", "warning", "A string's power is unusual (2013)" },
    { "fault_arc_check", "critical", "The check of the arc detector failed (2021)" },
    { "fault_phase_to_earth", "critical", "A phase is shorted to earth (2031)" },
    { "fault_grid_lost", "warning", "The grid is lost (2032)" },
    { "fault_grid_undervoltage", "warning", "Grid voltage too low (2033)" },
    { "fault_grid_overvoltage", "warning", "Grid voltage too high (2034)" },
    { "fault_grid_imbalance", "warning", "The grid's voltages differ (2035)" },
    { "fault_grid_overfrequency", "warning", "Grid frequency too high (2036)" },
    { "fault_grid_underfrequency", "warning", "Grid frequency too low (2037)" },
    { "fault_grid_unstable", "warning", "Grid frequency unstable (2038)" },
    { "fault_output_overcurrent", "critical", "Output current too high (2039)" },
    { "fault_dc_injection", "critical", "Too much DC into the grid (2040)" },
  },
  [32009] = {
    [0] = { "fault_leakage", "critical", "Residual current too high (2051)" },
    { "fault_ground", "critical", "Earthing fault (2061)" },
    { "fault_insulation", "critical", "Insulation resistance too low (2062)" },
    { "fault_overtemperature", "warning", "Too hot (2063)" },
    { "fault_internal", "critical", "Internal fault (2064)" },
    { "alarm_upgrade", "warning", "An upgrade failed, or versions differ (2065)" },
    { "alarm_licence", "info", "A licence has expired (2066)" },
    { "alarm_monitoring_unit", "warning", "Fault in the monitoring unit (61440)" },
    { "fault_meter", "warning", "Meter fault (2067)" },
    { "alarm_battery", "warning", "Battery problem (2068)" },
    { "fault_active_islanding", "warning", "Island detected, actively (2070)" },
    { "fault_passive_islanding", "warning", "Island detected, passively (2071)" },
    { "fault_grid_surge", "warning", "Brief AC overvoltage (2072)" },
    { "alarm_port_shorted", "warning", "A peripheral port is shorted (2075)" },
    { "fault_backup_overload", "critical", "The off-grid output is overloaded (2077)" },
    { "fault_module_setup", "critical", "The solar modules are set up wrongly (2080)" },
  },
  [32010] = {
    [0] = { "alarm_optimiser", "warning", "Optimiser fault (2081)" },
    { "alarm_pid", "warning", "PID recovery problem (2085)" },
    { "fault_string_to_earth", "critical", "A string's voltage to earth is too high (2014)" },
    { "fault_external_fan", "warning", "External fan fault (2086)" },
    { "fault_battery_reversed", "critical", "The battery is connected the wrong way round (2069)" },
    { "fault_backup_box", "critical", "Fault in the on-grid and off-grid controller (2082)" },
    { "alarm_string_lost", "warning", "A string is lost (2015)" },
    { "fault_internal_fan", "warning", "Internal fan fault (2087)" },
    { "fault_dc_protection", "critical", "Fault in the DC protection (2088)" },
    { "alarm_el_unit", "warning", "Fault in the EL unit (2089)" },
    { "fault_active_command", "warning", "Bad command for active power (2090)" },
    { "fault_reactive_command", "warning", "Bad command for reactive power (2091)" },
    { "fault_ct_wiring", "warning", "A current transformer is wired wrongly (2092)" },
    { "fault_arc_latched", "critical", "Arc on the DC side, to be cleared by hand (2003)" },
    { "alarm_dc_switch", "warning", "DC switch problem (2093)" },
    { "alarm_battery_low", "info", "Little is left in the battery (2094)" },
  },
} do
  inverter.declare_flags(tags, bits, { holding = address, sentinel = NONE.u16 })
end

local function identify(device)
  local model = readings.identity(device, "model", "a Huawei SUN2000")
  for _, family in ipairs(FAMILIES) do
    if model:find(family) then
      device.state.one_phase = model:find "^SUN2000L" or model:find "%-L%u?%d"
      return true
    end
  end
  device:refuse(("not a Huawei SUN2000: its model reads %q; behind a logger, the inverter has a unit of its own")
    :format(model))
end

-- Nil if the register is refused, or holds no limit. The inverter refuses a power above its limit.
local function battery_limit(device, address)
  local limit = device:try_read(number(address, "u32", 1))
  return limit and limit > 0 and limit or nil
end

local function explore(device)
  local state = device.state
  state.strings = state.strings or device:try_read { holding = 30071 }
  state.charge = state.charge or battery_limit(device, 37046)
  state.discharge = state.discharge or battery_limit(device, 37048)
  local found = {
    setpoint = { min = -(state.charge or MOST_POWER), max = state.discharge or MOST_POWER },
    l1_voltage = state.one_phase and { holding = 32066 },
  }
  for input = (state.strings or 0) + 1, NAMED_STRINGS do
    found["pv" .. input .. "_voltage"], found["pv" .. input .. "_current"] = false, false
  end
  return { tags = found }
end

local function detect(device)
  inverter.note_part(device, "meter", METER_STATE, function(state) return state == 1 end)
  inverter.note_part(device, "battery", { holding = 37762 }, function(state) return state >= 1 and state <= 4 end)
  inverter.note_part(device, "battery", { holding = 47000 }, function(maker) return maker == 1 or maker == 2 end)
  device.state.parts.three_phases = not device.state.one_phase
  return device.state.parts
end

return {
  description = "Huawei SUN2000 inverters, with their meter and LUNA2000 battery",
  line = { timeout = "10s", gap = "50ms", connect_delay = "1500ms", reopen_delay = "1s" },
  limits = {
    registers_per_read = 64,
    readable = { { holding = 32064, count = 52 }, { holding = 37100, count = 38 }, { holding = 37758, count = 30 } },
  },
  needs_control = true,
  identify = identify,
  explore = explore,
  detect = detect,
  tags = tags,
}
