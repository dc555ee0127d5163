-- What Eastron's SDM meters share: every measurement is a float in two input registers.

local eastron = {}

-- The meters miss a request that follows a reply too closely.
eastron.GAP = "100ms"

function eastron.float(address, unit, description, poll)
  return { input = address, type = "f32", unit = unit, description = description, poll = poll }
end

-- `most_kw` is well above what the meter can carry, with current transformers too.
function eastron.energy(address, unit, description, most_kw)
  local tag = eastron.float(address, unit, description, "slow")
  tag.counter, tag.max_rise = true, most_kw
  return tag
end

function eastron.add_totals(tags, most_kw)
  local float, energy = eastron.float, eastron.energy
  tags.frequency = float(0x46, "Hz", "Frequency")
  tags.import_energy = energy(0x48, "kWh", "Imported in all", most_kw)
  tags.export_energy = energy(0x4A, "kWh", "Exported in all", most_kw)
  tags.import_energy.counts, tags.export_energy.counts = "power", "-power"
  tags.import_reactive_energy = energy(0x4C, "kvarh", "Reactive energy imported", most_kw)
  tags.export_reactive_energy = energy(0x4E, "kvarh", "Reactive energy exported", most_kw)
  -- A setting of the meter can make these import less export, so they may fall.
  tags.total_energy = float(0x156, "kWh", "Total active energy", "slow")
  tags.total_reactive_energy = float(0x158, "kvarh", "Total reactive energy", "slow")
end

-- Both kinds answer each other's requests, with numbers that look right and are not.
function eastron.wrong_driver(addresses, value, description)
  local from = {}
  for index, address in ipairs(addresses) do
    from[index] = { input = address, type = "f32" }
  end
  return { from = from, partial = true, kind = "boolean", value = value, alarm = "warning", description = description }
end

-- The meters name no model in a register that all of them have, so they are told by what they
-- measure: mains at 50 or 60 Hz, with or without a second phase.
function eastron.identify(device, three_phase)
  local frequency, _, exception = device:try_read "frequency"
  if exception == 1 or exception == 2 then
    device:refuse "not an Eastron meter: it has no frequency at input register 70; try `wattloop scan`"
  end
  if not frequency or frequency < 45 or frequency > 65 then
    return false
  end
  local second = device:try_read { input = 2, type = "f32" }
  return (second ~= nil and second > 50) == three_phase
end

return eastron
