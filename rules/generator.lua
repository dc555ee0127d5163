-- Runs a generator with a two-wire start.
--
-- Each run of the rule first finds the reason to run, if any, and then moves a state machine:
--
--   stopped -> starting -> warming_up -> running -> cooling_down -> resting -> stopped
--                 |  ^
--                 v  |
--               retrying        ... and after the last attempt: failed -> stopped
--
-- The state is retained. Every duration is an `on_delay`, which survives a restart and ignores a
-- stepped clock. No tag is read before `good` has been asked, so the rule never waits, which would
-- drop a loaded engine without its cool-down.

local options = require "wattloop.options"

local MEASURES = { "soc", "voltage", "load" }
local ENGINE_ON = { starting = true, warming_up = true, running = true, cooling_down = true }
local SIGNALS = { "running", "inhibit", "request" }
local STALL_DELAY = 5 -- seconds without the running signal
local SHORTEST_PROOF = 300 -- seconds under load before a start counts as good, if min_run is less

local function condition(start_delay, stop_delay, range)
  local function level(optional)
    return options.level { min = range.min, max = range.max, optional = optional }
  end
  return options.table { {
    tag = options.tag { type = "number" },
    start_at = level(),
    stop_at = level(),
    quiet_start_at = level(true),
    quiet_stop_at = level(true),
    start_delay = options.duration { default = start_delay },
    stop_delay = options.duration { default = stop_delay },
  }, optional = true }
end

local schema = {
  output = options.tag { type = "boolean", example = '"io.relay1"' },
  running = options.tag { type = "boolean", optional = true },
  contactor = options.tag { type = "boolean", optional = true },
  inhibit = options.tag { type = "boolean", optional = true },
  request = options.tag { type = "boolean", optional = true },
  soc = condition("1m", "1m", { min = 0, max = 127 }),
  voltage = condition("2m", "10m", { min = 0 }),
  load = condition("1m", "5m", {}),
  quiet = options.list { options.window {}, optional = true },
  warm_up = options.duration { default = "1m" },
  cool_down = options.duration { default = "2m" },
  min_run = options.duration { default = "15m" },
  max_run = options.duration { min = 1, default = "8h" },
  min_rest = options.duration { min = 1, default = "5m" },
  max_run_rest = options.duration { min = 1, default = "1h" },
  attempts = options.number { min = 1, max = 10, whole = true, default = 3 },
  start_timeout = options.duration { min = 1, default = "30s" },
  retry_delay = options.duration { min = 1, default = "1m" },
  lockout = options.duration { min = 60, optional = true },
  exercise = options.table { {
    during = options.window { example = '"sat 10:00-12:00"' },
    after = options.duration { min = 3600, default = "6d" },
    duration = options.duration { min = 1, default = "20m" },
  }, optional = true },
  lost_input = options.choice { "stop", "keep", "run", default = "stop" },
  lost_delay = options.duration { default = "5m" },
  priority = options.priority(10),
}

-- The value, or nil if there is no such option or the tag is not good.
local function reading(name)
  if name and good(name) then
    return tags[name]
  end
end

local function is_quiet(o)
  local quiet = false
  for _, window in ipairs(o.quiet or {}) do
    quiet = during(window) or quiet
  end
  return quiet
end

-- Whether `value` has reached the level: from below if `upwards`, else from above.
local function reached(value, level, upwards)
  if not value or not level then
    return false
  elseif upwards then
    return value >= options.read(level)
  end
  return value <= options.read(level)
end

-- Whether one measurement calls for the generator, and whether it is lost. The quiet levels have a
-- latch of their own, so a charge that quiet hours cut short is taken up again after them.
local function calls(o, s, key, quiet)
  local c, rises = o[key], key == "load"
  local value = reading(c.tag)
  local lost = on_delay(key .. " lost", not value, o.lost_delay)
  local given_up = lost and (o.lost_input == "stop" or s.overran)
  local function between(name, start_at, stop_at)
    local start = on_delay(name .. " start", reached(value, start_at, rises), c.start_delay)
    local stop = on_delay(name .. " stop", reached(value, stop_at, not rises), c.stop_delay)
    return latch(name, start, stop or not start_at or given_up)
  end
  local usual = between(key, c.start_at, c.stop_at)
  local urgent = between(key .. " quiet", c.quiet_start_at, c.quiet_stop_at or c.stop_at)
  return urgent or usual and not quiet, lost
end

