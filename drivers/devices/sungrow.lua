-- Sungrow SH hybrid inverters. The maker's document numbers each register one higher.

local readings = require "wattloop.common.readings"
local fast, slow, with = readings.numbers "input", readings.numbers("input", "slow"), readings.with

local MODELS = {
  [0xD03] = "SH5K-V13", [0xD06] = "SH3K6", [0xD07] = "SH4K6", [0xD09] = "SH5K-20",
  [0xD0A] = "SH3K6-30", [0xD0B] = "SH4K6-30", [0xD0C] = "SH5K-30",
  [0xD17] = "SH3.0RS", [0xD0D] = "SH3.6RS", [0xD18] = "SH4.0RS", [0xD0E] = "SH4.6RS", [0xD0F] = "SH5.0RS",
  [0xD10] = "SH6.0RS", [0xD1A] = "SH8.0RS", [0xD1B] = "SH10RS", [0xD27] = "MG5RL", [0xD28] = "MG6RL",
  [0xE20] = "SH5T", [0xE21] = "SH6T", [0xE22] = "SH8T", [0xE23] = "SH10T", [0xE24] = "SH12T", [0xE25] = "SH15T",
  [0xE26] = "SH20T", [0xE28] = "SH25T",
}
for first, suffix in pairs { [0xE00] = "", [0xE08] = "-V122", [0xE0C] = "-V112", [0xE10] = "-20" } do
  for index, size in ipairs { "5.0", "6.0", "8.0", "10" } do
    MODELS[first + index - 1] = "SH" .. size .. "RT" .. suffix
  end
end

-- Newer firmware has other codes for the same states.
local STATES = {
  running = { 0x0000, 0x0040 }, stopped = { 0x0001, 0x0002, 0x1300, 0x8000 }, emergency_stop = { 0x0004, 0x1500 },
  standby = { 0x0008, 0x0010, 0x1200, 0x1400 }, starting = { 0x0020, 0x1600, 0x2501 }, derating = { 0x0080, 0x8100 },
  fault = { 0x0100, 0x2500, 0x5500 }, maintenance = { 0x0400 }, forced = { 0x0800 }, off_grid = { 0x0041, 0x1000 },
  external_control = { 0x4000, 0x8200 }, emergency_charge = { 0x4001 }, warning = { 0x9100 },
}
local STATE_NAMES = {}
for name, codes in pairs(STATES) do
  for _, code in ipairs(codes) do
    STATE_NAMES[code] = name
  end
end

local STATE, FLOW, CHARGING, DISCHARGING = { input = 12999 }, { input = 13000 }, 0x02, 0x04
local BATTERY_CURRENT = { input = 13020, type = "s16", scale = 0.1 }
local NO_VALUE = 0x7FFFFFFF
local EXPORT, LOAD = { input = 13009, type = "s32" }, { input = 13007, type = "s32" }
local METER = { input = 5600, type = "s32" }

local MODE, COMMAND, POWER = { holding = 13049 }, { holding = 13050 }, { holding = 13051 }
local HEARTBEAT, HEARTBEAT_S = { holding = 13079 }, 20
local SELF_CONSUMPTION, FORCED, EXTERNAL = 0, 2, 3
local CHARGE, DISCHARGE, STOP = 0xAA, 0xBB, 0xCC
local TAKES_PER_DAY, DAY_S = 12, 86400

-- Older firmware gives the battery's power and current no sign, so the flow bits decide.
local function directed(_, flow, current, value)
  local charging = flow & CHARGING ~= 0 or flow & DISCHARGING == 0 and (current < 0 or value < 0)
  return charging and 0 - math.abs(value) or math.abs(value)
end

-- An inverter without a meter gives 0 W for the grid and the load. Only the meter's own register tells.
local function metered(sign)
  return function(_, watts, meter)
    if watts == NO_VALUE or meter == NO_VALUE then
      return nil, "the inverter has no meter"
    end
    return sign * watts
  end
end

local function our_mode(device)
  return device.options.watchdog and EXTERNAL or FORCED
end

local function is_ours(device, mode)
  return mode == FORCED or mode == our_mode(device)
end

