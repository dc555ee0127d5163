-- An Eastron SDM630 on a three-phase house that draws about 2 kW.
local device = require "common/eastron"

local readings = {
  [0x2A] = 230.5, [0x2E] = 3.1, [0x30] = 9.3, -- mean V, mean A, sum of A
  [0x34] = 2036.5, [0x38] = 2143.6, [0x3C] = 669.3, [0x3E] = 0.95, [0x42] = 18.2, -- W, VA, var, factor, angle
  [0x46] = 50.01,
  [0x48] = 15630, [0x4A] = 5490, [0x4C] = 1230, [0x4E] = 291, -- kWh in and out, kvarh in and out
  [0x50] = 21175, [0x52] = 91800, -- kVAh, Ah
  [0x54] = 1980, [0x56] = 9850, [0x64] = 2085, [0x66] = 10360, [0x68] = 1.5, [0x6A] = 12.5, -- demand
  [0xCE] = 399.2, [0xE0] = 1.7, [0xF8] = 2.1, [0xFA] = 14, -- mean V between phases, neutral A, mean THD
  [0x156] = 21120, [0x158] = 1521, -- totals
}
for first, phases in pairs {
  [0x00] = { 230.4, 231.2, 229.9 }, [0x06] = { 3.2, 2.1, 4 }, [0x0C] = { 700.4, 462.5, 873.6 }, -- V, A, W
  [0x12] = { 737.3, 486.7, 919.6 }, [0x18] = { 230.2, 152, 287.1 }, -- VA, var
  [0x1E] = { 0.95, 0.95, 0.95 }, [0x24] = { 18.2, 18.2, 18.2 }, -- factor, angle
  [0xC8] = { 399.8, 399.3, 398.6 }, [0xEA] = { 2, 2.1, 2.2 }, [0xF0] = { 13, 14, 15 }, -- V between phases, THD
  [0x15A] = { 5210, 4100, 6320 }, [0x160] = { 1830, 1900, 1760 }, [0x166] = { 7040, 6000, 8080 }, -- kWh
} do
  for phase, number in ipairs(phases) do readings[first + 2 * phase - 2] = number end
end
device.readings = readings
-- Demand period, system type, pulse width, parity, baud.
device.setup = { [0x02] = 60, [0x0A] = 3, [0x0C] = 100, [0x12] = 0, [0x1C] = 2 }

return device
