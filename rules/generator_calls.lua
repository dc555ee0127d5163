-- Finds the reason for a generator to run. A piece of `generator`; not for use in a site.
--
-- No tag is read before `good` has been asked, so the rule never waits, which would drop a loaded
-- engine without its cool-down. While a tag is not good its delays pause, until it counts as lost.

local options = require "wattloop.options"
local plan = require "wattloop.generator_plan"

local calls = { MEASURES = { "soc", "voltage", "load" } }

local RESUME_WITHIN = 3600 -- seconds for which a charge that was begun outlasts an inhibit or a fault

-- The value, or nil if there is no such option or the tag is not good.
function calls.reading(name)
  if name and good(name) then
    return tags[name]
  end
end

-- Whether the tag of that option has not been good for `lost_delay`. If so, it is listed.
local function is_lost(o, now, key, name)
  local lost = on_delay(key .. " lost", not good(name), o.lost_delay)
  now.lost_tags[#now.lost_tags + 1] = lost and name or nil
  return lost
end

-- Whether an input has been true, and whether it has been false, for `delay`.
local function settled(key, value, delay)
  local gap = { pause = value == nil }
  return on_delay(key .. " on", value == true, delay, gap) and value == true,
    on_delay(key .. " off", value == false, delay, gap) and value == false
end

-- An inhibit that cannot be read keeps its last value; one that was never read forbids a start.
local function is_inhibited(o, now)
  if not o.inhibit then
    return false
  end
  local on, off = settled("inhibit", calls.reading(o.inhibit), o.inhibit_delay)
  is_lost(o, now, "inhibit", o.inhibit)
  return not latch("permitted", off, on)
end

local function is_requested(o, now)
  if not o.request then
    return false
  end
  local on, off = settled("request", calls.reading(o.request), o.request_delay)
  return latch("requested", on, is_lost(o, now, "request", o.request) or off)
end

-- The quiet window that is open, or false.
local function quiet_window(o)
  local quiet = false
  for _, window in ipairs(o.quiet or {}) do
    quiet = during(window) and window or quiet
  end
  return quiet
end

-- Whether `value` has reached the level: from below if `upwards`, else from above.
local function reached(value, level, upwards)
  if not value then
    return false
  elseif upwards then
    return value >= options.read(level)
  end
  return value <= options.read(level)
end

-- Whether one measurement calls for the generator, and whether it is lost.
--
-- A call lasts from the start level to the stop level. But while it cannot be answered it is judged
-- afresh, by the start level alone, unless the engine has already run for it: a charge that is cut
-- short goes on after quiet hours, or after a short block. So the quiet levels have their own latch.
local function measure_calls(o, s, now, key)
  local c, rises = o[key], key == "load"
  local value, lost = calls.reading(c.tag), is_lost(o, now, key, c.tag)
  local gap = { pause = not value and not lost }
  local given_up = lost and (o.lost_input == "stop" or s.overran)
  local begun = latch(key .. " begun", false, false)
  local blocked = now.long_blocked or now.blocked and not begun

  local function between(name, start_at, stop_at, held_up)
    if not start_at then
      return latch(name, false, true)
    end
    local planned = key == "soc" and (name == key or not now.quiet) and plan.covers(o, now, value, start_at)
    local start = on_delay(name .. " start", not planned and reached(value, start_at, rises), c.start_delay, gap)
    local stop = on_delay(name .. " stop", reached(value, stop_at, not rises), c.stop_delay, gap)
    return latch(name, start, stop or given_up or held_up and not start)
  end
  local usual = between(key, c.start_at, c.stop_at, blocked or now.quiet and not begun and not now.inherited)
  local urgent = between(key .. " quiet", c.quiet_start_at, c.quiet_stop_at or c.stop_at, blocked)
  local calling = urgent or usual and not now.quiet
  now.stop_at[key] = (now.quiet or not usual) and c.quiet_stop_at or c.stop_at
  latch(key .. " begun", calling and now.firing or now.inherited, not usual and not urgent)
  return calling, lost
end

function calls.exercise(o, s, now)
  if not o.exercise then
    return false
  end
  local loaded, open = s.state == "running", during(o.exercise.during)
  local due = on_delay("idle", not loaded, o.exercise.after)
  local done = on_delay("exercised", loaded, o.exercise.duration)
  local missed = not open and not now.firing and not s.cranked
  return latch("exercise", due and open, done or missed or now.quiet or now.barred or s.state == "failed")
end

-- Adds to `now`: `reason` (nil if it should not run), `stop_at` (the level in force, by measure),
-- `lost_tags`, `quiet`, `inhibited`, `barred` and `planned`.
function calls.judge(o, s, now)
  now.lost_tags, now.stop_at, now.quiet_window = {}, {}, quiet_window(o)
  now.quiet = now.quiet_window ~= false
  now.inhibited = is_inhibited(o, now)
  now.barred = now.inhibited or now.mode == "off"
  now.blocked = now.barred or s.state == "failed" or not now.reachable and not now.firing
  now.long_blocked = on_delay("blocked", now.blocked, RESUME_WITHIN)

  plan.judge(o, now)
  local reason, blind = now.mode == "on" and "manual" or nil, false
  for _, key in ipairs(calls.MEASURES) do
    if o[key] then
      local calling, lost = measure_calls(o, s, now, key)
      reason, blind = reason or calling and key or nil, blind or lost
    end
  end
  local requested, exercise = is_requested(o, now), calls.exercise(o, s, now)
  reason = reason
    or requested and not now.quiet and "request"
    or now.plan_calls and not now.quiet and "plan"
    or blind and o.lost_input == "run" and not now.quiet and "lost_input"
    or exercise and "exercise"
  now.reason = not now.barred and reason or nil
  if o.running then
    is_lost(o, now, "running", o.running)
  end
end

return calls
