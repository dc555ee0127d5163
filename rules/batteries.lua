-- The batteries that the library's parts steer, and who goes first. Not for use in a site.
--
-- Each part that steers has a `bank`: a `unit` for each of its own batteries, and for every other
-- that the library knows behind the same meter. Whoever holds a battery has a rank. A part allows
-- for the batteries that are held at a higher rank, never works against them, and takes no notice of
-- the rest, which allow for it in their turn. So no two parts can chase each other.

local tools = ...
local options = require "wattloop.options"

local batteries = {}

-- The tiers of rank, lowest first. Within one, the higher priority and then the earlier part leads.
batteries.LAST_RESORT, batteries.FOLLOWER, batteries.PLANNED, batteries.FIXED = 0, 1, 2, 3
local OWNERS_RULE, UNSTEERED = 4, 5
local TIER = 1e7

batteries.STILL = 20 -- W; a battery within this of 0 is neither charging nor discharging
local LEAST_JUDGED = 100 -- W; a battery may ignore a smaller setpoint
local MOST_ASTRAY = 300 -- W beyond its setpoint, or the wrong way
local IDLE_DELAY, FROZEN_DELAY, FAULT_DELAY = 30, 60, 180
local NEARLY_FULL, NEARLY_EMPTY = 95, 15 -- %; past these a battery may refuse by itself

local banks, banks_by_name = {}, {}

-- Adds the options that a part takes for all its batteries, and each battery for itself.
function batteries.limits(schema)
  schema.max_power = options.number { watts = true, min = 1, optional = true }
  schema.max_charge_power = options.number { watts = true, min = 0, optional = true }
  schema.min_soc = options.level { min = 0, max = 100, optional = true }
  schema.max_soc = options.level { min = 0, max = 100, optional = true }
  return schema
end

-- An item of the option `batteries`.
batteries.option = options.table { batteries.limits {
  device = options.device {},
  capacity_kwh = options.number { min = 0.1, optional = true },
  soc = options.tag { type = "number", optional = true },
  power = options.tag { type = "number", optional = true, hint = "the most power is max_power" },
  setpoint = options.tag { type = "number", optional = true },
}, short = "device" }

-- A hybrid inverter's AC power includes the sun's, so its setpoint is for the battery's own.
local function power_of(device)
  local hybrid = not tools.watts(device .. ".ac_power") and tools.discharges(device .. ".battery_power")
  return device .. (hybrid and ".battery_power" or ".ac_power")
end

-- Fills in the names of a battery's tags.
function batteries.describe(battery)
  battery.soc = battery.soc or battery.device .. ".soc"
  battery.power_named = battery.power
  battery.power = battery.power or power_of(battery.device)
  battery.setpoint = battery.setpoint or battery.device .. ".setpoint"
  return battery
end

-- A part that names no meter is behind that of another part with its battery, or the site's only one.
local function meter_of(bank)
  if bank.meter then
    return bank.meter
  end
  local only, several = nil, false
  for _, other in ipairs(banks) do
    for _, unit in ipairs(other.meter and other.own or {}) do
      if unit.setpoint == bank.own[1].setpoint then
        return other.meter
      end
    end
    several = several or other.meter and only and other.meter ~= only
    only = only or other.meter
  end
  return (several or bank.apart) and bank or only or "none"
end

