-- Stores the site's surplus and covers its load, so that the grid meter reads `target`.

local options = require "wattloop.options"
local regulator = require "wattloop.regulator"
local words = require "wattloop.words"

local schema = regulator.schema {
  target = options.level { default = 0 },
}

return options.part("self_consumption", schema, function(o, part)
  local regulate = regulator.new(o, part)
  return function()
    local target = options.read(o.target)
    explain(target == 0 and "The surplus is stored, and used for the load."
      or ("The aim is to %s %s."):format(target < 0 and "export" or "import", words.watts(target)))
    regulate { target = target }
  end
end)
