return { tags = {
  soc = { input = 0, type = "u16", unit = "%" },
  load_power = { input = 1, type = "u16", unit = "W" },
  pv_power = { input = 2, type = "u16", unit = "W" },
} }