local function forced_power(device, mode, command, power)
  if not is_ours(device, mode) then
    return nil
  end
  return command == CHARGE and -power or command == DISCHARGE and power or 0
end

-- The mode is a stored setting. With their releases, these are the 24 writes a day of a stored tag.
-- A write counts before it is sent, since one that gets no answer may have happened.
local function take(device)
  local taken_at = device.state.taken_at or {}
  if #taken_at == TAKES_PER_DAY then
    if device:now() < taken_at[1] + DAY_S then
      device:refuse(("its mode is stored in flash, and has been set %d times in 24 hours"):format(TAKES_PER_DAY))
    end
    table.remove(taken_at, 1)
  end
  taken_at[#taken_at + 1] = device:now()
  device.state.taken_at = taken_at
  device:write(MODE, our_mode(device))
end

-- Only what differs is written.
local function force(device, power)
  local mode, command, present = table.unpack(device:read { holding = MODE.holding, count = 3 })
  local wanted = power > 0 and DISCHARGE or power < 0 and CHARGE or STOP
  if mode ~= SELF_CONSUMPTION and not is_ours(device, mode) then
    device:refuse(("another energy manager has the inverter, in EMS mode %d"):format(mode))
  end
  if command ~= STOP and (command ~= wanted or mode ~= our_mode(device)) then
    device:write(COMMAND, STOP)
    command = STOP
  end
  if mode ~= our_mode(device) then
    take(device)
  end
  if device.options.watchdog then
    device:write(HEARTBEAT, HEARTBEAT_S)
  end
  if power ~= 0 and present ~= math.abs(power) then
    device:write(POWER, math.abs(power))
  end
  if command ~= wanted then
    device:write(COMMAND, wanted)
  end
end

local function release(device)
  if is_ours(device, device:read(MODE)) then
    device:write(COMMAND, STOP)
    device:write(MODE, SELF_CONSUMPTION)
  end
end

local function energy(address, description, counts)
  return with(slow(address, "u32", 0.1, "kWh", description), { counter = true, counts = counts, sentinel = 0xFFFFFFFF })
end

local tags = {
  manufacturer = readings.fixed_text("Sungrow", "serial", "Maker"),
  model = {
    from = { { input = 4999 } }, kind = "text", poll = "slow", description = "Model",
    value = function(_, code) return MODELS[code] or ("type 0x%04X"):format(code) end,
  },
  serial = { input = 4989, type = "text", count = 10, poll = "slow", description = "Serial number" },
  state = {
    from = { STATE }, kind = "text", description = "What the inverter is doing",
    value = function(_, code) return STATE_NAMES[code] or "unknown_" .. code end,
  },
  fault_stopped = {
    from = { STATE }, kind = "boolean", alarm = "critical", description = "The inverter has stopped for a fault",
    value = function(_, code) return STATE_NAMES[code] == "fault" end,
  },
  soc = {
    from = { { input = 13022, scale = 0.1 }, { input = 13019 } }, value = readings.soc_of_battery, unit = "%",
    description = "State of charge",
  },
  soh = with(slow(13023, "u16", 0.1, "%", "State of health"), { valid = { 1, 100 } }),
  battery_voltage = with(fast(13019, "u16", 0.1, "V", "Battery voltage"), { sentinel = { 0, 0xFFFF } }),
  battery_current = {
    from = { FLOW, BATTERY_CURRENT, BATTERY_CURRENT }, value = directed, unit = "A",
    description = "Positive discharges",
  },
  battery_power = {
    from = { FLOW, BATTERY_CURRENT, { input = 13021, type = "s16" } }, value = directed, unit = "W",
    description = "Positive discharges",
  },
  battery_temperature = with(slow(13024, "s16", 0.1, "°C", "Battery temperature"), { sentinel = 0x7FFF }),
  pv_power = with(fast(5016, "u32", 1, "W", "All strings"), { sentinel = 0xFFFFFFFF }),
  load_power = { from = { LOAD }, value = metered(1), unit = "W", description = "Load" },
  grid_power = { from = { EXPORT }, value = metered(-1), unit = "W", description = "Positive imports" },
  power = with(fast(13033, "s32", 1, "W", "The inverter's AC output"), { sentinel = NO_VALUE }),
  frequency = {
    from = { { input = 5035, sentinel = 0xFFFF } }, unit = "Hz", description = "Grid frequency",
    value = function(_, raw) return raw / (raw > 1000 and 100 or 10) end,
  },
  temperature = slow(5007, "s16", 0.1, "°C", "Inside the inverter"),
  energy = energy(5003, "AC output in all", "power"),
  pv_energy = energy(13002, "Solar yield in all", "pv_power"),
  import_energy = energy(13036, "Imported in all", "grid_power"),
  export_energy = energy(13045, "Exported in all", "-grid_power"),
  charge_energy = energy(13040, "Charged in all", "-battery_power"),
  discharge_energy = energy(13026, "Discharged in all", "battery_power"),
  setpoint = {
    from = { MODE, COMMAND, POWER }, value = forced_power, write = force, release = release,
    refresh = "6s", settle = "5s", unit = "W", min = -30000, max = 30000, step = 1,
    description = "Forces the battery: positive discharges",
  },
}
for phase = 1, 3 do
  tags["l" .. phase .. "_voltage"] = with(fast(5017 + phase, "u16", 0.1, "V", "Grid voltage"), { sentinel = 0xFFFF })
  tags["l" .. phase .. "_current"] = fast(13029 + phase, "s16", 0.1, "A", "Output current")
end
for index, group in ipairs {
  { "alarm_inverter", "warning", "Inverter alarm" },
  { "fault_grid", "warning", "Grid fault" },
  { "fault_system1", "critical", "System fault, group 1" },
  { "fault_system2", "critical", "System fault, group 2" },
  { "fault_dc", "critical", "Fault on the PV side" },
  { "fault_permanent", "critical", "Permanent fault" },
  { "fault_converter", "critical", "Fault in the battery converter" },
  { "fault_converter_permanent", "critical", "Permanent fault in the battery converter" },
  { "fault_battery", "critical", "Battery fault" },
  { "alarm_battery", "warning", "Battery alarm" },
  { "alarm_bms1", "warning", "BMS alarm, group 1" },
  { "fault_bms_protection", "critical", "BMS protection" },
  { "fault_bms1", "critical", "BMS fault, group 1" },
  { "fault_bms2", "critical", "BMS fault, group 2" },
  { "alarm_bms2", "warning", "BMS alarm, group 2" },
} do
  tags[group[1]] = {
    from = { { input = 13047 + 2 * index, type = "u32", sentinel = 0xFFFFFFFF } }, kind = "boolean",
    value = function(_, bits) return bits ~= 0 end, alarm = group[2], description = group[3],
  }
end

local function identify(device)
  local code, rated, wiring = table.unpack(readings.identity(device, { input = 4999, count = 3 }, "a Sungrow hybrid"))
  if code >> 8 ~= 0x0D and code >> 8 ~= 0x0E or rated == 0 or rated > 1000 or wiring > 2 then
    device:refuse(("not a Sungrow SH hybrid: its type is 0x%04X"):format(code))
  end
  device.state.rated_w, device.state.single_phase = rated * 100, wiring == 0
  return true
end

local function explore(device)
  local state = device.state
  if state.has_meter_register == nil then
    local watts, _, exception = device:try_read(METER)
    if watts or exception and exception <= 4 then
      state.has_meter_register = watts ~= nil
    end
  end
  local found = { setpoint = { min = -state.rated_w, max = state.rated_w } }
  if state.has_meter_register then
    found.grid_power, found.load_power = { from = { EXPORT, METER } }, { from = { LOAD, METER } }
  end
  if state.single_phase then
    with(found, { l2_voltage = false, l3_voltage = false, l2_current = false, l3_current = false })
  end
  return { tags = found }
end

return {
  description = "Sungrow SH hybrid inverters",
  word_order = "little",
  line = { timeout = "3s", gap = "50ms" },
  limits = { readable = { { input = 4999, count = 37 }, { input = 12999, count = 48 } } },
  needs_control = true,
  options = {
    watchdog = {
      kind = "boolean", default = false, description = "Force in external EMS mode, which ends if wattloop is gone",
    },
  },
  identify = identify,
  explore = explore,
  tags = tags,
}
