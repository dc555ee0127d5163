-- Words for what the library's parts say of themselves. Not for use in a site.

local tools = ...

local words = {}

local STILL = 20 -- W

-- What the site calls a device or a tag; failing that, `otherwise` or its name.
function words.called(name, otherwise)
  return tools.label(name) or otherwise or name
end

function words.capital(text)
  return (text:gsub("^%l", string.upper))
end

-- A battery, to begin a sentence: "House battery", "The battery", "Battery east".
function words.battery(device)
  return words.capital(words.called(device, device == "battery" and "the battery" or "battery " .. device))
end

-- Of the size alone: "850 W", "2.4 kW".
function words.watts(power)
  power = math.abs(power)
  return power < 999.5 and ("%.0f W"):format(power) or (power < 99950 and "%.3g kW" or "%.0f kW"):format(power / 1000)
end

function words.percent(soc)
  return ("%.0f %%"):format(soc)
end

-- In the unit of that tag.
function words.quantity(value, name)
  local unit = tools.unit(name)
  if unit == "W" and value >= 0 then
    return words.watts(value)
  elseif unit == "%" then
    return words.percent(value)
  end
  return (math.abs(value) < 1000 and "%.4g%s%s" or "%.0f%s%s"):format(value, unit == "" and "" or " ", unit)
end

-- The end of a sentence about a level: "; it is at 42 %." `value` is nil or false if it is not known.
function words.standing(value, name)
  return value and ("; it is at %s."):format(words.quantity(value, name)) or "; it cannot be read just now."
end

-- The options of `explain` for batteries that give that power.
function words.direction(power)
  local state = power > STILL and "discharging" or power < -STILL and "charging" or "idle"
  return { state = state, active = state ~= "idle" }
end

-- "charges at 800 W", "gives 1.2 kW" or "rests"
function words.doing(power)
  return power > STILL and "gives " .. words.watts(power)
    or power < -STILL and "charges at " .. words.watts(power)
    or "rests"
end

-- "a", "a and b", "a, b and c"
function words.list(items)
  return #items < 2 and (items[1] or "") or table.concat(items, ", ", 1, #items - 1) .. " and " .. items[#items]
end

return words
