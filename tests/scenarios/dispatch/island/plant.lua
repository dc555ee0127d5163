-- An island: 15 kWh at 95 % each way, with a monitor that shows whole percent, a charge controller that
-- throttles the PV when the bank is full, a 4 kW generator, and a 1 kW pump on io.relay3.
-- `p.load` and `p.pv` give kW for an hour of the day. A scenario changes `p` as it goes.

local seconds = include "../seconds.lua"

local function sun(hour)
  return hour > 7 and hour < 17 and 3 * math.sin((hour - 7) / 10 * math.pi) ^ 2 or 0
end

return function(t, start, given)
  local p = {
    soc = 60, kw = 4, sky = 1, fuel = 0, pumped = 0, unserved = 0, lowest = 100, runs = {},
    load = function() return 0.5 end,
  }
  function p.pv(hour) return p.sky * sun(hour) end
  for key, value in pairs(given or {}) do
    p[key] = value
  end
  t.at(start)

  local function turn_engine()
    local turning = t.get "io.relay1" and not p.broken or false
    if t.get "io.relay1" == nil then
      turning = p.turning or false
    end
    if turning and not p.turning then
      p.runs[#p.runs + 1] = { hour = t.now() % 86400 / 3600, minutes = 0, soc = p.soc }
      p.fuel = p.fuel + 0.1
    end
    p.turning = turning
    t.set("io.input1", turning)
  end

  -- Gives what the bank takes, and what of that comes from the generator and the sun, in kW.
  local function flows(load, pv)
    local room = (100 - p.soc) * 0.15 * 60 / 0.95
    room = p.tapers and math.min(room, 0.25 + (100 - p.soc) * 0.3) or room
    local offered = p.turning and t.get "io.relay2" ~= false and not p.no_charger and p.kw or 0
    local sunshine = math.min(pv, load + room)
    local made = math.min(offered, load + room - sunshine)
    return made + sunshine - load, made, sunshine
  end

  local function minute()
    local hour = t.now() % 86400 / 3600
    local function drawn()
      p.pumping = t.get "io.relay3" or t.get "io.relay3" == nil and p.pumping
      return p.load(hour) + (p.pumping and 1 or 0)
    end
    if not p.frozen then
      t.set("bank.soc", math.floor(p.soc + 0.5))
    end
    t.set("bank.load_power", math.floor(drawn() * 1000 + 0.5))
    t.set("bank.pv_power", math.floor(select(3, flows(drawn(), p.pv(hour))) * 1000 + 0.5))
    t.advance "1s"
    turn_engine()
    t.advance "1s"
    local load = drawn()
    t.set("bank.load_power", math.floor(load * 1000 + 0.5))
    local taken, made = flows(load, p.pv(hour))
    p.soc = p.soc + (taken > 0 and taken * 0.95 or taken / 0.95) / 60 / 0.15
    p.unserved, p.soc = p.unserved + math.max(-p.soc, 0) * 0.15, math.max(p.soc, 0)
    p.lowest, p.pumped = math.min(p.lowest, p.soc), p.pumped + (p.pumping and 1 or 0) / 60
    if p.turning then
      local run = p.runs[#p.runs]
      run.minutes, run.to, p.fuel = run.minutes + 1, p.soc, p.fuel + (0.24 + 0.24 * made) / 60
    end
    t.advance(60 - t.now() % 60)
  end

  function p.run(time, stop)
    for _ = 1, seconds(time) // 60 do
      minute()
      if stop and stop() then
        return true
      end
    end
  end

  for _, relay in ipairs { "io.relay1", "io.relay2", "io.relay3", "io.input1" } do
    t.set(relay, false)
  end
  return p
end
