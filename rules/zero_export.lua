-- Keeps the meter on the import side, whatever steers the batteries, and holds an inverter back
-- when they cannot take its surplus. Left to itself, it is self-consumption.

local batteries = require "wattloop.batteries"
local inverter = require "wattloop.inverter"
local options = require "wattloop.options"
local regulator = require "wattloop.regulator"
local words = require "wattloop.words"

local schema = regulator.schema {
  margin = options.number { min = 0, default = 50 },
  inverter = inverter.option,
  alarm_delay = options.duration { default = "2m" },
  limit_priority = options.priority(1000),
  -- A released battery goes back to its own mode, which may export.
  lost_input = options.choice { "release", "idle", default = "idle" },
}

-- What a battery can take, as far as we can tell or bring about.
local function intake(unit)
  if unit.ready and unit.yields and not unit.stuck and not unit.short then
    return unit.charge.limit
  end
  -- One that discharges is held back by its limit, if it can be.
  return unit.power and (unit.kind == "rule" and math.max(-unit.power, 0) or -unit.power) or 0
end

-- The inverter may make what the site uses and what the batteries can take. Gives that, if it holds it back.
local function curtail(o, made, bank, load, offset)
  local rated = o.inverter.rated_power
  local allowed = average("consumption", load + made, o.smoothing) + offset
  for _, unit in ipairs(bank.units) do
    allowed = allowed + intake(unit)
  end
  inverter.demand(o.inverter, allowed)

  local held_back = allowed < rated and made > math.max(allowed - inverter.NEAR_LIMIT * rated, 0)
  for _, unit in ipairs(bank.own) do
    -- The meter no longer shows the surplus, so a battery has to be offered it.
    if held_back and unit.ready then
      unit.share = -unit.charge.limit
      unit.least = unit.yields and unit.share or nil
    end
  end
  return held_back and math.max(allowed, 0)
end

return options.part("zero_export", schema, function(o, part)
  local regulate, bank = regulator.new(o, part, 1)
  if o.inverter then
    inverter.declare(o.inverter, part)
  end

  return function()
    local made = o.inverter and batteries.read(bank, o.inverter.power)
    local held_to
    explain "The aim is to export nothing."
    local grid = regulate {
      target = o.margin,
      curtail = made and function(load, offset)
        held_to = curtail(o, made, bank, load, offset)
        return held_to ~= false
      end,
    }
    if held_to then
      explain(("The inverter is held back to %s."):format(words.watts(held_to)),
        { state = "curtailing", active = true })
    elseif o.inverter and not (made and grid) then
      explain("The inverter is held at 0 W, to be safe.", { state = "curtailing" })
      demand(o.inverter.limit, 0)
    end
    if grid then
      alarm(part.name .. ".exporting", grid < 0, {
        delay = o.alarm_delay, off_delay = o.alarm_delay,
        message = ("%s shows an export of %.0f W"):format(o.grid, -grid),
      })
    end
  end
end)
