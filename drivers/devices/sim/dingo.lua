-- A Plasmatronics Dingo behind its D232 adapter, on a 12 V bank.
local device = require "common/device"
local words = device.holding

device.input = words
device.unit, device.most_read, device.most_written = 8, 16, 8

local EEPROM, RAM = 0x300E, 0x2040
local HISTORY, RESET = 0x4000, 0x5FFF
local BAUD, PARITY, STOP_BITS, UNIT = 0x5010, 0x5011, 0x5012, 0x5014

-- In the order that both EEPROM and RAM have them: { factory, least, most }; or for a register
-- that holds two settings, { factory, high = most, low = most }.
local settings = {
  { 115, 100, 125 }, { 138, 110, 165 }, { 10, 0, 15 }, { 30, 2, 60 }, { 10, 0, 40 }, -- GON to GRUN
  { 113, 100, 125 }, { 128, 110, 160 }, { 10, 0, 15 }, { 114, 100, 255 }, -- LOFF, LON, LDEL, ASET
  { 7, 1, 10 }, { 20, 0, 40 }, { 4, 1, 10 }, { 123, 110, 130 }, -- BSTFREQ, ATIM, HYST, BRET
  { 10, 1, 40 }, { 138, 130, 160 }, { 0, 0, 255 }, { 0, 0, 255 }, { 0, 0, 255 }, -- CURLIM to ESET3
  { 45, 20, 150 }, { 1, 0, 2 }, -- EQFREQ, ETIM
  { 140, 135, 155 }, { 160, 140, 170 }, { 138, 130, 150 }, { 150, 135, 165 }, -- ABSV to BMAX
  { 0x21, high = 11, low = 11 }, { 0x01, high = 2, low = 3 }, { 0x00, high = 15, low = 15 },
  { 0x00, high = 15, low = 15 }, { 0x00, high = 4, low = 4 }, { 0x40, high = 4, low = 4 },
  { 20, 0, 255 }, -- BCAP, whose coding is not documented
}
local limits = {
  [0x302D] = { 30, 0, 127 }, [0x302E] = { 90, 0, 127 },
  [0x202F] = { 0, 0, 6 }, [0x2030] = { 120, 0, 240 },
}
for i, setting in ipairs(settings) do
  limits[EEPROM + i - 1], limits[RAM + i - 1] = setting, setting
end
local line_limits = {
  [BAUD] = { 9600, 1200, 19200, default = 0xFFFF }, [PARITY] = { 2, 0, 2, default = 0xFF },
  [STOP_BITS] = { 1, 1, 2, default = 0xFF }, [UNIT] = { 8, 1, 247 },
}

local active, revert_at, apply_at, reset, chosen_baud

local function clamp(word, limit)
  if limit.high then return math.min(word >> 4 & 15, limit.high) << 4 | math.min(word & 15, limit.low) end
  return math.max(limit[2], math.min(word, limit[3]))
end

local function copy_pairs(first, last)
  for address = first, last, 2 do device.copies[address + 1] = address end
end

local function build_readings()
  for _, first in ipairs { 0x1000, 0x1020, 0x1040 } do device.define("input", first, first + 15) end
  device.copies = {
    [0x1000] = 0x205D, [0x1001] = 0x202F, [0x1002] = 0x2030, [0x1005] = 0x1004, [0x2031] = 0x1003,
    [0x2032] = 0x1004, [0x2034] = 0x1006, [0x2035] = 0x1007, [0x2036] = 0x1008,
  }
  copy_pairs(0x1020, 0x102E)
  copy_pairs(0x1040, 0x104E)
  device.put("input", 0x1003, { 21, 132, 132, 150, 12, 1, 113, 85, 144, 124, 0x01, 27, 0 })
  for address, word in pairs { [0x1020] = 124, [0x1022] = 46, [0x1024] = 31, [0x1026] = 22,
                               [0x102A] = 46, [0x102E] = 22, [0x1040] = 24, [0x1048] = 93 } do
    words[address] = word
  end
  for first = 0x1200, 0x1250, 0x10 do
    device.define("input", first, first + 13)
    copy_pairs(first + 2, first + 6)
    copy_pairs(first + 10, first + 10)
    words[first + 9], words[first + 13] = 23, 24
  end
end

