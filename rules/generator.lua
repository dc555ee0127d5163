-- Runs a generator with a two-wire start.
--
-- Each run of the rule first finds the reason to run, if any, and then moves a state machine:
--
--   stopped -> starting -> warming_up -> running -> cooling_down -> resting -> stopped
--                 |  ^
--                 v  |
--               retrying        ... and after the last attempt: failed -> stopped
--
-- `o` is the options, `now` what this run has found, and `s` what is retained: the counts, and a
-- copy of the step for the tags.

local tools = ...
local calls = require "wattloop.generator_calls"
local explain_step = require "wattloop.generator_words"
local options = require "wattloop.options"
local plan = require "wattloop.generator_plan"
local upkeep = require "wattloop.generator_upkeep"

-- By step.
local ENGINE_ON = {
  stopped = false, starting = true, retrying = false, warming_up = true, running = true, cooling_down = true,
  resting = false, failed = false,
}
local STALL_DELAY = 5 -- seconds without the running signal
local HELD_OFF_DELAY = 300 -- seconds
local SHORTEST_PROOF = 300 -- seconds under load before a start counts as good, if min_run is less
local LONGEST_GLITCH = 90 -- seconds for which a start waits for a running signal that cannot be read
local FEWEST_TRIPS = 2 -- for a lockout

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
  inhibit_delay = options.duration { default = 0 },
  request_delay = options.duration { default = 0 },
  soc = condition("1m", "1m", { min = 0, max = 127 }),
  voltage = condition("2m", "10m", { min = 0 }),
  load = condition("1m", "5m", {}),
  plan = plan.option,
  quiet = options.list { options.window {}, optional = true },
  warm_up = options.duration { default = "1m" },
  cool_down = options.duration { default = "2m" },
  min_run = options.duration { default = "15m" },
  max_run = options.duration { min = 1, default = "8h" },
  min_rest = options.duration { min = 1, default = "5m" },
  max_run_rest = options.duration { min = 1, default = "1h" },
  attempts = options.number { min = 1, max = 10, whole = true, default = 3 },
  start_timeout = options.duration { min = 1, default = "30s" },
  stop_timeout = options.duration { min = 1, optional = true },
  retry_delay = options.duration { min = 1, default = "1m" },
  lockout = options.duration { min = 60, optional = true },
  exercise = options.table { {
    during = options.window { example = '"sat 10:00-12:00"' },
    after = options.duration { min = 3600, default = "6d" },
    duration = options.duration { min = 1, default = "20m" },
  }, optional = true },
  max_starts = options.number { min = 1, max = 100, whole = true, default = 8 },
  initial_hours = options.number { min = 0, default = 0 },
  service = options.table { {
    hours = options.number { min = 1, max = 100000, optional = true },
    every = options.duration { min = 3600, optional = true },
  }, optional = true },
  power = options.measure { watts = true, min = 1, max = 1e9, optional = true },
  fuel = options.table { {
    idle = options.number { min = 0, max = 10000, default = 0 },
    per_kwh = options.number { min = 0, max = 10, default = 0 },
    start = options.number { min = 0, max = 1000, default = 0 },
  }, optional = true },
  lost_input = options.choice { "stop", "keep", "run", default = "stop" },
  lost_delay = options.duration { default = "5m" },
  priority = options.priority(10),
}

local function is_firing(s)
  return ENGINE_ON[s.state] and s.state ~= "starting"
end

local function observe(o, s, mode)
  local now = {
    mode = mode, relay = calls.reading(o.output), turning = calls.reading(o.running), firing = is_firing(s),
    reachable = tags[o.output:match "^[^.]+"].online, inherited = not s.trips and s.state ~= "stopped",
  }
  calls.judge(o, s, now)
  -- To be stopped without regard for min_run.
  now.dismissed = not now.reason and (now.barred or now.quiet or s.reason == "manual")
  local no_signal = o.running ~= nil and now.turning == nil
  now.signal_gap = not on_delay("no signal", no_signal, math.min(o.lost_delay, LONGEST_GLITCH)) and no_signal
  -- A starter that drags the supply down can reset the board before it has reported its relay.
  local dropped_out = falling("reachable", now.reachable)
  s.cranked = s.state == "starting" and (s.cranked or now.relay or dropped_out) or nil
  -- A cool-down counts only once the load is known to be off.
  local contactor = calls.reading(o.contactor)
  local connected = latch("connected", contactor == true, contactor == false)
  now.may_be_hot = off_delay("out of reach", connected and not now.reachable, o.cool_down)
  return now
