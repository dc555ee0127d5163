-- A Pulsar EN54C-LCD, the 5 A version, on mains with a full battery.
local device = require "common/pulsar"
local words = device.input

local function event(_, code)
  local signals = (code == 1 or words[3114] & 1 ~= 0) and 0x30 or 0x01 -- EPS and ALARM, or AC
  return code, signals, words[3117], words[3118], words[3119], words[3120], words[3121],
    device.signed(words[3122]), device.signed(words[3123])
end

local function parameters(n)
  local fields = {}
  for _, quantity in ipairs { { 27500, 50 }, { 27480, 40 }, { 27300, 30 }, { 120, 20 }, { 15, 10 } } do
    table.move({ device.spread(quantity[1], n, quantity[2]) }, 1, 3, #fields + 1, fields)
  end
  fields[16] = n % 12 == 0 and -1 or 140 + n % 7
  table.move({ device.spread(20, n, 3) }, 1, 3, 17, fields)
  return table.unpack(fields)
end

device.map = {
  words = {
    2, 0x1A2B, 0x21, 0x0042, 1, 1, 3, -- the panel's serial number and version
    6, 0x3C4D, 0x21, 0x0117, 1, 2, 0, -- the supply's
    0, 0, -- faults
    27600, 27540, 27520, 27300, 120, 0, 142, 22, -- measurements
    0x00D5, 0, 0x0541, 0, 3, -- signals, inputs, outputs, configuration, rated current
  },
  signals = 3124, clock = 3129, counts = 3135,
  faults = {
    1, 2, 4, 5, 6, 8, 9, 10, 11, 12, 14, 15, 16, 17, 18, 21,
    22, 26, 29, 51, 52, 60, 61, 64, 65, 69, 70, 71, 73, 74,
  },
  back = { [1] = 253, [2] = 252, [15] = 248, [16] = 250, [17] = 249, [21] = 243, [22] = 226 },
  logs = {
    { most_asked = 6, format = ("I2"):rep(7) .. "i2i2", fields = event },
    { most_asked = 3, format = ("I2"):rep(15) .. ("i2"):rep(4), fields = parameters },
    device.temperature_log,
  },
}

return device
