-- Says what a generator is doing, and why. A piece of `generator`; not for use in a site.

local calls = require "wattloop.generator_calls"
local options = require "wattloop.options"
local words = require "wattloop.words"

local function until_level(o, now, key)
  local c = o[key]
  return ("until %s %s%s"):format(key == "load" and "the load is down to" or "the bank is at",
    words.quantity(options.read(now.stop_at[key]), c.tag), words.standing(calls.reading(c.tag), c.tag))
end

-- By the tag plan.generator_reason.
local AIMS = {
  reserve = "so that the bank stays above its reserve",
  power = "since the load is more than the bank can give",
  quiet_hours = "so that it need not run in quiet hours",
  full_charge = "to give the bank its full charge",
}

-- What the plan's present or next run is for, and when that ends or starts.
local function planned_run(o)
  local soc, aim = calls.reading "plan.generator_soc", AIMS[calls.reading "plan.generator_reason"]
  return aim and aim .. (soc and ", and to charge it to about " .. words.percent(soc) or "")
    .. words.standing(calls.reading(o.soc.tag), o.soc.tag), calls.reading "plan.generator_next"
end

-- By the reason to run: what follows "The generator runs", and the timer or the time that ends the run.
local PURPOSES = {
  soc = until_level, voltage = until_level, load = until_level,
  plan = function(o)
    local aim, ends = planned_run(o)
    return aim and "by the plan, " .. aim or "by the plan.", ends
  end,
  manual = function() return "for as long as its mode is on." end,
  request = function(o) return ("for as long as %s asks for it."):format(words.called(o.request)) end,
  lost_input = function(_, now) return ("because %s cannot be read."):format(words.called(now.lost_tags[1])) end,
  exercise = function() return "for exercise, after standing idle.", "exercised" end,
}

local function purpose(o, now)
  local describe = PURPOSES[now.reason]
  if describe then
    return describe(o, now, now.reason)
  end
  return "for its minimum time, though it is no longer needed.", "min_run"
end

-- The first level that would start it now.
local function next_start(o, now)
  for _, key in ipairs(calls.MEASURES) do
    local c = o[key]
    local level = c and c[now.quiet and "quiet_start_at" or "start_at"]
    if level then
      local value, start_at = calls.reading(c.tag), options.read(level)
      local due = value and (key == "load" and value >= start_at or key ~= "load" and value <= start_at)
      return ("%s %s%s"):format(
        due and (key == "load" and "if the load stays at or above" or "if the bank stays at or below")
          or key == "load" and "when the load reaches" or "when the bank falls to",
        words.quantity(start_at, c.tag), words.standing(value, c.tag))
    end
  end
end

local function standing_by(o, now)
  local start = next_start(o, now)
  if now.quiet then
    return start and "In quiet hours the generator starts only " .. start
      or "The generator stays off in quiet hours.", now.quiet_window
  elseif now.planned then
    local aim, starts = planned_run(o)
    return aim and "The plan will start the generator " .. aim
      or "The plan has no need of the generator in the next day" .. words.standing(calls.reading(o.soc.tag), o.soc.tag)
        :gsub("it", "the bank", 1), starts
  end
  return "The generator starts " .. (start or o.request and ("when %s asks for it."):format(words.called(o.request))
    or "when its mode is set to on.")
end

-- By step: the sentence, and what ends the step.
local STEPS = {
  stopped = function(o, _, now) return standing_by(o, now) end,
  starting = function(o, s, now)
    local attempt = s.failures > 0 and (" (attempt %d of %d)"):format(s.failures + 1, o.attempts) or ""
    return ("The generator is starting%s, to run %s"):format(attempt, (purpose(o, now)))
  end,
  retrying = function(_, _, now)
    return "The generator did not start, or did not keep running." .. (now.reason and " It will be tried again." or ""),
      "engine"
  end,
  warming_up = function(o, _, now) return "The generator is warming up, to run " .. purpose(o, now), "engine" end,
  running = function(o, _, now)
    local text, ends = purpose(o, now)
    return "The generator runs " .. text, ends
  end,
  cooling_down = function(_, s)
    return s.overran and "The generator has run for as long as it may, and cools down before it stops."
      or "The generator cools down before it stops.", "engine"
  end,
  resting = function(_, _, now)
    return now.reason and "The generator is needed, but must rest before it starts again."
      or "The generator rests after its run.", "engine"
  end,
  failed = function()
    return "The generator failed too often, and is locked out. Setting its mode to off and back resets it.", "engine"
  end,
}

-- `asked` is whether the engine is asked to run.
return function(o, s, now, asked)
  local state = s.state == "stopped" and now.quiet and "quiet hours" or s.state:gsub("_", " ")
  if now.held_off_by then
    explain(("The generator is needed, but %s keeps it off."):format(now.held_off_by), { state = "held off" })
  elseif now.mode == "off" and not asked then
    explain("The generator will not start while its mode is off.", { state = "off" })
  elseif now.inhibited and s.state ~= "failed" then
    local cause = calls.reading(o.inhibit) == nil and "cannot be read" or "is on"
    explain(("The generator will not start while %s %s."):format(words.called(o.inhibit), cause), { state = "blocked" })
  elseif not now.reachable then
    explain(("The generator cannot be started or stopped, since %s does not answer."):format(
      words.called(o.output:match "^[^.]+")), { state = "out of reach" })
  else
    local text, ends = STEPS[s.state](o, s, now)
    explain(text, { state = state, active = asked, ends = ends })
  end
  if o.plan and not now.planned then
    explain(("There is no plan, since %s, so the fixed levels apply."):format(
      calls.reading "plan.problem" or "it is still being made"))
  end
end
