-- A generator's hour meter, its starts, its fuel and its service reminder. A piece of `generator`;
-- not for use in a site. They are kept in the generator's retained state, `s`.

local tools = ...
local calls = require "wattloop.generator_calls"

local upkeep = {}

local STARTS_WINDOW = 6 * 3600
local FUEL_STEP = 0.05 -- L; the count is saved at each step

local function run_hours(o, s)
  return o.initial_hours + (s.tenths or 0) / 10
end

local function hours_to_service(o, s)
  return (math.floor(o.service.hours * 10) - (s.tenths or 0) + (s.serviced_at or 0)) / 10
end

local function declare_fuel(o, part, recall)
  part.check(o.fuel.idle + o.fuel.per_kwh > 0, "fuel", "fuel needs idle (L an hour), per_kwh (L) or both")
  part.check(o.fuel.per_kwh == 0 or o.power or o.plan, "fuel",
    "fuel.per_kwh needs power: what the generator gives under load in W, or a tag that measures it")
  part.offer_tag("fuel_used", {
    unit = "L", counter = true, description = "What the generator has burned, by its options",
    value = function() return math.floor((recall().fuel or 0) * 1000 + 0.5) / 1000 end,
  })
end

function upkeep.declare(o, part, recall)
  if o.fuel then
    declare_fuel(o, part, recall)
  end
  part.offer_tag("run_hours", {
    unit = "h", counter = true, description = "For how long the generator has run",
    value = function() return run_hours(o, recall()) end,
  })
  part.offer_tag("starts", {
    counter = true, description = "How often the generator has started",
    value = function() return recall().starts or 0 end,
  })
  if not o.service then
    return
  end
  part.check(o.service.hours or o.service.every, "service", "service needs hours, every or both")
  part.setting("services", { default = 0, min = 0, description = "Raise it by one after each service" })
  if o.service.hours then
    part.offer_tag("hours_to_service", {
      unit = "h", description = "Run hours until the generator's next service",
      value = function() return hours_to_service(o, recall()) end,
    })
  end
end

-- A timer that pauses while the engine stands loses no time between runs, and needs no scan.
local function count_hours(s, turning)
  if on_delay("hour meter", true, 360, { pause = not turning }) then
    s.tenths = (s.tenths or 0) + 1
    on_delay("hour meter", false, 0)
    on_delay("hour meter", true, 360)
  end
end

-- In W. A meter that cannot be read counts with its last value.
local function output_power(o, s)
  if type(o.power) == "string" then
    local power = calls.reading(o.power)
    o.last_power = power and math.max(power * tools.watts(o.power), 0) or o.last_power
    return o.last_power or 0
  end
  local learned = o.plan and calls.reading "plan.generator_power"
  return (s.state == "running" or not o.contactor) and (o.power or learned) or 0
end

-- The integral is left alone between runs, so that a generator at rest needs no scan.
local function count_fuel(o, s, turning, started)
  local fuel = s.fuel or 0
  if turning or s.burning then
    local rate = turning and o.fuel.idle + o.fuel.per_kwh * output_power(o, s) / 1000 or 0
    local litres = integral("fuel", rate, { per = "1h" })
    if litres >= FUEL_STEP or not turning then
      fuel = fuel + litres
      integral("fuel", rate, { per = "1h", reset = true })
    end
  end
  s.fuel, s.burning = fuel + (started and o.fuel.start or 0), turning or nil
end

-- Gives whether this start is one too many.
local function count_start(o, s)
  local time = now()
  local recent = { time }
  for _, earlier in ipairs(s.recent_starts or {}) do
    if #recent <= o.max_starts and math.abs(time - earlier) < STARTS_WINDOW then
      recent[#recent + 1] = earlier
    end
  end
  s.starts, s.recent_starts = (s.starts or 0) + 1, recent
  return #recent > o.max_starts
end

local function remind(o, name, s)
  local services = tags.settings[name .. "_services"]
  if s.services and s.services ~= services then
    s.serviced_at = s.tenths
    on_delay("since service", false, 0)
  end
  s.services = services
  local old = on_delay("since service", true, o.service.every or 0) and o.service.every ~= nil
  local worn = o.service.hours ~= nil and hours_to_service(o, s) <= 0
  alarm(name .. ".service_due", old or worn, {
    message = ("The generator is due for a service. Afterwards, raise the setting %s_services by one"):format(name),
  })
end

function upkeep.run(o, name, s, turning, started)
  count_hours(s, turning)
  if o.fuel then
    count_fuel(o, s, turning, started)
  end
  alarm(name .. ".too_many_starts", off_delay("too many starts", started and count_start(o, s), STARTS_WINDOW), {
    message = ("The generator has started more than %d times in 6 hours"):format(o.max_starts),
  })
  if o.service then
    remind(o, name, s)
  end
end

return upkeep
