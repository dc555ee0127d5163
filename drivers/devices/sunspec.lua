-- Any SunSpec inverter, meter or battery. Every tag is declared here without an address, and
-- `explore` offers those that the device's models have.

local control = require "wattloop.common.sunspec_control"
local inverter = require "wattloop.common.inverter"
local map = require "wattloop.common.sunspec_map"
local points = require "wattloop.common.sunspec_points"

local NAMED_INPUTS, MAX_INPUTS = 12, 48
local WALK_SECONDS = 300
local INVERTERS = { 101, 102, 103, 111, 112, 113, 701 }
local METERS = { 201, 202, 203, 204, 211, 212, 213, 214 }

local function fast(unit, description)
  return { unit = unit, description = description }
end

local function slow(unit, description)
  return { unit = unit, description = description, poll = "slow" }
end

local function total(description, counts)
  return { unit = "kWh", description = description, poll = "slow", counter = true, counts = counts }
end

local function sum(_, ...)
  local values, watts = table.pack(...), nil
  for index = 1, values.n do
    watts = values[index] and (watts or 0) + values[index] or watts
  end
  return watts
end

local tags = {
  energy = total("AC energy made in all", "power"),
  state = { kind = "text", choices = points.RUN_STATES, description = "What the inverter is doing" },
  fault = {
    kind = "boolean", alarm = "critical", description = "The inverter has stopped for a fault",
    value = function(_, state, made)
      if made ~= 0 then
        return state == "fault"
      end
    end,
  },
  grid_connected = {
    kind = "boolean", description = "Connected to the grid", value = function(_, code) return code == 1 end,
  },
  grid_power = fast("W", "The meter behind an inverter: positive imports"),
  temperature = slow("°C", "Inside the cabinet"),
  heat_sink_temperature = slow("°C", "Heat sink"),
  insulation_resistance = slow("kΩ", "From the DC side to earth"),
  rated_power = slow("W", "From the nameplate"),
  max_power = slow("W", "The most that it is set to give"),
  dc_voltage = fast("V", "DC side"),
  dc_current = fast("A", "DC side"),
  dc_power = fast("W", "DC side, with a battery if there is one"),
  pv_power = { unit = "W", description = "Solar power, on the DC side", partial = true, value = sum },
  soc = fast("%", "State of charge"),
  soh = slow("%", "State of health"),
  battery_state = { kind = "text", choices = points.CHARGE_STATES, description = "What the battery is doing" },
  battery_voltage = fast("V", "Battery voltage"),
  battery_current = fast("A", "Positive discharges"),
  battery_power = { unit = "W", description = "Positive discharges", value = sum },
  battery_capacity = slow("kWh", "From the nameplate"),
  battery_rated_power = slow("W", "The most that the battery takes or gives"),
  battery_cycles = slow(nil, "Cycles so far"),
  max_cell_voltage = slow("V", "Highest cell"),
  min_cell_voltage = slow("V", "Lowest cell"),
  pv_limit = control.declare("pv_limit", { min = 0, max = 1e7, description = "The most AC power that it may give" }),
  setpoint = control.declare("setpoint", {
    min = -1e7, max = 1e7, description = "Forced battery power: positive discharges, negative charges, 0 holds",
  }),
}

-- What an inverter and a meter both have. A meter behind an inverter has it after `meter_`.
for prefix, sign in pairs { [""] = "an inverter's output, or a meter's import", meter_ = "positive imports" } do
  for name, description in pairs { manufacturer = "Maker", model = "Model", serial = "Serial number" } do
    tags[prefix .. name] = { kind = "text", poll = "slow", description = description }
  end
  tags[prefix .. "firmware"] = { kind = "text", poll = "slow", description = "Firmware version" }
  tags[prefix .. "power"] = fast("W", "Active power: " .. sign)
  tags[prefix .. "apparent_power"] = fast("VA", "Apparent power")
  tags[prefix .. "reactive_power"] = fast("var", "Reactive power, with the device's own sign")
  tags[prefix .. "power_factor"] = {
    description = "From -1 to 1, with the device's own sign",
    value = function(_, factor) return math.abs(factor) > 1 and factor / 100 or factor end,
  }
  tags[prefix .. "current"] = fast("A", "Sum of the phases")
  tags[prefix .. "average_voltage"] = fast("V", "Line to neutral")
  tags[prefix .. "frequency"] = fast("Hz", "Frequency")
  local traded = prefix == "" and "power" or "grid_power"
  tags[prefix .. "import_energy"] = total("Imported in all", traded)
  tags[prefix .. "export_energy"] = total("Exported in all", "-" .. traded)
  for phase = 1, 3 do
    local line = ("%sl%d_"):format(prefix, phase)
    tags[line .. "voltage"] = fast("V", "Line to neutral")
    tags[line .. "current"] = fast("A", "Current")
    tags[line .. "power"] = fast("W", "Active power: " .. sign)
    tags[prefix .. points.BETWEEN[phase]] = slow("V", "Line to line")
  end
