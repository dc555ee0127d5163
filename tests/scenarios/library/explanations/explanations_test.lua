local function begin(t, time, soc)
  t.at(time)
  t.set("solar.soc", soc)
  t.set("io.input1", false)
  t.set("io.input2", false)
  t.advance(0)
end

local function says(t, name, state, text, ends)
  local said = assert(t.explanation(name), name .. " says nothing")
  local found = ("%s: %s %s"):format(said.state, said.text, said.ends and said.ends:sub(12))
  assert(found == ("%s: %s %s"):format(state, text, ends), found)
end

scenario("a generator, from one start to the next", function(t)
  begin(t, "2026-01-06 12:00", 62)
  says(t, "generator", "stopped", "The generator starts when the bank falls to 35 %; it is at 62 %.")
  t.set("solar.soc", 34)
  says(t, "generator", "stopped", "The generator starts if the bank stays at or below 35 %; it is at 34 %.")
  t.advance "1m"
  says(t, "generator", "starting", "The generator is starting, to run until the bank is at 80 %; it is at 34 %.")
  t.set("io.input1", true)
  says(t, "generator", "warming up", "The generator is warming up, to run until the bank is at 80 %; it is at 34 %.",
    "12:02:00")
  t.advance "1m"
  t.set("solar.soc", 42)
  says(t, "generator", "running", "The generator runs until the bank is at 80 %; it is at 42 %.")
  t.set("solar.soc", nil)
  says(t, "generator", "running", "The generator runs until the bank is at 80 %; it cannot be read just now.")
  t.set("solar.soc", 80)
  t.advance "1m"
  says(t, "generator", "running", "The generator runs for its minimum time, though it is no longer needed.", "12:17:00")
  t.advance "14m"
  says(t, "generator", "cooling down", "The generator cools down before it stops.", "12:19:00")
  t.advance "2m"
  says(t, "generator", "resting", "The generator rests after its run.", "12:24:00")
end)

scenario("a generator in quiet hours", function(t)
  begin(t, "2026-01-06 23:00", 30)
  says(t, "generator", "quiet hours",
    "In quiet hours the generator starts only when the bank falls to 25 %; it is at 30 %.", "07:00:00")
  t.set("solar.soc", 24)
  t.advance "1m"
  t.expect_explanation("generator", "until the bank is at 40 %")
end)

scenario("a generator that cannot run says why", function(t)
  begin(t, "2026-01-06 12:00", 30)
  t.advance "151s"
  t.expect_explanation("generator", "(attempt 2 of 2)")
  t.advance "1m"
  t.expect_explanation("generator", "locked out")
  t.set("settings.generator_mode", "off")
  says(t, "generator", "off", "The generator will not start while its mode is off.")
  t.set("settings.generator_mode", "auto")
  t.set("io.input2", true)
  says(t, "generator", "blocked", "The generator will not start while Low fuel is on.")
  t.set("io.input2", false)
  t.advance(0)
  t.offline "io"
  t.advance "1m"
  t.expect_explanation("generator", "Relay board does not answer")
end)

scenario("an override that keeps a needed generator off is an alarm", function(t)
  begin(t, "2026-01-06 12:00", 62)
  t.override("io.relay1", false, "1h")
  t.advance "10m"
  t.expect_alarm("generator.held_off", false)
  t.set("solar.soc", 30)
  t.advance "7m"
  says(t, "generator", "held off", "The generator is needed, but an override keeps it off.")
  t.expect_alarm("generator.held_off", true)
  t.override("io.relay1", nil)
  t.advance "5s"
  t.expect_alarm("generator.held_off", false)
end)

scenario("load shedding, and support", function(t)
  begin(t, "2026-01-06 12:00", 62)
  t.set("spare.soc", 70)
  says(t, "loads", "all on",
    "Nothing is switched off. Water heater goes off when the bank falls to 60 %; it is at 62 %.")
  says(t, "support", "standing by", "Spare battery helps when the bank falls to 30 %; it is at 62 %.")
  t.set("solar.soc", 19)
  t.advance "10s"
  says(t, "loads", "1 off", "Water heater is switched off until the bank is back at 90 %; it is at 19 %.")
  says(t, "support", "supporting", "Spare battery gives 1.2 kW until the bank is back at 50 %; it is at 19 %.")
  t.advance "10s"
  t.set("spare.soc", 20)
  t.expect_explanation("loads",
    "Water heater and Freezer are switched off. Freezer stays off until the bank is back at 35")
  says(t, "support", "empty", "Spare battery is at 20 %, too low to help. The bank is at 19 %.")
end)

scenario("a battery test, and cells", function(t)
  begin(t, "2026-01-05 09:59", 62)
  for name, value in pairs {
    ["fire.ac_present"] = false, ["fire.battery_test_forbidden"] = false, ["cells.lowest_cell_voltage"] = 2.24,
    ["cells.highest_cell_voltage"] = 2.26, ["cells.average_cell_voltage"] = 2.25, ["cells.lowest_cell"] = 7,
    ["cells.highest_cell"] = 3,
  } do
    t.set(name, value)
  end
  says(t, "weekly", "not tested", "Fire panel has had no battery test yet.")
  says(t, "string", "in balance", "The cells average 2.250 V, and lie within 20 mV of each other.")
  t.set("cells.lowest_cell_voltage", 2.15)
  t.expect_explanation("string", "Cell 7 is at 2.150 V, 0.100 V below the average.")
  t.advance "2m"
  t.expect_explanation("weekly", "A battery test of Fire panel is due, but the mains is off.")
  t.set("fire.ac_present", true)
  t.advance "3m"
  t.expect_explanation("weekly", "The last battery test of Fire panel did not run: the supply did not show")
end)

scenario("the parts that steer a battery", function(t)
  t.at "2026-01-06 05:00"
  t.reload "grid.lua"
  t.set("battery.soc", 50)
  t.set("battery.ac_power", -2000)
  t.set("meter.power", 2600)
  t.advance "1s"
  says(t, "night", "charging",
    "The battery charges at 2 kW until it is at 90 %, or the window 00:00-06:00 closes; it is at 50 %.", "06:00:00")
  says(t, "peak_shaving", "charging",
    "The aim is to import at most 4 kW. The site imports 2.6 kW now. The battery charges at 2 kW.")
  t.expect_explanation("zero_export", "The aim is to export nothing. The site imports 2.6 kW now.")
  t.expect_explanation("plan", "The battery gives 600 W to cover the load; it is at 50 %.")
  assert(t.explanation("plan").overruled[1] == "battery.setpoint")
  assert(t.explanation("peak_shaving").overruled[1] == nil)
  t.set("meter.power", nil)
  t.expect_explanation("self_consumption", "The battery is left to itself, since the meter cannot be read.")
end)
