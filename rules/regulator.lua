-- Steers batteries so that a grid meter reads a target. Shared by self_consumption, zero_export
-- and peak_shaving; not for use in a site.
--
-- The meter plus what the batteries deliver is the site's own net load, which does not depend on
-- what the batteries were asked. Asking for that load is feed-forward: no lag or dead time can
-- make it swing, and nothing winds up at a limit. A loop is left only when the two readings are of
-- different ages. Averaging over `smoothing` keeps its gain below 1 while they are less than half
-- of that apart. A slow, bounded trim removes what is left when a battery delivers a little more
-- or less than it is asked.

local options = require "wattloop.options"

local regulator = {}

local SOC_HYSTERESIS = 2 -- % between a limit and using the battery that way again
local TOLERANCE = 100 -- W; a battery within this, or a fifth, of its setpoint is following it
local PATIENCE = 3 -- times `smoothing`, before a battery counts as not following
local TRIM_TIME = 6 -- times `smoothing`
local TRIM_ERROR = 50 -- W; a larger error is mostly a load step, which is not the trim's job
local TRIM_SHARE = 0.1 -- of the batteries' power
local LOST_ALARM_DELAY = 60

local function clamp(value, min, max)
  return math.max(min, math.min(max, value))
end

-- The options of a part that regulates: these, and its own.
function regulator.schema(own)
  local function limits(schema)
    schema.max_power = options.number { min = 1, optional = true }
    schema.max_charge_power = options.number { min = 0, optional = true }
    schema.min_soc = options.level { min = 0, max = 100, optional = true }
    schema.max_soc = options.level { min = 0, max = 100, optional = true }
    return schema
  end
  local battery = limits {
    device = options.device {},
    capacity_kwh = options.number { min = 0.1, optional = true },
    soc = options.tag { type = "number", optional = true },
    power = options.tag { type = "number", optional = true },
    setpoint = options.tag { type = "number", optional = true },
  }
  local schema = limits {
    grid = options.tag { type = "number", example = '"meter.power"' },
    batteries = options.list { options.table { battery, short = "device" }, example = '{ "battery" }' },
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
  battery.soc = battery.soc or battery.device .. ".soc"
  battery.power = battery.power or battery.device .. ".ac_power"
  battery.setpoint = battery.setpoint or battery.device .. ".setpoint"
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

-- What a battery is doing and could do now, or nil if it cannot be read.
local function survey(battery, wish, patience)
  local key, readable = battery.setpoint, good(battery.soc) and good(battery.power)
  local power, asked = readable and tags[battery.power], battery.asked
  local astray = readable and asked ~= nil and math.abs(asked - power) > math.max(TOLERANCE, math.abs(asked) / 5)
  local stuck = on_delay(key .. " not following", astray, patience)
  if not readable then
    battery.asked = nil
    return nil
  end
  local soc, capacity = tags[battery.soc], battery.capacity_kwh or 1
  local min_soc, max_soc = options.read(battery.min_soc), options.read(battery.max_soc)
  local empty = latch(key .. " empty", soc <= min_soc, soc >= min_soc + SOC_HYSTERESIS)
  local full = latch(key .. " full", soc >= max_soc, soc <= max_soc - SOC_HYSTERESIS)
  return {
    battery = battery, power = power, stuck = stuck,
    discharge = { limit = empty and 0 or battery.max_power, weight = (soc - min_soc) * capacity },
    charge = { limit = (full or wish.on_call) and 0 or battery.max_charge_power, weight = (max_soc - soc) * capacity },
  }
end

-- Sets each unit's `share` of `total`, in proportion to the energy that it can still give or take,
-- so that all reach their limit together. Returns whether they can carry it all.
local function share_out(units, total)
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
local function distribute(units, total)
  local following = {}
  share_out(units, total)
  for _, unit in ipairs(units) do
    if unit.stuck then
      total = total - unit.power
    else
      following[#following + 1] = unit
    end
  end
  return share_out(following, total)
end

local function ask(unit, deadband)
  local battery, power = unit.battery, math.floor(unit.share + 0.5)
  local at_end = power == 0 or power >= unit.discharge.limit and power > 0 or power <= -unit.charge.limit and power < 0
  if not battery.asked or at_end or power * battery.asked < 0 or math.abs(power - battery.asked) > deadband then
    battery.asked = power
  end
  demand(battery.setpoint, battery.asked)
end

local function stand_down(batteries, idle)
  for _, battery in ipairs(batteries) do
    battery.asked = nil
    on_delay(battery.setpoint .. " not following", false, 0)
    if idle then
      demand(battery.setpoint, 0)
    end
  end
end

-- Returns `regulate(wish)`, for the part's rule to call at each run. The wish has:
--   target   W at the meter; positive imports
--   on_call  never charges, and releases the batteries unless they are needed to discharge
--   curtail  function(units, load, offset), which may change shares, and returns true while it has
--            the meter in hand. `load + offset` is the power that is needed.
-- `regulate` returns false if the meter is lost.
function regulator.new(o, part)
  local seen, most_trim, in_hand = {}, 0, false
  for _, battery in ipairs(o.batteries) do
    complete(battery, o, part)
    part.check(not seen[battery.setpoint], "batteries", "batteries: %s is listed twice", battery.device)
    seen[battery.setpoint], most_trim = true, most_trim + TRIM_SHARE * battery.max_power
  end

  local function trim(excess)
    local counted = in_hand and math.abs(excess) > o.deadband and clamp(excess, -TRIM_ERROR, TRIM_ERROR) or 0
    local gain = 1 / (TRIM_TIME * o.smoothing)
    return pid("trim", -counted, { setpoint = 0, ki = gain, min = -most_trim, max = most_trim })
  end

  return function(wish)
    local lost = not good(o.grid)
    alarm(part.name .. ".input_lost", lost, {
      delay = LOST_ALARM_DELAY,
      message = ("%s is lost, so the batteries are %s"):format(o.grid, o.lost_input == "idle" and "idle" or "released"),
    })
    if lost then
      stand_down(o.batteries, o.lost_input == "idle")
      return false
    end

    local units, load = {}, tags[o.grid]
    for _, battery in ipairs(o.batteries) do
      local unit = survey(battery, wish, PATIENCE * o.smoothing)
      if unit then
        units[#units + 1], load = unit, load + unit.power
      else
        stand_down({ battery }, o.lost_input == "idle")
      end
    end
    local offset = trim(tags[o.grid] - wish.target) - wish.target
    local total = average("net load", load, o.smoothing) + offset
    if wish.on_call and not off_delay("needed", total > 0, PATIENCE * o.smoothing) then
      stand_down(o.batteries, false)
      in_hand = false
      return true
    end
    in_hand = distribute(units, total)
    in_hand = wish.curtail and wish.curtail(units, load, offset) or in_hand
    for _, unit in ipairs(units) do
      ask(unit, o.deadband)
    end
    return true
  end
end

return regulator
