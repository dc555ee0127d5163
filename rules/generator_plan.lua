-- Joins a generator to the planner. A piece of `generator`; not for use in a site.

local options = require "wattloop.options"

local plan = {}

local UNLIMITED = 1e9 -- W
local FIRST_GUESS = 250 -- W for each kWh of the bank, until a run has been measured
local TOUCH = 2 -- % below the reserve, at which the plan calls for the generator whatever the sun does

plan.option = options.table { {
  capacity_kwh = options.number { min = 0.01, max = 1000000, example = "15" },
  load = options.powers { example = '"house.power"' },
  pv = options.powers { optional = true },
  efficiency = options.number { min = 0.1, max = 1, default = 0.95 },
  reserve = options.level { min = 0, max = 100, optional = true },
  min_soc = options.level { min = 0, max = 100, optional = true },
  max_soc = options.number { min = 1, max = 100, default = 100 },
  power = options.number { watts = true, min = 1, max = UNLIMITED, optional = true },
  charge_power = options.number { watts = true, min = 1, max = UNLIMITED, default = UNLIMITED },
  discharge_power = options.number { watts = true, min = 1, max = UNLIMITED, default = UNLIMITED },
  full_every = options.duration { min = 2 * 86400, max = 90 * 86400, optional = true },
}, optional = true }

-- Each run also idles through its warm-up and its cool-down.
local function planned_fuel(o)
  local idling = (o.contactor and o.warm_up + o.cool_down or 0) / 3600
  return o.fuel and { idle = o.fuel.idle, per_kwh = o.fuel.per_kwh, start = o.fuel.start + idling * o.fuel.idle }
end

function plan.declare(o, part)
  local p = o.plan
  part.check(o.soc, "plan", "plan needs soc: it names the bank's tag, and the levels for when there is no plan")
  part.take_planner "plan"
  part.check(not (p.reserve and p.min_soc), "plan", "plan.reserve and plan.min_soc are the same: give one")
  p.reserve = p.reserve or p.min_soc or o.soc.start_at
  part.check(type(p.reserve) ~= "number" or type(o.soc.start_at) ~= "number" or p.reserve >= o.soc.start_at, "plan",
    "plan.reserve (%s) must not be below soc.start_at (%s), which starts the generator whatever the plan says",
    p.reserve, o.soc.start_at)
  part.ordered(p, "reserve", "max_soc", "plan")
  part.finally(function()
    planner {
      soc = o.soc.tag, load = p.load, pv = p.pv, capacity_kwh = p.capacity_kwh, efficiency = p.efficiency,
      power = p.discharge_power, charge_power = p.charge_power, min_soc = p.reserve, max_soc = p.max_soc,
      generator = {
        state = part.name .. ".state", fuel = planned_fuel(o), full_every = p.full_every,
        power = p.power or type(o.power) == "number" and o.power or FIRST_GUESS * p.capacity_kwh,
        min_run = o.min_run, min_rest = o.min_rest, quiet = o.quiet,
      },
    }
  end)
end

-- Adds to `now`: `planned`, whether a plan is in force, and `plan_calls`.
function plan.judge(o, now)
  now.planned = o.plan ~= nil and good "plan.generator"
  now.plan_calls = now.planned and tags["plan.generator"]
end

-- Whether the SOC, which has reached that start level, is the plan's to deal with. A plan takes the
-- bank down to its reserve on purpose, and that is no reason to charge it to the stop level.
function plan.covers(o, now, soc, start_at)
  if not now.planned or not soc then
    return false
  end
  local reserve = options.read(o.plan.reserve)
  return now.plan_calls or options.read(start_at) <= reserve and soc > reserve - TOUCH
end

return plan
