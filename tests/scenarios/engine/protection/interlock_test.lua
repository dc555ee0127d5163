local h = include "helpers.lua"

scenario("an interlock beats a higher priority, min_on and an override", function(t)
  h.begin(t, "heat boss switch", { ["s.y"] = 30, ["s.a"] = true })
  t.override("p.limit", 500, "1h")
  t.set("s.y", 55)
  t.expect("p.limit", 0)
  t.expect("p.relay", false)
  t.set("s.y", 40)
  t.expect("p.limit", 500)
  t.expect("p.relay", false)
  t.advance "10m"
  t.expect("p.relay", true)
end)

for name, blind in pairs { waits = { nil }, fails = { 13 } } do
  scenario("one that " .. name .. " keeps its demands for days, through restarts, with an alarm", function(t)
    h.begin(t, "heat boss", { ["s.y"] = 55 })
    t.set("s.y", blind[1])
    t.advance(59)
    t.expect_alarm("interlock.heat.blind", false)
    t.advance(1)
    for _, step in ipairs { "crash", "restart", "reload", "crash" } do
      t.expect_alarm("interlock.heat.blind", true)
      t.expect("p.limit", 0)
      t[step]()
      t.expect("p.limit", 0)
      t.advance "12h"
    end
    t.set("s.y", 45)
    t.advance "1m"
    t.expect("p.limit", 0)
    t.expect_alarm("interlock.heat.blind", false)
    t.set("s.y", 42)
    t.expect("p.limit", 900)
  end)
end

scenario("a sensor that is good for a second in each minute is one alarm; one that drops for 20 s is none", function(t)
  local function minutes(count, blind)
    for _ = 1, count do
      t.set("s.y", nil)
      t.advance(blind)
      t.set("s.y", 20)
      t.advance(60 - blind)
    end
  end
  local function raised()
    local count = 0
    for _, event in ipairs(t.events()) do
      count = count + (event.type == "alarm.raised" and event.alarm == "interlock.heat.blind" and 1 or 0)
    end
    return count
  end
  h.begin(t, "heat", { ["s.y"] = 20 })
  minutes(30, 20)
  assert(raised() == 0)
  minutes(30, 59)
  t.expect_alarm("interlock.heat.blind", true)
  assert(raised() == 1)
  t.advance "1m"
  t.expect_alarm("interlock.heat.blind", false)
end)

scenario("a blind interlock that had not tripped holds nothing", function(t)
  h.begin(t, "heat boss", { ["s.y"] = 55 })
  t.set("s.y", 20)
  t.advance(1)
  t.set("s.y", nil)
  t.crash "1h"
  t.expect("p.limit", 900)
end)

scenario("with `lost`, it does that instead, and is still reported", function(t)
  h.begin(t, "dry heater", { ["s.a"] = false, ["s.b"] = false })
  t.set("s.b", nil)
  t.advance(29)
  t.expect("p.pump", true)
  t.advance(31)
  t.expect("p.pump", false)
  t.expect_alarm("interlock.dry.blind", true)
end)

scenario("an override against it needs a bypass, which is an alarm while it lasts", function(t)
  h.begin(t, "heat", { ["s.y"] = 55 })
  h.refused('interlock "heat"', t.override, "p.limit", 500, "10m")
  t.override("p.limit", 0, "10m")
  t.override("p.limit", 500, "10m", { bypass = true })
  t.crash()
  t.advance "9m"
  t.expect("p.limit", 500)
  t.expect_alarm("p.limit.bypassed", true)
  t.crash "2m"
  t.expect("p.limit", 0)
  t.expect_alarm("p.limit.bypassed", false)
end)

scenario("a rule cannot spend the writes that an interlock needs", function(t)
  h.begin(t, "heat store", { ["s.y"] = 20, ["s.x"] = 1, ["p.saved"] = 9 })
  for x = 2, 3 do
    t.set("s.x", x)
    t.advance(1)
  end
  t.expect_alarm("p.saved.wear", true)
  t.set("s.y", 55)
  assert(t.get "p.saved" == 0)
end)

scenario("a limit alone holds nothing, and is rounded inwards", function(t)
  h.begin(t, "cap", { ["s.y"] = 100, ["s.x"] = 700 })
  t.expect("p.limit", nil)
  h.begin(t, "cap follow")
  t.expect("p.limit", 100)
  t.set("s.x", 60)
  t.expect("p.limit", 60)
end)

scenario("a rule's limit does not bind a higher priority or an override", function(t)
  h.begin(t, "cap boss", { ["s.y"] = 100 })
  t.expect("p.limit", 900)
  t.override("p.limit", 800, "1m")
  t.expect("p.limit", 800)
end)

scenario("where limits exclude each other the higher wins, and an interlock's above all", function(t)
  h.begin(t, "cap floor follow grid", { ["s.y"] = 300, ["s.x"] = 0, ["s.b"] = false })
  t.expect("p.limit", 200)
  t.set("s.y", 100)
  t.expect("p.limit", 100)
  t.set("s.b", true)
  t.expect("p.limit", 42)
end)

scenario("an interlock's limit binds every rule and an override, when blind too", function(t)
  h.begin(t, "grid boss", { ["s.b"] = false })
  t.override("p.limit", 0, "1m")
  t.set("s.b", true)
  t.expect("p.limit", 10)
  h.refused('interlock "grid"', t.override, "p.limit", 43, "1m")
  t.set("s.b", nil)
  t.crash "1h"
  t.expect("p.limit", 42)
end)

scenario("a deadband does not leave the device outside a limit", function(t)
  h.begin(t, "follow cap", { ["s.x"] = 102, ["s.y"] = 200, ["p.limit"] = 0 })
  t.set("s.y", 100)
  assert(t.get "p.limit" == 100)
end)

scenario("an override follows a device that is renamed", function(t)
  t.override("p.pump", false, "1h")
  t.reload "renamed.lua"
  t.advance "59m"
  t.expect("q.pump", false)
  t.crash()
  t.expect("q.pump", false)
  t.advance "1m"
  t.expect("q.pump", true)
end)

scenario("what a blind interlock keeps follows a device that is renamed", function(t)
  h.begin(t, "heat grid", { ["s.y"] = 55, ["s.b"] = true })
  t.offline "s"
  t.advance "1m"
  t.reload "renamed.lua"
  for _, step in ipairs { "crash", "restart", "reload" } do
    t.advance "1h"
    t.expect("q.relay", false)
    t.expect("q.limit", 10) -- "heat" asks for 0, within the limit of "grid"
    t[step]()
  end
  t.set("q.y", 20)
  t.expect("q.limit", 42)
  t.set("q.b", false)
  t.expect("q.limit", 900)
end)
