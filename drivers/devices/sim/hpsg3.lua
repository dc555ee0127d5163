-- A Pulsar HPSG3-LCD, the 12 V 5 A version, on mains with a full battery.
local device = require "common/pulsar"
local words = device.input

local function event(_, code)
  local signals = (code == 1 or words[3114] & 1 ~= 0) and 0x48 or 0x01 -- EPS and ALARM, or AC
  return code, signals, words[3117], words[3118], words[3119], device.signed(words[3120])
end

local function parameters(n)
  local fields = {}
  for _, quantity in ipairs { { 13750, 50 }, { 1200, 40 }, { 120, 20 }, { 20, 3 } } do
    table.move({ device.spread(quantity[1], n, quantity[2]) }, 1, 3, #fields + 1, fields)
  end
  return table.unpack(fields)
end

device.map = {
  words = {
    24, 0x1A2B, 0x21, 0x0042, 1, 2, 0, -- the panel's serial number and version
    20, 0x3C4D, 0x21, 0x0117, 1, 0, 4, -- the supply's
    0, 0, 0x000C, -- faults, and notices
    13780, 1240, 120, 22, -- measurements
    0x00D5, 0, 0x0015, 1000, -- signals, inputs, outputs, rated current
  },
  signals = 3121, clock = 3125, counts = 3131,
  faults = {
    1, 4, 5, 6, 8, 9, 10, 11, 12, 14, 15, 16, 17, 30, 51, 52,
    60, 61, 64, 65, 69, 70, 71, 73, 74,
  },
  back = { [1] = 253, [15] = 248, [17] = 249, [30] = 224 },
  logs = {
    { most_asked = 7, format = ("I2"):rep(5) .. "i2", fields = event },
    { most_asked = 4, format = ("I2"):rep(9) .. ("i2"):rep(3), fields = parameters },
    device.temperature_log,
  },
}

return device
