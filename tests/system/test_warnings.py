"""`check` warns of what is wrong in any branch of a rule, and of nothing that is sound."""
import re

import pytest
from support import ROOT, wattloop

DEVICES = """site { ride_through = "30s" }
device "solar" { driver = "dingo", tcp = "127.0.0.1:1" }
device "battery" { driver = "duravolt", tcp = "127.0.0.1:2" }
device "io" { driver = "relay_board", tcp = "127.0.0.1:3", relays = 4 }
setting "mode" { default = "auto", choices = { "auto", "away" } }
"""
INVERTER = 'inverter = { power = "pv.power", limit = "pv.pv_limit", rated_power = 900 }'
PLANNED = f"""device "pv" {{ driver = "sunspec", tcp = "127.0.0.1:4", control = true }}
prices {{ url = "http://127.0.0.1:5" }}
require "wattloop.dispatch" "home" {{ battery = "battery", grid = "pv.meter_power",
  capacity_kwh = 5, power = 800, {INVERTER} }}
"""


def rule(body, word="rule", key="run", more=""):
    """No trial run gets into this branch."""
    name = "site.x" if word == "tag" else "r"
    return (f'{word} "{name}" {{ {more}\n  {key} = function()\n    if tags.solar.soc == 17 then\n'
            f"{body}\n    end\n  end,\n}}\n")


