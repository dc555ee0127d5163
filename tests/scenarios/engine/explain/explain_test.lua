local function begin(t, input)
  t.at "2026-01-05 08:00" -- a Monday
  t.set("solar.soc", 60)
  for n = 1, 5 do
    t.set("io.input" .. n, n == input)
  end
  t.advance(0)
end

local function equal(found, expected)
  assert(found == expected, ("expected %s, found %s"):format(expected, found))
end

scenario("the calls of a run add up, and a timer gives the end", function(t)
  begin(t, 1)
  local said = t.explanation "pump"
  equal(said.text, "The tank is watched. The pump fills it.")
  equal(said.state, "pumping")
  equal(said.active, true)
  equal(said.ends, nil)
  t.advance "1m"
  t.set("io.input1", false)
  t.advance "5m"
  equal(t.explanation("pump").ends, "2026-01-05 08:11:00")
  t.advance "5m"
  said = t.explanation "pump"
  equal(said.text, "The tank is watched.")
  equal(said.state or said.ends or said.active, false)
end)

scenario("a window or a time gives the end, and a run that says nothing leaves nothing", function(t)
  begin(t, 2)
  equal(t.explanation("now and then").ends, "2026-01-10 10:00:00")
  t.set("io.input2", false)
  t.set("io.input3", true)
  equal(t.explanation("now and then").ends, "2026-01-05 12:00:00")
  t.set("io.input3", false)
  equal(t.explanation "now and then", nil)
  assert(not pcall(t.expect_explanation, "now and then", "noon"))
  assert(not pcall(t.expect_explanation, "pump", "noon"))
  assert(select(2, pcall(t.explanation, "pomp")):find 'mean "pump"')
end)

scenario("it lasts through a glitch, and no longer", function(t)
  begin(t, 1)
  t.set("io.input1", nil)
  t.set("solar.soc", nil)
  t.advance "29s"
  t.expect_explanation("pump", "The pump fills it.")
  t.expect_explanation("careful", "is at 60 %")
  t.advance "2s"
  equal(t.explanation "pump", nil)
  t.expect_explanation("careful", "cannot be read")
end)

scenario("it names the outputs on which it is overruled", function(t)
  begin(t, 1)
  equal(t.explanation("pump").overruled[1], nil)
  t.override("io.relay1", false, "1h")
  equal(t.explanation("pump").overruled[1], "io.relay1")
end)

scenario("any text becomes one line of UTF-8 within the limit", function(t)
  begin(t, 4)
  local said = t.explanation "now and then"
  equal(said.text, "a b [2J <i>%s</i> ?" .. ("é"):rep(240))
  equal(#said.state, 31)
end)

scenario("an end that is nothing fails the rule", function(t)
  begin(t, 5)
  t.expect_alarm("rule.now and then.failed", true)
end)

scenario("a site with a variable of that name keeps working, and so do its parts", function(t)
  begin(t)
  t.reload "own_variable.lua"
  t.advance "2s"
  t.expect("io.relay2", true)
  t.expect_explanation("loads", "Nothing is switched off")
end)
