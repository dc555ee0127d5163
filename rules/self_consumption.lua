-- Stores the site's surplus and covers its load, so that the grid meter reads `target`.

local options = require "wattloop.options"
local regulator = require "wattloop.regulator"

local schema = regulator.schema {
  target = options.level { default = 0 },
}

return options.part("self_consumption", schema, function(o, part)
  local regulate = regulator.new(o, part)
  return function()
    regulate { target = options.read(o.target) }
  end
end)
