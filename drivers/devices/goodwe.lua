-- GoodWe's hybrid and battery inverters: ET, EH, BT, BH and their successors.

local inverter = require "wattloop.common.inverter"
local readings = require "wattloop.common.readings"

local RATED_POWER, METER_LINK, BATTERY_MODE = { holding = 35001 }, { holding = 36004 }, { holding = 35184 }
local EMS = { holding = 47511, count = 2 }
local AUTO, STANDBY, CHARGE, DISCHARGE = 1, 8, 11, 12
local MOST_POWER = 50000
local NONE, NONE_32 = 0xFFFF, 0xFFFFFFFF

-- The sixth to eighth letters of the serial number. Other families have other maps.
local FAMILIES = [[
  ETU ETL ETR BHN EHU BHU EHR BTU ESN EBN EMN SPN ERN ESC HLB HMB HBB EOA ETT HTA HUB AEB SPB CUB EUB HEB ERB BTT
  ETF ARB URB EBR NAH AES HHI ABP EHB HSB HUA CUA ETC BTC BTN ]]

local function tenths(address, unit, description, part)
  return { holding = address, scale = 0.1, sentinel = NONE, unit = unit, description = description, when = part }
end

local function watts(address, description, part)
  return { holding = address, type = "s32", sentinel = 0x7FFFFFFF, unit = "W", description = description, when = part }
end

local function degrees(address, description, part)
  return {
    holding = address, type = "s16", scale = 0.1, sentinel = { -1, 0x7FFF }, unit = "°C", poll = "slow",
    description = description, when = part,
  }
end

local function energy(address, description, counts, part)
  return {
    holding = address, type = "u32", scale = 0.1, sentinel = NONE_32, unit = "kWh", poll = "slow", counter = true,
    counts = counts, description = description, when = part,
  }
end

-- The larger models leave these at 0.
local function meter_energy(address, description, counts)
  return {
    holding = address, type = "f32", scale = 0.001, sentinel = 0, unit = "kWh", poll = "slow", counter = true,
    counts = counts, description = description, when = "meter",
  }
end

local function s32(address)
  return { holding = address, type = "s32" }
end

local function solar_power(_, ...)
  local sum
  for _, tracker in ipairs { ... } do
    sum = tracker ~= NONE_32 and (sum or 0) + tracker or sum
  end
  return sum
end