local function add_unit(bank, battery)
  for _, unit in ipairs(bank.units) do
    if unit.setpoint == battery.setpoint then
      return unit
    end
  end
  local unit = { battery = battery, setpoint = battery.setpoint, index = #bank.units + 1 }
  bank.units[unit.index] = unit
  return unit
end

local function gather(bank)
  local meter = meter_of(bank)
  for _, other in ipairs(banks) do
    for _, theirs in ipairs(meter_of(other) == meter and other.own or {}) do
      local unit = add_unit(bank, theirs.battery)
      unit.best_rank = math.max(unit.best_rank or -math.huge, other.rank)
    end
  end
  for _, unit in ipairs(bank.units) do
    unit.battery.power = unit.battery.power_named or power_of(unit.battery.device) -- it may be declared later
    unit.scale, unit.has_soc = tools.watts(unit.battery.power), tools.watts(unit.battery.soc) ~= nil
  end
end

-- Gives the part's bank, whose `units` are complete once the site has loaded. `place` has `meter`,
-- which is the same text for all parts that read one meter, or `apart` for a battery behind none.
function batteries.join(part, tier, priority, own, place)
  local bank = {
    name = part.name, rank = tier * TIER + priority - #banks / 1e4, meter = place.meter, apart = place.apart,
    own = {}, units = {}, kept = {},
  }
  for index, battery in ipairs(own) do
    bank.own[index] = add_unit(bank, battery)
    part.check(not bank.own[index].own, "batteries", "batteries: %s is listed twice", battery.device)
    bank.own[index].own = true
  end
  banks[#banks + 1], banks_by_name[part.name] = bank, bank
  part.finally(function() gather(bank) end)
  return bank
end

-- A tag's value, or its last one during the site's ride-through. After that, nil.
function batteries.read(bank, name)
  local ok, ride_through = good(name), tools.ride_through()
  local spent = ride_through == 0 or on_delay(name .. " lost", not ok, ride_through)
  bank.kept[name] = ok and tags[name] or not spent and bank.kept[name] or nil
  return bank.kept[name]
end

local function note_holder(bank, unit)
  local kind, target, name, priority, above = tools.holder(unit.setpoint)
  local part = kind == "rule" and banks_by_name[name]
  unit.kind, unit.target, unit.priority, unit.part = kind, target, priority, part or nil
  unit.rank = part and part.rank or (kind == "rule" and OWNERS_RULE or UNSTEERED) * TIER
  -- One of our own that nobody holds is about to be ours.
  unit.leads = unit.rank > bank.rank and (kind ~= nil or not unit.own)
  unit.yields = not kind or kind == "rule" and (unit.part ~= nil or not above)
end

local function is_astray(unit)
  local target, power = unit.target, unit.power
  return target ~= nil and power ~= nil
    and (power > math.max(target, 0) + MOST_ASTRAY or power < math.min(target, 0) - MOST_ASTRAY)
end

-- A power that is astray and does not change at all may be a frozen reading. Taken for true, it
-- would pass for load, and keep the battery going.
local function is_frozen(unit)
  local key, last = unit.setpoint .. " frozen", unit.last_power
  local changed = unit.power ~= nil and last ~= nil and unit.power ~= last
  unit.last_power = unit.power or last
  return latch(key, on_delay(key, not changed and is_astray(unit), FROZEN_DELAY), changed)
end

-- Whether the battery does what it is set to: true, false, or nil if that cannot be told now.
local function obeys(unit)
  local target, power, soc = unit.target, unit.power, unit.soc
  if not target or not power then
    return nil
  elseif is_astray(unit) then
    return false
  elseif math.abs(target) < LEAST_JUDGED then
    return unit.was_astray and math.abs(power - target) < LEAST_JUDGED or nil
  elseif power / target >= 0.1 then
    return true
  elseif soc and (target > 0 and soc <= NEARLY_EMPTY or target < 0 and soc >= NEARLY_FULL) then
    return nil
  end
  return false
end

-- The alarm is that of the part that holds the battery, or that would if the owner's rule did not.
local function watch_delivery(bank, unit)
  local verdict = obeys(unit)
  local ours = unit.part == bank or not unit.part and unit.best_rank == bank.rank
  local failed = on_delay(unit.setpoint .. " failing", ours and verdict == false, FAULT_DELAY,
    { pause = verdict == nil })
  if verdict == false then
    unit.was_astray = is_astray(unit)
    unit.complaint = ("%s is set to %.0f W, and gives %.0f W"):format(unit.battery.device, unit.target, unit.power)
  end
  return failed and (unit.complaint or unit.battery.device .. " does not follow its setpoint")
end

-- Call it at each run. It gives each unit:
--   power, soc     or nil if they are not known, as when the power is `frozen`
--   kind, part     who holds it: "rule", "interlock" or "override", and the bank if that is a part
--   target         what it is set to, within all limits
--   rank, leads    of its holder, and whether that is above ours
--   yields         whether a limit of ours may make it work harder than its holder asks
--   idle           it has long given nothing, although it is asked to
function batteries.survey(bank)
  local complaint
  for _, unit in ipairs(bank.units) do
    local power = unit.scale and batteries.read(bank, unit.battery.power)
    unit.power = power and power * unit.scale
    unit.soc = unit.own and unit.has_soc and batteries.read(bank, unit.battery.soc) or nil
    note_holder(bank, unit)
    if #bank.units > 1 then
      local asked = math.abs(unit.target or 0) >= LEAST_JUDGED
      local still = unit.power ~= nil and math.abs(unit.power) <= batteries.STILL
      unit.idle = on_delay(unit.setpoint .. " idle", still and asked, IDLE_DELAY, { pause = still and not asked })
    end
    complaint = unit.own and watch_delivery(bank, unit) or complaint
    unit.frozen = is_frozen(unit)
    unit.power = not unit.frozen and unit.power or nil
  end
  alarm(bank.name .. ".not_delivering", complaint ~= nil, { message = complaint })
end

-- Whether a battery that goes first is going the other way than `power`, so that one would charge
-- the other. An operator's override is taken as a load to make up for.
function batteries.opposed(bank, power)
  local way = power > 0 and 1 or -1
  for _, unit in ipairs(bank.units) do
    if unit.leads and unit.kind and unit.kind ~= "override" and not (unit.own and #bank.own == 1) then
      local meant = not unit.idle and unit.target or 0
      if math.min(way * meant, way * (unit.power or 0)) < -batteries.STILL then
        return true
      end
    end
  end
  return false
end

-- For a part with one battery: demands that power, or 0 while it is opposed. Explain the power first.
function batteries.demand(bank, power)
  local opposed = batteries.opposed(bank, power)
  demand(bank.own[1].setpoint, opposed and 0 or power)
  if opposed and power ~= 0 then
    explain("For now it waits, so that one battery does not charge another.", { state = "waiting", active = false })
  end
end

-- Sets each unit's `share` of `total`, in proportion to the energy that it can still give or take,
-- so that all reach their limit together. Returns whether they can carry it all.
function batteries.share_out(units, total)
  local way, sign = total > 0 and "discharge" or "charge", total > 0 and 1 or -1
  local able, weights, left = {}, 0, math.abs(total)
  for _, unit in ipairs(units) do
    unit.share = 0
    if unit[way].limit > 0 then
      able[#able + 1], weights = unit, weights + unit[way].weight
    end
  end
  -- Those that reach their power limit first go first, and the rest divide what is left.
  table.sort(able, function(a, b) return a[way].limit / a[way].weight < b[way].limit / b[way].weight end)
  for _, unit in ipairs(able) do
    local power = math.min(unit[way].limit, left * unit[way].weight / weights)
    unit.share, left, weights = sign * power, left - power, weights - unit[way].weight
  end
  return #able > 0 and left < 1
end

-- A battery that does not follow is still asked for its share, so that its return is seen, while
-- the others make up the difference.
function batteries.distribute(units, total)
  local following = {}
  batteries.share_out(units, total)
  for _, unit in ipairs(units) do
    if unit.stuck then
      total = total - unit.power
    else
      following[#following + 1] = unit
    end
  end
  return batteries.share_out(following, total)
end

-- The priority that a limit needs to bind whoever holds a unit that `yields`.
function batteries.binding(unit, priority)
  return math.max(priority, unit.part and unit.priority or priority)
end

-- Makes the call, `demand` or `limit`, with another priority than the rule's own.
function batteries.at(priority, call, ...)
  tools.rank(priority)
  call(...)
  tools.rank()
end

return batteries
