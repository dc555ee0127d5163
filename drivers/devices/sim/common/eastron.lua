-- What Eastron's meters have in common: floats in pairs of registers, at most 40 to a request. An
-- input register without a meaning reads 0. A model sets `device.readings` and `device.setup`.
local device = require "common/device"

device.unit, device.most_read, device.most_written = 1, 80, 2
device.functions = { [3] = true, [4] = true, [16] = true }

local UNIT = 0x14

function device.build()
  device.define("input", 0, 0x17F)
  for address, number in pairs(device.readings) do device.put("input", address, device.float(number)) end
  device.setup[UNIT] = device.unit
  for address, number in pairs(device.setup) do device.put("holding", address, device.float(number)) end
  device.put("holding", 0xFC00, device.long(21470042))
end

function device.boot()
  local number = string.unpack(">f", string.pack(">I2I2", device.holding[UNIT], device.holding[UNIT + 1]))
  device.unit = math.tointeger(number) or device.unit
end

function device.read(area, address, count)
  if address % 2 ~= 0 or count % 2 ~= 0 then return device.ILLEGAL_ADDRESS end
  return device.get(area, address, count)
end

function device.write(area, address, written)
  if #written ~= 2 or not device.setup[address] then return device.ILLEGAL_ADDRESS end
  device.put(area, address, written)
end

return device