end
for input = 1, NAMED_INPUTS do
  for name, unit in pairs { voltage = "V", current = "A", power = "W" } do
    tags[("pv%d_%s"):format(input, name)] = slow(unit, "One solar input")
  end
end
for _, bits in ipairs { points.INVERTER_EVENTS, points.METER_EVENTS, points.BATTERY_EVENTS } do
  inverter.declare_flags(tags, bits)
end

-- A survey is one look at a device: { device, models, found }. The first model to offer a tag has it.

-- The first model with one of these ids; with `part`, only from that part of the device.
local function first_of(survey, ids, part)
  for _, id in ipairs(ids) do
    for _, model in ipairs(survey.models) do
      if model.id == id and (not part or model.part == part) then
        return model
      end
    end
  end
end

-- The last value above 0 that the point showed. A battery that sleeps must not lose its tags.
local function last_positive(survey, model, name)
  if not model then
    return nil
  end
  local shown, key = survey.device.state.shown, name .. model.at
  local value = map.value(survey.device, model, points[model.id][name])
  shown[key] = value and value > 0 and value or shown[key]
  return shown[key]
end

local function offer(survey, name, found)
  survey.found[name] = survey.found[name] or found
end

local function offer_identity(survey, common, prefix)
  local places = { manufacturer = { 2, 16 }, model = { 18, 16 }, firmware = { 42, 8 }, serial = { 50, 16 } }
  for name, place in pairs(common and places or {}) do
    if map.text(survey.device, common, place[1], place[2]) ~= "" then
      offer(survey, prefix .. name, { holding = common.at + place[1], type = "text", count = place[2] })
    end
  end
end

-- These are offered even while they are "not implemented", as they are at night. Any other point is
-- offered once it has shown a value.
local ALWAYS = {
  power = true, energy = true, current = true, frequency = true, l1_voltage = true, l1_current = true, state = true,
}

-- `how` may have `prefix`, `events`, and `reversed` for a meter whose power is positive on export.
local function offer_model(survey, model, how)
  for name, point in pairs(model and points[model.id] or {}) do
    local shown = map.fits(model, point) and map.value(survey.device, model, point)
    local register, tag = map.register(model, point), (how.prefix or "") .. name
    if shown or (how.always and ALWAYS[name] and map.fits(model, point)) then
      if name == "events" then
        register.valid = { 0, 0x7FFFFFFF }
        for _, flag in pairs(how.events) do
          offer(survey, flag[1], { from = { register } })
        end
      elseif name == "connection" then
        offer(survey, "grid_connected", { from = { register } })
      elseif name == "power_factor" then
        offer(survey, tag, { from = { register } })
      else
        register.scale = how.reversed and (name == "power" or name:find "^l%d_power") and -1 or register.scale
        offer(survey, tag, register)
      end
    end
  end
end

-- `common` is the meter's own model 1, if it has one.
local function offer_meter(survey, meter, common, prefix)
  local device = survey.device
  local positive = device.options.meter_positive
  if positive == "auto" then
    positive = "import"
    for _, model in ipairs(survey.models) do
      positive = model.id == 1 and map.text(device, model, 2, 16):find "^SolarEdge" and "export" or positive
    end
  end
  offer_identity(survey, common, prefix)
  offer_model(survey, meter, {
    prefix = prefix, always = true, events = points.METER_EVENTS, reversed = positive == "export",
  })
  local role = common and map.text(device, common, 34, 8) or ""
  if prefix ~= "" and not role:find "Production" and not role:find "Consumption" then
    offer(survey, "grid_power", survey.found.meter_power)
  end
end

-- "pv", "battery" or "charging". In model 160 only a name tells, and Fronius alone gives one.
local function role_of_input(survey, model, from)
  if model.id == 714 then
    return ({ [0] = "pv", "battery" })[map.value(survey.device, model, { from, "u16" })]
  end
  local name = map.text(survey.device, model, from + 1, 8)
  return name:find "^StCha" and "charging" or name:find "^StDisCha" and "battery" or "pv"
end