local function build_history()
  device.define("input", HISTORY, HISTORY + 0xFFF, 0xFFFF)
  for day = 0, device.settings.days - 1 do
    local charge, load = 60 + day * 7 % 40, 55 + day * 11 % 35
    device.put("input", HISTORY + 8 * day,
      { 142 + day % 8, 121 + day % 5, 100 + day % 60, 80 + day % 21, charge, charge, load, load })
  end
end

device.options.days = { 512, 0, 512 }

function device.build()
  for first, last in pairs { [0x1F21] = 0x1F23, [0x1F30] = 0x1F35, [0x2000] = 0x21FF, [0x3000] = 0x31FF } do
    device.define("input", first, last)
  end
  build_readings()
  build_history()
  for address, limit in pairs(limits) do words[address] = limit[1] end
  for address, limit in pairs(line_limits) do words[address] = limit[1] end
  device.put("input", 0x1F30, { 0x31, 0x02 })
  device.put("input", 0x5000, { 0xFACE, 1270, 0x0001, 0x86A1, 0 })
  words[UNIT], words[BAUD], words[RESET] = device.unit, device.baud or 9600, 0
  chosen_baud = device.baud ~= nil
end

local function in_effect(address, word)
  return word == line_limits[address].default and line_limits[address][1] or word
end

local function use_line()
  chosen_baud = chosen_baud or active[BAUD] ~= 9600
  device.unit, device.baud = active[UNIT], chosen_baud and active[BAUD] or nil
end

local function revert_line()
  active, revert_at = {}, nil
  for address in pairs(line_limits) do active[address] = in_effect(address, words[address]) end
  use_line()
end

local function apply_eeprom()
  for i = 0, #settings - 1 do words[RAM + i] = words[EEPROM + i] end
  apply_at = nil
end

function device.boot()
  reset = nil
  revert_line()
  apply_eeprom()
end

function device.tick()
  if revert_at and device.now > revert_at then revert_line() end
  if apply_at and device.now >= apply_at then apply_eeprom() end
  if reset and device.now > reset.by then reset = nil end
  words[0x5004] = math.floor(device.now - device.booted) & 0xFFFF
end

function device.read(area, address, count)
  if address >> 12 == HISTORY >> 12 and (address % 16 ~= 0 or count ~= 16) then
    return device.ILLEGAL_ADDRESS
  end
  if address == RESET and reset then reset = { by = device.now + 4, key = words[RESET] } end
  return device.get(area, address, count)
end

-- The first write changes the line; the same again, within 20 s, stores it.
local function write_line(address, word)
  local limit = line_limits[address]
  if word ~= limit.default then word = clamp(word, limit) end
  if in_effect(address, word) == active[address] then
    words[address] = word
  else
    active[address], revert_at = in_effect(address, word), device.now + 20
    use_line()
  end
end

local function write_reset(word)
  if reset and reset.key == word then
    device.reboot()
    return device.SILENCE
  end
  reset = { by = device.now + 4 }
  words[RESET] = (word + math.random(0xFFFF)) & 0xFFFF
end

local function push(address, word)
  if word == 0x67 then words[0x1F32] = (words[0x1F32] + (address == 0x1F21 and 1 or 16)) & 0xFF end
end

function device.write(_, first, written)
  if #written == 1 and first == RESET then return write_reset(written[1]) end
  if #written == 1 and (first == 0x1F21 or first == 0x1F23) then return push(first, written[1]) end
  for address = first, first + #written - 1 do
    if not limits[address] and not line_limits[address] then return device.ILLEGAL_ADDRESS end
  end
  for i, word in ipairs(written) do
    local address = first + i - 1
    if line_limits[address] then write_line(address, word) else words[address] = clamp(word, limits[address]) end
  end
  if first >> 12 == EEPROM >> 12 then apply_at = device.now + 120 end
end

local function identify(data)
  if data[1] ~= 0x0E then return device.ILLEGAL_FUNCTION end
  if #data ~= 3 or data[2] ~= 1 then return device.ILLEGAL_VALUE end
  local objects, first = { [0] = "Plasmatronics", "D232", "1270" }, data[3] <= 2 and data[3] or 0
  local reply = string.char(0x0E, 1, 1, 0, 0, 3 - first)
  for id = first, 2 do reply = reply .. string.pack("Bs1", id, objects[id]) end
  return { reply:byte(1, -1) }
end

device.functions = { [3] = true, [4] = true, [16] = true, [0x2B] = identify }

return device
