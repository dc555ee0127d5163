-- Runs batteries for the least cost: by the planner while there are prices, else by a fallback.

local batteries = require "wattloop.batteries"
local curtail = require "wattloop.dispatch_curtail"
local inverter = require "wattloop.inverter"
local meter = require "wattloop.meter"
local options = require "wattloop.options"
local pool = require "wattloop.dispatch_pool"
local words = require "wattloop.words"

local NOTABLE = 100 -- W at the grid
local NEAR_PEAK = 0.75

local schema = batteries.limits {
  battery = options.device { optional = true },
  batteries = options.list { batteries.option, optional = true },
  grid = options.powers { optional = true },
  load = options.powers { optional = true },
  pv = options.powers { optional = true },
  inverter = inverter.option,
  capacity_kwh = options.number { min = 0.01, max = 1000000, optional = true },
  power = options.number { watts = true, min = 1, optional = true },
  charge_power = options.number { watts = true, min = 1, optional = true },
  efficiency = options.number { min = 0.1, max = 1, default = 0.95 },
  reserve = options.level { min = 0, max = 100, optional = true },
  import_limit = options.number { watts = true, min = 0, optional = true },
  export_limit = options.number { watts = true, min = 0, optional = true },
  wear_cost = options.number { min = 0, max = 1000000, default = 0 },
  peak_cost = options.number { min = 0, max = 1000000, optional = true },
  peak_kw = options.number { min = 0, max = 1000000, optional = true },
  smoothing = options.duration { default = "10s" },
  deadband = options.number { min = 0, default = 20 },
  fallback = options.choice { "self_consumption", "release", default = "self_consumption" },
  priority = options.priority(-10),
}

-- The names that `self_consumption` has for these, so that its options can be carried over.
local SYNONYMS = { { "power", "max_power" }, { "charge_power", "max_charge_power" }, { "reserve", "min_soc" } }

local function check_options(o, part)
  for _, names in ipairs(SYNONYMS) do
    local ours, theirs = table.unpack(names)
    part.check(not (o[ours] and o[theirs]), theirs, "%s and %s are the same: give one", ours, theirs)
    o[ours] = o[ours] or o[theirs]
  end
  o.reserve, o.max_soc = o.reserve or 20, o.max_soc or 100
  part.check(not o.battery ~= not o.batteries, "battery", 'give either battery, such as "battery", or batteries')
  part.check(not o.grid ~= not o.load, "grid", 'give either grid, such as "meter.power", or load')
  part.check(o.grid or not o.peak_cost, "peak_cost", "peak_cost needs the meter: grid")
  part.check(o.peak_cost or not o.peak_kw, "peak_kw", "peak_kw needs peak_cost")
  part.ordered(o, "reserve", "max_soc")
end

local function complete_battery(o, part)
  part.check(o.capacity_kwh, "capacity_kwh", "capacity_kwh: this option is required, such as 5.12")
  part.check(o.power, "power", "power: this option is required, such as 2500")
  local battery = batteries.describe { device = o.battery }
  battery.capacity_kwh, battery.min_soc, battery.max_soc = o.capacity_kwh, o.reserve, o.max_soc
  battery.max_power, battery.max_charge_power = o.power, o.charge_power or o.power
  part.need { tag = battery.setpoint, demand = battery.max_power }
  part.need { tag = battery.setpoint, demand = -battery.max_charge_power }
  return { battery }
end

