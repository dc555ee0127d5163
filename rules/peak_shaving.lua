-- Keeps the import at or below `limit`, and recharges with the room that is left under it.

local options = require "wattloop.options"
local regulator = require "wattloop.regulator"

local schema = regulator.schema {
  limit = options.level { min = 0, example = "4000" },
  margin = options.number { min = 0, default = 50 },
  recharge = options.boolean { default = true },
  alarm_delay = options.duration { default = "2m" },
  priority = options.priority(5),
}

return options.part("peak_shaving", schema, function(o, part)
  local regulate = regulator.new(o, part)
  return function()
    local limit = options.read(o.limit)
    if regulate { target = limit - o.margin, on_call = not o.recharge } then
      alarm(part.name .. ".over_limit", tags[o.grid] > limit, {
        delay = o.alarm_delay, off_delay = o.alarm_delay,
        message = ("%s is %.0f W, above the limit of %.0f W"):format(o.grid, tags[o.grid], limit),
      })
    end
  end
end)
