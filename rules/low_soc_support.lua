-- Discharges a battery to support a bank that is low, down to a floor on the battery's own charge.

local batteries = require "wattloop.batteries"
local options = require "wattloop.options"
local words = require "wattloop.words"

local schema = {
  soc = options.tag { type = "number", example = '"solar.soc"' },
  start_at = options.level { min = 0, max = 100, default = 30 },
  stop_at = options.level { min = 0, max = 100, default = 50 },
  battery = options.device { example = '"battery"' },
  power = options.level { watts = true, min = 1, example = "800" },
  floor = options.level { min = 0, max = 99, default = 20 },
  floor_hysteresis = options.number { min = 1, max = 100, default = 5 },
  behind_meter = options.boolean { default = true },
  priority = options.priority(10),
}

return options.part("low_soc_support", schema, function(o, part)
  local own_soc, setpoint = o.battery .. ".soc", o.battery .. ".setpoint"
  part.ordered(o, "start_at", "stop_at")
  part.check(own_soc ~= o.soc, "soc", "soc is that of the bank to support, not of the battery that supports it")
  part.need { tag = own_soc, type = "number" }
  part.need { tag = setpoint, demand = type(o.power) == "number" and o.power or 0 }
  local steered = batteries.join(part, batteries.FIXED, o.priority, { batteries.describe { device = o.battery } },
    { apart = not o.behind_meter })

  return function()
    batteries.survey(steered)
    local bank, own, floor = tags[o.soc], tags[own_soc], options.read(o.floor)
    local low = latch("low", bank <= options.read(o.start_at), bank >= options.read(o.stop_at))
    local empty = latch("empty", own <= floor, own >= math.min(floor + o.floor_hysteresis, 100))
    local who, standing = words.battery(o.battery), words.percent(bank)
    if low and not empty then
      explain(("%s gives %s until the bank is back at %s; it is at %s."):format(who, words.watts(options.read(o.power)),
        words.percent(options.read(o.stop_at)), standing), { state = "supporting", active = true })
      batteries.demand(steered, options.read(o.power))
    elseif empty then
      explain(("%s is at %s, too low to help. The bank is at %s."):format(who, words.percent(own), standing),
        { state = "empty" })
    else
      explain(("%s helps when the bank falls to %s; it is at %s."):format(who, words.percent(options.read(o.start_at)),
        standing), { state = "standing by" })
    end
    alarm(part.name .. ".exhausted", low and empty, {
      message = ("%s is low (%g %%), and %s has reached its floor of %g %%"):format(o.soc, bank, o.battery, floor),
    })
  end
end)
