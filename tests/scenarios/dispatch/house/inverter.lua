return { tags = {
  power = { input = 0, type = "u16", unit = "W" },
  limit = { holding = 0, type = "u16", unit = "%", max = 100, writable = true, safe = 100 },
} }
