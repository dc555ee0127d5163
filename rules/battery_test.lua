-- Runs the battery test of a Pulsar power supply on a schedule, and reports how it went.
--
-- The supply gives no verdict, so the result is read from its battery faults once the test is over.
-- The phase is retained: due -> asked -> testing -> settling, and nil between tests.

local options = require "wattloop.options"
local words = require "wattloop.words"

local START_TIMEOUT = 120 -- seconds for the supply to show that it is testing
local WEEKLY = "0 10 * * mon"
local FAULTS = {
  "f05_battery_undercharged", "f10_low_battery_voltage", "f16_no_battery", "f17_battery_fail",
}

local schema = {
  device = options.device { example = '"fire"' },
  cron = options.text { optional = true },
  every = options.duration { min = 1, optional = true },
  patience = options.duration { default = "6h" },
  timeout = options.duration { min = 1, default = "30m" },
  settle = options.duration { default = "30s" },
  max_resistance = options.number { min = 1, optional = true },
}

-- Nil too for what only the EN54C has.
local function reading(o, name)
  local exists, usable = pcall(good, o.device .. "." .. name)
  if exists and usable then
    return tags[o.device][name]
  end
end

local function obstacle(o)
  local mains, forbidden = reading(o, "ac_present"), reading(o, "battery_test_forbidden")
  return (mains == nil or forbidden == nil) and "the supply cannot be read"
    or not mains and "the mains is off"
    or forbidden and "the supply forbids it"
    or nil
end

