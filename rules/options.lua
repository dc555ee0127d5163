-- Checks the options of the library's parts while the site loads. Not for use in a site.
--
-- A schema maps each key to a field, such as `options.number { min = 0, default = 10 }`. A field
-- without `default` or `optional` is required. The checked table has the defaults filled in, and
-- durations in seconds. What only the engine can check is collected for the rule's `needs`.

local tools = ...
local options = {}

local LONGEST_NAME, LONGEST_LABEL = 48, 120
local LONGEST_LIST = 64
local LEAST_LIKELY_WATTS = 30
local LONGEST_DURATION = 366 * 86400

-- Where a value stands: `path` for the message, `key` to find its line. That is the outermost key,
-- since an inner one, such as start_at, may stand in several of the tables.
local function inside(place, key)
  local step = type(key) == "number" and ("[%d]"):format(key) or (place.path == "" and "" or ".") .. key
  return { title = place.title, needs = place.needs, path = place.path .. step, key = place.key or key }
end

local function fail(place, format, ...)
  local prefix = place.path == "" and "" or place.path .. ": "
  tools.refuse(place.key or "", ("%s: %s%s"):format(place.title, prefix, format:format(...)))
end

local function shown(value)
  if type(value) == "string" then
    return ('"%s"'):format(value)
  end
  return (type(value) == "table" or type(value) == "function") and "a " .. type(value) or tostring(value)
end

local function expect(place, sound, what, value)
  if not sound then
    fail(place, "expected %s, found %s", what, shown(value))
  end
  return value
end

