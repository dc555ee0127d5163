scenario("fuel is counted for the start, for each hour and for each kWh under load", function(t)
  t.set("settings.rated_mode", "on")
  t.advance "2h6m"
  t.set("settings.rated_mode", "off")
  t.advance "5h"
  t.expect("rated.fuel_used", 0.1 + 2.2 * 0.6 + 8 * 0.25, 0.005)
  t.set("settings.rated_mode", "on")
  t.advance "6m"
  t.expect("rated.fuel_used", 3.42 + 0.1 + 0.06, 0.05)
end)

scenario("the count only rises, through a reload, a crash and a meter that drops out", function(t)
  t.set("meter.power", 2000)
  t.set("io.input1", true)
  t.set("settings.metered_mode", "on")
  local last = 0
  for minute = 1, 60 do
    t.advance "1m"
    if minute == 10 then t.reload() end
    if minute == 23 then t.crash "1s" end
    if minute == 30 then t.offline "meter" end
    if minute == 40 then t.online "meter" end
    assert(t.get "metered.fuel_used" >= last)
    last = t.get "metered.fuel_used"
  end
  t.expect("metered.fuel_used", 0.1 + 0.6 + 2 * 0.25, 0.1)
end)

scenario("an engine that does not start burns nothing", function(t)
  t.set("meter.power", 0)
  t.set("io.input1", false)
  t.set("settings.metered_mode", "on")
  t.advance "1h"
  t.expect_alarm("metered.fail_to_start", true)
  t.expect("metered.fuel_used", 0)
end)