# The line to blame is marked with @.
FAULTS = [
    (rule('@if tags.solar.soc < "30" then end'), "a number with text, which fails; leave out the"),
    (rule('@if "solar.soc" < 30 then end'), "a tag is read as tags.DEVICE.name"),
    (rule('local x = tags.solar.soc\n@if 20 < x < 30 then end'), "do not chain"),
    (rule("@if not tags.solar.soc < 30 then end"), "not (a < b)"),
    (rule("@if tags.solar.soc > 1 & tags.solar.soc < 4 then end"), "not `&`"),
    (rule("@if tags.io.input1 == 1 then end"), "a flag with a number, which are never equal"),
    (rule('local f = tags.io.input1\n@if f ~= "on" then end'), "a flag with text"),
    (rule('@if tags.solar.regulator_mode == "flaot" then end'), 'did you mean "float"'),
    (rule('@if "home" ~= tags.settings.mode then end'), "known: auto, away"),
    (rule('@if tags.settings.mode == "auto" or "away" then end'), "always true"),
    (rule("@if tags.solar.load_current then end"), "always true, even 0"),
    (rule("@if tags.solar.soc == nil then end"), "ask good"),
    (rule("@if tags.solar.soc and tags.battery.soc < 20 then end"), "always true"),
    (rule("@if tags.solar.soc < 20 and tags.solar.soc > 80 then end"), "never true; write `or`"),
    (rule('local m = tags.settings.mode\n@if m ~= "auto" or m ~= "away" then end'), "write `and`"),
    (rule('@notify("at", tags.solar.soc)'), "must be a table"),
    (rule('@demand("battery.setpoint", -1.500)'), "thousands without a point"),
    (rule("@relay1 = true"), 'demand("io.relay1", value)'),
    (rule("@retain.n = retain.n + 1"), "(retain.n or 0)"),
    (rule("@sleep(5)"), "on_delay"),
    ('require "wattloop.time_of_use" "t" { battery = "battery",\n'
     '@windows = { { during = "01:00-05:00", charge = 2.5 } } }', "in W; for 2.5 kW, write 2500"),
    ('device "pv" { driver = "sunspec", tcp = "127.0.0.1:4", control = true }\n'
     'require "wattloop.zero_export" "z" { grid = "pv.meter_power", batteries = "battery",\n'
     'max_power = 800,\n@inverter = { power = "pv.power", limit = "pv.pv_limit", rated_power = 900,'
     ' percent = true } }', "pv.pv_limit is in W, so leave out percent = true"),
    ('device "pv" { driver = "sunspec", tcp = "127.0.0.1:4",\n@control = True }', "write true"),
    ('@webhook "w" { url = "http://127.0.0.1:4", format = ntfy }', "put text in quotes"),
    ('local delay = 5\n@alarms "*" { delay = dellay }', 'did you mean "delay"'),
    (rule('@explain("Low", { activ = true })'), 'did you mean "active"'),
    ('@alarms "battery.alarm_fann" { delay = 5 }\n' + rule("alarm(retain.name, true)"),
     'did you mean "alarm_fan"'),
    (rule('@demand("io.relay7", true)'), "there is no io.relay7"),
    ('require "wattloop.generator" "g" {\n@output = "io.relay7", request = "io.input1" }',
     "no io.relay7"),
    ('require "wattloop.generator" "g" { output = "io.relay1", request = "io.input1" }\n'
     'require "wattloop.generator" "h" { output = "io.relay2", request = "io.input2",\n'
     '@contactor = "io.relay1" }', 'io.relay1 is driven by generator "g" too'),
    (PLANNED + 'require "wattloop.generator" "g" { output = "io.relay1", request = "io.input1" }\n'
     'require "wattloop.flexible" "boiler" { power = 2000, energy_kwh = 4,\n'
     '@output = "io.relay1", during = "22:00-06:00" }', 'io.relay1 is driven by generator "g" too'),
    (PLANNED + 'require "wattloop.zero_export" "z" { grid = "pv.meter_power", max_power = 800,\n'
     f'batteries = "battery",\n@{INVERTER} }}', 'pv.pv_limit is driven by dispatch "home" too'),
    (rule('@notify("at " + tags.solar.soc)'), "join texts with `..`"),
    (rule('@notify("on: " .. tags.io.input1)'), "tostring"),
    (rule("@print(tags.io.input1 + 1)"), "flag and 1 or 0"),
    (rule('@notify(("%d%"):format(tags.solar.soc))'), "format"),
    (rule("@print(math.round(1))"), "no function `math.round`"),
    (rule("@print(tags.solar.soc.value)"), "no fields"),
    (rule("@print(tags.solar.soc())"), "not a function"),
    (rule("@tags.io.relay1 = true"), "use demand"),
    (rule('local io = tags.io\n@io.relay1 = true'), "use demand"),
    (rule('@hysteresis("h", tags.solar.soc, { on = 23,5, off = 25 })'), "no comma in it"),
    (rule('@demand("battery.setpoint", 1,500)'), "no comma in it"),
    (rule('@demand("battery.setpoint", math.min(tags.solar.soc, 1,500))'), "no comma in it"),
    (rule('@on_delay("d", tags.solar.soc < 23,5, "1m")'), "no comma in it"),
    ("@local LOW = 23,5", "no comma in it"),
    ("local function f(w) return w end\n" + rule("@f(1,500)"), "no comma in it"),
    (rule('@demand("battery.setpoint", "800")'), "takes a number"),
    (rule('@demand("battery.setpoint", 9000)'), "2500"),
    (rule('@demand("battery.setpoint", tags.io.input1 and 9000 or 0)'), "2500"),
    (rule('@demand("io.relay1", tags.io.input1 and 1 or 0)'), "takes true or false"),
    (rule('@demand("io.relay1", True)'), "write true"),
    (rule('@demand("io.relay1")'), "the value must be"),
    (rule("@demand(tags.io.relay1, true)"), "name in quotes"),
    (rule('@demand("io.relay1", true, "5m")'), 'no place for `"5m"`'),
    (rule('@limit("battery.setpoint", 0)'), "bounds in a table"),
    (rule('@on_delay(tags.io.input1, "5m")'), "the name must be text"),
    (rule('@on_delay("d", tags.solar.soc, "5m")'), "true or false, not a number"),
    (rule('@pulse("p", tags.io.input1, "5 mins")'), 'did you mean "5m"'),
    (rule('hysteresis("h", tags.solar.soc, {\n  on = 1,\n@  of = 2 })'), 'did you mean "off"'),
    (rule('@hysteresis("h", tags.solar.soc, 20, 30)'), "must be a table"),
    (rule('@ramp("r", tags.solar.soc, {})'), "give a rate"),
    (rule('@alarm("a", "The bank is low")'), "true or false"),
    (rule('@during "mon-fry"'), "fry"),
    (rule('@print(env "HOME")'), "top of a file"),
    (rule('local step = state_machine("m", { start = "idle", steps = { idle = {} } })\n'
          '@if step == "idel" then end'), 'did you mean "idle"'),
    (rule("local low = true\n@if lowe then end"), 'did you mean "low"'),
    (rule("do local x = 1 end\n@print(x)"), "a `local` holds only"),
    (rule("@print(solar.soc)"), "tags.solar.NAME"),
    (rule("@print(os.time())"), "rules have no `os`"),
    (rule('for i = 0, 3 do\n@demand("io.relay" .. i, true) end'), 'no tag "io.relay0"'),
    (rule("for _, d in ipairs { 'solar', 'battery' } do\n@print(tags[d].soc < '3') end"), "quotes"),
    ('local LOW = "30"\n' + rule("@if tags.solar.soc < LOW then end"), "a number with text"),
    ("local c = { low = 3 }\n" + rule("@if tags.solar.soc < c.lwo then end"), "with nil"),
    ('local function hold(w)\n@demand("battery.setpoint", w) end\n' + rule('hold("800")'), "text"),
    ("local function low() return true end\n" + rule("@if low then end"), "low()"),
    ('local function never_called()\n@return tags.solar.soc < "30" end', "a number with text"),
    (rule('@demand("io.relay1", 1)', key="lost", more="run = print,"), 'rule "r": demand'),
    (rule('@demand("io.relay1", true)', "schedule", more='every = "1h",'), "a schedule runs once"),
    (rule("@return 23,5", "tag", "value"), 'tag "site.x": a number has no comma'),
    (rule('@notify("x")', "tag", "value").replace("  end,", "return 1 end"), "only gives a value"),
    ('tag "site.x" {\n@value = function() local x = tags.solar.soc end }', "`return` is missing"),
    ('tag "site.low" { value = function() return tags.solar.soc < 3 end }\n'
     + rule("@if tags.site.low == 1 then end"), "a flag with a number"),
    ('rule "r" { run = function() rising("a", tags.io.input1)\n@rising("a", tags.io.input2) end }',
     "give each its own name"),
    ('rule "r" { run = print,\n@run = print }', "`run` is given twice"),
    ('output "battery.setpoint" { min = 100 }\n'
     + rule('@demand("battery.setpoint", 0)', "interlock"), "has min = 100"),
    ('@device "b" { driver = "en54c", tcp = "127.0.0.1:3" }', '"io" is unit 1 on this line too'),
]