end

local function read_timers(o, s, now)
  local loaded, seen = s.state == "running", now.reachable and now.relay ~= nil and not now.signal_gap
  now.timed_out = on_delay("cranking", s.state == "starting", o.start_timeout, { pause = not seen }) and seen
  now.settled = on_delay("settled", is_firing(s), o.start_timeout + o.warm_up, { pause = not seen })
  now.run_enough = on_delay("min_run", loaded, o.min_run)
  now.proven = on_delay("proven", loaded, math.max(o.min_run, SHORTEST_PROOF))
  now.stalled = on_delay("stalled", is_firing(s) and now.turning == false, STALL_DELAY,
    { pause = is_firing(s) and now.turning == nil })
  -- Of the whole run, so that returns from cooling_down do not stretch it.
  now.too_long = on_delay("max_run", loaded or s.state == "cooling_down", o.max_run)
  -- The relay opens under the engine when the controller is stopped or the board loses power.
  now.dropped = now.relay == false and (is_firing(s) or s.cranked == true)
end

-- Which count the engine's failure adds to, if it has failed: `failures` is of attempts in a row to
-- get it going, and `trips` of runs in a row that went well and then ended by themselves.
local function fault_of(s, now)
  if s.state == "starting" then
    -- A relay that never closed has cranked nothing, and has an alarm of its own.
    return s.cranked and (now.dropped or now.timed_out) and "failures"
  elseif now.dropped then
    -- If that is found at a start of the controller, its own stop has opened the relay.
    return not now.settled and not now.first_run and "failures"
  end
  return now.stalled and (now.proven and "trips" or "failures")
end

local function time_allowed(o, s)
  local lengths = {
    retrying = o.retry_delay, warming_up = o.warm_up, cooling_down = o.cool_down,
    resting = s.overran and o.max_run_rest or o.min_rest, failed = o.lockout,
  }
  local length = lengths[s.state]
  -- Release 0.1.0 timed its steps with this block, and one of them may be under way.
  return s.old_timer and length and on_delay("state", true, length) and 0 or length
end

local function steps(o, s, now)
  local called, time = now.reason ~= nil, time_allowed(o, s)
  local spent = now.fault == "failures" and s.failures + 1 >= o.attempts
    or now.fault == "trips" and s.trips + 1 >= math.max(o.attempts, FEWEST_TRIPS)
  local broken_off = now.dropped or now.stalled
  local done = not called and (now.run_enough or s.reason == "exercise") or now.dismissed or now.too_long
  return {
    stopped = { { to = "starting", when = called } },
    starting = {
      { to = "resting", when = now.inhibited },
      { to = "warming_up", when = now.relay == true and (now.turning or not o.running) },
      { to = "resting", when = not called },
      { to = "failed", when = spent },
      { to = "retrying", when = now.dropped or now.timed_out },
    },
    retrying = { { to = "stopped", after = time } },
    warming_up = {
      { to = "resting", when = now.inhibited or now.dismissed },
      { to = "failed", when = spent },
      { to = "retrying", when = broken_off },
      { to = "running", after = time },
    },
    running = {
      { to = "resting", when = now.inhibited },
      { to = "failed", when = spent },
      { to = "retrying", when = broken_off },
      -- A cool-down that passed out of reach would end in a stop under load when the board returns.
      { to = "cooling_down", when = done and now.reachable },
    },
    cooling_down = {
      { to = "resting", when = now.inhibited or broken_off },
      { to = "running", when = called and not s.overran },
      { to = "resting", when = not now.may_be_hot, after = time },
    },
    resting = { { to = "stopped", after = time } },
    failed = { { to = "stopped", when = now.mode == "off" }, { to = "stopped", after = time } },
  }
end

local function enter(s, now, step)
  if now.fault and (step == "retrying" or step == "failed") then
    s[now.fault] = s[now.fault] + 1
  elseif s.state == "failed" or step == "cooling_down" then
    s.failures, s.trips = 0, 0
  end
  s.overran = step == "cooling_down" and now.too_long or step == "resting" and s.overran
  s.state, s.cranked, s.old_timer = step, nil, nil
  now.started = now.started or step == "warming_up"
  on_delay("cranking", false, 0)
end

