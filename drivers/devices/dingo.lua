-- Plasmatronics Dingo, through a D232, DUSB or DNET adapter (specification 0.4).
-- Input and holding registers are one space: readings are listed as input, settings as holding.

local PER_12V = "voltage settings are per 12 V, whatever the voltage of the bank"

local tags = {
  program = { input = 0x1000, type = "u8", mask = 0xF0, description = "PROG setting in use" },
  voltage_code = { input = 0x1000, type = "u8", mask = 0x0F, description = "VOLT setting in use" },
  clock_minutes = { input = 0x1001, unit = "min", description = "Minutes past clock_hours" },
  clock_hours = { input = 0x1002, scale = 0.1, unit = "h", description = "Time of day" },
  battery_temperature = { input = 0x1003, type = "s8", unit = "°C", description = "Battery temperature" },
  battery_voltage = { input = 0x1004, scale = 0.1, unit = "V", description = "Battery voltage" },
  target_voltage = { input = 0x1006, scale = 0.1, unit = "V", description = "Regulation target" },
  days_since_equalise = { input = 0x1007, unit = "d", description = "Days since equalising" },
  days_since_boost = { input = 0x1008, unit = "d", description = "Days since boosting" },
  float_time = { input = 0x1009, scale = 0.1, unit = "h", description = "Time of day at which float began" },
  soc = { input = 0x100A, unit = "%", valid = { 0, 127 }, description = "State of charge; may pass 100" },
  day_max_voltage = { input = 0x100B, scale = 0.1, unit = "V", description = "Highest battery voltage today" },
  day_min_voltage = { input = 0x100C, scale = 0.1, unit = "V", description = "Lowest battery voltage today" },
  load_on = { input = 0x100D, bit = 0, description = "Load is on" },
  generator_on = { input = 0x100D, bit = 1, description = "Generator is on" },
  event_on = { input = 0x100D, bit = 2, description = "Event controller is on" },
  charge_protection = { input = 0x100D, bit = 3, alarm = "warning", description = "Charge protection" },
  alarm_on = { input = 0x100D, bit = 4, alarm = "warning", description = "Battery voltage alarm" },
  load_protection = { input = 0x100D, bit = 5, alarm = "warning", description = "Load protection" },
  regulator_mode = {
    input = 0x100D, mask = 0xC0, choices = { boost = 0, equalise = 1, absorption = 2, float = 3 },
    description = "Charging stage",
  },
  version = { input = 0x100E, type = "u8", description = "Dingo version" },
  temperature_compensation = {
    input = 0x100F, type = "s8", scale = 0.1, unit = "V", description = "Compensation applied",
  },

  charge_current = { input = 0x1020, scale = 0.1, unit = "A", description = "Internal charge current" },
  charge_ah = { input = 0x1022, unit = "Ah", description = "Internal charge" },
  load_current = { input = 0x1024, scale = 0.1, unit = "A", description = "Internal load current" },
  load_ah = { input = 0x1026, unit = "Ah", description = "Internal load" },
  external_charge_current = { input = 0x1028, scale = 0.1, unit = "A", description = "External charge current" },
  total_in_ah = { input = 0x102A, unit = "Ah", description = "Total in" },
  external_load_current = { input = 0x102C, scale = 0.1, unit = "A", description = "External load current" },
  total_out_ah = { input = 0x102E, unit = "Ah", description = "Total out" },
}

-- A register followed by a copy of itself may be read along with that copy.
local readable = {
  { input = 0x1005 },
  { input = 0x1020, count = 16 },
  { input = 0x1040, count = 16 },
}

for n = 1, 4 do
  local shunt = "shunt" .. n
  tags[shunt .. "_ah"] = { input = 0x103E + 2 * n, type = "s16", unit = "Ah", description = "Shunt charge" }
  tags[shunt .. "_current"] = {
    input = 0x1046 + 2 * n, type = "s16", scale = 0.1, unit = "A", description = "Shunt current",
  }
