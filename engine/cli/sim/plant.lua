-- The wiring between simulated devices. It knows no driver: it goes by the customary names of tags,
-- by the dashboard's power flow, and by the plant file, which each function here gets first.
--
-- Whatever a device does by itself, such as obeying a setpoint or a limit, is left to its model. So
-- each power is read back before it is added up, and a value that was set by hand counts too.
local has, access = ...
local plant = {}

local GRID_SUN_W, GRID_LOAD_W = 3500, 600
local BANK_SUN_W, BANK_LOAD_W, BANK_KWH = 500, 900, 2.4
local GENERATOR_W, CRANK_S = 1500, 3
local MAINS_V = 230

local held = {} -- by name, what was set by hand
local totals = {} -- by tag, a charge or a counter, finer than its register
local powers = {} -- plant.sun and plant.load
local parts, elapsed, hour, cranked, started = nil, 0, 12, 0, false

local function clamp(number, least, most) return math.min(math.max(number, least), most) end
local function round(number) return math.floor(number + 0.5) end

-- Nil for what the device lacks.
local function read(name)
  if not has(name) then return nil end
  local known, value = pcall(access, name)
  if known then return value end
end

-- Leaves out what the device lacks, works out by itself, or has no room for.
local function show(name, value)
  if not held[name] and has(name) then pcall(access, name, value) end
end

local function count(name, more, most)
  local total = totals[name] or read(name)
  if type(total) ~= "number" then return end
  totals[name] = clamp(total + more, 0, most or math.huge)
  pcall(access, name, totals[name])
end

-- For the plant file.
function _G.get(name) return access(name) end

function _G.set(name, value)
  if held[name] then return end
  totals[name] = nil
  access(name, value)
end

-- The plant file

local function expect(sound, place, what)
  if not sound then error(("`%s` takes %s"):format(place, what)) end
end

local function is_number(value, place)
  expect(type(value) == "number" and value > 0 and value < math.huge, place, "a number above 0")
end

local function is_power(value, place)
  expect(type(value) == "function" or type(value) == "number" and value >= 0 and value < math.huge, place,
    "a number of watts, or a function of the hour")
end

local function is_tag(value, place)
  expect(type(value) == "string", place, "the name of a tag")
  local known, problem = pcall(access, value)
  if not known then error(("`%s`: %s"):format(place, problem)) end
end

local function is_battery(value, place)
  expect(type(value) == "string" and has(value .. ".ac_power"), place, "the name of a battery with an ac_power")
end

local function is_a(kind)
  return function(value, place) expect(type(value) == kind, place, "a " .. kind) end
end

local function list_of(check)
  return function(list, place)
    expect(type(list) == "table" and (list[1] or not next(list)), place, "a list")
    for index, value in ipairs(list) do check(value, ("%s[%d]"):format(place, index)) end
  end
end

