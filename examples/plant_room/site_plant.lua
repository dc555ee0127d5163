-- What happens around the plant room's devices, for `wattloop sim --site`. The real site does not use
-- this. Cut the mains with `fire.f01_ac_power_fail=true`, and that supply's battery runs down.
local FLOAT_VOLTS = { ["fire.battery_voltage"] = 27.3, ["doors.output_voltage"] = 13.8 }
local charges, elapsed = {}, 0

return {
  step = function(seconds)
    elapsed = elapsed + seconds
    set("cells.temperature", 21.5 + 0.8 * math.sin(elapsed / 60))
    for tag, volts in pairs(FLOAT_VOLTS) do
      local cut = get(tag:match "%w+" .. ".f01_ac_power_fail")
      charges[tag] = math.max(0, math.min(1, (charges[tag] or 1) + (cut and -seconds or seconds) / 3600))
      set(tag, volts * ((cut and 0.8 or 0.87) + 0.13 * charges[tag]))
    end
  end,
}
