-- What is wired to the home's devices, for `wattloop sim --site`. The real site does not use this.
return {
  loads = {
    { output = "io.relay1", power = 2000 }, -- the boiler
  },
}
