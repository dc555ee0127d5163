-- Self-consumption that stays on the import side, and holds an inverter back when the batteries
-- cannot take its surplus.

local options = require "wattloop.options"
local regulator = require "wattloop.regulator"

local NEAR_LIMIT = 0.03 -- of its rated power: an inverter this near its limit is being held back

local schema = regulator.schema {
  margin = options.number { min = 0, default = 50 },
  inverter = options.table { {
    power = options.tag { type = "number", example = '"pv.power"' },
    limit = options.tag { type = "number", example = '"pv.power_limit"' },
    rated_power = options.number { min = 1, example = "5000" },
    percent = options.boolean { default = false },
  }, optional = true },
  alarm_delay = options.duration { default = "2m" },
  -- A released battery goes back to its own mode, which may export.
  lost_input = options.choice { "release", "idle", default = "idle" },
}

-- Rounded down to a hundredth of the rated power, which errs towards import and saves writes.
local function limit_value(inverter, power)
  local percent = math.floor(math.max(0, math.min(100, 100 * power / inverter.rated_power)))
  return inverter.percent and percent or percent * inverter.rated_power / 100
end

-- The inverter may make what the site uses and what the batteries can take.
local function curtail(o, units, load, offset)
  local inverter = o.inverter
  local made = tags[inverter.power]
  local allowed = average("consumption", load + made, o.smoothing) + offset
  for _, unit in ipairs(units) do
    allowed = allowed + (unit.stuck and -unit.power or unit.charge.limit)
  end
  demand(inverter.limit, limit_value(inverter, allowed))

  local held_back = allowed < inverter.rated_power and made > math.max(allowed - NEAR_LIMIT * inverter.rated_power, 0)
  for _, unit in ipairs(units) do
    -- The meter no longer shows the surplus, so a battery has to be offered it.
    if held_back then
      unit.share = -unit.charge.limit
    end
  end
  return held_back
end

return options.part("zero_export", schema, function(o, part)
  local regulate, inverter = regulator.new(o, part), o.inverter
  if inverter then
    part.need { tag = inverter.limit, demand = limit_value(inverter, 0) }
    part.need { tag = inverter.limit, demand = limit_value(inverter, inverter.rated_power) }
  end
  local function curtail_inverter(...)
    return curtail(o, ...)
  end

  return function()
    local steerable = inverter and good(inverter.power)
    local metered = regulate { target = o.margin, curtail = steerable and curtail_inverter }
    if inverter and not (steerable and metered) then
      demand(inverter.limit, 0)
    end
    if metered then
      alarm(part.name .. ".exporting", tags[o.grid] < 0, {
        delay = o.alarm_delay, off_delay = o.alarm_delay,
        message = ("%s shows an export of %.0f W"):format(o.grid, -tags[o.grid]),
      })
    end
  end
end)
