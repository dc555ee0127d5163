-- What the Duravolt and the later Marstek Venus models share: control, schedules and most settings.

local CONTROL, DIRECTION, TARGET_SOC = { holding = 42000 }, { holding = 42010 }, { holding = 42011 }
local CHARGE_POWER, DISCHARGE_POWER, WORK_MODE = { holding = 42020 }, { holding = 42021 }, { holding = 43000 }
local TAKE, GIVE_BACK = 0x55AA, 0x55BB
local STOP, CHARGE, DISCHARGE = 0, 1, 2
local WORK_MODES = { manual = 0, anti_feed = 1, trade = 2 }
local MOST_POWER = 2500

local marstek = {}

local function forced_power(_, control, direction, charge, discharge)
  if control ~= TAKE then
    return nil
  end
  local power = direction == STOP and 0 or direction == CHARGE and -charge or direction == DISCHARGE and discharge
  if not power then
    return nil, "unknown direction"
  end
  return power
end

local function take_control(device)
  device.state.takeovers = (device.state.takeovers or 0) + 1
  device:write(CONTROL, TAKE)
end

-- The direction goes last, so that it never takes effect with a power left over from before.
local function force(device, power)
  take_control(device)
  if power ~= 0 then
    device:write(power < 0 and CHARGE_POWER or DISCHARGE_POWER, math.abs(power))
  end
  device:write(DIRECTION, power < 0 and CHARGE or power > 0 and DISCHARGE or STOP)
end

local function release(device)
  -- Giving control back matters more than the stop, so it is tried even if that fails.
  device:try_write(DIRECTION, STOP)
  device:write(CONTROL, GIVE_BACK)
  if device:read(CONTROL) ~= TAKE then
    return
  end
  -- Writing the work mode ends control too, but wears flash: give the battery a moment first.
  device:sleep "500ms"
  if device:read(CONTROL) ~= TAKE then
    return
  end
  local earlier = device.state.work_mode
  device:write(WORK_MODE, earlier or WORK_MODES.anti_feed)
  return "the battery ignored the release, so its work mode was written: "
    .. (earlier and "the one that it had before" or "anti_feed, since the earlier one is not known")
end

-- 43000 reads 1 under control and in trade mode, so the mode to go back to is noted beforehand.
function marstek.note_work_mode(device)
  local state = device.state
  local takeovers, control = state.takeovers, device:try_read(CONTROL)
  local mode = control and control ~= TAKE and device:try_read(WORK_MODE)
  local hidden = mode == WORK_MODES.anti_feed and state.work_mode == WORK_MODES.trade
  if mode and mode <= WORK_MODES.trade and not hidden and takeovers == state.takeovers then
    state.work_mode = mode
  end
end

local DAYS = { "monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday" }
local EVERY_DAY = 0x7F
local SLOTS = 6

local function day_number(word)
  for number, name in ipairs(DAYS) do
    if #word >= 3 and name:sub(1, #word) == word then
      return number
    end
  end
end

local function parse_days(text)
  local days = 0
  for part in text:gmatch "[^,%s]+" do
    local from, to = part:match "^(%a+)-(%a+)$"
    local day, last = day_number(from or part), day_number(to or part)
    if not day or not last then
      return nil, ("\"%s\" is not a day or a range of days such as mon-fri"):format(part)
    end
    days = days | 1 << (day - 1)
    while day ~= last do
      day = day % 7 + 1
      days = days | 1 << (day - 1)
    end
  end
  return days == 0 and EVERY_DAY or days
end