-- What is wrong with the battery, or nil if that cannot be read.
local function find_faults(o)
  local faults, resistance = {}, reading(o, "battery_resistance")
  for _, name in ipairs(FAULTS) do
    local raised = reading(o, name)
    if raised == nil then
      return nil
    end
    faults[#faults + 1] = raised and name or nil
  end
  if reading(o, "f18_high_battery_circuit_resistance") then
    faults[#faults + 1] = "f18_high_battery_circuit_resistance"
  end
  if o.max_resistance and resistance and resistance > o.max_resistance then
    faults[#faults + 1] = ("resistance above %g mΩ"):format(o.max_resistance)
  end
  return faults
end

local function conclude(o, s, result, detail)
  local resistance = result ~= "not_run" and reading(o, "battery_resistance") or nil
  local unasked = s.unasked
  s.phase, s.unasked, s.began = nil, nil, nil
  if unasked and result ~= "passed" then
    return
  end
  s.result = result
  s.message = ("Battery test of %s %s%s%s"):format(o.device, result == "not_run" and "did not run" or result,
    detail and ": " .. detail or "", resistance and (" (%g mΩ)"):format(resistance) or "")
  -- A test that did not run says nothing new about the battery.
  if result ~= "not_run" then
    s.fault = result == "failed" and s.message or nil
    s.done = (s.done or 0) + 1
  end
  notify(s.message, {
    device = o.device, result = result, detail = detail, battery_resistance = resistance,
    battery_voltage = reading(o, "battery_voltage"), battery_temperature = reading(o, "battery_temperature"),
  }, { record = "test" })
end

local phases = {}

-- So that a new battery need not wait a week for the alarm to end, a test that someone else starts
-- counts too. Only good news of it is told, since the supply may test by itself, and often.
function phases.idle(o, s)
  if s.fault and reading(o, "battery_test_running") then
    s.phase, s.unasked = "testing", true
  end
end

function phases.due(o, s, waited)
  local why = obstacle(o)
  if not why then
    s.phase = "asked"
    if not reading(o, "battery_test_running") then
      command(o.device .. ".battery_test")
    end
  elseif waited.due then
    conclude(o, s, "not_run", why)
  end
end

function phases.asked(o, s, waited)
  if reading(o, "battery_test_running") then
    s.phase = "testing"
  elseif waited.asked then
    conclude(o, s, "not_run", obstacle(o) or "the supply did not show that it had started")
  end
end

function phases.testing(o, s, waited)
  local running = reading(o, "battery_test_running")
  if reading(o, "ac_present") == false then
    conclude(o, s, "not_run", "the mains failed during the test")
  elseif running == false then
    s.phase = "settling"
  elseif waited.testing then
    conclude(o, s, "not_run", running and "it did not end" or "the supply cannot be read")
  end
end

function phases.settling(o, s, waited)
  local faults = waited.settling and find_faults(o)
  if faults and faults[1] then
    conclude(o, s, "failed", table.concat(faults, ", "))
  elseif faults and o.max_resistance and not reading(o, "battery_resistance") then
    conclude(o, s, "not_run", "the supply has not measured the resistance")
  elseif faults then
    conclude(o, s, "passed")
  elseif waited.settling then
    conclude(o, s, "not_run", "the result cannot be read")
  end
end

-- The phase outlives a stop of any length, but the flags of days later are no result of this test.
local function is_overdue(o, s)
  return s.began and now() - s.began > 2 * START_TIMEOUT + o.timeout + o.settle
end

local function timers(o, s)
  return {
    due = on_delay("due", s.phase == "due", o.patience),
    asked = on_delay("asked", s.phase == "asked", START_TIMEOUT),
    testing = on_delay("testing", s.phase == "testing", o.timeout),
    settling = on_delay("settling", s.phase == "settling", o.settle),
  }
end

local function explain_test(o, s)
  local who = words.called(o.device, "supply " .. o.device)
  if s.phase == "due" then
    explain(("A battery test of %s is due, but %s."):format(who, obstacle(o) or "has not begun"),
      { state = "waiting", ends = "due" })
  elseif s.phase then
    explain(words.capital(who) .. " is testing its battery.", { state = "testing", active = true })
  elseif s.result and s.message then
    local outcome = s.message:sub(#("Battery test of %s "):format(o.device) + 1)
    explain(("The last battery test of %s %s."):format(who, outcome),
      { state = (s.result:gsub("_", " ")), active = s.result == "passed" })
  else
    explain(words.capital(who) .. " has had no battery test yet.", { state = "not tested" })
  end
end

return options.part("battery_test", schema, function(o, part)
  local name, key = part.name, "wattloop." .. part.name
  part.check(not (o.cron and o.every), "every", "give cron or every, not both")
  part.need { command = o.device .. ".battery_test" }
  for _, flag in ipairs { "ac_present", "battery_test_running", "battery_test_forbidden", table.unpack(FAULTS) } do
    part.need { tag = o.device .. "." .. flag, type = "boolean" }
  end
  if o.max_resistance then
    part.need { tag = o.device .. ".battery_resistance", type = "number" }
  end
  local function recall()
    return type(retain[key]) == "table" and retain[key] or {}
  end

  schedule(name) { cron = not o.every and (o.cron or WEEKLY) or nil, every = o.every, run = function()
    local s = recall()
    s.phase, s.unasked = s.phase or "due", nil
    retain[key] = s
  end }
  tag(name .. ".result") {
    type = "text", description = "Of the last battery test", value = function() return recall().result or "none" end,
  }
  tag(name .. ".tests_done") {
    counter = true, description = "Battery tests with a verdict", value = function() return recall().done or 0 end,
  }

  return function()
    local s = recall()
    if is_overdue(o, s) then
      conclude(o, s, "not_run", "the controller was not running when it ended")
    end
    local step = phases[s.phase] or phases.idle
    step(o, s, timers(o, s))
    if s.phase and s.phase ~= "due" then
      s.began = s.began or now()
    end
    retain[key] = s
    timers(o, s)
    explain_test(o, s)
    alarm(name .. ".battery_fault", s.fault ~= nil, { severity = "critical", message = s.fault })
    alarm(name .. ".not_run", s.result == "not_run", { message = s.message })
  end
end)