local function advance(o, s, now)
  -- Durations of 0 pass several steps in one run, but no round of them is free of a wait.
  for _ = 1, 8 do
    read_timers(o, s, now)
    now.fault = fault_of(s, now)
    local step = state_machine("engine", { start = s.state, steps = steps(o, s, now) })
    if step == s.state then
      break
    end
    enter(s, now, step)
  end
  if now.proven or s.state == "stopped" and not now.reason then
    s.failures = 0
  end
  s.reason = ENGINE_ON[s.state] and (now.reason or s.reason) or nil
end

-- A start at its own panel is no fault while it is switched off or inhibited, as for a service.
-- The verdict stands while the running signal is lost.
local function fails_to_stop(o, s, now)
  local asked = ENGINE_ON[s.state]
  local started_here = latch("started here", asked, now.turning == false)
  local unbidden = now.turning == true and not asked and (started_here or not now.barred)
  local too_long = on_delay("unbidden", unbidden, o.stop_timeout or o.start_timeout + o.cool_down,
    { pause = now.turning == nil and not asked })
  return latch("fail_to_stop", too_long, now.turning ~= nil and not unbidden)
end

-- What keeps a generator that is needed from starting, in words; or nil.
local function held_off_by(o, now)
  local holder, allowed, name = tools.holder(o.output)
  if now.reason and allowed == false and holder ~= "rule" then
    return name and ('interlock "%s"'):format(name) or "an override"
  end
end

local function raise_alarms(o, name, s, now)
  local proven = now.proven or s.state == "cooling_down"
  alarm(name .. ".fail_to_start", latch("failed", s.state == "failed", proven or now.mode == "off"), {
    severity = "critical",
    message = ("The generator did not start, or did not keep running, in %d attempt%s"):format(o.attempts,
      o.attempts == 1 and "" or "s"),
  })
  alarm(name .. ".fail_to_stop", fails_to_stop(o, s, now), {
    severity = "critical", message = ("%s is on, though the generator is not asked to run"):format(o.running),
  })
  alarm(name .. ".max_run", latch("overran", s.overran, not now.reason), {
    message = "The generator was stopped at max_run, and is still needed",
  })
  alarm(name .. ".held_off", on_delay("held off", now.held_off_by ~= nil, HELD_OFF_DELAY), {
    message = ("The generator is needed, and %s keeps it off"):format(now.held_off_by),
  })
  alarm(name .. ".input_lost", now.lost_tags[1] ~= nil, {
    message = "The generator's control has lost " .. table.concat(now.lost_tags, ", "),
  })
end

local function check_options(o, part)
  part.ordered(o, "min_run", "max_run")
  part.check(o.output ~= o.contactor, "contactor", "contactor and output must be different relays")
  part.check(not o.exercise or o.exercise.duration < o.max_run, "exercise", "exercise.duration must be below max_run")
  part.take_output("output", o.output)
  part.need { tag = o.output, demand = true }
  if o.contactor then
    part.take_output("contactor", o.contactor)
    part.need { tag = o.contactor, demand = true }
  end
  for _, key in ipairs(calls.MEASURES) do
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
    return type(s) == "table" and ENGINE_ON[s.state] ~= nil and s
      or { state = "stopped", failures = 0, trips = 0, overran = false }
  end

  part.setting("mode", {
    default = "auto", choices = { "auto", "on", "off" }, description = "off also resets a failed start",
  })
  tag(name .. ".state") {
    type = "text", description = "Of the generator", value = function() return recall().state end,
  }
  tag(name .. ".reason") {
    type = "text", description = "Why the generator runs", value = function() return recall().reason or "none" end,
  }
  upkeep.declare(o, part, recall)
  if o.plan then
    plan.declare(o, part)
  end

  local first_run = true
  return function()
    local s = recall()
    local now = observe(o, s, tags.settings[name .. "_mode"])
    now.first_run, first_run = first_run, false
    -- What release 0.1.0 retained has no `trips`.
    s.old_timer, s.trips = now.inherited or s.old_timer, s.trips or 0
    advance(o, s, now)
    -- Again, so that its timers start with the step that has just begun.
    now.firing = is_firing(s)
    calls.exercise(o, s, now)
    upkeep.run(o, name, s, now.turning or now.turning == nil and now.firing, now.started)
    retain[key] = s

    demand(o.output, ENGINE_ON[s.state])
    if o.contactor then
      demand(o.contactor, s.state == "running")
    end
    now.held_off_by = held_off_by(o, now)
    raise_alarms(o, name, s, now)
    explain_step(o, s, now, ENGINE_ON[s.state])
  end
end)
