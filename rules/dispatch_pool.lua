-- Shares the plan's power among several batteries. A piece of `dispatch`; not for use in a site.
--
-- None is asked to go against another: not against one that is slow to turn, that somebody else
-- holds, or that went out of reach and may be going on as it was.

local batteries = require "wattloop.batteries"
local options = require "wattloop.options"

local pool = {}

local MOVING = 100 -- W; less may be a battery's own consumption
local TOLERANCE, TOLERANCE_SHARE = 100, 0.12
local PATIENCE = 30 -- seconds before the others make up for a battery
local LONGEST_DRIFT, DRIFT_MARGIN = 12 * 3600, 1.25 -- the margin is for losses and a tapering charge
local LOST_ALARM_DELAY = 60

function pool.complete(o, part)
  part.check(#o.batteries <= 8, "batteries", "batteries: at most 8 can be planned")
  for _, battery in ipairs(o.batteries) do
    batteries.describe(battery)
    battery.capacity_kwh = battery.capacity_kwh or o.capacity_kwh
    battery.max_power = battery.max_power or o.power
    battery.max_charge_power = battery.max_charge_power or o.charge_power or battery.max_power
    battery.min_soc, battery.max_soc = battery.min_soc or o.reserve, battery.max_soc or o.max_soc
    part.check(battery.capacity_kwh, "batteries", "batteries: %s needs its capacity_kwh", battery.device)
    part.check(battery.max_power, "batteries", "batteries: %s needs its max_power, in W", battery.device)
    part.ordered(battery, "min_soc", "max_soc")
    part.need { tag = battery.soc, type = "number" }
    part.need { tag = battery.setpoint, demand = battery.max_power }
    part.need { tag = battery.setpoint, demand = -battery.max_charge_power }
  end
  return o.batteries
end

-- What a battery that cannot be read is taken to give: its last power, until it would be full or empty.
local function drift(bank, unit)
  local key = ("wattloop.%s.%s.adrift"):format(bank.name, unit.index)
  local lost, seen = unit.scale ~= nil and not unit.power and not unit.frozen, unit.seen
  if not lost then
    unit.seen = unit.power and unit.soc and { power = unit.asked or unit.power, soc = unit.soc } or seen
    retain[key] = nil
  elseif seen and not retain[key] and math.abs(seen.power) >= MOVING then
    local left_wh = (seen.power > 0 and seen.soc or 100 - seen.soc) * 10 * unit.battery.capacity_kwh
    local seconds = math.max(0, math.min(DRIFT_MARGIN * 3600 * left_wh / math.abs(seen.power), LONGEST_DRIFT))
    retain[key] = { power = seen.power, seconds = seconds }
  end
  local adrift = retain[key]
  return not on_delay(key, adrift ~= nil, adrift and adrift.seconds or 0) and adrift and adrift.power or 0
end

local function assess(bank, unit)
  local battery, soc = unit.battery, unit.soc
  local off = unit.asked and unit.power and math.abs(unit.asked - unit.power) or 0
  unit.stuck = on_delay(unit.setpoint .. " not following",
    off > math.max(TOLERANCE, TOLERANCE_SHARE * math.abs(unit.asked or 0)), PATIENCE)
  unit.adrift = drift(bank, unit)
  unit.ready = soc ~= nil and (unit.power ~= nil or not unit.scale)
  if unit.ready then
    local min_soc, max_soc = options.read(battery.min_soc), options.read(battery.max_soc)
    unit.empty, unit.full = soc <= min_soc, soc >= max_soc
    unit.discharge = { limit = unit.empty and 0 or battery.max_power, weight = (soc - min_soc) * battery.capacity_kwh }
    unit.charge = {
      limit = unit.full and 0 or battery.max_charge_power, weight = (max_soc - soc) * battery.capacity_kwh,
    }
  end
end

-- After `batteries.survey`. Gives { soc, most_in, most_out } of those that can be read, or nil, and
-- what is to be said of one that cannot.
function pool.observe(bank)
  local sum, capacity, lost = { soc = 0, most_in = 0, most_out = 0 }, 0, nil
  for _, unit in ipairs(bank.own) do
    assess(bank, unit)
    if unit.ready then
      capacity = capacity + unit.battery.capacity_kwh
      sum.soc = sum.soc + unit.soc * unit.battery.capacity_kwh
      sum.most_in, sum.most_out = sum.most_in + unit.charge.limit, sum.most_out + unit.discharge.limit
    else
      unit.asked = nil
      lost = lost or {
        delay = LOST_ALARM_DELAY,
        message = ("%s is lost, so %s is left out of the plan"):format(
          unit.soc and unit.battery.power or unit.battery.soc, unit.battery.device),
      }
    end
  end
  sum.soc = sum.soc / capacity
  return capacity > 0 and sum or nil, lost
end

local function is_opposed(bank, unit)
  for _, other in ipairs(bank.own) do
    local meant = other.leads and other.kind and other.target or other.adrift
    local way = unit.share > 0 and 1 or -1
    if other ~= unit and math.min(way * meant, way * (other.power or 0)) <= -MOVING then
      return true
    end
  end
  return batteries.opposed(bank, unit.share)
end

-- Demands a share of `total` of each. Gives whether one of them has to wait for another.
function pool.demand(o, bank, total)
  local ready, ours, left, waits = {}, {}, total, false
  for _, unit in ipairs(bank.own) do
    ready[#ready + 1] = unit.ready and unit or nil
    ours[#ours + 1] = unit.ready and not unit.leads and unit or nil
    left = left - (unit.ready and unit.leads and unit.power or 0)
  end
  -- One that another holds is still asked for its share, which it gets when that lets go.
  batteries.distribute(ready, total)
  batteries.distribute(ours, left)
  for _, unit in ipairs(ready) do
    local opposed = unit.share ~= 0 and is_opposed(bank, unit)
    local share = (opposed or unit.share * total <= 0) and 0 or math.floor(unit.share + 0.5)
    local at_end = share == unit.battery.max_power or -share == unit.battery.max_charge_power
    if not unit.asked or at_end or share * unit.asked <= 0 or math.abs(share - unit.asked) > o.deadband then
      unit.asked = share
    end
    demand(unit.setpoint, unit.asked)
    waits = waits or opposed
  end
  return waits
end

return pool