local tags = {
  manufacturer = readings.fixed_text("GoodWe", "rated_power", "Maker"),
  rated_power = { holding = 35001, unit = "W", poll = "slow", description = "From the nameplate" },
  serial = { holding = 35003, type = "text", count = 8, poll = "slow", description = "Serial number" },
  model = { holding = 35011, type = "text", count = 5, poll = "slow", description = "Empty on the larger ones" },
  pv_power = { from = {}, value = solar_power, unit = "W", description = "Solar power of the first four trackers" },
  frequency = { holding = 35123, scale = 0.01, sentinel = NONE, unit = "Hz", description = "Grid frequency" },
  grid_state = {
    holding = 35136, choices = { disconnected = 0, connected = 1, fault = 2 }, description = "The grid connection",
  },
  power = watts(35137, "AC output, with the backup loads; negative while it charges from the grid"),
  grid_power = {
    from = { s32(35139), METER_LINK }, unit = "W", when = "meter", description = "Positive imports",
    value = function(_, exported, link) return link == 1 and -exported or nil end,
  },
  backup_power = watts(35169, "Loads on the backup output"),
  load_power = {
    from = { "backup_power", s32(35171), METER_LINK }, unit = "W", when = "meter", description = "All loads",
    value = function(_, backup, others, link) return link == 1 and backup + others or nil end,
  },
  temperature = degrees(35174, "Air inside the inverter"),
  heat_sink_temperature = degrees(35176, "Heat sink"),
  battery_voltage = tenths(35180, "V", "Battery voltage", "battery"),
  battery_current = {
    holding = 35181, type = "s16", scale = 0.1, unit = "A", when = "battery", description = "Positive discharges",
  },
  battery_power = watts(35182, "Positive discharges", "battery"),
  battery_state = {
    holding = 35184, description = "What the battery is doing",
    choices = { none = 0, standby = 1, discharging = 2, charging = 3, about_to_charge = 4, about_to_discharge = 5 },
  },
  state = {
    holding = 35187, description = "What the inverter is doing",
    choices = { waiting = 0, on_grid = 1, off_grid = 2, fault = 3, updating = 4, checking = 5 },
  },
  fault = {
    from = { "state" }, kind = "boolean", alarm = "critical", description = "The inverter has stopped for a fault",
    value = function(_, state) return state == "fault" end,
  },
  energy = energy(35191, "Solar energy made in all", "pv_power"),
  energy_today = {
    holding = 35193, type = "u32", scale = 0.1, sentinel = NONE_32, unit = "kWh", poll = "slow",
    description = "Solar energy made today",
  },
  load_energy = energy(35203, "Used by the loads in all", "load_power"),
  total_charged = energy(35206, "Into the battery in all", "-battery_power", "battery"),
  total_discharged = energy(35209, "Out of the battery in all", "battery_power", "battery"),
  battery2_power = watts(35264, "The second battery: positive discharges", "battery2"),
  fault_meter_link = {
    from = { METER_LINK }, kind = "boolean", alarm = "warning", when = "meter",
    description = "The inverter has lost its meter", value = function(_, link) return link ~= 1 end,
  },
  export_energy = meter_energy(36015, "Exported in all, by the meter", "-grid_power"),
  import_energy = meter_energy(36017, "Imported in all, by the meter", "grid_power"),
  battery_temperature = degrees(37003, "Battery temperature", "battery"),
  soc = {
    from = { { holding = 37007, valid = { 0, 100 } }, "battery_state" }, unit = "%", when = "battery",
    description = "State of charge",
    value = function(device, soc, state) return readings.settled_soc(device, state ~= "none" and soc or nil) end,
  },
  soh = { holding = 37008, valid = { 0, 100 }, unit = "%", poll = "slow", when = "battery", description = "Health" },
  fault_battery_link = {
    from = { "battery_state" }, kind = "boolean", alarm = "warning", when = "battery",
    description = "The inverter has lost its battery", value = function(_, state) return state == "none" end,
  },
  battery2_soc = {
    holding = 39005, valid = { 0, 100 }, unit = "%", when = "battery2", description = "The second battery's charge",
  },
  setpoint = {
    from = { { holding = 47511 }, { holding = 47512 } },
    unit = "W", min = -MOST_POWER, max = MOST_POWER, step = 1, settle = "3s",
    description = "Forced battery power: positive discharges, negative charges, 0 holds",
    value = function(_, mode, power) return ({ [STANDBY] = 0, [CHARGE] = -power, [DISCHARGE] = power })[mode] end,
    write = function(device, power)
      device:write(EMS, { power > 0 and DISCHARGE or power < 0 and CHARGE or STANDBY, math.abs(power) })
    end,
    release = function(device) device:write(EMS, { AUTO, 0 }) end,
  },
}

for input = 1, 4 do
  local name, at, part = "pv" .. input, 35099 + 4 * input, input > 2 and "pv" .. input or nil
  tags[name .. "_voltage"] = tenths(at, "V", "One solar input", part)
  tags[name .. "_current"] = tenths(at + 1, "A", "One solar input", part)
  tags.pv_power.from[input] = { holding = at + 2, type = "u32" }
end
for phase = 1, 3 do
  local name, at, part = "l" .. phase, 35116 + 5 * phase, phase > 1 and "three_phases" or nil
  tags[name .. "_voltage"] = tenths(at, "V", "Line to neutral", part)
  tags[name .. "_current"] = tenths(at + 1, "A", "The inverter's current", part)
  tags[name .. "_power"] = watts(at + 3, "The inverter's output", part)
end

