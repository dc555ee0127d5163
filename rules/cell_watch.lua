-- Alarms for a weak cell and for an unbalanced string, from an M3749 battery monitor.

local options = require "wattloop.options"

local MOST_CELLS = 540
local MOST_NAMED = 8

local schema = {
  device = options.device { example = '"cells"' },
  max_sag = options.level { min = 0.001, example = "0.05 (V below the average cell)" },
  max_spread = options.level { min = 0.001, example = "0.1 (V from the lowest cell to the highest)" },
  min_voltage = options.level { min = 0, optional = true },
  max_impedance = options.level { min = 0.001, optional = true },
  cells = options.number { min = 1, max = MOST_CELLS, whole = true, optional = true },
  delay = options.duration { default = "10m" },
}

-- The readings are 32-bit floats; a difference that is at its limit must not count as past it.
local function millivolts(volts)
  return math.floor(volts * 1000 + 0.5)
end

-- The cells' numbers have gaps: each slave begins at a multiple of 60, and inputs may be left free.
local function high_impedances(o)
  local limit, found, left = options.read(o.max_impedance), {}, o.cells or MOST_CELLS
  for cell = 1, MOST_CELLS do
    local name = ("%s.cell%d_impedance"):format(o.device, cell)
    if left == 0 then
      break
    elseif good(name) then
      left = left - 1
      found[#found + 1] = tags[name] > limit and ("cell %d (%.1f mΩ)"):format(cell, tags[name]) or nil
    end
  end
  local more = #found > MOST_NAMED and (" and %d more"):format(#found - MOST_NAMED) or ""
  return #found > 0,
    ("Impedance above %g mΩ: %s%s"):format(limit, table.concat(found, ", ", 1, math.min(#found, MOST_NAMED)), more)
end

return options.part("cell_watch", schema, function(o, part)
  for _, name in ipairs {
    "lowest_cell_voltage", "highest_cell_voltage", "average_cell_voltage", "lowest_cell", "highest_cell",
  } do
    part.need { tag = o.device .. "." .. name, type = "number" }
  end
  part.check(o.max_impedance or not o.cells, "cells", "cells is only for max_impedance")
  local function raise(name, severity, active, message)
    if active then
      explain(message .. ".", { state = (name:gsub("_", " ")), active = false })
    end
    alarm(part.name .. "." .. name, active, {
      severity = severity, message = message, delay = o.delay, off_delay = o.delay,
    })
  end

  return function()
    local monitor = tags[o.device]
    local low, high, mean = monitor.lowest_cell_voltage, monitor.highest_cell_voltage, monitor.average_cell_voltage
    local lowest = ("Cell %d is at %.3f V"):format(monitor.lowest_cell, low)
    explain(("The cells average %.3f V, and lie within %d mV of each other."):format(mean, millivolts(high - low)),
      { state = "in balance", active = true })
    raise("weak_cell", "warning", millivolts(mean - low) > millivolts(options.read(o.max_sag)),
      ("%s, %.3f V below the average"):format(lowest, mean - low))
    raise("imbalance", "warning", millivolts(high - low) > millivolts(options.read(o.max_spread)),
      ("%s and cell %d at %.3f V, %.3f V apart"):format(lowest, monitor.highest_cell, high, high - low))
    if o.min_voltage then
      raise("low_cell", "critical", millivolts(low) < millivolts(options.read(o.min_voltage)), lowest)
    end
    if o.max_impedance then
      raise("high_impedance", "warning", high_impedances(o))
    end
  end
end)