-- Gives the powers of the solar inputs, and those of the battery's.
local function offer_inputs(survey, model)
  local inputs, solar, battery = points.inputs[model.id], {}, {}
  for index = 1, math.min((model.length - inputs.first) // inputs.size, MAX_INPUTS) do
    local from = inputs.first + (index - 1) * inputs.size
    local input, role = inputs.points(from), role_of_input(survey, model, from)
    local power = map.register(model, input.power)
    if role == "pv" then
      solar[#solar + 1] = power
      for name, point in pairs(#solar <= NAMED_INPUTS and input or {}) do
        if map.value(survey.device, model, point) then
          offer(survey, ("pv%d_%s"):format(#solar, name), map.register(model, point))
        end
      end
    elseif role then
      power.scale = role == "charging" and -1 or nil
      battery[#battery + 1] = power
    end
  end
  return solar, battery
end

-- Inverters without a battery list the storage models too, empty or full of zeros.
local function offer_battery(survey, part)
  local found = {}
  for _, id in ipairs { 802, 124, 713 } do
    local model = first_of(survey, { id }, id ~= 802 and part or nil)
    if last_positive(survey, model, "soc")
      or last_positive(survey, model, id == 124 and "battery_rated_power" or "battery_capacity") then
      offer_model(survey, model, { events = points.BATTERY_EVENTS })
      found[id] = model
    end
  end
  return next(found) and found
end

-- With a battery on the same DC side, the solar power is known only if the inputs are told apart.
local function offer_solar(survey, part, has_battery)
  local model, solar, battery = first_of(survey, { 160, 714 }, part), {}, {}
  if model then
    solar, battery = offer_inputs(survey, model)
  end
  if #battery > 0 and has_battery then
    offer(survey, "battery_power", { from = battery })
  end
  if #solar > 0 and (not has_battery or #battery > 0 or model.id == 714) then
    offer(survey, "pv_power", { from = solar })
  elseif not has_battery then
    offer(survey, "pv_power", survey.found.dc_power)
  end
end

local function full_power(survey, part)
  local function from(id, name)
    return last_positive(survey, first_of(survey, { id }, part), name)
  end
  return from(121, "max_power") or from(702, "max_power") or from(120, "rated_power") or from(702, "rated_power")
    or survey.device.options.rated_power
end

local function offer_outputs(survey, part, batteries)
  local device, full = survey.device, full_power(survey, part)
  local function try(name, ways, id, power)
    survey.found[name] = survey.found[name]
      or control.offer(device, name, ways[id], first_of(survey, { id }, part), power)
  end
  try("pv_limit", control.LIMITS, 123, full)
  try("pv_limit", control.LIMITS, 704, full)
  if batteries then
    try("setpoint", control.SETPOINTS, 124, last_positive(survey, batteries[124], "battery_rated_power"))
  end
end

-- When its own bus times out, a Fronius sends a model of zeros in the state "fault". Its total tells.
local function fault_sources(survey, main)
  local sends_zeros = main.id <= 103 and map.is_made_by(survey.device, main, "Fronius")
  return { "state", sends_zeros and { holding = main.at + points[main.id].energy[1], type = "u32" } or nil }
end

local function offer_all(survey)
  local main, meter = first_of(survey, INVERTERS), first_of(survey, METERS)
  if meter and not main then
    offer_meter(survey, meter, meter.part, "")
  end
  local part = main and main.part or first_of(survey, { 1 })
  offer_identity(survey, part, "")
  offer_model(survey, main, { always = true, events = points.INVERTER_EVENTS })
  offer(survey, "fault", main and survey.found.state and { from = fault_sources(survey, main) })
  local batteries = offer_battery(survey, part)
  for _, id in ipairs { 701, 120, 121, 122, 702, 714 } do
    offer_model(survey, first_of(survey, { id }, part), { events = points.INVERTER_EVENTS })
  end
  if not batteries then
    survey.found.battery_capacity, survey.found.battery_rated_power = nil, nil
  end
  offer_solar(survey, part, batteries)
  offer_outputs(survey, part, batteries)
  if meter and main then
    offer_meter(survey, meter, meter.part ~= part and meter.part, "meter_")
  end
end

-- A walk takes a request or two for each model. Between walks it is enough that the last has not moved.
local function explore(device)
  local state = device.state
  if state.walk_at and device:now() < state.walk_at and map.is_in_place(device, state.last) then
    return nil
  end
  local survey, chain, readable = { device = device, models = map.walk(device), found = {} }, {}, {}
  if #survey.models == 0 then
    device:refuse "the SunSpec map is empty"
  end
  for index, model in ipairs(survey.models) do
    chain[index] = model.id .. "@" .. model.at
  end
  if state.chain ~= table.concat(chain, " ") then
    state.chain, state.shown = table.concat(chain, " "), {}
  end
  offer_all(survey)
  for _, model in ipairs(survey.models) do
    readable[#readable + 1] = model.body and { holding = model.at, count = model.length } or nil
  end
  local last = survey.models[#survey.models]
  state.last, state.walk_at = { id = last.id, at = last.at, length = last.length }, device:now() + WALK_SECONDS
  return { tags = survey.found, limits = { readable = #readable > 0 and readable or nil } }
end

return {
  description = "SunSpec inverters, meters and batteries: SMA, Fronius, SolarEdge and others",
  line = { timeout = "3s" },
  limits = { write_single = false },
  needs_control = true,
  options = {
    base = { kind = "integer", min = 0, max = 65000, optional = true, description = "Where the map starts" },
    meter_positive = {
      choices = { "auto", "import", "export" }, default = "auto", description = "What the meter calls positive",
    },
    rated_power = {
      kind = "number", min = 1, max = 1e7, optional = true, description = "In W, for an inverter that does not tell it",
    },
  },
  identify = map.find,
  explore = explore,
  tags = tags,
}
