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

local function high_impedances(o, monitor)
  local limit, found = options.read(o.max_impedance), {}
  for cell = 1, o.cells do
    local name = ("cell%d_impedance"):format(cell)
    if good(o.device .. "." .. name) and monitor[name] > limit then
      found[#found + 1] = ("cell %d (%.1f mΩ)"):format(cell, monitor[name])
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
  part.check(not o.max_impedance == not o.cells, o.cells and "cells" or "max_impedance",
    "max_impedance and cells (the number of the last cell) go together")
  local function raise(name, severity, active, message)
    alarm(part.name .. "." .. name, active, {
      severity = severity, message = message, delay = o.delay, off_delay = o.delay,
    })
  end

  return function()
    local monitor = tags[o.device]
    local low, high, mean = monitor.lowest_cell_voltage, monitor.highest_cell_voltage, monitor.average_cell_voltage
    local lowest = ("Cell %d is at %.3f V"):format(monitor.lowest_cell, low)
    raise("weak_cell", "warning", millivolts(mean - low) > millivolts(options.read(o.max_sag)),
      ("%s, %.3f V below the average"):format(lowest, mean - low))
    raise("imbalance", "warning", millivolts(high - low) > millivolts(options.read(o.max_spread)),
      ("%s and cell %d at %.3f V, %.3f V apart"):format(lowest, monitor.highest_cell, high, high - low))
    if o.min_voltage then
      raise("low_cell", "critical", millivolts(low) < millivolts(options.read(o.min_voltage)), lowest)
    end
    if o.max_impedance then
      raise("high_impedance", "warning", high_impedances(o, monitor))
    end
  end
end)