@pytest.mark.parametrize("text, advice", FAULTS, ids=range(len(FAULTS)))
def test_a_fault_gets_one_warning(save, text, advice):
    line = (DEVICES + text).split("@")[0].count("\n") + 1
    site = save(DEVICES + text.replace("@", ""))
    result = wattloop("check", site)
    assert result.stderr.startswith(f"warning: {site}:{line}: "), result.stderr
    assert advice in result.stderr and result.stderr.count("\n") == 1, result.stderr
    assert "is valid" in result.stdout


SOUND = [
    rule('print("30" + tags.solar.soc, tags.battery.setpoint == nil, math.max(0,500), { 1,2 })'),
    rule("local v = tags.io.input1\nif v == true or v == 1 then end"),
    "local o = {}\n" + rule('if o.max then limit("battery.setpoint", { max = o.max + 1 }) end'),
    "local o = {}\n" + rule("if not o.low then return end\nprint(tags.solar.soc < o.low)"),
    "local last\n" + rule("if last then print(tags.solar.soc - last) end\nlast = tags.solar.soc"),
    "local s = {}\nlocal function put(t, k) t[k] = 1 end\n" + rule('put(s, "n") print(s.n + 1)'),
    rule('local o = {}\no.on, o.off = 1, 2\nhysteresis("h", tags.solar.soc, o)'),
    rule("if DEBUG then print(1) end\nif hook then hook() end"),
    "local function act(hold) if hold then demand('io.relay1', true) end return 1 end\n"
    + rule("return act(false)", "tag", "value"),
    rule('for i = 1, 32 do if good("io.input" .. i) then print(tags.io["input" .. i]) end end'),
    rule('on_delay("d", true, "1m")\nexplain("Waiting", { ends = "d" })'),
    rule("retain.n = retain.n or 0\nretain.n = retain.n + 1"),
    "local function show(v) return v == true and 'on' or v end\n" + rule("show(tags.solar.soc)"),
    'local function get(x) if type(x) == "string" then return tags[x] end return x + 0 end\n'
    + rule('print(get "solar.soc" < get(5))'),
    "local function f(n) return n < 1 and 1 or f(n - 1) end\n" + rule("print(f(3) + 1)"),
    'tag "site.low" { value = function() return tags.solar.soc < 3 end }\n'
    + rule('demand("io.relay1", tags.site.low)'),
    'output "battery.setpoint" { max = 100 }\n'
    + rule('demand("battery.setpoint", 2500)', "interlock"),
    'device "b" { driver = "en54c", tcp = "127.0.0.1:3", unit = 2 }',
    'alarms "solar.soc_low" { severity = "info" }\nfor _, d in ipairs { "solar" } do\n'
    + rule('alarm(d .. ".soc_low", true)') + "end",
    'alarms "solar.soc_low" { severity = "info" }\n' + rule('alarm(retain.d .. ".soc_low", true)'),
]


