-- Deye hybrid inverters, sold also as Sunsynk. One and three phases have different maps.

local readings = require "wattloop.common.readings"

local KINDS = {
  [0x003] = "single_phase", [0x300] = "single_phase", [0x103] = "single_phase", [0x104] = "single_phase",
  [0x005] = "three_phase_lv", [0x500] = "three_phase_lv",
  [0x006] = "three_phase_hv", [0x007] = "three_phase_hv", [0x008] = "three_phase_hv",
  [0x600] = "three_phase_hv", [0x601] = "three_phase_hv", [0x602] = "three_phase_hv",
}
local STATES = { standby = 0, self_test = 1, normal = 2, alarm = 3, fault = 4, activating = 5 }

local REMOTE, WATCHDOG = { holding = 1100, valid = { 0, 3 } }, { holding = 1101 }
local SIDE, STRATEGY = { holding = 1104, valid = { 0, 2 } }, { holding = 1105, valid = { 0, 5 } }
local PER_MILLE = { holding = 1109, type = "s16" }
local BATTERY_SIDE, BY_POWER, WATCHDOG_S = 1, 2, 60

-- By the number that the display shows after F.
local FAULTS = {
  [7] = { "fault_dc_start", "critical", "The DC converter did not start" },
  [10] = { "fault_auxiliary_supply", "critical", "The auxiliary supply has failed" },
  [13] = { "fault_mode_change", "info", "The working mode has changed" },
  [18] = { "fault_ac_overcurrent", "critical", "AC overcurrent" },
  [20] = { "fault_dc_overcurrent", "critical", "DC overcurrent" },
  [23] = { "fault_leakage", "critical", "AC leakage current" },
  [24] = { "fault_insulation", "critical", "DC insulation is poor" },
  [26] = { "fault_bus_imbalance", "critical", "The DC bus is out of balance" },
  [35] = { "fault_no_grid", "warning", "No grid" },
  [42] = { "fault_grid_undervoltage", "warning", "Grid voltage low" },
  [56] = { "fault_dc_undervoltage", "critical", "Battery or DC bus voltage low" },
  [58] = { "fault_bms_communication", "critical", "No communication with the BMS" },
  [63] = { "fault_arc", "critical", "Arc fault" },
  [64] = { "fault_overtemperature", "critical", "The heat sink is too hot" },
}
-- By bit of the two warning registers.
local WARNINGS = {
  [1] = { "alarm_fan", "A fan has failed" },
  [2] = { "alarm_grid_phase", "Wrong grid phase" },
  [3] = { "alarm_meter", "No communication with the meter" },
  [30] = { "alarm_battery_lost", "The lithium battery is lost" },
  [31] = { "alarm_parallel", "Poor communication between parallel inverters" },
}

local function reading(unit, description, poll)
  return { unit = unit, description = description, poll = poll }
end

local function computed(value, unit, description)
  return { value = value, unit = unit, description = description }
end

local function energy(description, counts)
  return { unit = "kWh", counter = true, counts = counts, poll = "slow", description = description }
end

-- Above 32,767 W a power needs its high word, which lies far from the low one and can lag it by a
-- poll. A small power that crosses zero would then look like 65 kW.
local function joined(_, low, high)
  local watts = high and high * 0x10000 + (low & 0xFFFF) or low
  local torn = (high == 0 or high == -1) and watts ~= low and math.abs(low) < 5000
  return not torn and watts or nil
end

local function scaled_by(option)
  return function(device, low, high)
    local scale = device.options[option] or device.state.scale_is_known and 1
    if not scale then
      return nil, ("large single-phase models count in 1 or 10 W; give the option %s"):format(option)
    end
    local watts = joined(device, low, high)
    return watts and watts * scale
  end
end

