-- A load that must get its energy within a window, and may get it when that is cheapest. The
-- controller counts the energy and decides; this rule switches the output and says why.

local options = require "wattloop.options"
local words = require "wattloop.words"

local schema = {
  output = options.tag { example = '"io.relay1"' },
  on = options.value { default = true },
  off = options.value { default = false },
  power = options.number { watts = true, min = 1, max = 1e9, example = "2000" },
  energy_kwh = options.number { min = 0.001, max = 1000000, example = "4" },
  during = options.window { optional = true },
  min_run = options.duration { default = 0 },
  meter = options.tag { type = "number", signed = true, optional = true },
  fallback = options.choice { "late", "at_once", default = "late" },
  priority = options.priority(-10),
}

-- By the tag plan.NAME_reason: the state, and what follows the load's name.
local REASONS = {
  plan = { "on", "is on, since the plan finds this the best time" },
  deadline = { "on", "is on, since it cannot wait any longer" },
  at_once = { "on", "is on, since there is no plan to wait for" },
  min_run = { "on", "stays on for its minimum time" },
  idle = { "not drawing", "is switched on, and draws nothing" },
  later = { "waiting", "waits for the time that the plan finds best" },
  unplanned = { "waiting", "waits for as long as is safe, since there is no plan" },
  reserve = { "held off", "is kept off, since the bank is below its reserve" },
  done = { "done", "has had its energy" },
  closed = { "off", "is off until its window opens, or later" },
}

local function explain_load(o, name, on)
  local tag = "plan." .. name
  local reason = tags[tag .. "_reason"]
  local state, doing = table.unpack(REASONS[reason] or REASONS.later)
  local so_far = reason == "closed" and ""
    or (": %.3g of %g kWh so far"):format(tags[tag .. "_energy"], o.energy_kwh)
  explain(("%s %s%s."):format(words.capital(o.label or words.called(o.output, (name:gsub("_", " ")))), doing, so_far),
    { state = state, active = on, ends = good(tag .. "_next") and tags[tag .. "_next"] or nil })
end

local loads_by_output = {}

return options.part("flexible", schema, function(o, part)
  part.check(not loads_by_output[o.output], "output", '%s is the output of flexible "%s" too; give each load its own',
    o.output, loads_by_output[o.output])
  loads_by_output[o.output] = part.name
  part.take_output("output", o.output)
  part.check(o.on ~= o.off, "on", "on and off must differ")
  part.check(o.min_run <= 86400, "min_run", "min_run may be a day at most")
  part.need { tag = o.output, demand = o.on }
  part.need { tag = o.output, demand = o.off }
  -- Put off, so that its window is judged by the site's own calendar.
  part.finally(function()
    _ENV["flexible load"](part.name, {
      output = o.output, on = o.on, power = o.power, energy_kwh = o.energy_kwh, during = o.during,
      min_run = o.min_run, meter = o.meter, at_once = o.fallback == "at_once", label = o.label,
    })
  end)

  return function()
    local on = tags["plan." .. part.name .. "_on"]
    if on then
      demand(o.output, o.on)
    else
      demand(o.output, o.off)
    end
    explain_load(o, part.name, on)
  end
end)
