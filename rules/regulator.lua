-- Steers batteries so that a grid meter reads a target, or stays on one side of it. Shared by
-- self_consumption, zero_export and peak_shaving; not for use in a site.
--
-- The meter plus what the batteries deliver is the site's own net load, which does not depend on
-- what the batteries were asked. Asking for that load is feed-forward: no lag or dead time can
-- make it swing, and nothing winds up at a limit. A loop is left only when the two readings are of
-- different ages. Averaging over `smoothing` keeps its gain below 1 while they are less than half
-- of that apart. A slow, bounded trim removes what is left when a battery delivers a little more
-- or less than it is asked.
--
-- A guard keeps the meter on one side. It does so at three priorities:
--   - It holds back every battery that would cross the line. That is never harmful, so it binds
--     nearly any rule.
--   - It presses its own batteries to work against the load. That could harm a battery that a rule
--     is resting, so it binds the library's parts, and only those rules that the guard outranks.
--   - Since a limit alone holds nothing, it steers its own batteries when nothing else does.

local batteries = require "wattloop.batteries"
local meter = require "wattloop.meter"
local options = require "wattloop.options"
local words = require "wattloop.words"

local regulator = {}

local SOC_HYSTERESIS = 2 -- % between a limit and using the battery that way again
local SHORTFALL = 30 -- W; a battery that gives this much less than it is asked has no more to give
local TOLERANCE, TOLERANCE_SHARE = 100, 0.12 -- below full power, the trim deals with this much
local PATIENCE = 3 -- times `smoothing`, before a battery counts as not following
local TRIM_TIME = 6 -- times `smoothing`
local TRIM_ERROR = 50 -- W; a larger error is mostly a load step, which is not the trim's job
local TRIM_SHARE = 0.1 -- of the batteries' power
local LOST_ALARM_DELAY = 60
local BELOW_ALL = -3000000 -- added to a priority

local function clamp(value, min, max)
  return math.max(min, math.min(max, value))
end

-- The options of a part that regulates: these, and its own.
function regulator.schema(own)
  local schema = batteries.limits {
    grid = options.tag { type = "number", example = '"meter.power"' },
    batteries = options.list { batteries.option, example = '{ "battery" }' },
    smoothing = options.duration { min = 1, default = "10s" },
    deadband = options.number { min = 0, max = TRIM_ERROR, default = 10 },
    lost_input = options.choice { "release", "idle", default = "release" },
    priority = options.priority(0),
  }
  for key, field in pairs(own) do
    schema[key] = field
  end
  return schema
end

local function complete(battery, o, part)
  batteries.describe(battery)
  battery.max_power = battery.max_power or o.max_power
  battery.max_charge_power = battery.max_charge_power or o.max_charge_power or battery.max_power
  battery.min_soc = battery.min_soc or o.min_soc or 15
  battery.max_soc = battery.max_soc or o.max_soc or 100
  part.check(battery.max_power, "batteries", "max_power is required: the most that %s and its circuit may carry, in W",
    battery.device)
  part.check(not battery.capacity_kwh == not o.batteries[1].capacity_kwh, "capacity_kwh",
    "give capacity_kwh for every battery, or for none")
  part.ordered(battery, "min_soc", "max_soc")
  part.need { tag = battery.soc, type = "number" }
  part.need { tag = battery.power, type = "number" }
  part.need { tag = battery.setpoint, demand = battery.max_power }
  part.need { tag = battery.setpoint, demand = -battery.max_charge_power }
end

-- Notes what one of our own could do now. It is `short` if it has long given less than it must, and
-- `stuck` if it is so far off that the others must make up for it.
local function assess(self, unit, wish)
  local key, battery, patience = unit.setpoint, unit.battery, PATIENCE * self.o.smoothing
  local must = unit.power and (unit.leads and unit.pressed or not unit.leads and unit.asked)
  local lack = must and (must > 0 and 1 or -1) * (must - unit.power) or 0
  local off = must and not unit.leads and math.abs(lack) or lack
  local at_end = must == battery.max_power or must == -battery.max_charge_power and must < 0
  local tolerance = at_end and SHORTFALL or math.max(TOLERANCE, TOLERANCE_SHARE * math.abs(must or 0))
  local nudged = { pause = self.meter.nudge ~= nil }
  unit.stuck = on_delay(key .. " not following", off > tolerance, patience, nudged)
  unit.short = wish.curtail and on_delay(key .. " short", lack > SHORTFALL and must < 0, patience, nudged)
  if not unit.power or not unit.soc then
    return false
  end
  local soc, capacity = unit.soc, battery.capacity_kwh or 1
  local min_soc, max_soc = options.read(battery.min_soc), options.read(battery.max_soc)
  unit.empty = latch(key .. " empty", soc <= min_soc, soc >= min_soc + SOC_HYSTERESIS)
  unit.full = latch(key .. " full", soc >= max_soc, soc <= max_soc - SOC_HYSTERESIS)
  unit.discharge = { limit = unit.empty and 0 or battery.max_power, weight = (soc - min_soc) * capacity }
  unit.charge = {
    limit = (unit.full or wish.on_call) and 0 or battery.max_charge_power, weight = (max_soc - soc) * capacity,
  }
  return true