end

local function slow(name, tag, description)
  tag.poll, tag.description = "slow", description
  tags[name] = tag
end

-- Two switch blocks share a segment.
for n = 1, 12 do
  local block, segment, second = "block" .. n, 0x1200 + (n - 1) // 2 * 0x10, (n - 1) % 2
  slow(block .. "_control", { input = segment + second, type = "u8" }, "Switch block control bits")
  slow(block .. "_ah", { input = segment + 2 + 2 * second, type = "s16", unit = "Ah" }, "Switch block charge")
  slow(block .. "_current", { input = segment + 6 + 4 * second, type = "s16", scale = 0.1, unit = "A" },
    "Switch block current")
  slow(block .. "_duty_cycle", { input = segment + 8 + 4 * second, type = "u8", unit = "%" },
    "Switch block duty cycle")
  slow(block .. "_temperature", { input = segment + 9 + 4 * second, type = "s8", unit = "°C" },
    "Switch block temperature")
  readable[#readable + 1] = second == 0 and { input = segment, count = 14 } or nil
end

slow("display_left_digit", { input = 0x1F30, mask = 0x0F }, "Remote display")
slow("display_middle_digit", { input = 0x1F30, mask = 0xF0 }, "Remote display")
slow("display_right_character", { input = 0x1F31, mask = 0x0F }, "Remote display")
slow("display_flags", { input = 0x1F31, type = "u8", overlaps = true }, "Remote display")
slow("display_screen", { input = 0x1F32, type = "u8" }, "Screen number (DSTATE)")
slow("display_conout", { input = 0x1F33, type = "u8" }, "CONOUT")
slow("display_state_bits", { input = 0x1F34, type = "u8" }, "Miscellaneous flags")
slow("display_position", { input = 0x1F35, type = "u8" }, "Extra information for external devices")

slow("night_counter", { holding = 0x2025, type = "s8" }, "Counts down in low light")
slow("pwm_duty_cycle", {
  from = { { holding = 0x2027, type = "u8" } }, unit = "%",
  value = function(_, raw) return (raw * 1000 + 127) // 255 / 10 end,
}, "PWM duty cycle")
slow("ram_clock_minutes", { holding = 0x202F, type = "u8", unit = "min", writable = true, max = 6 },
  "Sets clock_minutes")
slow("ram_clock_hours", { holding = 0x2030, type = "u8", scale = 0.1, unit = "h", writable = true, max = 24 },
  "Sets clock_hours")
slow("ram_battery_temperature", { holding = 0x2031, type = "s8", unit = "°C" }, "Battery temperature")
slow("ram_battery_voltage", { holding = 0x2032, scale = 0.1, unit = "V" }, "Battery voltage")
slow("ram_target_voltage", { holding = 0x2034, scale = 0.1, unit = "V" }, "Regulation target")
slow("ram_days_since_equalise", { holding = 0x2035, unit = "d" }, "Days since equalising")
slow("ram_days_since_boost", { holding = 0x2036, unit = "d" }, "Days since boosting")
slow("event_start_met", { holding = 0x203A, bit = 0 }, "The STRT condition holds")
slow("event_tmod_met", { holding = 0x203A, bit = 1 }, "The TMOD condition holds")
slow("event_emod_met", { holding = 0x203A, bit = 2 }, "The EMOD condition holds")
slow("event_stop_met", { holding = 0x203A, bit = 3 }, "The STOP condition holds")
slow("event_run_timer", { holding = 0x203B, type = "u8", unit = "min" }, "Event run timer")
slow("event_repeat_timer", { holding = 0x203C, type = "u8", unit = "min" }, "Event repeat timer")
slow("generator_on_time", { holding = 0x203D, type = "u8", scale = 0.1, unit = "h" }, "Generator on time")
slow("generator_hold_off", { holding = 0x203E, type = "u8", unit = "min" }, "Generator hold-off delay")

-- Each setting is kept in EEPROM, and has a working copy in RAM that is one byte wide.
local RAM_FROM_EEPROM = 0x2040 - 0x300E
local settings = {
  -- name, EEPROM address, its type, mask, scale, unit, least, most, description
  { "generator_on_voltage", 0x300E, "u16", nil, 0.1, "V", 10, 12.5, "GON" },
  { "generator_off_voltage", 0x300F, "u16", nil, 0.1, "V", 11, 16.5, "GOFF" },
  { "generator_delay", 0x3010, "u8", nil, 1, "min", 0, 15, "GDEL; 0 is off" },
  { "generator_exercise_days", 0x3011, "u8", nil, 1, "d", 2, 60, "GEXD" },
  { "generator_run_time", 0x3012, "u8", nil, 0.1, "h", 0, 4, "GRUN" },
  { "load_off_voltage", 0x3013, "u16", nil, 0.1, "V", 10, 12.5, "LOFF" },
  { "load_on_voltage", 0x3014, "u16", nil, 0.1, "V", 11, 16, "LON" },
  { "load_delay", 0x3015, "u16", nil, 1, "min", 0, 15, "LDEL" },
  { "alarm_voltage", 0x3016, "u16", nil, 0.1, "V", 10, 25.5, "ASET" },
  { "boost_days", 0x3017, "u16", nil, 1, "d", 1, 10, "BSTFREQ" },
  { "absorption_time", 0x3018, "u16", nil, 0.1, "h", 0, 4, "ATIM" },
  { "hysteresis_voltage", 0x3019, "u16", nil, 0.1, "V", 0.1, 1, "HYST" },
  { "boost_return_voltage", 0x301A, "u16", nil, 0.1, "V", 11, 13, "BRTN" },
  { "current_limit", 0x301B, "u16", nil, 0.5, "A", 0.5, 20, "CURLIM" },
  { "second_battery_voltage", 0x301C, "u16", nil, 0.1, "V", 13, 16, "BAT2" },
  { "event_setting1", 0x301D, "u16", nil, 1, nil, 0, 255, "ESET, raw" },
  { "event_setting2", 0x301E, "u16", nil, 1, nil, 0, 255, "ESET, raw" },
  { "event_setting3", 0x301F, "u16", nil, 1, nil, 0, 255, "ESET, raw" },
  { "equalise_days", 0x3020, "u16", nil, 1, "d", 20, 150, "EQFREQ" },
  { "equalise_time", 0x3021, "u16", nil, 1, "h", 0, 2, "ETIM" },
  { "absorption_voltage", 0x3022, "u16", nil, 0.1, "V", 13.5, 15.5, "ABSV" },
  { "equalise_voltage", 0x3023, "u16", nil, 0.1, "V", 14, 17, "EMAX" },
  { "float_voltage", 0x3024, "u16", nil, 0.1, "V", 13, 15, "FLTV" },
  { "boost_voltage", 0x3025, "u16", nil, 0.1, "V", 13.5, 16.5, "BMAX" },
  { "g_terminal", 0x3026, "u8", 0xF0, 1, nil, 0, 11, "GSET" },
  { "l_terminal", 0x3026, "u8", 0x0F, 1, nil, 0, 11, "LSET" },
  { "battery_sense", 0x3027, "u8", 0xF0, 1, nil, 0, 2, "BSET" },
  { "regulation_method", 0x3027, "u8", 0x0F, 1, nil, 0, 3, "PWM" },
  { "event_stop_mode", 0x3028, "u8", 0xF0, 1, nil, 0, 15, "STOP" },
  { "event_start_mode", 0x3028, "u8", 0x0F, 1, nil, 0, 15, "STRT" },
  { "event_tmod", 0x3029, "u8", 0xF0, 1, nil, 0, 15, "TMOD" },
  { "event_emod", 0x3029, "u8", 0x0F, 1, nil, 0, 15, "EMOD" },
  { "compensation_type", 0x302A, "u8", 0xF0, 1, nil, 0, 4, "TCMP" },
  { "generator_mode", 0x302A, "u8", 0x0F, 1, nil, 0, 4, "GMOD" },
  { "program_setting", 0x302B, "u8", 0xF0, 1, nil, 0, 4, "PROG" },
  { "voltage_setting", 0x302B, "u8", 0x0F, 1, nil, 0, 4, "VOLT" },
  { "generator_on_soc", 0x302D, "u8", nil, 1, "%", 0, 127, "GONSOC" },
  { "generator_off_soc", 0x302E, "u8", nil, 1, "%", 0, 127, "GOFFSOC" },
}
for _, row in ipairs(settings) do
  local name, address, width, mask, scale, unit, least, most, description = table.unpack(row, 1, 9)
  local function setting(at, as, stored)
    return {
      holding = at, type = as, mask = mask, scale = scale, unit = unit, writable = true, stored = stored,
      min = least, max = most, hint = unit == "V" and PER_12V or nil,
    }
  end
  slow(name, setting(address, width, true), description)
  if address < 0x302C then
    slow("ram_" .. name, setting(address + RAM_FROM_EEPROM, "u8", false), description .. ", until the next reset")
  end
end
slow("battery_capacity_code", { holding = 0x302C, type = "u8" }, "BCAP, raw")
slow("ram_battery_capacity_code", { holding = 0x205E, type = "u8" }, "BCAP, raw")
slow("history_pointer", { holding = 0x303E }, "History day pointer")

slow("adapter_key", { holding = 0x5000 }, "Always 0xFACE")
slow("adapter_version", { holding = 0x5001 }, "Adapter firmware")
slow("adapter_serial", { holding = 0x5002, type = "u32" }, "Adapter serial number")
slow("adapter_uptime", { holding = 0x5004, unit = "s" }, "Wraps after 65535")
slow("adapter_parity_code", { holding = 0x5011, type = "u8" }, "Stored parity, raw; 255 is the default, even")

local function stored_or_default(name, register, unset, default, description)
  slow(name, {
    from = { register },
    value = function(_, raw) return raw == unset and default or raw end,
  }, description)
end
stored_or_default("adapter_baud", { holding = 0x5010 }, 0xFFFF, 9600, "Stored baud rate")
stored_or_default("adapter_stop_bits", { holding = 0x5012, type = "u8" }, 0xFF, 1, "Stored stop bits")
slow("adapter_unit", { holding = 0x5014, type = "u8" }, "Stored Modbus address")

local function identify(device)
  local key = device:try_read "adapter_key"
  if key == 0xFACE then
    return true
  end
  if key and key ~= 0 then
    device:refuse(("not a Dingo: register 0x5000 holds 0x%04X, not 0xFACE; try `wattloop scan`"):format(key))
  end
  local _, _, exception = device:try_read "battery_voltage"
  if exception == 1 or exception == 2 then
    device:refuse "not a Dingo: it has no battery voltage at 0x1004; try `wattloop scan`"
  end
end

local function button(address, description)
  return {
    description = description,
    commissioning = true,
    run = function(device) device:write({ holding = address }, 0x67) end,
  }
end

local function identification(device)
  local names, found, from = { [0] = "vendor", "product", "revision" }, {}, 0
  repeat
    local reply = device:request(string.pack("BBBB", 0x2B, 0x0E, 1, from))
    local more, next_object, count, at = string.unpack("BBB", reply, 5)
    for _ = 1, count do
      local id, text
      id, text, at = string.unpack("Bs1", reply, at)
      found[#found + 1] = ("%s: %s"):format(names[id] or "object " .. id, (text:gsub("[^ -~]", "?")))
    end
    local finished = more ~= 0xFF or next_object <= from
    from = next_object
  until finished
  return table.concat(found, "\n")
end

-- The first write switches the adapter over, and may be answered at either setting. The second,
-- at the new setting, makes it last.
local function change(device, address, code, line)
  local done, problem, exception = device:try_write({ holding = address }, code)
  if not done and exception then
    device:refuse(problem)
  end
  device:use_line(line)
  done, problem = device:try_write({ holding = address }, code)
  if not done then
    device:unreachable(("the new %s was not confirmed, so the adapter goes back to the old one in 20 s: %s")
      :format(next(line), problem))
  end
end

local function check_line(wanted)
  if not next(wanted) then
    return "give at least one of unit, baud, parity_code and stop_bits"
  elseif (wanted.parity == nil) ~= (wanted.parity_code == nil) then
    return "give parity_code (what the adapter is sent) together with parity (what that code means)"
  end
end

local function set_line(device, wanted)
  if not device.line.serial and (wanted.baud or wanted.parity or wanted.stop_bits) then
    device:refuse "only the unit can be changed through a gateway, which would not follow the other settings"
  end
  for _, step in ipairs { { "unit", 0x5014 }, { "baud", 0x5010 }, { "parity", 0x5011 }, { "stop_bits", 0x5012 } } do
    local key, address = step[1], step[2]
    if wanted[key] then
      change(device, address, key == "parity" and wanted.parity_code or wanted[key], { [key] = wanted[key] })
    end
  end
  return "the adapter has stored the new settings; use them from now on"
end

local function reset(device)
  local register = { holding = 0x5FFF }
  device:write(register, 0)
  local done, problem, exception = device:try_write(register, device:read(register))
  if exception then
    device:refuse(problem)
  elseif done then
    device:ignored "the adapter answered the last step, so it has not reset"
  end
  return "the adapter is resetting"
end

local HISTORY_DAYS = 512

local function read_history(device)
  for first = 1, HISTORY_DAYS, 2 do
    local words = device:read { input = 0x4000 + (first - 1) * 8, count = 16 }
    for day = 0, 1 do
      local function field(offset, mask, divisor)
        local word = words[day * 8 + offset + 1]
        if word == 0xFFFF then
          return nil
        end
        return divisor and (word & mask) / divisor or word & mask
      end
      local record = {
        max_voltage = field(0, 0xFFFF, 10), min_voltage = field(1, 0xFFFF, 10), float_time = field(2, 0xFF, 10),
        soc = field(3, 0xFF), charge_ah = field(4, 0xFFFF), load_ah = field(6, 0xFFFF),
      }
      record.days_ago = first + day
      device:emit(record, HISTORY_DAYS)
    end
  end
end

return {
  description = "Plasmatronics Dingo solar charge controller",
  line = { unit = 8, baud = 9600, parity = "even" },
  limits = { registers_per_read = 16, registers_per_write = 8, write_single = false, readable = readable },
  identify = identify,
  tags = tags,
  commands = {
    short_push = button(0x1F21, "A short push of the button"),
    long_push = button(0x1F23, "A long push of the button"),
    identification = { description = "Shows vendor, product and revision", run = identification },
    reset = { description = "Restarts the adapter", commissioning = true, run = reset },
    set_line = {
      description = "Changes the adapter's address or serial settings",
      commissioning = true,
      stored = true,
      arguments = {
        unit = { kind = "integer", min = 1, max = 247, optional = true },
        baud = { choices = { 1200, 2400, 4800, 9600, 19200 }, optional = true },
        parity_code = { kind = "integer", min = 0, max = 2, optional = true, description = "Sent as it is" },
        parity = { choices = { "none", "even", "odd" }, optional = true, description = "What parity_code means" },
        stop_bits = { choices = { 1, 2 }, optional = true },
      },
      check = check_line,
      run = set_line,
    },
  },
  logs = {
    history = {
      description = "The last 512 days, from yesterday back",
      columns = { "days_ago", "max_voltage", "min_voltage", "float_time", "soc", "charge_ah", "load_ah" },
      read = read_history,
    },
  },
}
