-- Charges, discharges or holds a battery in fixed windows. At other times it asks for nothing.

local batteries = require "wattloop.batteries"
local options = require "wattloop.options"
local words = require "wattloop.words"

local window = options.table { {
  during = options.window { example = '"00:00-06:00"' },
  charge = options.level { watts = true, min = 1, optional = true },
  discharge = options.level { watts = true, min = 1, optional = true },
  to = options.level { min = 0, max = 100, optional = true },
} }

local schema = {
  battery = options.device { example = '"battery"' },
  windows = options.list { window, example = '{ { during = "00:00-06:00", charge = 2000 } }' },
  reserve = options.level { min = 0, max = 100, default = 20 },
  behind_meter = options.boolean { default = true },
  priority = options.priority(2),
}

-- Once it is there, the SOC must move back by this much before it starts again.
local RESTART_MARGIN = 3

-- How far the SOC still has to go, and the power that takes it there.
local function course(o, w, soc)
  if w.charge then
    return options.read(w.to or 100) - soc, -options.read(w.charge)
  elseif w.discharge then
    return soc - math.max(options.read(w.to or 0), options.read(o.reserve)), options.read(w.discharge)
  end
  return 0, 0
end

local function explain_window(o, w, power, soc)
  local who, details = words.battery(o.battery), words.direction(power)
  local left = course(o, w, soc)
  details.ends = w.during
  if power == 0 then
    explain(("%s is held at %s until the window %s closes."):format(who, words.percent(soc), w.during), details)
  else
    explain(("%s %s until it is at %s, or the window %s closes; it is at %s."):format(who, words.doing(power),
      words.percent(power < 0 and soc + left or soc - left), w.during, words.percent(soc)), details)
  end
end

return options.part("time_of_use", schema, function(o, part)
  local soc, setpoint = o.battery .. ".soc", o.battery .. ".setpoint"
  part.need { tag = soc, type = "number" }
  for index, w in ipairs(o.windows) do
    local power = w.charge or w.discharge
    part.check(not (w.charge and w.discharge), "windows", "windows[%d]: give charge or discharge, not both", index)
    part.check(power or not w.to, "to", "windows[%d]: to needs charge or discharge", index)
    part.need { tag = setpoint, demand = type(power) == "number" and (w.charge and -power or power) or 0 }
  end
  local windows = {}
  for index, w in ipairs(o.windows) do
    windows[index] = w.during
  end
  local bank = batteries.join(part, batteries.FIXED, o.priority, { batteries.describe { device = o.battery } },
    { apart = not o.behind_meter })

  return function()
    local chosen, within
    batteries.survey(bank)
    for index, w in ipairs(o.windows) do
      local open = not chosen and during(w.during)
      local left, power = 0, 0
      if open then
        left, power = course(o, w, tags[soc])
      end
      local reached = latch("reached " .. index, open and left <= 0, not open or left >= RESTART_MARGIN)
      chosen, within = chosen or (open and (reached and 0 or power)), open and w or within
    end
    if chosen then
      explain_window(o, within, chosen, tags[soc])
      batteries.demand(bank, chosen)
    else
      explain(("%s is left alone outside %s."):format(words.battery(o.battery), words.list(windows)),
        { state = "waiting", ends = #windows == 1 and windows[1] })
    end
  end
end)
