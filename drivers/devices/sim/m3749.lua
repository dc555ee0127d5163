-- An M3749 battery monitor on a string of 2 V cells, with up to eight slaves. Addresses here are
-- relative: the register offset applies on the wire.
local device = require "common/device"
local words = device.holding

device.input = words
device.unit = 1
device.functions = { [3] = true, [4] = true, [6] = true, [16] = true }
device.options.offset = { 0, -32768, 32767 }
device.options.cells = { 24, 0, 60 } -- on each monitor
device.options.slaves = { 0, 0, 8 }

local OFFSET, UNIT, BAUD, LOGIN, PASSWORD, REBOOT, UNLOCK, CLEAR = 0, 3096, 3102, 3288, 3292, 3998, 3999, 4000
local codes = { [0] = 0x03, 0x0C, 0x30 }
local bauds = { [2] = 4800, [3] = 9600, [4] = 19200, [5] = 38400, [6] = 57600, [7] = 115200 }

local writable = {} -- by address: { level, count, least, most }, or `act` for one that keeps nothing
local pairs_at, statistics = {}, {}
local passwords = { [0] = 0, 0x01145DEA, 0x00F479CE }
local eeprom = { words = {}, passwords = table.move(passwords, 0, 2, 0, {}) }
local level, unlocked_until, chosen_baud

local function long(address, number)
  pairs_at[address] = true
  device.put("holding", address, device.long(number))
end

local function float(address, number)
  pairs_at[address] = true
  device.put("holding", address, device.float(number))
end