local function table_of(checks, ...)
  local required = { ... }
  return function(given, place)
    expect(type(given) == "table", place, "a table")
    local prefix, keys = place and place .. "." or "", {}
    for key in pairs(checks) do keys[#keys + 1] = key end
    table.sort(keys)
    for key, value in pairs(given) do
      if not checks[key] then
        error(("no key `%s%s`; there are %s"):format(prefix, key, table.concat(keys, ", ")))
      end
      checks[key](value, prefix .. key)
    end
    for _, key in ipairs(required) do checks[key](given[key], prefix .. key) end
  end
end

local check_file = table_of {
  sun = is_power, load = is_power, grid = is_tag, start = is_a "function", step = is_a "function",
  loads = list_of(table_of({ output = is_tag, power = is_power, on = is_a "boolean" }, "output", "power")),
  generator = table_of({ output = is_tag, running = is_tag, contactor = is_tag, power = is_power }, "output"),
  bank = table_of {
    volts = is_number, capacity_kwh = is_number, sun = is_power, load = is_power, batteries = list_of(is_battery),
  },
}

-- What the site consists of

local function has_all(device, ...)
  for _, name in ipairs { ... } do
    if not has(device .. "." .. name) then return false end
  end
  return true
end

local function sort_devices(devices)
  local taken = {}
  for _, device in ipairs(devices) do
    if has_all(device, "soc", "ac_power") then
      table.insert(parts.batteries, device)
      taken[device] = true
    elseif has_all(device, "soc", "charge_current", "load_current") then
      parts.bank, taken[device] = parts.bank or device, true
    elseif has_all(device, "pv_power") then
      table.insert(parts.inverters, device)
      taken[device] = true
    end
  end
  return taken
end

local function meter_at(tag, scale)
  return { tag = tag, device = tag:match "^[^.]*", scale = scale or 1 }
end

-- The terms of the power flow that are meters of their own, and have no other role yet.
local function meters_in(terms, taken)
  local meters = {}
  for _, term in ipairs(terms) do
    local meter = meter_at(term.tags[1], term.scale)
    if #term.tags == 1 and not taken[meter.device] and not taken[meter.tag] then
      meters[#meters + 1], taken[meter.tag] = meter, true
    end
  end
  return meters
end

-- A meter with a name that tells nothing is on the grid, if it is the only one.
local function spare_meter(devices, taken)
  local spare = {}
  for _, device in ipairs(devices) do
    if has_all(device, "power", "import_energy") and not taken[device .. ".power"] then
      spare[#spare + 1] = meter_at(device .. ".power")
    end
  end
  return #spare == 1 and spare or {}
end

function plant.start(file, devices, flow)
  check_file(file)
  parts = { batteries = {}, inverters = {} }
  local taken = sort_devices(devices)
  parts.grid = meters_in(file.grid and { { tags = { file.grid } } } or flow.grid, taken)
  for _, role in ipairs { "solar", "generator", "load" } do parts[role] = meters_in(flow[role], taken) end
  if #parts.grid == 0 then parts.grid = spare_meter(devices, taken) end
  parts.island = parts.bank and #parts.grid == 0 and #parts.inverters == 0
  if parts.bank then
    local blocks = round((read(parts.bank .. ".battery_voltage") or 0) / 12.5)
    parts.volts = (file.bank or {}).volts or 12 * math.max(blocks, 1)
  end
  if file.start and not started then file.start() end
  started = true
end

-- One step

-- A plain number wavers a little, as real powers do: a meter that stands still counts as frozen.
local function watts(given, phase)
  if type(given) == "function" then return math.max(given(hour), 0) end
  return given * (1 + 0.03 * math.sin(elapsed / 7 + phase) + 0.01 * math.sin(elapsed * 1.3 + phase))
end

local function own_power(name, given, phase)
  if not held[name] then powers[name] = round(watts(given, phase)) end
  return powers[name]
end

local function switched_w(loads)
  local sum = 0
  for index, load in ipairs(loads or {}) do
    if read(load.output) == (load.on ~= false) then sum = sum + watts(load.power, index) end
  end
  return sum
end

local function batteries_w(batteries)
  local sum = 0
  for _, device in ipairs(batteries) do sum = sum + (read(device .. ".ac_power") or 0) end
  return sum
end

local function show_phase(prefix, power)
  local apparent = math.abs(power) / 0.95
  show(prefix .. "current", apparent / MAINS_V)
  show(prefix .. "apparent_power", apparent)
  show(prefix .. "reactive_power", apparent * 0.31)
end

-- Shares a power between meters, and gives what they then read. Without one to set, they are only read.
local function run_meters(meters, power, hours)
  local sum = 0
  for _, meter in ipairs(meters) do
    if power then show(meter.tag, round(power / #meters) / meter.scale) end
    local shown, device = read(meter.tag) or 0, meter.device .. "."
    sum = sum + shown * meter.scale
    if power and meter.tag == device .. "power" then
      local kwh = shown * math.abs(meter.scale) * hours / 1000
      show_phase(device, shown)
      for phase = 1, 3 do
        show(("%sl%d_power"):format(device, phase), round(shown / 3))
        show_phase(("%sl%d_"):format(device, phase), shown / 3)
      end
      count(device .. "import_energy", math.max(kwh, 0))
      count(device .. "export_energy", math.max(-kwh, 0))
      count(device .. "total_energy", math.abs(kwh))
    end
  end
  return sum
end

local function run_generator(generator, seconds)
  if not generator then return run_meters(parts.generator) end
  cranked = read(generator.output) and cranked + seconds or 0
  local running = cranked >= CRANK_S
  if generator.running then
    show(generator.running, running)
    running = read(generator.running)
  end
  local loaded = running and (not generator.contactor or read(generator.contactor))
  local power = loaded and watts(generator.power or GENERATOR_W, 4) or 0
  run_meters(parts.generator, power, seconds / 3600)
  return power
end

-- Gives what the inverter feeds to the house. One that knows the house's load gets `load` as that.
local function run_inverter(device, sun, load)
  if not held[device .. ".power"] then show(device .. ".pv_power", round(sun)) end
  show(device .. ".load_power", round(math.max(load, 0)))
  return read(device .. ".power") or (read(device .. ".load_power") or 0) - (read(device .. ".grid_power") or 0)
end

-- Shows a current of the bank's controller, counts its Ah, and gives the power that it then stands for.
local function run_current(name, power, volts, hours, ...)
  local prefix = parts.bank .. "."
  show(prefix .. name, power / volts)
  local amps = read(prefix .. name) or 0
  for _, counter in ipairs { ... } do count(prefix .. counter, amps * hours) end
  return amps * volts
end

-- An empty bank gives nothing, and a full one takes only what is drawn from it. Gives what it supplies.
local function run_bank(capacity_kwh, sun, charger, load, hours)
  local prefix = parts.bank .. "."
  local soc, volts = totals[prefix .. "soc"] or read(prefix .. "soc") or 0, read(prefix .. "battery_voltage")
  -- At first the device shows its model's voltage, which may be that of another bank.
  volts, parts.bank_runs = math.max(parts.bank_runs and volts or parts.volts, 1), true
  load = clamp(load, 0, soc > 0 and math.huge or sun + charger)
  if soc >= 100 then
    charger = math.min(charger, load)
    sun = math.min(sun, load - charger)
  end
  if not has(prefix .. "external_charge_current") then sun, charger = sun + charger, 0 end
  sun = run_current("charge_current", sun, volts, hours, "charge_ah", "total_in_ah")
  charger = run_current("external_charge_current", charger, volts, hours, "total_in_ah")
  load = run_current("load_current", load, volts, hours, "load_ah", "total_out_ah")
  load = load + run_current("external_load_current", 0, volts, hours, "total_out_ah")
  for name, power in pairs { pv_power = sun, charge_power = sun, load_power = load } do show(prefix .. name, power) end
  count(prefix .. "pv_energy", sun * hours / 1000)
  count(prefix .. "load_energy", load * hours / 1000)
  local charge = sun + charger - load
  count(prefix .. "soc", charge * hours / 10 / capacity_kwh, 100)
  local per_12_v = 11.9 + 0.01 * soc + 0.018 * charge / parts.volts
  show(prefix .. "battery_voltage", clamp(per_12_v, 10.5, 14.4) * parts.volts / 12)
  return load
end

-- The house hangs on the bank, and the batteries and the generator are on the same side.
local function run_island(file, generator, hours)
  local sun = own_power("plant.sun", file.sun or BANK_SUN_W, 0)
  local load = own_power("plant.load", file.load or BANK_LOAD_W, 2) + switched_w(file.loads)
  run_meters(parts.solar, sun, hours)
  run_meters(parts.load, load, hours)
  run_bank((file.bank or {}).capacity_kwh or BANK_KWH, sun, generator, load - batteries_w(parts.batteries), hours)
end

-- What a bank beside the grid leaves to the house: the part of its load that it does not supply.
local function run_side_bank(bank, generator, hours)
  local load, sun = watts(bank.load or BANK_LOAD_W, 3), watts(bank.sun or BANK_SUN_W, 1)
  return load - run_bank(bank.capacity_kwh or BANK_KWH, sun, generator, load - batteries_w(bank.batteries or {}), hours)
end

local function run_house(file, generator, hours)
  local sun = own_power("plant.sun", file.sun or GRID_SUN_W, 0) / math.max(#parts.solar + #parts.inverters, 1)
  local load = own_power("plant.load", file.load or GRID_LOAD_W, 2) + switched_w(file.loads)
  if #parts.load > 0 then load = run_meters(parts.load, load, hours) end
  load = load + (parts.bank and run_side_bank(file.bank or {}, generator, hours) or -generator)
  load = load - run_meters(parts.solar, sun * #parts.solar, hours) - batteries_w(parts.batteries)
  local grid = load
  for _, device in ipairs(parts.inverters) do grid = grid - run_inverter(device, sun, load / #parts.inverters) end
  for _, device in ipairs(parts.inverters) do
    if not read(device .. ".load_power") then show(device .. ".grid_power", round(grid)) end
  end
  run_meters(parts.grid, grid, hours)
end

function plant.step(file, seconds, time_of_day)
  elapsed, hour = elapsed + seconds, time_of_day
  local run = parts.island and run_island or run_house
  run(file, run_generator(file.generator, seconds), seconds / 3600)
  if file.step then file.step(seconds, hour) end
end

-- Orders

function plant.access(_, name, value)
  powers[name] = value or powers[name]
  return powers[name]
end

function plant.hold(_, name, on)
  held[name], totals[name] = on or nil, nil
end

return plant
