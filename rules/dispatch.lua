-- Runs a battery for the least cost: by the planner while there are prices, else by a fallback.

local batteries = require "wattloop.batteries"
local meter = require "wattloop.meter"
local options = require "wattloop.options"
local words = require "wattloop.words"

local NOTABLE = 100 -- W at the grid

local function powers(example)
  return options.list { options.tag { type = "number", signed = true, example = example }, optional = true }
end

local schema = {
  battery = options.device { example = '"battery"' },
  grid = powers '"meter.power"',
  load = powers '"house.power"',
  pv = powers '"inverter.power"',
  capacity_kwh = options.number { min = 0.01, max = 1000000, example = "5.12" },
  power = options.number { min = 1, example = "2500" },
  charge_power = options.number { min = 1, optional = true },
  efficiency = options.number { min = 0.1, max = 1, default = 0.95 },
  reserve = options.level { min = 0, max = 100, default = 20 },
  max_soc = options.number { min = 1, max = 100, default = 100 },
  import_limit = options.number { min = 0, optional = true },
  export_limit = options.number { min = 0, optional = true },
  wear_cost = options.number { min = 0, max = 1000000, default = 0 },
  smoothing = options.duration { default = "10s" },
  deadband = options.number { min = 0, default = 20 },
  fallback = options.choice { "self_consumption", "release", default = "self_consumption" },
  priority = options.priority(-10),
}

local function self_consumption(o, soc)
  local most_in = soc < o.max_soc and o.charge_power or 0
  local most_out = soc > options.read(o.reserve) and o.power or 0
  return math.max(-most_in, math.min(tags["plan.net_load"], most_out))
end

-- The power of the batteries that only follow the meter. They hide load that is ours to plan for.
local function followers(bank)
  local names = {}
  for _, unit in ipairs(bank.units) do
    names[#names + 1] = not unit.own and unit.scale and unit.best_rank < bank.rank and unit.battery.power or nil
  end
  return names[1] and names
end

local function declare_planner(o, battery, bank)
  planner {
    soc = battery.soc, grid = o.grid, load = o.load, pv = o.pv,
    battery_power = o.grid and battery.power, other_batteries = o.grid and followers(bank),
    capacity_kwh = o.capacity_kwh, power = o.power, charge_power = o.charge_power, efficiency = o.efficiency,
    min_soc = o.reserve, max_soc = o.max_soc, import_limit = o.import_limit, export_limit = o.export_limit,
    wear_cost = o.wear_cost, smoothing = o.smoothing,
  }
end

-- Reading them makes the rule wait for the very tag that is missing, and so ride through a glitch.
local function await_inputs(o, battery)
  for _, name in ipairs(o.grid or o.load) do
    local _ = tags[name:match "^%-?(.*)"]
  end
  return tags[battery.soc], tags["plan.net_load"]
end

-- Why the battery gives that power. A plan's reason is read from what it does to the grid.
local function motive(o, power, soc, planned)
  local net_load = tags["plan.net_load"]
  local grid = net_load - power
  if power < -batteries.STILL then
    return planned and grid > NOTABLE and ", with power bought now to save later" or " from the surplus"
  elseif power > batteries.STILL then
    return planned and grid < -NOTABLE and ", since power sells well now" or " to cover the load"
  elseif net_load > NOTABLE then
    return soc <= options.read(o.reserve) + 1 and ", to keep its reserve"
      or planned and ", to save its charge for later" or ""
  end
  return soc >= o.max_soc - 1 and ", since it is full"
    or planned and net_load < -NOTABLE and ", since the surplus is better sold now" or ""
end

local function explain_power(o, battery, power, soc, planned)
  explain(("%s %s%s; it is at %s.%s"):format(words.battery(battery.device), words.doing(power),
    motive(o, power, soc, planned), words.percent(soc), planned and "" or " There is no plan, so prices do not count."),
    words.direction(power))
end

local function explain_release(battery, cause)
  explain(("%s is left to itself, since %s."):format(words.battery(battery.device), cause), { state = "released" })
end

return options.part("dispatch", schema, function(o, part)
  local battery = batteries.describe { device = o.battery }
  o.charge_power = o.charge_power or o.power
  part.check(not o.grid ~= not o.load, "grid", 'give either grid, such as "meter.power", or load')
  part.ordered(o, "reserve", "max_soc")
  part.need { tag = battery.setpoint, demand = o.power }
  part.need { tag = battery.setpoint, demand = -o.charge_power }
  local bank = batteries.join(part, batteries.PLANNED, o.priority, { battery },
    { meter = o.grid and table.concat(o.grid, " + ") })
  local grid = o.grid and meter.new(o, bank)
  part.finally(function() declare_planner(o, battery, bank) end)

  local asked = 0
  return function()
    local soc = await_inputs(o, battery)
    local power
    batteries.survey(bank)
    bank.own[1].empty, bank.own[1].full = soc <= options.read(o.reserve), soc >= o.max_soc
    alarm(part.name .. ".input_lost", grid ~= nil and bank.own[1].frozen, {
      message = battery.power .. " is frozen, so the battery is released",
    })
    if grid and (not meter.read(grid) or bank.own[1].frozen) then
      return explain_release(battery, bank.own[1].frozen and "its power is frozen" or "the meter cannot be trusted")
    elseif good "plan.battery_power" then
      power = tags["plan.battery_power"]
    elseif o.fallback == "self_consumption" then
      power = self_consumption(o, soc)
    else
      return explain_release(battery, "there is no plan")
    end
    -- A stop, a turn and full power are always passed on; other small changes are not worth a write.
    if math.abs(power - asked) > o.deadband or power * asked <= 0 or power == o.power or power == -o.charge_power then
      asked = math.max(-o.charge_power, math.min(power, o.power))
    end
    explain_power(o, battery, asked, soc, good "plan.battery_power")
    batteries.demand(bank, asked)
  end
end)
