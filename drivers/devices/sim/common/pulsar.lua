-- What Pulsar's power supplies have in common. A model sets `device.map`:
--   words     the registers from 3100 on      faults   the code of each bit of 3114 and 3115
--   signals, clock, counts   addresses        back     the event that tells that a fault has ended
--   logs      for 0x42 to 0x44: most_asked, format, and fields(n) for record number n
local device = require "common/device"
local words = device.input

device.unit = 1
device.options.base = { 3100, 0, 65000 }
device.options.byte_order = { "big", "little" }
device.options.events = { 12, 0, 2048 }
device.options.parameters = { 288, 0, 32768 }
device.options.temperatures = { 28, 0, 7424 }
device.options.grow_every = { 0, 0, 65535 } -- a log gets a record after so many of its pages

local FIRST, FAULTS, TESTING, FORBIDDEN = 3100, 3114, 1 << 8, 1 << 9
local YEAR_2000, TEST_STARTED, POWER_UP = 946684800, 244, 254

local logs = { { size = 2048, period = 3600 }, { size = 32768, period = 300 }, { size = 7424, period = 21600 } }
local EVENTS = 1
local faults, test_ends = 0, nil

local function append(kind, time, code)
  local log, layout = logs[kind], device.map.logs[kind]
  local order = device.settings.byte_order == "big" and ">" or "<"
  log.total, log.newest = log.total + 1, time
  log.records[log.total % log.size] =
    string.pack(order .. "I4" .. layout.format, math.max(time - YEAR_2000, 0), layout.fields(log.total, code))
  log.count = math.min(log.count + 1, log.size)
  words[device.map.counts + kind - 1] = log.count
end

local function fill(kind, count)
  local log = logs[kind]
  log.records, log.total, log.count, log.pages, log.newest = {}, 0, 0, 0, device.wall
  words[device.map.counts + kind - 1] = 0
  for age = math.min(count, log.size), 1, -1 do
    append(kind, device.wall - age * log.period + (kind == EVENTS and 0 or log.period), age % 2 == 0 and 1 or 253)
  end
end

function device.build()
  device.put("input", FIRST, device.map.words)
  for kind, name in ipairs { "events", "parameters", "temperatures" } do fill(kind, device.settings[name]) end
end

local powered = false
function device.boot()
  if powered then append(EVENTS, device.wall, POWER_UP) end
  powered, test_ends = true, test_ends and device.now
end

local function log_faults()
  local now = words[FAULTS + 1] << 16 | words[FAULTS]
  for i, code in ipairs(device.map.faults) do
    local bit = 1 << i - 1
    local event = (now ~ faults) & bit ~= 0 and (now & bit ~= 0 and code or device.map.back[code])
    if event then append(EVENTS, device.wall, event) end
  end
  faults = now
end

function device.tick()
  device.put("input", device.map.clock, device.date)
  for kind, log in ipairs(logs) do
    local count = words[device.map.counts + kind - 1]
    if count ~= log.count then fill(kind, count) end
    while kind ~= EVENTS and device.wall >= log.newest + log.period do
      append(kind, math.max(log.newest + log.period, device.wall - log.size * log.period))
    end
  end
  log_faults()
  if test_ends and device.now >= test_ends then
    words[device.map.signals], test_ends = words[device.map.signals] & ~TESTING, nil
  end
end

function device.read(area, address, count)
  return device.get(area, address - device.settings.base + FIRST, count)
end

local function service(data)
  if #data ~= 1 or data[1] ~= 0x80 then return device.ILLEGAL_VALUE end
  local signals = device.map.signals
  if words[signals] & (TESTING | FORBIDDEN) ~= 0 then return { 0xFF } end
  words[signals], test_ends = words[signals] | TESTING, device.now + 60
  append(EVENTS, device.wall, TEST_STARTED)
  return { 0x80 }
end

local function page(kind, data)
  if #data ~= 4 then return device.ILLEGAL_VALUE end
  local log, first, count = logs[kind], data[1] << 8 | data[2], data[3] << 8 | data[4]
  if count < 1 or count > device.map.logs[kind].most_asked or first + count > log.count then
    return device.ILLEGAL_VALUE
  end
  local bytes = ""
  for index = first, first + count - 1 do bytes = bytes .. log.records[(log.total - index) % log.size] end
  log.pages = log.pages + 1
  if device.settings.grow_every > 0 and log.pages % device.settings.grow_every == 0 then
    append(kind, math.max(device.wall, log.newest + 1), TEST_STARTED)
  end
  return { #bytes, bytes:byte(1, -1) }
end

device.functions = { [4] = true, [0x41] = service }
for kind in ipairs(logs) do
  device.functions[0x41 + kind] = function(data) return page(kind, data) end
end

-- For the charts: a mean that differs from record to record, its least and its most.
function device.spread(mean, n, width)
  mean = mean + n % width
  return mean, mean - width, mean + width
end

device.temperature_log = {
  most_asked = 13, format = "i2i2i2",
  fields = function(n) return device.spread(20, n, 3) end,
}

return device
