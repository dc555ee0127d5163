-- Any board with relays on coils and inputs on discrete inputs, both numbered from address 0.

local MOST = 32
local tags = {}

for n = 1, MOST do
  tags["relay" .. n] = {
    coil = n - 1, writable = true, safe = false, when = "relay" .. n, needs = { relays = n }, description = "Relay",
  }
  tags["input" .. n] = { discrete = n - 1, when = "input" .. n, needs = { inputs = n }, description = "Digital input" }
end

local function fitted(device)
  local parts = {}
  for n = 1, MOST do
    parts["relay" .. n] = n <= device.options.relays
    parts["input" .. n] = n <= device.options.inputs
  end
  return parts
end

local function explore(device)
  local options, found = device.options, {}
  if not options.read_all_at_once then
    return nil
  end
  for n = 1, MOST do
    found["relay" .. n] = n <= options.relays and { block = { coil = 0, count = options.relays } }
    found["input" .. n] = n <= options.inputs and { block = { discrete = 0, count = options.inputs } }
  end
  return { tags = found, limits = { bits_per_read = MOST } }
end

return {
  description = "Generic relay and input board",
  -- Some boards send the bytes of a longer reply in the wrong order.
  limits = { bits_per_read = 8 },
  options = {
    relays = { kind = "integer", min = 0, max = MOST, default = 8, description = "How many it has" },
    inputs = { kind = "integer", min = 0, max = MOST, default = 8, description = "How many it has" },
  read_all_at_once = { kind = "boolean", default = false, description = "For a board that refuses to give a part" },
  },
  explore = explore,
  detect = fitted,
  tags = tags,
}