local function exercise_calls(o, s, now)
  if not o.exercise then
    return false
  end
  local loaded, open = s.state == "running", during(o.exercise.during)
  local due = on_delay("idle", not loaded, o.exercise.after)
  local done = on_delay("exercised", loaded, o.exercise.duration)
  local missed = not open and not ENGINE_ON[s.state]
  return latch("exercise", due and open, done or missed or now.quiet or now.barred or s.state == "failed")
end

-- Why the generator should run, if it should, and the tags that are lost.
local function find_reason(o, s, now)
  local reason, lost_tags = now.mode == "on" and "manual" or nil, {}
  for _, key in ipairs(MEASURES) do
    if o[key] then
      local calling, lost = calls(o, s, key, now.quiet)
      reason = reason or calling and key or nil
      lost_tags[#lost_tags + 1] = lost and o[key].tag or nil
    end
  end
  local exercise = exercise_calls(o, s, now)
  reason = reason
    or reading(o.request) and not now.quiet and "request"
    or lost_tags[1] and o.lost_input == "run" and not now.quiet and "lost_input"
    or exercise and "exercise"
  return not now.barred and reason or nil, lost_tags
end

-- An inhibit that cannot be read keeps its last value; one that was never read forbids a start.
local function is_inhibited(o)
  local inhibit = reading(o.inhibit)
  return o.inhibit ~= nil and not latch("permitted", inhibit == false, inhibit == true)
end

local function observe(o, s, mode)
  local now = {
    mode = mode, quiet = is_quiet(o), inhibited = is_inhibited(o),
    relay = reading(o.output), turning = reading(o.running), reachable = tags[o.output:match "^[^.]+"].online,
  }
  now.barred = now.inhibited or mode == "off"
  now.reason, now.lost_tags = find_reason(o, s, now)
  for _, key in ipairs(SIGNALS) do
    local lost = o[key] and on_delay(key .. " lost", not good(o[key]), o.lost_delay)
    now.lost_tags[#now.lost_tags + 1] = lost and o[key] or nil
  end
  -- To be stopped without regard for min_run.
  now.dismissed = not now.reason and (now.barred or now.quiet or s.reason == "manual")
  return now
end

local function attempt_failed(o, s)
  s.failures = s.failures + 1
  return s.failures >= o.attempts and "failed" or "retrying"
end

-- While the engine should be turning. The relay opens under it when the controller is stopped or
-- the board loses power; that is no fault of the engine, but it does need a new warm-up.
local function interruption(o, s, now)
  if now.relay == false then
    return "retrying"
  elseif now.stalled then
    return attempt_failed(o, s)
  end
end

-- For each state, the next one, or nil to stay. `now.elapsed` is true once the state's time is up.
local transitions = {
  stopped = function(_, s, now)
    s.failures = now.reason and s.failures or 0
    return now.reason and "starting"
  end,
  starting = function(o, s, now)
    if now.relay and (now.turning or not o.running) then
      return "warming_up"
    end
    -- A relay that never closed has cranked nothing, and has an alarm of its own.
    return not now.reason and "resting" or now.elapsed and (now.relay and attempt_failed(o, s) or "retrying")
  end,
  retrying = function(_, _, now)
    return now.elapsed and "stopped"
  end,
  warming_up = function(o, s, now)
    return now.dismissed and "resting" or interruption(o, s, now) or now.elapsed and "running"
  end,
  running = function(o, s, now)
    -- A cool-down that passed out of reach would end in a stop under load when the board returns.
    if not now.reachable then
      return nil
    end
    local interrupted = interruption(o, s, now)
    local done = not now.reason and (now.run_enough or s.reason == "exercise")
    s.overran = now.too_long and not interrupted
    return interrupted or (done or now.dismissed or now.too_long) and "cooling_down"
  end,
  cooling_down = function(_, s, now)
    if now.relay == false or now.stalled then
      return "resting"
    end
    return now.reason and not s.overran and "running" or now.elapsed and "resting"
  end,
  resting = function(_, _, now)
    return now.elapsed and "stopped"
  end,
  failed = function(o, _, now)
    return (now.mode == "off" or o.lockout and now.elapsed) and "stopped"
  end,
}

local function time_allowed(o, s)
  local lengths = {
    starting = o.start_timeout, retrying = o.retry_delay, warming_up = o.warm_up, cooling_down = o.cool_down,
    resting = s.overran and o.max_run_rest or o.min_rest, failed = o.lockout,
  }
  return lengths[s.state]
end

local function read_timers(o, s, now)
  local allowed, loaded = time_allowed(o, s), s.state == "running"
  local should_turn = ENGINE_ON[s.state] and s.state ~= "starting"
  now.elapsed = on_delay("state", allowed ~= nil, allowed or 0)
  now.run_enough = on_delay("min_run", loaded, o.min_run)
  now.proven = on_delay("proven", loaded, math.max(o.min_run, SHORTEST_PROOF))
  now.stalled = on_delay("stalled", should_turn and now.turning == false, STALL_DELAY)
  -- Of the whole run, so that returns from cooling_down do not stretch it.
  now.too_long = on_delay("max_run", loaded or s.state == "cooling_down", o.max_run)
end

local function enter(s, state)
  if s.state == "failed" or state == "cooling_down" then
    s.failures = 0
  end
  if state == "stopped" then
    s.overran = false
  end
  s.state = state
  on_delay("state", false, 0)
end

local function advance(o, s, now)
  if now.inhibited and ENGINE_ON[s.state] then
    enter(s, "resting")
  end
  -- Durations of 0 pass several states in one run, but no round of them is free of a wait.
  for _ = 1, 8 do
    read_timers(o, s, now)
    local state = transitions[s.state](o, s, now)
    if not state then
      return
    end
    enter(s, state)
  end
end

-- A start at its own panel is no fault while it is switched off or inhibited, as for a service.
-- The verdict stands while the running signal is lost.
local function fails_to_stop(o, s, now)
  local asked = ENGINE_ON[s.state]
  local started_here = latch("started here", asked, now.turning == false)
  local unbidden = now.turning == true and not asked and (started_here or not now.barred)
  local too_long = on_delay("unbidden", unbidden, o.start_timeout + o.cool_down)
  return latch("fail_to_stop", too_long, now.turning ~= nil and not unbidden)
end

local function raise_alarms(o, name, s, now)
  local proven = now.proven or s.state == "cooling_down"
  alarm(name .. ".fail_to_start", latch("failed", s.state == "failed", proven or now.mode == "off"), {
    severity = "critical",
    message = ("The generator did not start, or did not keep running, in %d attempts"):format(o.attempts),
  })
  alarm(name .. ".fail_to_stop", fails_to_stop(o, s, now), {
    severity = "critical", message = ("%s is on, though the generator is not asked to run"):format(o.running),
  })
  alarm(name .. ".max_run", latch("overran", s.overran, not now.reason), {
    message = "The generator was stopped at max_run, and is still needed",
  })
  alarm(name .. ".input_lost", now.lost_tags[1] ~= nil, {
    message = "The generator's control has lost " .. table.concat(now.lost_tags, ", "),
  })
end

local function check_options(o, part)
  part.ordered(o, "min_run", "max_run")
  part.check(o.output ~= o.contactor, "contactor", "contactor and output must be different relays")
  part.check(not o.exercise or o.exercise.duration < o.max_run, "exercise", "exercise.duration must be below max_run")
  part.need { tag = o.output, demand = true }
  if o.contactor then
    part.need { tag = o.contactor, demand = true }
  end
  for _, key in ipairs(MEASURES) do
    local c = o[key] or {}
    local function in_order(first, second)
      part.ordered(c, key == "load" and second or first, key == "load" and first or second, key)
    end
    in_order("start_at", "stop_at")
    in_order("quiet_start_at", c.quiet_stop_at and "quiet_stop_at" or "stop_at")
    part.check(c.quiet_start_at or not c.quiet_stop_at, key, "%s.quiet_stop_at needs quiet_start_at", key)
    part.check(o.quiet or not c.quiet_start_at, key, "%s.quiet_start_at needs quiet hours: quiet", key)
  end
end

return options.part("generator", schema, function(o, part)
  local name, key = part.name, "wattloop." .. part.name
  check_options(o, part)
  local function recall()
    local s = retain[key]
    return type(s) == "table" and transitions[s.state] and s or { state = "stopped", failures = 0, overran = false }
  end

  setting(name .. "_mode") {
    default = "auto", choices = { "auto", "on", "off" }, description = "off also resets a failed start",
  }
  tag(name .. ".state") {
    type = "text", description = "Of the generator", value = function() return recall().state end,
  }
  tag(name .. ".reason") {
    type = "text", description = "Why the generator runs", value = function() return recall().reason or "none" end,
  }

  return function()
    local s = recall()
    local now = observe(o, s, tags.settings[name .. "_mode"])
    advance(o, s, now)
    -- Again, so that its timers start with the state that has just begun.
    exercise_calls(o, s, now)
    s.failures = now.proven and 0 or s.failures
    s.reason = ENGINE_ON[s.state] and (now.reason or s.reason) or nil
    retain[key] = s

    demand(o.output, ENGINE_ON[s.state] == true)
    if o.contactor then
      demand(o.contactor, s.state == "running")
    end
    raise_alarms(o, name, s, now)
  end
end)
