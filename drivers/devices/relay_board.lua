-- Any board with relays on coils and inputs on discrete inputs, both numbered from address 0.

local MOST = 32
local tags = {}

for n = 1, MOST do
  tags["relay" .. n] = { coil = n - 1, writable = true, safe = false, when = "relay" .. n, description = "Relay" }
  tags["input" .. n] = { discrete = n - 1, when = "input" .. n, description = "Digital input" }
end

local function fitted(device)
  local parts = {}
  for n = 1, MOST do
    parts["relay" .. n] = n <= device.options.relays
    parts["input" .. n] = n <= device.options.inputs
  end
  return parts
end

return {
  description = "Generic relay and input board",
  options = {
    relays = { kind = "integer", min = 0, max = MOST, default = 8, description = "How many it has" },
    inputs = { kind = "integer", min = 0, max = MOST, default = 8, description = "How many it has" },
  },
  detect = fitted,
  tags = tags,
}
