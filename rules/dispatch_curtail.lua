-- Holds an inverter to the plan's limit. A piece of `dispatch`; not for use in a site.

local tools = ...
local batteries = require "wattloop.batteries"
local inverter = require "wattloop.inverter"
local words = require "wattloop.words"

local curtail = {}

local TOLERANCE, TOLERANCE_SHARE = 100, 0.12 -- by which the batteries may take less than they are asked
local PATIENCE, HELD_TIME, FAULT_DELAY = 30, 60, 180 -- seconds

local function key_of(name)
  return ("wattloop.%s.curtailing"):format(name)
end

-- Gives the tag that tells the planner that the PV is less than the sun's.
function curtail.declare(o, part)
  inverter.declare(o.inverter, part)
  tag(part.name .. ".curtailing") {
    type = "boolean", description = "Whether the inverter is being held back",
    value = function() return retain[key_of(part.name)] == true end,
  }
  return part.name .. ".curtailing"
end

-- The plan counts on the batteries. If they take less than they are asked, the inverter must make less.
local function allowance(bank, asked)
  local most, room = batteries.read(bank, "plan.pv_limit"), batteries.read(bank, "plan.pv_room")
  local intake = 0
  for _, unit in ipairs(bank.own) do
    intake = intake - (unit.power or unit.scale and 0 or unit.target or 0)
  end
  local lacking = asked < 0 and -asked - intake > math.max(TOLERANCE, TOLERANCE_SHARE * -asked)
  if on_delay("intake short", lacking, PATIENCE) and most and room then
    return math.min(most, room + math.max(intake, 0))
  end
  return most
end

-- `asked` is what the batteries were last asked. Gives the limit or nil, and what the batteries
-- should do if the inverter is at that limit, where the meter no longer shows the surplus.
function curtail.run(o, bank, asked)
  local given = o.inverter
  local allowed, made = allowance(bank, asked), batteries.read(bank, given.power)
  local at_limit = batteries.read(bank, "plan.battery_power_at_limit")
  allowed = allowed and made and allowed < given.rated_power and allowed or nil
  local excess = allowed and (made * tools.watts(given.power) - allowed) / given.rated_power
  local held = allowed ~= nil and math.abs(excess) <= inverter.NEAR_LIMIT
  if allowed then
    inverter.demand(given, allowed)
  end
  retain[key_of(bank.name)] = off_delay("held back", held, HELD_TIME) and allowed ~= nil or nil
  alarm(bank.name .. ".not_curtailing", allowed ~= nil and excess > 2 * inverter.NEAR_LIMIT, {
    delay = FAULT_DELAY, message = given.power .. " stays above the limit that it is set to",
  })
  return allowed, held and at_limit or nil
end

function curtail.explain(allowed)
  local costs = good "prices.sell" and tags["prices.sell"] < 0
  explain(("The inverter is limited to %s, %s."):format(words.watts(allowed),
    costs and "since exporting costs money" or "as the plan asks"))
end

return curtail
