-- An Eastron SDM120 on a house that draws about 700 W.
local device = require "common/eastron"

device.readings = {
  [0x00] = 230.4, [0x06] = 3.2, -- V, A
  [0x0C] = 700.4, [0x12] = 737.3, [0x18] = 230.2, [0x1E] = 0.95, [0x24] = 18.2, -- W, VA, var, factor, angle
  [0x46] = 50.01,
  [0x48] = 5210.5, [0x4A] = 1830.25, [0x4C] = 410.5, [0x4E] = 96.75, -- kWh in and out, kvarh in and out
  [0x54] = 655, [0x56] = 4120, [0x58] = 660, [0x5A] = 4125, [0x5C] = 5, [0x5E] = 2310, -- demand, W
  [0x102] = 3.05, [0x108] = 18.4, -- demand, A
  [0x156] = 7040.75, [0x158] = 507.25, -- totals
}
-- Demand period, pulse width, parity, baud, pulse output.
device.setup = { [0x02] = 60, [0x0C] = 100, [0x12] = 0, [0x1C] = 0, [0x56] = 4 }

return device