-- The power of the batteries that only follow the meter. They hide load that is ours to plan for.
local function followers(bank)
  local names = {}
  for _, unit in ipairs(bank.units) do
    names[#names + 1] = not unit.own and unit.scale and unit.best_rank < bank.rank and unit.battery.power or nil
  end
  return names[1] and names
end

-- So that a frozen meter sets no peak.
local function declare_frozen(part, grid)
  tag(part.name .. ".meter_frozen") {
    type = "boolean", description = "Whether the grid meter is frozen",
    value = function() return retain[grid.key] ~= nil end,
  }
  return part.name .. ".meter_frozen"
end

local function declare_planner(o, part, bank, grid)
  local held_back = o.inverter and curtail.declare(o, part)
  local grid_frozen = o.peak_cost and declare_frozen(part, grid)
  part.finally(function()
    local list = {}
    for index, unit in ipairs(bank.own) do
      local battery = unit.battery
      list[index] = {
        soc = battery.soc, battery_power = o.grid and battery.power, capacity_kwh = battery.capacity_kwh,
        power = battery.max_power, charge_power = battery.max_charge_power, efficiency = o.efficiency,
        min_soc = battery.min_soc, max_soc = battery.max_soc, wear_cost = o.wear_cost,
      }
    end
    local all = o.batteries and { batteries = list } or list[1]
    all.grid, all.load, all.pv, all.other_batteries = o.grid, o.load, o.pv, o.grid and followers(bank)
    all.import_limit, all.export_limit, all.smoothing = o.import_limit, o.export_limit, o.smoothing
    all.peak_cost, all.peak_kw, all.grid_frozen = o.peak_cost, o.peak_kw, grid_frozen
    all.inverter = o.inverter and { power = o.inverter.power, rated_power = o.inverter.rated_power }
    all.held_back = held_back
    planner(all)
  end)
end

-- Reading them makes the rule wait for the very tag that is missing, and so ride through a glitch.
local function await_inputs(o, bank)
  for _, name in ipairs(o.grid or o.load) do
    local _ = tags[name:match "^%-?(.*)"]
  end
  return o.battery and tags[bank.own[1].battery.soc], tags["plan.net_load"]
end

local function observe_battery(unit, soc)
  local battery = unit.battery
  unit.empty, unit.full = soc <= options.read(battery.min_soc), soc >= options.read(battery.max_soc)
  return {
    soc = soc, most_in = unit.full and 0 or battery.max_charge_power, most_out = unit.empty and 0 or battery.max_power,
  }
end

local function frozen_battery(bank)
  for _, unit in ipairs(bank.own) do
    if unit.frozen then
      return { message = unit.battery.power .. " is frozen, so the battery is released" }
    end
  end
end

local function defends_peak(o, grid)
  return o.peak_cost and good "plan.peak_limit" and grid > NEAR_PEAK * tags["plan.peak_limit"]
end

-- Why the battery gives that power. A plan's reason is read from what it does to the grid.
local function motive(o, power, store, planned)
  local net_load = tags["plan.net_load"]
  local grid = net_load - power
  if power < -batteries.STILL then
    return planned and grid > NOTABLE and ", with power bought now to save later" or " from the surplus"
  elseif power > batteries.STILL then
    return planned and grid < -NOTABLE and ", since power sells well now"
      or planned and grid > NOTABLE and defends_peak(o, grid) and ", to keep the month's peak down"
      or " to cover the load"
  elseif net_load > NOTABLE then
    return (store.most_out == 0 or store.soc <= options.read(o.reserve) + 1) and ", to keep its reserve"
      or planned and ", to save its charge for later" or ""
  end
  return (store.most_in == 0 or store.soc >= options.read(o.max_soc) - 1) and ", since it is full"
    or planned and net_load < -NOTABLE and ", since the surplus is better sold now" or ""
end

local function subject(bank)
  return #bank.own > 1 and "The bank of batteries" or words.battery(bank.own[1].battery.device)
end

local function explain_power(o, bank, power, store, planned)
  explain(("%s %s%s; it is at %s.%s"):format(subject(bank), words.doing(power), motive(o, power, store, planned),
    words.percent(store.soc), planned and "" or " There is no plan, so prices do not count."), words.direction(power))
end

-- A stop, a turn and full power are always passed on; other small changes are not worth a write.
local function steadied(o, battery, power, asked)
  local most_in, most_out = battery.max_charge_power, battery.max_power
  if math.abs(power - asked) > o.deadband or power * asked <= 0 or power == most_out or power == -most_in then
    return math.max(-most_in, math.min(power, most_out))
  end
  return asked
end

-- Gives what the batteries can do now; or nil, and why they cannot be steered.
local function observe(o, bank, grid)
  local soc, store, lost = await_inputs(o, bank), nil, nil
  batteries.survey(bank)
  if o.batteries then
    store, lost = pool.observe(bank)
  end
  local frozen = grid and frozen_battery(bank)
  store = store or soc and observe_battery(bank.own[1], soc)
  alarm(bank.name .. ".input_lost", (frozen or lost) ~= nil, frozen or lost)
  if grid and not meter.read(grid) and not frozen then
    return nil, "the meter cannot be trusted"
  end
  return not frozen and store or nil, frozen and "its power is frozen" or "it cannot be read"
end

return options.part("dispatch", schema, function(o, part)
  check_options(o, part)
  part.take_planner ""
  local own = o.batteries and pool.complete(o, part) or complete_battery(o, part)
  local bank = batteries.join(part, batteries.PLANNED, o.priority, own,
    { meter = o.grid and table.concat(o.grid, " + ") })
  local grid = o.grid and meter.new(o, bank)
  declare_planner(o, part, bank, grid)

  local asked = 0
  return function()
    local store, cause = observe(o, bank, grid)
    local planned = good "plan.battery_power"
    if not store or not planned and o.fallback == "release" then
      return explain(("%s is left to itself, since %s."):format(subject(bank), store and "there is no plan" or cause),
        { state = "released" })
    end
    local allowed, at_limit
    if o.inverter then
      allowed, at_limit = curtail.run(o, bank, asked)
    end
    local power = planned and (at_limit or tags["plan.battery_power"]) or tags["plan.net_load"]
    if o.batteries or not planned then
      power = math.max(-store.most_in, math.min(power, store.most_out))
    end
    asked = o.batteries and power or steadied(o, own[1], power, asked)
    explain_power(o, bank, asked, store, planned)
    if not o.batteries then
      batteries.demand(bank, asked)
    elseif pool.demand(o, bank, asked) then
      explain "For now one waits, so that one battery does not charge another."
    end
    if allowed then
      curtail.explain(allowed)
    end
  end
end)
