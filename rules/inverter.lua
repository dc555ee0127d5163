-- An inverter that a part holds back through its limit. Not for use in a site.

local tools = ...
local options = require "wattloop.options"

local inverter = {}

inverter.NEAR_LIMIT = 0.03 -- of its rated power: an inverter this near its limit is being held back

inverter.option = options.table { {
  power = options.tag { type = "number", example = '"pv.power"' },
  limit = options.tag { type = "number", example = '"pv.power_limit"' },
  rated_power = options.number { watts = true, min = 1, example = "5000" },
  percent = options.boolean { default = false },
}, optional = true }

-- Rounded down to a hundredth of the rated power, which errs towards import and saves writes.
local function limit_value(given, power)
  local percent = math.floor(math.max(0, math.min(100, 100 * power / given.rated_power)))
  return given.percent and percent or percent * given.rated_power / 100
end

-- Taken for watts, 100 % would all but stop the inverter.
local function check_unit(given)
  local unit = tools.watts(given.limit) and tools.unit(given.limit)
  if unit == (given.percent and "W" or "%") then
    tools.warn("inverter", ("inverter: %s is in %s, so %s percent = true"):format(
      given.limit, unit, given.percent and "leave out" or "give"))
  end
end

function inverter.declare(given, part)
  part.take_output("inverter", given.limit)
  part.finally(function() check_unit(given) end)
  part.need { tag = given.limit, demand = limit_value(given, 0) }
  part.need { tag = given.limit, demand = limit_value(given, given.rated_power) }
end

function inverter.demand(given, power)
  demand(given.limit, limit_value(given, power))
end

return inverter