inverter.declare_flags(tags, {
  [0] = { "fault_leakage_check", "critical", "The check of the leakage sensor failed" },
  [1] = { "fault_current_sensor_check", "critical", "The check of the AC current sensor failed" },
  [3] = { "fault_dc_injection_mismatch", "critical", "The two readings of DC injection differ" },
  [4] = { "fault_leakage_mismatch", "critical", "The two readings of leakage differ" },
  [6] = { "fault_leakage_sensor", "critical", "Leakage sensor fault" },
  [7] = { "fault_relay", "critical", "Relay fault" },
  [8] = { "fault_current_sensor", "critical", "AC current sensor fault" },
  [9] = { "fault_grid_lost", "warning", "The grid is lost" },
  [10] = { "fault_ground", "critical", "Current to earth too high" },
  [11] = { "fault_bus_overvoltage", "critical", "DC bus voltage too high" },
  [12] = { "fault_internal_fan", "warning", "Internal fan fault" },
  [13] = { "fault_overtemperature", "warning", "Too hot" },
  [14] = { "fault_grid_phase", "warning", "Grid phase fault" },
  [15] = { "fault_pv_overvoltage", "critical", "Solar voltage too high" },
  [16] = { "fault_external_fan", "warning", "External fan fault" },
  [17] = { "fault_grid_voltage", "warning", "Grid voltage out of range" },
  [18] = { "fault_insulation", "critical", "Insulation resistance too low" },
  [19] = { "fault_dc_injection", "critical", "Too much DC into the grid" },
  [20] = { "fault_backup_overload", "critical", "The backup output is overloaded" },
  [22] = { "fault_frequency_mismatch", "critical", "The two readings of the frequency differ" },
  [23] = { "fault_voltage_mismatch", "critical", "The two readings of the voltage differ" },
  [25] = { "fault_relay_check", "critical", "The check of the relays failed" },
  [27] = { "fault_phase_angle", "warning", "Phase angle out of range" },
  [28] = { "fault_dsp_link", "critical", "No communication with the signal processor" },
  [29] = { "fault_grid_frequency", "warning", "Grid frequency out of range" },
  [30] = { "fault_eeprom", "critical", "EEPROM fault" },
  [31] = { "fault_internal_link", "critical", "Internal communication lost" },
}, { holding = 35189, type = "u32", sentinel = NONE_32 })

inverter.declare_flags(tags, {
  [0] = { "fault_battery_overvoltage", "critical", "Battery voltage too high" },
  { "fault_battery_undervoltage", "critical", "Battery voltage too low" },
  { "fault_battery_overtemperature", "critical", "Cells too hot" },
  { "fault_battery_undertemperature", "critical", "Cells too cold" },
  { "fault_battery_charge_current", "critical", "Charge current too high" },
  { "fault_battery_discharge_current", "critical", "Discharge current too high" },
  { "fault_battery_precharge", "critical", "Precharge failed" },
  { "fault_battery_bus", "critical", "Fault on the battery's DC bus" },
  { "fault_battery_break", "critical", "The battery's circuit is broken" },
  { "fault_battery_locked", "critical", "The battery has locked itself" },
  { "fault_battery_discharge_circuit", "critical", "Fault in the discharge circuit" },
  { "fault_battery_charge_circuit", "critical", "Fault in the charge circuit" },
  { "fault_battery_communication", "critical", "Communication lost within the battery" },
  { "fault_battery_severe_overtemperature", "critical", "Cells far too hot" },
  { "fault_battery_severe_undervoltage", "critical", "Battery voltage far too low" },
  { "fault_battery_severe_overvoltage", "critical", "Battery voltage far too high" },
}, { holding = 37006, sentinel = NONE }, "battery")

local function identify(device)
  local serial = readings.identity(device, "serial", "a GoodWe hybrid")
  for family in FAMILIES:gmatch "%u+" do
    if serial:find(family, 1, true) and device:read(RATED_POWER) > 0 then
      return true
    end
  end
  device:refuse(("not a GoodWe of the ET, EH, BT or BH families: its serial number reads %q"):format(serial))
end

local function explore(device)
  if device.state.rated_power then
    return nil
  end
  local rated = device:read(RATED_POWER)
  device.state.rated_power = rated
  return { tags = { setpoint = { min = -rated, max = rated } } }
end

local function is_given(word)
  return word ~= NONE
end

local function is_battery(mode)
  return mode ~= 0 and mode ~= NONE
end

-- Register 35002 should give the number of phases, but reads 254 on many models.
local function detect(device)
  inverter.note_part(device, "three_phases", { holding = 35127 }, is_given)
  inverter.note_part(device, "pv3", { holding = 35111 }, is_given)
  inverter.note_part(device, "pv4", { holding = 35115 }, is_given)
  inverter.note_part(device, "battery", BATTERY_MODE, is_battery)
  inverter.note_part(device, "meter", METER_LINK, function(link) return link == 1 end)
  if device.state.rated_power >= 25000 then
    inverter.note_part(device, "battery2", { holding = 35266 }, is_battery)
  end
  return device.state.parts
end

return {
  description = "GoodWe hybrid inverters: ET, EH, BT and BH",
  line = { unit = 247, timeout = "2s" },
  limits = {
    readable = {
      { holding = 35000, count = 33 }, { holding = 35100, count = 125 }, { holding = 36000, count = 45 },
      { holding = 37000, count = 24 },
    },
  },
  needs_control = true,
  identify = identify,
  explore = explore,
  detect = detect,
  tags = tags,
}
