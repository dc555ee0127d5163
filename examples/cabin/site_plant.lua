-- What is wired to the cabin's devices, for `wattloop sim --site`. The real site does not use this.
return {
  bank = { volts = 24, capacity_kwh = 2.4 },
  sun = 450,
  load = 330, -- the lights and the fridge
  loads = {
    { output = "io.relay3", power = 500 }, -- the water heater
    { output = "io.relay4", power = 80, on = false }, -- the sockets
  },
  generator = { output = "io.relay1", contactor = "io.relay2", running = "io.input1", power = 1500 },
}