end

-- While a nudge tests the meter, nothing may make up for it.
local function given(self, unit)
  return unit.power and (self.meter.nudge and self.meter.nudge[unit.index] or unit.power) or 0
end

-- The power to use in place of `last`. A stop, a turn and full power always count as a change.
local function steadied(self, unit, power, last)
  local battery = unit.battery
  power = math.floor(power + 0.5)
  local at_end = power == 0 or power == battery.max_power or -power == battery.max_charge_power
  return (not last or at_end or power * last < 0 or math.abs(power - last) > self.o.deadband) and power or last
end

-- Sets the share of each unit that we steer, of what the batteries that go first leave of `total`.
local function steer(self, units, total)
  local ours, side = {}, self.side
  local left, excess = total, 0
  for _, unit in ipairs(self.bank.units) do
    if unit.leads or unit.own and not unit.ready then
      left = left - given(self, unit)
      excess = excess + (side and self.binds(unit) and math.max(side * given(self, unit), 0) or 0)
    end
  end
  if side and side * left < 0 then
    -- What a battery gives too much is for its limit to take away, not for ours to absorb.
    left = side * math.min(side * left + excess, 0)
  elseif batteries.opposed(self.bank, left) then
    left = 0
  end
  batteries.share_out(units, total)
  for _, unit in ipairs(units) do
    ours[#ours + 1] = not unit.leads and unit or nil
  end
  return batteries.distribute(ours, left) and left ~= 0
end

-- Gives each unit that another holds, and that yields, the least that it must do for the guard.
-- Returns whether that is enough, and is what sets the power: a holder may ask for more by itself.
local function press(self, units, total)
  local yielding, any = {}, false
  for _, unit in ipairs(self.bank.units) do
    if unit.ready and unit.yields then
      yielding[#yielding + 1], any = unit, any or unit.leads
    elseif unit.leads then
      total = total - given(self, unit)
    end
  end
  local needed = any and self.side * total < 0
  local enough = needed and batteries.distribute(yielding, total)
  for _, unit in ipairs(units) do
    unit.least = needed and unit.yields and unit.share or nil
    if unit.leads and unit.least and unit.pressed and unit.target then
      enough = enough and self.side * (unit.pressed - unit.target) <= SHORTFALL
    end
  end
  return enough
end

local function by_precedence(a, b)
  if a.rank ~= b.rank then
    return a.rank > b.rank
  end
  return a.idle ~= b.idle and a.idle or a.idle == b.idle and a.index < b.index
end

local function put_limit(self, unit, priority, power)
  batteries.at(priority, limit, unit.setpoint, self.side > 0 and { max = power } or { min = power })
end

-- Each battery may use the room that those before it leave. Returns whether that holds any back.
local function hold_back(self, total)
  local side, bites = self.side, false
  local room = total and side * total or 0
  table.sort(self.order, by_precedence)
  for _, unit in ipairs(self.order) do
    local most = unit.power and math.max(room, 0) or 0
    local ours = unit.part == self.bank and unit.asked
    unit.most = steadied(self, unit, side * most, unit.most)
    put_limit(self, unit, self.o.limit_priority, ours and side * ours > side * unit.most and ours or unit.most)
    bites = bites or unit.leads and most > 0 and unit.target and math.abs(unit.target - unit.most) <= SHORTFALL
    room = room - math.max(side * given(self, unit), 0)
  end
  return bites
end

local function ask(self, unit, power)
  unit.asked = power and steadied(self, unit, power, unit.asked)
  if unit.asked then
    batteries.at(self.o.priority + (self.side and BELOW_ALL or 0), demand, unit.setpoint, unit.asked)
  end
end

local function stand_down(self, unit)
  ask(self, unit, self.o.lost_input == "idle" and 0 or nil)
  unit.asked, unit.pressed = nil, nil
end

-- It grows only on what a new sample says of batteries that have settled, and fades while it is
-- not in use, since it may be wrong for what they do next.
local function trim(self, excess, power)
  local o, rate = self.o, -self.trim
  local settled = math.abs(power - average("power", power, o.smoothing)) <= SHORTFALL
  if self.in_hand then
    local fresh = self.meter.age < PATIENCE * o.smoothing and not self.meter.nudge
    local has_room = self.trim * excess < 0 or math.abs(self.trim) < self.most_trim
    local small = math.abs(excess) > o.deadband and math.abs(excess) < self.most_trim + TRIM_ERROR
    rate = settled and fresh and has_room and small and clamp(excess, -TRIM_ERROR, TRIM_ERROR) or 0
  end
  self.trim = integral("trim", clamp(rate, -TRIM_ERROR, TRIM_ERROR) / (TRIM_TIME * o.smoothing),
    { reset = not self.in_hand and math.abs(self.trim) <= o.deadband })
  return clamp(self.trim, -self.most_trim, self.most_trim)
end

local function apply(self, units, wish, total, load, offset)
  local in_hand = self.side and press(self, units, total)
  local on_duty = not wish.on_call or off_delay("needed", total > 0, PATIENCE * self.o.smoothing)
    or self.meter.nudge and self.meter.nudge.unit ~= nil
  in_hand = steer(self, units, total) and on_duty or in_hand
  in_hand = wish.curtail and wish.curtail(load, offset) or in_hand
  for _, unit in ipairs(units) do
    ask(self, unit, on_duty and unit.share or nil)
    unit.pressed = unit.least and steadied(self, unit, unit.least, unit.pressed)
    if unit.pressed and unit.leads then
      put_limit(self, unit, batteries.binding(unit, self.o.priority), unit.pressed)
    end
  end
  return in_hand
end

-- A frozen meter has an alarm of its own.
local function report_lost(self, grid)
  local o = self.o
  local lost, whom = not grid and not self.meter.frozen and o.grid or nil, "the batteries are"
  for _, unit in ipairs(self.bank.own) do
    if not lost and not (unit.power and unit.soc) then
      lost, whom = unit.power and unit.battery.soc or unit.battery.power, unit.battery.device .. " is"
    end
  end
  alarm(self.bank.name .. ".input_lost", lost ~= nil, lost and {
    delay = LOST_ALARM_DELAY,
    message = ("%s is lost, so %s %s"):format(lost, whom, o.lost_input == "idle" and "idle" or "released"),
  })
end

-- A battery whose power is not known passes for part of the load. When it drops out or comes back,
-- the load steps although nothing has moved, so that step goes past the average.
local function smoothed(self, load)
  local key = ("wattloop.%s.steps"):format(self.bank.name)
  local steps, before = retain[key] or 0, self.counted
  self.counted = {}
  for index, unit in ipairs(self.bank.units) do
    self.counted[index] = unit.power
    if before and not before[index] ~= not unit.power then
      steps = steps + (unit.power or -before[index])
      retain[key] = steps
    end
  end
  return average("net load", load - steps, self.o.smoothing) + steps
end

local function explain_batteries(self, units, grid)
  local own, power = self.bank.own, 0
  local who = #own > 1 and "The bank of batteries" or words.battery(own[1].battery.device)
  if #units == 0 then
    local cause = grid and "it cannot be read"
      or "the meter " .. (self.meter.frozen and "is frozen" or "cannot be read")
    local idle = self.o.lost_input == "idle"
    return explain(("%s %s, since %s."):format(who, idle and "is held still" or "is left to itself", cause),
      { state = idle and "held still" or "released" })
  end
  local full, empty = true, true
  for _, unit in ipairs(units) do
    power, full, empty = power + unit.power, full and unit.full, empty and unit.empty
  end
  explain(("The site %s %s now. %s %s%s."):format(grid < 0 and "exports" or "imports", words.watts(grid), who,
    words.doing(power), full and ", and is full" or empty and ", and is down to its reserve" or ""),
    words.direction(power))
end

local function regulate(self, wish)
  local units = {}
  batteries.survey(self.bank)
  local grid, load = meter.read(self.meter)
  report_lost(self, grid)
  for _, unit in ipairs(self.bank.own) do
    unit.ready = assess(self, unit, wish) and grid ~= nil
    units[#units + 1] = unit.ready and unit or nil
    if not unit.ready then
      stand_down(self, unit)
    end
  end
  local total, in_hand, other_bound
  if grid then
    local offset = trim(self, grid - wish.target, load - grid) - wish.target
    total = smoothed(self, load) + offset
    local least = wish.least and wish.least(grid) or -math.huge
    total, other_bound = math.max(total, least), least > total
    in_hand = apply(self, units, wish, total, load, offset)
  end
  self.in_hand = (self.side and hold_back(self, total) or in_hand) and not other_bound
  explain_batteries(self, units, grid)
  return grid
end

-- Returns `regulate(wish)`, for the part's rule to call at each run, and the bank. For a guard, `side`
-- is 1 if the meter must stay at or above the target, and -1 if at or below. The wish has:
--   target   W at the meter; positive imports
--   on_call  never charges, and leaves the batteries alone unless they are needed to discharge
--   least    function(grid), which gives the least that the batteries must give for another reason
--   curtail  function(load, offset), which may change a unit's `share` and `least`, and returns
--            true while it has the meter in hand. `load + offset` is the power that is needed.
-- `regulate` explains what the batteries do, and returns the meter's reading, or nil if that is lost.
function regulator.new(o, part, side)
  local self = { o = o, side = side, trim = 0, most_trim = 0 }
  for _, battery in ipairs(o.batteries) do
    complete(battery, o, part)
    self.most_trim = self.most_trim + TRIM_SHARE * battery.max_power
  end
  self.bank = batteries.join(part, side and batteries.LAST_RESORT or batteries.FOLLOWER, o.priority, o.batteries,
    { meter = o.grid })
  self.meter = meter.new(o, self.bank)
  part.finally(function() self.order = table.move(self.bank.units, 1, #self.bank.units, 1, {}) end)
  function self.binds(unit)
    return unit.kind == "rule" and unit.priority <= o.limit_priority
  end

  return function(wish) return regulate(self, wish) end, self.bank
end

return regulator
