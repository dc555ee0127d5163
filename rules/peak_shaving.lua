-- Keeps the import at or below `limit`, whatever steers the batteries. Left to itself, it recharges
-- them with the room that is left under it.

local batteries = require "wattloop.batteries"
local options = require "wattloop.options"
local regulator = require "wattloop.regulator"
local words = require "wattloop.words"

local schema = regulator.schema {
  limit = options.level { watts = true, min = 0, example = "4000" },
  margin = options.number { min = 0, default = 50 },
  recharge = options.boolean { default = true },
  phase = options.table { {
    current = options.list { options.tag { type = "number" }, example = '"meter.l1_current"' },
    max_current = options.level { min = 1, example = "25" },
    voltage = options.number { min = 1, default = 230 },
  }, optional = true },
  alarm_delay = options.duration { default = "2m" },
  priority = options.priority(5),
  limit_priority = options.priority(1000),
}

-- The highest current, or nil and the tag that is lost.
local function highest_current(phase, bank)
  local highest, lost = 0, nil
  for _, name in ipairs(phase.current) do
    local current = batteries.read(bank, name)
    highest, lost = math.max(highest, math.abs(current or 0)), lost or not current and name or nil
  end
  return not lost and highest or nil, lost
end

-- The least that the batteries must give for the phase. Like the meter, a current is paired with
-- their power when it changes. It has no sign, so only a known phase is helped by a discharge, and
-- only while the site imports.
local function phase_bound(o, bank, sample, current, grid)
  if current ~= sample.current then
    sample.current, sample.power = current, 0
    for _, unit in ipairs(bank.units) do
      sample.power = sample.power + (unit.power or 0)
    end
  end
  local excess = (current - options.read(o.phase.max_current)) * o.phase.voltage + o.margin
  local least = average("phase", sample.power + excess, o.smoothing)
  return (#o.phase.current > 1 or grid < 0) and math.min(least, 0) or least
end

return options.part("peak_shaving", schema, function(o, part)
  local regulate, bank = regulator.new(o, part, -1)
  local sample = {}

  return function()
    local limit, current = options.read(o.limit), nil
    if o.phase then
      local lost
      current, lost = highest_current(o.phase, bank)
      alarm(part.name .. ".phase_lost", lost ~= nil, {
        delay = "1m", message = ("%s is lost, so the batteries do not charge"):format(lost),
      })
    end
    explain(("The aim is to import at most %s%s."):format(words.watts(limit),
      o.phase and (", and %g A on a phase"):format(options.read(o.phase.max_current)) or ""))
    local grid = regulate {
      target = limit - o.margin, on_call = not o.recharge,
      least = o.phase and function(grid) return current and phase_bound(o, bank, sample, current, grid) or 0 end,
    }
    if current then
      alarm(part.name .. ".phase_over_limit", current > options.read(o.phase.max_current), {
        delay = o.alarm_delay, off_delay = o.alarm_delay, message = ("A phase carries %.1f A"):format(current),
      })
    end
    if grid then
      alarm(part.name .. ".over_limit", grid > limit, {
        delay = o.alarm_delay, off_delay = o.alarm_delay,
        message = ("%s is %.0f W, above the limit of %.0f W"):format(o.grid, grid, limit),
      })
    end
  end
end)
