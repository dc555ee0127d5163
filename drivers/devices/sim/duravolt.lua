-- A Duravolt plug-in battery, sold also as the Marstek Venus E v1 and v2.
local device = require "common/venus"
local words = device.holding

device.gap = 0.05
device.options.soc_scale = { 1, 0.1 }
device.options.bms_version = { 0, 0, 999 } -- 0: it refuses to tell
device.settings_at[44000] = { 1000, 800, 1000 }
device.settings_at[44001] = { 120, 120, 300 }
device.settings_at[44100] = { 2, 0, 9 }
for _, address in ipairs { 32102, 32202, 32302 } do device.pairs_at[address] = true end

local function degree_steps()
  return device.settings.bms_version >= 213 and 1 or 10
end
device.computed.max_cell_temperature = device.scaled(35010, degree_steps, -100, 200)
device.computed.min_cell_temperature = device.scaled(35011, degree_steps, -100, 200)

function device.show(ac_w, battery_w)
  words[32101] = math.floor(battery_w * 10000 / math.max(words[32100], 4000) + 0.5) & 0xFFFF
  words[32201] = math.floor(math.abs(ac_w) * 1000 / math.max(words[32200], 1000) + 0.5)
  device.put("holding", 32102, device.long(battery_w))
  device.put("holding", 32202, device.long(ac_w))
end

function device.build()
  device.soc_steps = device.settings.soc_scale == 1 and 1 or 10
  device.put("holding", 31000, device.text("Duravolt", 10))
  device.put("holding", 31200, device.text("SIM0000001", 10))
  words[32100], words[32200], words[32204], words[36104] = 5280, 2304, 5001, 0
  device.build_common()
  if device.settings.bms_version > 0 then words[31102] = device.settings.bms_version end
  if degree_steps() == 1 then device.put("holding", 35010, { 25, 23 }) end
end

local read = device.read
function device.read(area, address, count)
  if address < 36104 and address + count > 36104 then return device.ILLEGAL_ADDRESS end
  return read(area, address, count)
end

return device