@pytest.mark.parametrize("text", SOUND, ids=range(len(SOUND)))
def test_what_only_looks_wrong_passes_strict(save, text):
    assert wattloop("check", "--strict", save(DEVICES + text)).stderr == ""


def test_a_fault_in_a_required_file_is_placed_there(save):
    helpers = save("local M = {}\nfunction M.low(at)\n  return tags.solar.soc < at\nend\nreturn M",
                   "helpers.lua")
    site = save(DEVICES + 'local helpers = require "helpers"\n' + rule('helpers.low("30")'))
    assert wattloop("check", site).stderr.startswith(f'warning: {helpers}:3: rule "r": ')


def test_a_warning_quotes_no_variable_of_the_environment(save, monkeypatch):
    monkeypatch.setenv("SECRET", "hunter2")
    site = save(DEVICES + 'local s = env "SECRET"\n'
                + rule("print(s < 1,\ns + 1,\ntags.settings.mode == s)"))
    errors = wattloop("check", site).stderr
    assert errors.count("warning: ") == 3 and "hunter2" not in errors, errors


def test_strict_makes_each_warning_an_error(save):
    site = save(DEVICES + 'device "a" { driver = "en54c", serial = "/dev/bus", poll = "50ms" }\n'
                + rule("tags.io.relay1 = true"))
    result = wattloop("check", site, "--strict", status=1)
    assert re.findall(r"^\w+", result.stderr, re.M) == ["error", "error"] and result.stdout == ""


def test_a_site_with_a_warning_starts_and_logs_it(save, start):
    site = save('rule "r" { run = function()\n if now() == 1 then print(1 < "2") end end }')
    process = start("run", site)
    process.wait_for("site.lua:2: rule")


@pytest.mark.parametrize("text, notes", [
    ('rule "a" { run = print } rule "b" { run = print }', 1),
    ('site { ride_through = 0 } rule "a" { run = print }', 0),
    ('rule "a" { run = print, ride_through = "5s" }', 0),
    ('schedule "a" { run = print, every = "5s" }', 0),
])
def test_no_ride_through_is_a_note(save, text, notes):
    result = wattloop("check", "--strict", save(text))
    assert result.stdout.count("sets no ride_through") == notes and result.stderr == ""


@pytest.mark.parametrize("text, note", [
    ("local function f0() end\n" + "".join(
        f"local function f{i + 1}() f{i}() f{i}() end\n" for i in range(60)) + rule("f60()"),
     "too large"),
    (rule("print(" + "1 + " * 5000 + "1)"), None),
    (rule("if now() == 1 then\n" + "elseif now() == 2 then\n" * 2000 + "end"), None),
    (rule("print(1 < '2')\n" * 60), "more warnings"),
], ids=range(4))
def test_the_reading_is_bounded(save, text, note):
    result = wattloop("check", save(DEVICES + text))
    assert note in result.stdout if note else "note:" not in result.stdout
    assert result.stderr.count("\n") == (50 if note == "more warnings" else 0)


OUR_SITES = [*ROOT.glob("examples/*/site.lua"), ROOT / "engine/cli/demo/site.lua",
             ROOT / "engine/cli/init/site.lua"]


def set_variables(text, monkeypatch):
    for number, name in enumerate(re.findall(r'\benv[ (]"(\w+)"', text), 1):
        monkeypatch.setenv(name, "http://127.0.0.1:1/topic" if name.endswith(("URL", "HOOK")) else
                           "UTC" if name.endswith("ZONE") else
                           f"127.0.0.1:{number}" if name.endswith("LISTEN") else
                           f"long-enough-for-a-token.example:{number}")


@pytest.mark.parametrize("site", OUR_SITES, ids=lambda site: site.parent.name)
def test_our_sites_pass_strict_with_no_note(site, save, monkeypatch):
    text = site.read_text()
    set_variables(text, monkeypatch)
    for name in re.findall(r'file = "([\w.]+)"', text):
        save("", name)
    for form in {text, re.sub(r"^--\| ?", "", text, flags=re.M)}:
        assert "note:" not in wattloop("check", "--strict", save(form)).stdout


def test_the_library_passes_as_an_owners_files(save):
    # These locals keep the search for names from asking for the tags that a part declares.
    head = "do local tags, good, age, demand, write, command end return function(...)"
    for path in ROOT.glob("rules/*.lua"):
        if path.suffixes == [".lua"]:
            save(f"{head}\n{path.read_text()}\nend", f"library/{path.name}")
    site = save('local function unused(a, b) limit(a, b) end include "library/*.lua"')
    assert wattloop("check", "--strict", site).stdout.count("\n") == 1