-- The slots that a window needs: two if it runs past midnight, since a slot cannot.
local function parse_window(window)
  local day_text, h1, m1, h2, m2 = window:lower():match "^(.-)(%d%d?):(%d%d)%s*-%s*(%d%d?):(%d%d)%s*$"
  if not day_text then
    return nil, "write the window as in \"mon-fri 17:00-21:00\""
  end
  local from, to = tonumber(h1 .. m1), tonumber(h2 .. m2)
  if from > 2359 or to > 2400 or tonumber(m1) > 59 or tonumber(m2) > 59 then
    return nil, "a time is from 00:00 to 24:00"
  end
  local days, problem = parse_days(day_text)
  if not days then
    return nil, problem
  end
  local slots = {}
  local function add(on, start, finish)
    slots[#slots + 1] = start < finish and { on, start, finish } or nil
  end
  add(days, from, math.min(to < from and 2400 or to, 2359))
  if to < from then
    add((days << 1 | days >> 6) & EVERY_DAY, 0, to)
  end
  return #slots > 0 and slots or nil, "the window is empty"
end

local function check_schedule(wanted)
  local slots, problem = parse_window(wanted.window)
  if not slots then
    return problem
  elseif wanted.slot + #slots - 1 > SLOTS then
    return "a window past midnight takes this slot and the next, so it cannot start in slot 6"
  elseif wanted.self_consumption == (wanted.power ~= nil) then
    return "give either power or self_consumption=true"
  elseif wanted.power == -1 then
    return "the battery takes a power of -1 for self-consumption; give self_consumption=true for that"
  end
end

local function slot_address(slot)
  return 43100 + 5 * (slot - 1)
end

-- Writes only what differs. The slot is off while it changes, and is enabled last.
local function program_slot(device, slot, words)
  local address = slot_address(slot)
  local present = device:read { holding = address, count = 5 }
  local function put(index, word)
    if present[index] ~= word then
      device:write({ holding = address + index - 1 }, word)
      present[index] = word
    end
  end
  for index = 1, 4 do
    if words[index] and words[index] ~= present[index] then
      put(5, 0)
      -- The end must stay after the start at every step.
      if index == 2 and words[2] >= present[3] then
        put(3, words[3])
      end
      put(index, words[index])
    end
  end
  put(5, words[5])
  if table.concat(device:read { holding = address, count = 5 }, " ") ~= table.concat(present, " ") then
    device:ignored(("slot %d was acknowledged, but reads back as something else"):format(slot))
  end
end

local function set_schedule(device, wanted)
  local slots, most = parse_window(wanted.window), device.state.most_power or MOST_POWER
  local power = math.max(-most, math.min(wanted.power or -1, most))
  for index, slot in ipairs(slots) do
    program_slot(device, wanted.slot + index - 1, { slot[1], slot[2], slot[3], power & 0xFFFF, 1 })
  end
  local used = #slots == 1 and "slot %d is" or "slots %d and %d are"
  return used:format(wanted.slot, wanted.slot + 1) .. " set; slots take effect in the work mode \"manual\""
end

local function clear_schedule(device, wanted)
  for slot = wanted.slot or 1, wanted.slot or SLOTS do
    program_slot(device, slot, { [5] = 0 })
  end
end

local function window_text(_, days, from, to)
  local names, day = {}, 1
  while day <= 7 do
    local first = day
    while day <= 7 and days >> (day - 1) & 1 == 1 do
      day = day + 1
    end
    if day > first then
      names[#names + 1] = DAYS[first]:sub(1, 3) .. (day > first + 1 and "-" .. DAYS[day - 1]:sub(1, 3) or "")
    end
    day = day + 1
  end
  if #names == 0 then
    return "never"
  end
  return ("%s %02d:%02d-%02d:%02d"):format(table.concat(names, ","), from // 100, from % 100, to // 100, to % 100)
end

local function total(address, description, counts)
  return {
    holding = address, type = "u32", scale = 0.01, unit = "kWh", poll = "slow", counter = true, max_rise = 10,
    description = description, counts = counts,
  }
end

function marstek.slow(address, kind, scale, unit, description)
  return { holding = address, type = kind, scale = scale, unit = unit, poll = "slow", description = description }
end

function marstek.setting(address, scale, unit, least, most, description)
  return {
    holding = address, scale = scale, unit = unit, poll = "slow", writable = true, stored = true,
    min = least, max = most, description = description,
  }
end

function marstek.tags()
  local slow, setting = marstek.slow, marstek.setting
  local tags = {
    name = { holding = 31000, type = "text", count = 10, poll = "slow", description = "Device name" },
    battery_energy = slow(32105, "u16", 0.001, "kWh", "Battery total energy"),
    ac_voltage = slow(32200, "u16", 0.1, "V", "Grid voltage"),
    offgrid_voltage = slow(32300, "u16", 0.1, "V", "Backup socket voltage"),
    offgrid_current = slow(32301, "u16", 0.01, "A", "Backup socket current"),
    offgrid_power = slow(32302, "s32", 1, "W", "Backup socket power"),
    total_charged = total(33000, "Charged in all", "-ac_power"),
    total_discharged = total(33002, "Discharged in all", "ac_power"),
    daily_charged = total(33004, "Charged today"),
    daily_discharged = total(33006, "Discharged today"),
    monthly_charged = total(33008, "Charged this month"),
    monthly_discharged = total(33010, "Discharged this month"),
    internal_temperature = slow(35000, "s16", 0.1, "°C", "Internal temperature"),
    mos1_temperature = slow(35001, "s16", 0.1, "°C", "First MOSFET"),
    mos2_temperature = slow(35002, "s16", 0.1, "°C", "Second MOSFET"),
    state = {
      holding = 35100, description = "Inverter state",
      choices = { sleep = 0, standby = 1, charge = 2, discharge = 3, backup = 4, upgrade = 5, bypass = 6 },
    },
    charge_voltage_limit = slow(35110, "u16", 0.1, "V", "Set by the BMS"),
    charge_current_limit = slow(35111, "u16", 0.1, "A", "Set by the BMS"),
    discharge_current_limit = slow(35112, "u16", 0.1, "A", "Set by the BMS"),
    modbus_address = slow(41100, "u16", 1, nil, "Changed by the command set_address"),
    backup_enabled = {
      holding = 41200, type = "u16", poll = "slow", writable = true, stored = true, inverted = true, flag = true,
      description = "Backup socket is enabled",
    },
    setpoint = {
      from = { CONTROL, DIRECTION, CHARGE_POWER, DISCHARGE_POWER },
      unit = "W", min = -MOST_POWER, max = MOST_POWER, step = 1,
      value = forced_power, write = force, release = release,
      description = "Forced power: positive discharges, negative charges, 0 holds",
    },
    target_soc = { holding = 42011, unit = "%", description = "Set by the command charge_to_soc" },
    work_mode = {
      holding = 43000, choices = WORK_MODES, poll = "slow",
      description = "Reads anti_feed under control and in trade mode; changed by the command set_work_mode",
    },
    max_charge_power = setting(44002, 1, "W", 0, MOST_POWER, "Charge power limit"),
    max_discharge_power = setting(44003, 1, "W", 0, MOST_POWER, "Discharge power limit"),
  }
  for slot = 1, SLOTS do
    local name, address = "slot" .. slot, slot_address(slot)
    tags[name .. "_window"] = {
      from = { { holding = address }, { holding = address + 1 }, { holding = address + 2 } },
      kind = "text", value = window_text, poll = "slow", description = "Days and times of a weekly slot",
    }
    tags[name .. "_power"] = slow(address + 3, "s16", 1, "W", "Positive discharges; -1 is self-consumption")
    tags[name .. "_enabled"] = { holding = address + 4, flag = true, poll = "slow", description = "Slot is in use" }
  end
  return tags
end

local function charge_to_soc(device, wanted)
  take_control(device)
  device:write(TARGET_SOC, wanted.soc)
  if device:read(TARGET_SOC) ~= wanted.soc then
    device:ignored "the battery acknowledged the target, but it reads back as something else"
  end
  return "the battery stays under RS485 control until setpoint=release is written"
end

local function set_work_mode(device, wanted)
  if device:read(CONTROL) == TAKE then
    device:refuse "the battery is under RS485 control, which this would end; release it first"
  end
  device:write(WORK_MODE, WORK_MODES[wanted.mode])
  device.state.work_mode = WORK_MODES[wanted.mode]
  return "sent; the battery does not report its work mode reliably, so it was not read back"
end

-- The battery may act on these before it answers.
local function write_parting(device, address, word)
  local done, problem, exception = device:try_write({ holding = address }, word)
  if exception then
    device:refuse(problem)
  end
  return done
end

local function restart(device)
  device:read "state"
  return write_parting(device, 41000, 0x55AA) and "the battery is restarting"
    or "sent; no answer came, as when the battery restarts at once"
end

local function set_address(device, wanted)
  write_parting(device, 41100, wanted.unit)
  device:use_line { unit = wanted.unit }
  if device:try_read "modbus_address" == wanted.unit then
    return ("the battery now answers as unit %d"):format(wanted.unit)
  end
  device:use_line { unit = device.line.unit }
  if device:read "modbus_address" ~= wanted.unit then
    device:ignored "the battery has kept its old address"
  end
  return ("stored, but the battery still answers as unit %d; restart it"):format(device.line.unit)
end

function marstek.commands()
  return {
    charge_to_soc = {
      description = "Takes control, and charges or discharges to a state of charge",
      commissioning = true,
      arguments = { soc = { kind = "integer", min = 13, max = 100, description = "In %" } },
      run = charge_to_soc,
    },
    set_work_mode = {
      description = "Chooses what the battery does by itself",
      stored = true,
      arguments = { mode = { choices = { "manual", "anti_feed", "trade" } } },
      run = set_work_mode,
    },
    set_schedule = {
      description = "Programs a weekly slot; a window past midnight takes the next slot too",
      stored = true,
      arguments = {
        slot = { kind = "integer", min = 1, max = SLOTS },
        window = { kind = "text", description = "As in \"mon-fri 17:00-21:00\"" },
        power = {
          kind = "integer", min = -MOST_POWER, max = MOST_POWER, optional = true,
          description = "In W; positive discharges",
        },
        self_consumption = { kind = "boolean", default = false, description = "In place of a power" },
      },
      check = check_schedule,
      run = set_schedule,
    },
    clear_schedule = {
      description = "Turns off one weekly slot, or all six",
      stored = true,
      arguments = { slot = { kind = "integer", min = 1, max = SLOTS, optional = true } },
      run = clear_schedule,
    },
    restart = { description = "Restarts the battery", stored = true, run = restart },
    set_address = {
      description = "Changes the Modbus address",
      commissioning = true,
      stored = true,
      arguments = { unit = { kind = "integer", min = 1, max = 255 } },
      run = set_address,
    },
  }
end

-- The name, or nil if the device keeps none; refuses a device that has no state of charge either.
function marstek.read_name(device)
  local name, problem, failure = device:try_read "name"
  if name then
    return name
  elseif failure == 4 or failure == 8 then
    device:unreachable(problem)
  end
  local _, _, exception = device:try_read { holding = 32104 }
  if exception == 1 or exception == 2 then
    device:refuse "not a Duravolt or Marstek battery: it has no name and no state of charge; try `wattloop scan`"
  end
end

return marstek