local function active_codes(...)
  local words, codes = { ... }, {}
  for bit = 0, 63 do
    if words[bit // 16 + 1] >> bit % 16 & 1 == 1 then
      codes[#codes + 1] = bit + 1
    end
  end
  return codes
end

local function other_fault(_, ...)
  for _, code in ipairs(active_codes(...)) do
    if not FAULTS[code] then
      return true
    end
  end
  return false
end

local function fault_codes(_, ...)
  local codes = active_codes(...)
  return #codes > 0 and "F" .. table.concat(codes, " F", 1, math.min(#codes, 16)) or "none"
end

local function forced_power(device, remote, side, strategy, per_mille)
  if remote == 0 then
    return nil
  elseif side ~= BATTERY_SIDE or strategy ~= BY_POWER then
    return nil, "remote mode is on, but does not steer the battery's power"
  end
  return per_mille * device.state.rated_w / 1000
end

-- The inverter is reported to keep its last power when it is given 0 in one step.
local function set_per_mille(device, per_mille)
  if per_mille == 0 and device:read(PER_MILLE) ~= 0 then
    device:write(PER_MILLE, 1)
  end
  device:write(PER_MILLE, per_mille)
end

local function release(device)
  set_per_mille(device, 0)
  device:write(REMOTE, 0)
end

-- Once it is armed, it counts down.
local function arm_watchdog(device)
  device:write(WATCHDOG, WATCHDOG_S)
  for _ = 1, 4 do
    local left_s = device:read(WATCHDOG)
    if left_s > 0 and left_s <= WATCHDOG_S then
      return
    end
    device:sleep "500ms"
  end
  device:ignored "the inverter has not armed its watchdog, so the battery is not forced"
end

-- The watchdog is armed first, and remote mode switched on last.
local function force(device, power)
  local soc = power > 0 and device:read { holding = 588 }
  if soc and soc > 100 then
    device:refuse "the battery's state of charge is not known"
  elseif soc and soc < device.options.min_soc then
    release(device)
    device:refuse(("the battery is at %d %%, below min_soc"):format(soc))
  end
  arm_watchdog(device)
  device:write(SIDE, BATTERY_SIDE)
  device:write(STRATEGY, BY_POWER)
  set_per_mille(device, math.floor(power * 1000 / device.state.rated_w + 0.5))
  device:write(REMOTE, 1)
end

local tags = {
  manufacturer = readings.fixed_text("Deye", "serial", "Maker"),
  model = {
    from = { "serial" }, kind = "text", poll = "slow", description = "Rated power and kind",
    value = function(device)
      return ("%g kW %s"):format(device.state.rated_w / 1000, device.state.kind)
    end,
  },
  serial = { holding = 3, type = "text", count = 5, poll = "slow", description = "Serial number" },
  state = {
    kind = "text", description = "What the inverter is doing",
    choices = { "standby", "self_test", "normal", "alarm", "fault", "activating" },
  },
  soc = computed(readings.soc_of_battery, "%", "State of charge"),
  battery_voltage = reading("V", "Battery voltage"),
  battery_current = reading("A", "Positive discharges"),
  battery_power = reading("W", "Positive discharges"),
  battery_temperature = reading("°C", "Battery temperature", "slow"),
  battery2_soc = computed(function(_, percent) return percent end, "%", "On the second battery input"),
  battery2_power = reading("W", "On the second battery input: positive discharges"),
  pv_power = computed(readings.sum, "W", "All strings"),
  load_power = computed(scaled_by "load_scale", "W", "Load"),
  grid_power = computed(scaled_by "grid_scale", "W", "Positive imports"),
  ct_power = computed(scaled_by "grid_scale", "W", "At the external current transformers: positive imports"),
  power = computed(joined, "W", "The inverter's AC output"),
  grid_connected = { kind = "boolean", description = "The grid relay is closed" },
  frequency = reading("Hz", "Output frequency"),
  temperature = reading("°C", "Heat sink", "slow"),
  pv_energy = energy("Solar yield in all", "pv_power"),
  load_energy = energy("Used in all", "load_power"),
  import_energy = energy("Imported in all", "grid_power"),
  export_energy = energy("Exported in all", "-grid_power"),
  charge_energy = energy("Charged in all", "-battery_power"),
  discharge_energy = energy("Discharged in all", "battery_power"),
  fault_other = { kind = "boolean", value = other_fault, alarm = "critical", description = "Fault; see error_codes" },
  error_codes = { kind = "text", value = fault_codes, description = "The faults, as the display numbers them" },
  setpoint = {
    value = forced_power, write = force, release = release, refresh = "15s", settle = "2s",
    unit = "W", min = -100000, max = 100000, description = "Forces the battery: positive discharges",
  },
}
for phase = 1, 3 do
  tags["l" .. phase .. "_voltage"] = reading("V", "Output voltage")
  tags["l" .. phase .. "_current"] = reading("A", "Output current")
end
for code, fault in pairs(FAULTS) do
  tags[fault[1]] = { kind = "boolean", alarm = fault[2], description = ("F%02d: %s"):format(code, fault[3]) }
end
for _, warning in pairs(WARNINGS) do
  tags[warning[1]] = { kind = "boolean", alarm = "warning", description = warning[2] }
end

local function at(address, type, scale)
  return { holding = address, type = type, scale = scale }
end

local function temperature(address)
  return { holding = address, scale = 0.1, offset = -100, valid = { -60, 150 } }
end

local function add_flags(found, first_warning)
  local first_fault, words = first_warning + 2, {}
  for bit, warning in pairs(WARNINGS) do
    found[warning[1]] = { holding = first_warning + bit // 16, bit = bit % 16 }
  end
  for code, fault in pairs(FAULTS) do
    found[fault[1]] = { holding = first_fault + (code - 1) // 16, bit = (code - 1) % 16 }
  end
  for index = 1, 4 do
    words[index] = at(first_fault + index - 1)
  end
  found.fault_other, found.error_codes = { from = words }, { from = words }
  return found
end

local function single_phase()
  local found = {
    state = { holding = 59, choices = STATES },
    soc = { from = { at(184), at(183) } },
    battery_voltage = at(183, "u16", 0.01), battery_current = at(191, "s16", 0.01), battery_power = at(190, "s16"),
    battery_temperature = temperature(182), temperature = temperature(91),
    pv_power = { from = { at(186), at(187), at(188), at(189) } },
    load_power = { from = { at(178, "s16") } }, power = { from = { at(175, "s16") } },
    grid_power = { from = { at(169, "s16") } }, ct_power = { from = { at(172, "s16") } },
    grid_connected = { holding = 194, bit = 0 },
    l1_voltage = at(154, "u16", 0.1), l1_current = at(164, "s16", 0.01), frequency = at(193, "u16", 0.01),
    pv_energy = at(96, "u32", 0.1), load_energy = at(85, "u32", 0.1), export_energy = at(81, "u32", 0.1),
    charge_energy = at(72, "u32", 0.1), discharge_energy = at(74, "u32", 0.1),
    import_energy = { from = { at(78), at(80) } },
  }
  local readable = { { holding = 59, count = 48 }, { holding = 150, count = 45 } }
  return { tags = add_flags(found, 101), limits = { readable = readable } }
end

-- In the single-phase map the grid's frequency lies between this total's two words.
function tags.import_energy.value(_, low, high)
  return (high << 16 | low) / 10
end

local function three_phase(state, kwh)
  local high_voltage = state.kind == "three_phase_hv"
  local rated_w, watts = state.rated_w, high_voltage and 10 or 1
  local function power(low, high)
    return { from = { at(low, "s16"), rated_w > 25000 and at(high, "s16") or nil } }
  end
  local strings = {}
  for index = 1, math.min(math.max(state.strings, 4), 8) do
    strings[index] = at(index <= 4 and 671 + index or 722 + index, "u16", watts)
  end
  local found = {
    state = { holding = 500, choices = STATES },
    soc = { from = { at(588), at(587) } },
    battery_voltage = at(587, "u16", high_voltage and 0.1 or 0.01),
    battery_current = at(591, "s16", 0.01), battery_power = at(590, "s16", watts),
    battery2_soc = state.two_batteries and { from = { at(589), { holding = 593, sentinel = 0 } } },
    battery2_power = state.two_batteries and at(595, "s16", watts),
    battery_temperature = temperature(586), temperature = temperature(541),
    pv_power = { from = strings },
    load_power = power(653, 659), power = power(636, 694), grid_power = power(625, 690), ct_power = power(619, 708),
    grid_connected = { holding = 552, bit = 2 },
    frequency = at(638, "u16", 0.01),
    pv_energy = at(534, "u32", kwh), load_energy = at(527, "u32", kwh),
    import_energy = at(522, "u32", kwh), export_energy = at(524, "u32", kwh),
    charge_energy = at(516, "u32", kwh), discharge_energy = at(518, "u32", kwh),
    setpoint = state.remote_mode and {
      from = { REMOTE, SIDE, STRATEGY, PER_MILLE }, min = -rated_w, max = rated_w, step = rated_w / 1000,
    },
  }
  for phase = 1, 3 do
    found["l" .. phase .. "_voltage"] = at(626 + phase, "u16", 0.1)
    found["l" .. phase .. "_current"] = at(629 + phase, "s16", 0.01)
  end
  local readable = { { holding = 500, count = 59 }, { holding = 586, count = 123 }, { holding = 1100, count = 10 } }
  return { tags = add_flags(found, 553), limits = { readable = readable } }
end

local function identify(device)
  local state, head = device.state, readings.identity(device, { holding = 0, count = 23 }, "a Deye hybrid")
  local kind = device.options.map or KINDS[head[1]]
  if not kind then
    device:refuse(("not a known Deye hybrid: register 0 holds 0x%04X"):format(head[1]))
  end
  local low = kind == "single_phase" and 16 or 20
  local rated_w = (head[low + 2] << 16 | head[low + 1]) // 10
  if rated_w < 1000 or rated_w > 200000 or not string.pack(">I2I2", head[4], head[5]):find "^%w+$" then
    device:refuse "not a Deye hybrid: it has no serial number or no rated power"
  end
  state.kind, state.rated_w, state.strings = kind, rated_w, head[low + 3] >> 8 & 0xF
  state.scale_is_known = kind ~= "single_phase" or rated_w <= 10000
  return true
end

-- An earlier layout of these registers steers the AC side, and other firmware answers with zeros.
local function has_remote_mode(device)
  local words = device:try_read { holding = REMOTE.holding, count = 6 }
  if not words then
    return false
  end
  local remote, watchdog, _, _, side, strategy = table.unpack(words)
  return remote <= REMOTE.valid[2] and side <= SIDE.valid[2] and strategy <= STRATEGY.valid[2]
    and watchdog + side + strategy > 0
end

local function has_second_battery(device)
  local volts = device:try_read(at(593)) or 0
  return volts > 0 and volts < 0xFFFF
end

-- What has been seen once stays.
local function explore(device)
  local state = device.state
  if state.kind == "single_phase" then
    return single_phase()
  end
  state.remote_mode = state.remote_mode or has_remote_mode(device)
  state.two_batteries = state.two_batteries or has_second_battery(device)
  return three_phase(state, device.options.energy_scale)
end

return {
  description = "Deye and Sunsynk hybrid inverters, with one or three phases",
  word_order = "little",
  line = { gap = "50ms" },
  limits = { write_single = false },
  needs_control = true,
  options = {
    map = {
      choices = { "single_phase", "three_phase_lv", "three_phase_hv" }, optional = true,
      description = "For a hybrid whose type the driver does not know",
    },
    grid_scale = { choices = { 1, 10 }, optional = true, description = "Watts per step of grid_power and ct_power" },
    load_scale = { choices = { 1, 10 }, optional = true, description = "Watts per step of load_power" },
    energy_scale = { choices = { 0.1, 1 }, default = 0.1, description = "kWh per step of the three-phase totals" },
    min_soc = { kind = "integer", min = 0, max = 100, default = 10, description = "No forced discharge below this" },
  },
  identify = identify,
  explore = explore,
  typical = three_phase({ rated_w = 12000, strings = 2, remote_mode = true }, 0.1),
  tags = tags,
}