-- A reading with its mean, least and most.
local function statistic(address, number)
  statistics[#statistics + 1] = address
  for i, factor in ipairs { 1, 1, 0.98, 1.02 } do float(address + 2 * i - 2, number * factor) end
end

local function setting(address, needs, factory, least, most, count)
  writable[address] = { level = needs, count = count or 1, least = least or 0, most = most or 0xFFFF }
  if count == 2 then long(address, factory) else words[address] = factory & 0xFFFF end
  eeprom.words[address] = device.get("holding", address, count or 1)
end

local function stamp()
  local year, month, day, hour, minute = table.unpack(device.date)
  return year % 100 << 16 | month << 8 | day, hour << 8 | minute
end

local function build_alarms()
  local limits = { 180, 245, -1000, 1000, 0, 450, 400, 2000, 0, 50, 0, 100, 0, 500, 432, 588, 0, 0, 0, 0 }
  for relay = 0, 2 do
    for i, limit in ipairs(limits) do setting(299 + 20 * relay + i, 1, limit) end
    for i = 0, 19 do
      if i % 2 == 0 or i > 15 then setting(1200 + 20 * relay + i, 1, i < 16 and 2 or 0) end
    end
    setting(360 + relay, 1, 0, 0, 0xFF)
    setting(367 + relay, 1, 0, 0, 0xFF)
    setting(370 + relay, 1, 0, 0, 3)
    setting(373 + relay, 1, 10)
  end
  device.define("holding", 363, 366)
  for slave = 1, 8 do device.define("holding", 363 + 100 * slave, 369 + 100 * slave) end
end

local function build_setup()
  local slaves, baud = device.settings.slaves, 5
  for code, speed in pairs(bauds) do baud = speed == device.baud and code or baud end
  setting(OFFSET, 2, device.settings.offset)
  setting(3000, 2, slaves > 0 and 1 or 0, 0, 1)
  setting(3001, 2, 0, 0, 1)
  for slave = 1, 8 do setting(3001 + slave, 2, slave <= slaves and slave or 0, 0, 247) end
  setting(UNIT, 2, device.unit, 1, 247, 2)
  setting(BAUD, 2, baud, 2, 7, 2)
  setting(3108, 2, 0, 0, 5)
  for address, number in pairs { [3098] = 1, [3100] = 247, [3104] = 2, [3106] = 7 } do long(address, number) end
  local date, time = stamp()
  setting(200, 1, date, 0, 0xFFFFFF, 2)
  setting(202, 1, time)
  setting(210, 1, 60)
  eeprom.words[200], eeprom.words[202] = nil, nil -- the clock runs on
end

local function build_cells(monitor, cells)
  local sum, impedance = 0, 0
  for cell = 0, 59 do
    local present = cell < cells and 1 or 0
    local readings = { present * (2.22 + cell % 5 / 100), present * 0.01, present * (0.8 + cell % 3 / 10) }
    for i, number in ipairs(readings) do
      float(4500 + 1080 * (i - 1) + 2 * (60 * monitor + cell), number)
      if monitor == 0 then statistic(8002 + 30 * cell + 8 * (i - 1), number) end
    end
    if monitor == 0 then words[8000 + 30 * cell] = present end
    sum, impedance = sum + readings[1], impedance + readings[3]
  end
  local page, connected = 4390 + 12 * monitor, (1 << cells) - 1
  words[page] = cells
  float(page + 2, sum)
  float(page + 4, sum / math.max(cells, 1))
  long(page + 6, connected >> 32)
  long(page + 8, connected)
  pairs_at[page + 7] = true
  float(page + 10, impedance)
end

function device.build()
  chosen_baud = device.baud ~= nil
  device.put("holding", 30, { 0x3749, 2 })
  device.put("holding", 32, device.text("1.1.0", 8))
  long(42, 10100)
  long(46, 0x00130718)
  words[44], words[48] = 4711, (1 << device.settings.slaves) - 1
  build_alarms()
  build_setup()
  for monitor = 0, 8 do
    local present = monitor <= device.settings.slaves
    for i, number in ipairs { 1.5, 0.25, 21.5, 12 } do
      (monitor == 0 and statistic or float)(4092 + 32 * monitor + 8 * i, present and number or 0)
    end
    build_cells(monitor, present and device.settings.cells or 0)
  end
end

local function log_in_as(new_level)
  level = new_level
  device.put("holding", LOGIN, { 0, codes[level], 0, 0 })
end

local function clear_statistics()
  for _, address in ipairs(statistics) do
    for i = 2, 6, 2 do device.put("holding", address + i, device.get("holding", address, 2)) end
  end
  device.put("holding", 4002, device.get("holding", 200, 2))
  words[4004], pairs_at[4002] = words[202], true
end

function device.boot()
  for address, kept in pairs(eeprom.words) do device.put("holding", address, kept) end
  table.move(eeprom.passwords, 0, 2, 0, passwords)
  log_in_as(0)
  clear_statistics()
  unlocked_until = -math.huge
  chosen_baud = chosen_baud or words[BAUD + 1] ~= 5
  device.unit, device.baud = words[UNIT + 1], chosen_baud and bauds[words[BAUD + 1]] or nil
end

local function relative(address)
  if address == OFFSET then return OFFSET end
  address = (address - words[OFFSET]) & 0xFFFF
  return address >= 2 and address or -1
end

function device.read(area, address, count)
  address = relative(address)
  if device.splits(pairs_at, address, count) then return device.ILLEGAL_ADDRESS end
  return device.get(area, address, count)
end

local function level_named(written)
  for named, code in pairs(codes) do
    if written[1] == 0 and written[2] == code then return named, written[3] << 16 | written[4] end
  end
end

local function log_in(written)
  local named, password = level_named(written)
  local right = named and password == passwords[named]
  log_in_as(right and named or 0)
  return right and { written[1], written[2] } or device.FAILURE
end

local function change_password(written)
  local named, password = level_named(written)
  if not named then return device.ILLEGAL_VALUE end
  passwords[named] = password
  if device.now < unlocked_until then eeprom.passwords[named] = password end
  return { written[1], written[2] }
end

local function action(needs, code, act)
  return { level = needs, count = 1, least = code, most = code, act = act }
end

writable[LOGIN] = { level = 0, count = 4, act = log_in }
writable[PASSWORD] = { level = 2, count = 4, act = change_password }
writable[REBOOT] = action(2, 0xC5C5, device.reboot)
writable[UNLOCK] = action(0, 0x5752, function() unlocked_until = device.now + 120 end)
writable[CLEAR] = action(1, 1, clear_statistics)

function device.write(area, address, written)
  address = relative(address)
  local item = writable[address]
  if not item or item.count ~= #written or level < item.level then return device.ILLEGAL_ADDRESS end
  local number = #written == 2 and written[1] << 16 | written[2] or written[1]
  if item.least and (number < item.least or number > item.most) then return device.ILLEGAL_VALUE end
  if item.act then return item.act(written) end
  device.put(area, address, written)
  if eeprom.words[address] and device.now < unlocked_until then eeprom.words[address] = written end
end

return device
