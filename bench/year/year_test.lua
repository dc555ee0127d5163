scenario("a year, with a new value each minute", function(t)
  t.at "2026-01-01 00:00"
  for minute = 0, 365 * 1440 - 1 do
    t.set("solar.soc", 50 - 40 * math.cos(minute / 1440 * 2 * math.pi))
    t.advance(60)
  end
  assert(#t.notifications() == 365)
end)
