-- What the Duravolt and the Venus E v3 have in common: a 5.12 kWh battery that obeys RS485 control.
-- A model adds its readings, and `device.show(ac_w, battery_w)` to put the power in them.
local device = require "common/device"
local words = device.holding

device.unit, device.most_read, device.most_written = 1, 32, 32
device.functions = { [3] = true, [6] = true, [16] = true }
device.options.sticky_control = { false, true }
device.soc_steps = 1 -- to a percent
device.pairs_at = { [33000] = true, [33002] = true, [33004] = true, [33006] = true, [33008] = true, [33010] = true }

local SOC, STATE, RESTART, UNIT = 32104, 35100, 41000, 41100
local CONTROL, FORCE, TARGET, CHARGE, DISCHARGE, MODE = 42000, 42010, 42011, 42020, 42021, 43000
local TAKE, GIVE_BACK = 0x55AA, 0x55BB
local EFFICIENCY = 0.95

-- { factory, least, most }
device.settings_at = {
  [RESTART] = { 0, TAKE, TAKE }, [UNIT] = { 1, 1, 255 }, [41200] = { 1, 0, 1 },
  [FORCE] = { 0, 0, 2 }, [TARGET] = { 0, 10, 100 }, [CHARGE] = { 0, 0, 2500 }, [DISCHARGE] = { 0, 0, 2500 },
  [MODE] = { 0, 0, 2 }, [44002] = { 2500, 0, 2500 }, [44003] = { 2500, 0, 2500 },
}
for slot = 43100, 43125, 5 do
  local time = { 0, 0, 2359, time = true }
  for i, limit in ipairs { { 0, 0, 0x7F }, time, time, { 0, -2500, 2500 }, { 0, 0, 1 } } do
    device.settings_at[slot + i - 1] = limit
  end
end

local power_w, ticked, running_to, rebooted = 0, nil, nil, false
local remainders = {}

device.computed.soc = device.scaled(SOC, function() return device.soc_steps end, 0, 100)
device.computed.setpoint = {
  get = function()
    if words[CONTROL] == TAKE then return ({ [0] = 0, -words[CHARGE], words[DISCHARGE] })[words[FORCE]] end
  end,
}

function device.build_common()
  for address, limit in pairs(device.settings_at) do words[address] = limit[1] end
  words[UNIT], words[CONTROL] = device.unit, GIVE_BACK
  device.put("holding", SOC, { 60 * device.soc_steps, 5120 })
  device.put("holding", 32300, { 0, 0, 0, 0 })
  for i, total in ipairs { 49100, 41250, 310, 245, 6420, 5380 } do
    device.put("holding", 32998 + 2 * i, device.long(total))
  end
  device.put("holding", 35000, { 312, 287, 291 })
  device.put("holding", 35010, { 245, 231 })
  device.put("holding", 35110, { 576, 500, 500 })
  device.define("holding", 36000, 36001)
  device.define("holding", 36100, 36103)
  words[31100], words[STATE] = 153, 1
  device.show(0, 0)
end

local function drop_control()
  words[CONTROL], running_to = GIVE_BACK, nil
  for _, address in ipairs { FORCE, TARGET, CHARGE, DISCHARGE } do words[address] = 0 end
end

function device.boot()
  drop_control()
  device.unit, rebooted, ticked = words[UNIT], ticked ~= nil, device.now
end

-- Positive discharges.
local function wanted_w()
  local soc = words[SOC] / device.soc_steps
  if running_to and (soc - words[TARGET]) * running_to <= 0 then running_to, words[TARGET] = nil, 0 end
  if words[CONTROL] ~= TAKE then return 0 end
  local discharge = running_to == 1 and 2500 or words[FORCE] == 2 and words[DISCHARGE]
  local charge = running_to == -1 and 2500 or words[FORCE] == 1 and words[CHARGE]
  if discharge and soc > (words[44001] or 120) / 10 then return math.min(discharge, words[44003]) end
  if charge and soc < (words[44000] or 1000) / 10 then return -math.min(charge, words[44002]) end
  return 0
end

-- Adds up fractions, and gives the whole steps.
local function steps(key, amount)
  local whole
  whole, remainders[key] = math.modf((remainders[key] or 0) + amount)
  return math.tointeger(whole)
end

local function battery_w()
  return math.floor(0.5 - (power_w > 0 and power_w / EFFICIENCY or power_w * EFFICIENCY))
end

local function flow(hours)
  local soc = words[SOC] + steps("soc", battery_w() * hours / 5120 * 100 * device.soc_steps)
  words[SOC] = math.max(0, math.min(soc, 100 * device.soc_steps))
  local first = power_w < 0 and 33000 or 33002
  local more = steps(first, math.abs(power_w) * hours / 10)
  for address = first, first + 8, 4 do
    device.put("holding", address, device.long((words[address] << 16 | words[address + 1]) + more))
  end
end

-- Readings change only when the power does, so that one which was set from outside stays.
function device.tick()
  if power_w ~= 0 then flow((device.now - ticked) / 3600) end
  ticked = device.now
  if wanted_w() == power_w then return end
  power_w = wanted_w()
  words[STATE] = power_w > 0 and 3 or power_w < 0 and 2 or 1
  device.show(power_w, battery_w())
end

function device.read(area, address, count)
  if device.splits(device.pairs_at, address, count) then return device.ILLEGAL_ADDRESS end
  local result = device.get(area, address, count)
  if type(result) ~= "table" then return result end
  if address == MODE and (words[CONTROL] == TAKE or words[MODE] == 2) then result[1] = 1 end
  if rebooted and device.now < device.booted + 3 and result[SOC - address + 1] then result[SOC - address + 1] = 0 end
  return result
end

local function refusal(address, word)
  if address == CONTROL then return word ~= TAKE and word ~= GIVE_BACK and device.ILLEGAL_VALUE end
  local limit = device.settings_at[address]
  if not limit then return device.ILLEGAL_ADDRESS end
  local number = device.signed(word)
  return (number < limit[2] or number > limit[3] or limit.time and word % 100 > 59) and device.ILLEGAL_VALUE
end

local function store(address, word)
  if address == RESTART then return device.reboot() end
  if address == CONTROL then
    if word == TAKE then words[CONTROL] = TAKE elseif not device.settings.sticky_control then drop_control() end
    return
  end
  if address // 1000 == 42 and words[CONTROL] ~= TAKE then return end
  words[address] = word
  if address == MODE then drop_control() end
  if address == UNIT then device.unit = word end
  if address == FORCE then running_to = nil end
  if address == TARGET then words[FORCE], running_to = 0, words[SOC] / device.soc_steps > word and 1 or -1 end
end

function device.write(_, first, written)
  for i, word in ipairs(written) do
    local refused = refusal(first + i - 1, word)
    if refused then return refused end
  end
  for i, word in ipairs(written) do store(first + i - 1, word) end
end

return device
