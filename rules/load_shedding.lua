-- Switches loads off one at a time, the least important first, and back on in the reverse order.

local options = require "wattloop.options"
local words = require "wattloop.words"

local MEASURES = { "soc", "voltage", "load" }

local schema = {
  soc = options.tag { type = "number", optional = true },
  voltage = options.tag { type = "number", optional = true },
  load = options.tag { type = "number", optional = true },
  shed_at = options.level { optional = true },
  restore_at = options.level { optional = true },
  loads = options.list { options.table { {
    output = options.tag { example = '"io.relay3"' },
    off = options.value { example = "true (the value that switches the load off)" },
    on = options.value { optional = true },
    shed_at = options.level { optional = true },
    restore_at = options.level { optional = true },
    draws = options.number { min = 0, optional = true },
    label = options.text { optional = true },
  } }, example = '{ { output = "io.relay3", off = true } }' },
  shed_delay = options.duration { min = 1, default = "10s" },
  restore_delay = options.duration { min = 1, default = "2m" },
  lost_input = options.choice { "keep", "shed", "restore", default = "keep" },
  lost_delay = options.duration { default = "5m" },
  priority = options.priority(20),
}

local function measured_tag(o, part)
  local given = {}
  for _, key in ipairs(MEASURES) do
    given[#given + 1] = o[key]
  end
  part.check(#given == 1, "", "give exactly one of soc, voltage and load")
  return given[1]
end

local function complete_loads(o, part)
  local seen = {}
  for index, load in ipairs(o.loads) do
    local path = ("loads[%d]"):format(index)
    load.shed_at, load.restore_at = load.shed_at or o.shed_at, load.restore_at or o.restore_at
    part.check(load.shed_at and load.restore_at, "loads", "%s needs shed_at and restore_at, its own or shared", path)
    part.ordered(load, o.load and "restore_at" or "shed_at", o.load and "shed_at" or "restore_at", path)
    part.check(o.load or not load.draws, "draws", "%s.draws is only for shedding on load", path)
    part.check(load.on ~= load.off, "on", "%s: on and off must differ", path)
    part.check(not seen[load.output], load.output, "%s: %s is listed twice", path, load.output)
    seen[load.output] = true
    part.need { tag = load.output, demand = load.off }
    if load.on ~= nil then
      part.need { tag = load.output, demand = load.on }
    end
  end
end

-- Whether `value` is at or past the level, on the side where loads must go.
local function is_short(o, value, level)
  if o.load then
    return value >= options.read(level)
  end
  return value <= options.read(level)
end

-- A load must go when it, or a more important one, is past its level.
local function must_shed(o, shed, value)
  for index = shed + 1, #o.loads do
    if is_short(o, value, o.loads[index].shed_at) then
      return true
    end
  end
  return false
end

local function may_restore(o, shed, value)
  local load = o.loads[shed]
  if not load or must_shed(o, shed - 1, value + (load.draws or 0)) then
    return false
  end
  return value == options.read(load.restore_at) or not is_short(o, value, load.restore_at)
end

-- How many loads are to be off after this run.
local function step(o, shed, value, lost)
  local function timers()
    local down = shed < #o.loads and lost and o.lost_input == "shed"
    local up = shed > 0 and lost and o.lost_input == "restore"
    if value then
      down, up = must_shed(o, shed, value), may_restore(o, shed, value)
    end
    local gap = { pause = not value and not lost }
    return on_delay("shed", down, o.shed_delay, gap), on_delay("restore", up, o.restore_delay, gap)
  end
  local down, up = timers()
  if down or up then
    shed = shed + (down and 1 or -1)
    -- The next step waits for a whole delay of its own.
    on_delay("shed", false, 0)
    on_delay("restore", false, 0)
    timers()
  end
  return shed
end

-- Names the loads that are off, and the level at which the next one comes back or goes.
local function explain_loads(o, measured, off, value)
  local shed, what = #off, o.load and "the load" or "the bank"
  local load = o.loads[math.max(shed, 1)]
  local level = words.quantity(options.read(shed > 0 and load.restore_at or load.shed_at), measured)
  local name, standing = load.label or words.called(load.output), words.standing(value, measured)
  if shed == 0 then
    explain(("Nothing is switched off. %s goes off when %s %s %s%s"):format(name, what,
      o.load and "reaches" or "falls to", level, standing), { state = "all on" })
  else
    explain(("%s until %s is %s %s%s"):format(
      shed > 1 and ("%s are switched off. %s stays off"):format(words.list(off), name) or name .. " is switched off",
      what, o.load and "down to" or "back at", level, standing),
      { state = ("%d off"):format(shed), active = true, ends = "restore" })
  end
end

return options.part("load_shedding", schema, function(o, part)
  local measured, key = measured_tag(o, part), "wattloop." .. part.name
  complete_loads(o, part)
  local function count()
    return math.min(math.tointeger(retain[key]) or 0, #o.loads)
  end
  tag(part.name .. ".shed") { description = "How many loads are switched off", value = count }

  return function()
    local value = good(measured) and tags[measured]
    local lost = on_delay("lost", not value, o.lost_delay)
    local shed, names = step(o, count(), value, lost), {}
    retain[key] = shed
    for index, load in ipairs(o.loads) do
      if index <= shed then
        demand(load.output, load.off)
        names[index] = load.label or words.called(load.output)
      elseif load.on ~= nil then
        demand(load.output, load.on)
      end
    end
    explain_loads(o, measured, names, value)
    alarm(part.name .. ".shedding", shed > 0, { message = "Switched off: " .. table.concat(names, ", ") })
    alarm(part.name .. ".input_lost", lost, {
      message = ('%s is lost; lost_input is "%s"'):format(measured, o.lost_input),
    })
  end
end)