local function sorted_keys(map)
  local keys = {}
  for key in pairs(map) do
    keys[#keys + 1] = key
  end
  table.sort(keys)
  return keys
end

local function need(place, entry)
  place.needs[#place.needs + 1] = entry
end

-- Makes a kind of field from `check(value, place, field)`, which returns the value to use.
local function kind(check)
  return function(field)
    field = field or {}
    field.check = check
    return field
  end
end

local function check_field(field, value, place)
  if value == nil then
    value = field.default
  end
  if value ~= nil then
    return field.check(value, place, field)
  elseif not field.optional then
    fail(place, "this option is required%s", field.example and ", such as " .. field.example or "")
  end
end

local function check_table(given, place, schema)
  local known, checked = sorted_keys(schema), {}
  expect(place, type(given) == "table", "{ key = value, ... }", given)
  for key, value in pairs(given) do
    if type(key) ~= "string" then
      fail(place, "%s needs the name of its option: key = value", shown(value))
    end
  end
  for _, key in ipairs(sorted_keys(given)) do
    if not schema[key] then
      local at = { title = place.title, path = place.path, key = key }
      fail(at, 'unknown option "%s"%s', key, tools.suggest(key, known))
    end
  end
  for _, key in ipairs(known) do
    checked[key] = check_field(schema[key], given[key], inside(place, key))
  end
  return checked
end

local function check_number(value, place, field)
  local min, max = field.min or -math.huge, field.max or math.huge
  local range = field.max and (" from %g to %g"):format(min, max) or field.min and (" of at least %g"):format(min)
  local sound = type(value) == "number" and math.abs(value) < math.huge and value >= min and value <= max
  if sound and field.watts and value > 0 and value < LEAST_LIKELY_WATTS then
    tools.warn(place.key, ("%s: %s is in W; for %g kW, write %g"):format(place.title, place.path, value, 1000 * value))
  end
  return expect(place, sound and (not field.whole or value % 1 == 0),
    (field.whole and "a whole number" or "a number") .. (range or ""), value)
end

local function check_text(value, place)
  return expect(place, type(value) == "string" and value ~= "", "text in quotes", value)
end

local function check_tag(value, place, field)
  expect(place, type(value) == "string" and value:find ".%..",
    'the name of a tag, such as "device.tag"' .. (field.hint and (" (%s)"):format(field.hint) or ""), value)
  need(place, { tag = field.signed and value:match "^%-?(.*)" or value, type = field.type })
  return value
end

-- { min, max, whole, watts }: with `watts`, a number that looks like kW gets a warning.
options.number = kind(check_number)
options.text = kind(check_text)
-- { type = "number" or "boolean", signed, hint }: with `signed`, a minus sign may come first.
options.tag = kind(check_tag)

options.boolean = kind(function(value, place)
  return expect(place, type(value) == "boolean", "true or false", value)
end)

-- Whatever can be demanded of a tag.
options.value = kind(function(value, place)
  return expect(place, type(value) ~= "table" and type(value) ~= "function", "a number, true, false or text", value)
end)

-- The choices are the field's list: options.choice { "stop", "run", default = "stop" }
options.choice = kind(function(value, place, field)
  for _, choice in ipairs(field) do
    if value == choice then
      return value
    end
  end
  fail(place, "unknown choice %s%s", shown(value), tools.suggest(tostring(value), field))
end)

local function shown_seconds(seconds)
  return seconds >= 86400 and ("%gd"):format(seconds / 86400) or ("%gs"):format(seconds)
end

-- { min, max }, in seconds
options.duration = kind(function(value, place, field)
  local parsed, seconds = pcall(duration, value)
  if not parsed then
    fail(place, "%s", (seconds:gsub("^duration%(text%): ", "")))
  end
  local min, max = field.min or 0, field.max or LONGEST_DURATION
  expect(place, seconds >= min and seconds <= max,
    ("a duration from %s to %s"):format(shown_seconds(min), shown_seconds(max)), value)
  return seconds
end)

-- A time window, as `during` takes it.
options.window = kind(function(value, place)
  need(place, { window = check_text(value, place) })
  return value
end)

options.device = kind(function(value, place)
  return expect(place, type(value) == "string" and value:find "^[^.]+$", "the name of a device", value)
end)

-- A number { min, max }, or the name of a setting. Read it with options.read.
options.level = kind(function(value, place, field)
  if type(value) ~= "string" then
    return check_number(value, place, field)
  end
  expect(place, value:find "^settings%.", 'a number or a setting, such as "settings.reserve"', value)
  return check_tag(value, place, { type = "number" })
end)

-- A number { min }, or the name of a tag that measures it.
options.measure = kind(function(value, place, field)
  if type(value) ~= "string" then
    return check_number(value, place, field)
  end
  return check_tag(value, place, { type = "number" })
end)

function options.read(level)
  return type(level) == "string" and tags[level] or level
end

-- { schema, short }: anything but a table stands for { [short] = it }.
options.table = kind(function(value, place, field)
  if field.short and type(value) ~= "table" then
    value = { [field.short] = value }
  end
  return check_table(value, place, field[1])
end)

-- { field }: one item needs no braces of its own.
options.list = kind(function(value, place, field)
  local list, count = {}, 0
  if type(value) ~= "table" or (value[1] == nil and next(value)) then
    value = { value }
  end
  for _ in pairs(value) do
    count = count + 1
  end
  if count ~= #value or count < 1 or count > LONGEST_LIST then
    fail(place, "expected a list of 1 to %d items, without keys", LONGEST_LIST)
  end
  for index = 1, count do
    list[index] = check_field(field[1], value[index], inside(place, index))
  end
  return list
end)

-- Tags to add up, each with or without a minus sign.
function options.powers(field)
  field[1] = options.tag { type = "number", signed = true }
  return options.list(field)
end

function options.priority(default)
  return options.number { min = -1000000, max = 1000000, whole = true, default = default }
end

local planner_owner
local output_owners = {}

-- What a part's `build` gets. `part.finally(call)` puts a call off until the site's files have run.
local function new_part(name, place)
  local part = { name = name, finally = tools.finally }

  -- Refuses the site unless `sound`. `key` is the option at fault.
  function part.check(sound, key, format, ...)
    if not sound then
      fail({ title = place.title, path = "", key = key }, format, ...)
    end
  end

  -- Two levels, unless one is absent or a setting, must be in this order.
  function part.ordered(values, low, high, path)
    local a, b = values[low], values[high]
    path = path and path .. "." or ""
    part.check(type(a) ~= "number" or type(b) ~= "number" or a < b, path:match "^[%w_]+" or low,
      "%s%s (%s) must be below %s%s (%s)", path, low, a, path, high, b)
  end

  -- { tag, type }, { tag, demand }, { command } or { window }
  function part.need(entry)
    need(place, entry)
  end

  -- Declares the setting NAME_suffix, which the part's card then offers.
  function part.setting(suffix, declaration)
    setting(name .. "_" .. suffix)(declaration)
    need(place, { tag = ("settings.%s_%s"):format(name, suffix) })
  end

  -- For a part that declares the planner.
  function part.take_planner(key)
    part.check(not planner_owner, key, "a site has one plan, and %s has it", planner_owner)
    planner_owner = place.title
  end

  -- For an output that the part must have to itself. `key` is the option that names it.
  function part.take_output(key, output)
    if output_owners[output] then
      tools.warn(key, ("%s: %s is driven by %s too, and only one can have its way; give it to one of them"):format(
        place.title, output, output_owners[output]))
    end
    output_owners[output] = place.title
  end

  -- Declares the computed tag NAME.suffix, unless the site turns out to have one of that name.
  function part.offer_tag(suffix, declaration)
    local declare = tag(name .. "." .. suffix)
    part.finally(function() pcall(declare, declaration) end)
  end

  return part
end

local function settings_among(needs)
  local names = {}
  for _, entry in ipairs(needs) do
    names[#names + 1] = entry.tag and entry.tag:match "^settings%..*"
  end
  return names
end

-- Makes the declaration `word "name" { ... }`. `build(checked, part)` returns the function of the
-- part's rule, which has that name and the option `priority`. The rule gets a card on the dashboard,
-- with the option `label`, what it says with `explain`, and its settings.
function options.part(word, schema, build)
  schema.label = options.text { optional = true }
  return function(name, given)
    if type(name) ~= "string" or not name:find "^%l[%l%d_]*$" or #name > LONGEST_NAME then
      tools.refuse("", ('a name in snake_case, of at most %d letters, must come first: %s "name" { ... }'):format(
        LONGEST_NAME, word))
    end
    -- Begun now, so that the engine notices a table that never follows.
    local declare_rule = rule(name)
    local function finish(values)
      local place = { title = ('%s "%s"'):format(word, name), path = "", needs = {} }
      local checked = check_table(values, place, schema)
      local part = new_part(name, place)
      part.check(#(checked.label or "") <= LONGEST_LABEL, "label", "label may have at most %d bytes", LONGEST_LABEL)
      local run = build(checked, part)
      declare_rule { run = run, priority = checked.priority, needs = place.needs }
      part.finally(function() tools.present(name, word, checked.label, settings_among(place.needs)) end)
    end
    if given == nil then
      return finish
    end
    finish(given)
  end
end

return options
