local registers = {
  level = { holding = 0, type = "u16" },
  out = { holding = 40, type = "u16", writable = true },
}
for address = 1, 39 do
  registers["value" .. address] = { holding = address, type = "u16", scale = 0.1 }
end
return { tags = registers }
