"""A wrong site is refused with its file, its line and a way forward."""
import pytest
from support import wattloop

DEVICES = """device "solar" { driver = "dingo", tcp = "127.0.0.1:1" }
device "battery" { driver = "duravolt", tcp = "127.0.0.1:2" }
device "fire" { driver = "en54c", tcp = "127.0.0.1:3" }
"""


def rule(body):
    return f'rule "r" {{ run = function()\n{body}\nend }}'


def in_a_branch(body):
    return rule(f'if on_delay("d", tags.solar.soc > 90, "1m") then {body} end')


# What follows the three devices, the line at fault, and what the message must say.
GENERATOR = """require "wattloop.generator" "g" { plan = { capacity_kwh = 9, load = "a.b", %s },
  output = "a.c", soc = { tag = "solar.soc", start_at = 30, stop_at = 80 } }"""
MISTAKES = [
    ('device "d" { driver = "dingo",\n  tcp = "127.0.0.1:4",\n  pol = "1s" }', 6, 'mean "poll"'),
    ('device "d" { driver = "dingoo", tcp = "127.0.0.1:4" }', 4, 'mean "dingo"'),
    ('device "d" { driver = "dingo",\n tcp = "127.0.0.1:4", poll = "2 secs" }', 5, 'mean "2s"'),
    ('device "d" { driver = "dingo" }', 4, "serial"),
    ('device "solar" { driver = "dingo", tcp = "127.0.0.1:4" }', 4, "already used"),
    ('device "a" { driver = "dingo", serial = "/dev/x" }\n'
     'device "b" { driver = "duravolt", serial = "/dev/x" }', 5, 'shares its line with "a"'),
    ('devise "d" { }', 4, 'mean "device"'),
    ('site { timezone = "Europe/Amsterdan" }', 4, 'mean "Europe/Amsterdam"'),
    ('site { latitude = 52 }', 4, "both latitude and longitude"),
    ('site { name = “cabin” }', 4, "curly quotes"),
    ('rule "r" { run = function()\n if then end\nend }', 5, "near 'then'"),
    ('rule "r" {\n  priorty = 1, run = function() end }', 5, 'mean "priority"'),
    ('rule "r" { runs = function() end }', 4, 'mean "run"'),
    ('rule "r" { }', 4, "run = function()"),
    ('rule "r"', 4, "its table is missing"),
    (rule("") + "\n" + rule(""), 7, "already used"),
    (in_a_branch("print(tags.solar.sco)"), 5, 'rule "r": no tag "solar.sco" (did you mean'),
    (in_a_branch('print(tags["solr.soc"])'), 5, 'mean "solar.soc"'),
    (in_a_branch("local s = tags.solar print(s.sco)"), 5, 'mean "solar.soc"'),
    (in_a_branch('demand("battery.set_point", 1)'), 5, 'mean "battery.setpoint"'),
    (in_a_branch('demand("battery.soc", 1)'), 5, "read-only"),
    (in_a_branch('write("battery.setpoint", 1)'), 5, "use demand"),
    (in_a_branch('command("fire.batery_test")'), 5, 'mean "battery_test"'),
    (in_a_branch('command("battery.restart")'), 5, "for commissioning"),
    (in_a_branch('pulse("p", true, "5 mins")'), 5, 'mean "5m"'),
    (in_a_branch('hysterisis("h", 1, { on = 1, off = 2 })'), 5, 'mean "hysteresis"'),
    (in_a_branch('hysteresis("h", 1, { on = 1, of = 2 })'), 5, 'mean "off"'),
    (in_a_branch('alarm("a", true, { severity = "critcal" })'), 5, 'mean "critical"'),
    (in_a_branch('during "mon-fry 17:00-21:00"'), 5, "fry"),
    ('schedule "s" { every = "1m", run = function()\n demand("battery.setpoint", 1) end }', 5,
     "during"),
    ('schedule "s" {\n cron = "61 * * * *", run = print }', 5, "61"),
    ('schedule "s" { at = "sunset", run = print }', 4, "latitude"),
    ('schedule "s" { at = "12:00", every = "1d", run = print }', 4, "exactly one"),
    ('tag "a.x" { value = function() return tags.a.y end }\n'
     'tag "a.y" { value = function() return tags.a.x end }', 4, "a.x feeds a.y feeds a.x"),
    ('tag "power" { value = print }', 4, "GROUP.name"),
    ('setting "reserve" { default = 5, min = 10, max = 90 }', 4, "from 10 to 90"),
    ('output "battery.setpoint" { max = 9000 }', 4, "2500"),
    ('output "battery.soc" { max = 1 }', 4, "read-only"),
    ('alarms "fire.f01_ac_power_fial" { severity = "off" }', 4, 'mean "fire.f01_ac_power_fail"'),
    ('webhook "w" { url = env "NOT_SET_ANYWHERE" }', 4, "NOT_SET_ANYWHERE is not set"),
    ('device "d" {\n driver = dingo }', 5, "(line 5: `driver` is given a name that is not defined"),
    ('require "wattloop.time_of_use" "t" { battery = battery }', 4, "put text in quotes"),
    ('scenario("s", function(t) end)', 4, "run scenarios with `wattloop test SITE FILE`"),
    ('for _, name in ipairs { "a", "b" } do flexible(name) {\n'
     'output = "battery.setpoint", on = 1, off = 0, power = 900, energy_kwh = 1 } end', 4,
     'is the output of flexible "a" too'),
    (GENERATOR % "min_soc = 20", 4, "plan.reserve (20) must not be below soc.start_at (30)"),
    (GENERATOR % "full_every = 14", 4, "a duration from 2d to 90d"),
    ('require "wattloop.dispatch" "d" { batteries = { device = "battery", power = 800 } }', 4,
     "the most power is max_power"),
    ('include "missing.lua"', 4, "No such file"),
    ('include "site.lua"', 4, "includes itself"),
    ('require "wattloop.nonsense"', 4, "rule library has no"),
    ('require "wattloop.generator_plam"', 4, 'did you mean "wattloop.generator"'),
    ('zero_export "z" {}', 4, 'local zero_export = require "wattloop.zero_export"'),
    ("print(tags.solar.soc)", 4, "only inside"),
    ('io.open("site.lua")', 4, "rules have no `io`"),
    ('local t = {}\nfor i = 1, 1e9 do t[i] = ("x"):rep(900000) .. i end', 1, "out of memory"),
]


@pytest.mark.parametrize("text, line, advice", MISTAKES, ids=range(len(MISTAKES)))
def test_a_mistake_is_placed_and_explained(save, text, line, advice):
    site = save(DEVICES + text)
    result = wattloop("check", site, status=1)
    assert result.stderr.startswith(f"{site}:{line}: "), result.stderr
    assert advice in result.stderr and result.stdout == ""


@pytest.mark.parametrize("text", [
    "-- tags.solar.sco\n--[[ demand('no.tag', 1) ]] local s = [[tags.a.b]]",
    "local function write(name) return name end write('anything')",
    "local tags = { a = { b = 1 } } assert(tags.a.b)",
    rule('print(tags.solar["block" .. tags.solar.soc .. "_temperature"])'),
    rule('demand("battery.setpoint", tags.solar.soc * 20)'),
    'schedule "s" { at = "sunset", run = print } site { latitude = 1, longitude = 1 }',
    'rule("r", function() end) assert(env("NOT_SET_ANYWHERE", "x") == "x")',
], ids=range(7))
def test_what_only_looks_wrong_is_accepted(save, text):
    assert wattloop("check", save(DEVICES + text)).stderr == ""


@pytest.mark.parametrize("text", ['secret = "hunter2 }', "secret == 1 'hunter2' }"])
def test_a_syntax_error_quotes_no_secret(save, text):
    errors = wattloop("check", save('webhook "ops" { ' + text + "\n"), status=1).stderr
    assert "site.lua:1:" in errors and "hunter2" not in errors


def test_a_secret_without_quotes_is_not_shown(save):
    site = save('webhook "ops" { url = "http://127.0.0.1:1", secret = hunter2 }')
    errors = wattloop("check", site).stderr
    assert "`secret` is given a name that is not defined" in errors and "hunter2" not in errors


def test_a_piece_of_the_library_is_not_offered_as_a_part(save):
    errors = wattloop("check", save('inverter "roof" {}'), status=1).stderr
    assert "inverter" in errors and "require" not in errors


def test_a_rule_that_always_fails_is_a_warning(save):
    site = save(DEVICES + rule('demand("battery.setpoint", 9000)'))
    assert f'warning: {site}:5: rule "r"' in wattloop("check", site).stderr


def test_paths_are_relative_to_the_file_that_holds_them(save):
    save('return { tags = { level = { holding = 0, type = "u16" } } }', "a [1]/parts/tank.lua")
    save("return { limit = 5 }", "a [1]/parts/shared.lua")
    save('device "tank" { driver = "tank.lua", tcp = "127.0.0.1:1" }\n'
         'assert(require("shared").limit == 5)', "a [1]/parts/1.site")
    broken = save(rule("print(tags.tank.levl)"), "a [1]/parts/2.site")
    result = wattloop("check", save('include "parts/*.site"', "a [1]/site.lua"), status=1)
    assert result.stderr.startswith(f'{broken}:2: rule "r": no tag "tank.levl"')


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_site_as_windows_saves_it(tmp_path, encoding):
    site = tmp_path / "site.lua"
    text = DEVICES + 'assert("°C" == "\\u{B0}C")\n'
    site.write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert "3 devices" in wattloop("check", site).stdout


def test_a_site_that_two_editors_have_saved(tmp_path):
    site = tmp_path / "site.lua"
    site.write_bytes('assert("°C" == "\\u{B0}C")\n'.encode()
                     + 'assert("é" == "\\u{E9}")\n'.encode("cp1252"))
    wattloop("check", site)
    site.write_bytes(site.read_bytes() + b"-- \0\n")
    assert "not text (line 3)" in wattloop("check", site, status=1).stderr


def test_check_estimates_each_serial_line(save):
    line = 'device "{}" {{ driver = "en54c", serial = "/dev/bus", unit = {}, poll = "{}" }}\n'
    quiet = wattloop("check", save(line.format("a", 1, "1s") + line.format("b", 2, "1s")))
    assert "/dev/bus at 9600 8E1: a, b; estimated load" in quiet.stdout and quiet.stderr == ""
    assert "cannot keep up" in wattloop("check", save(line.format("a", 1, "50ms"))).stderr


def test_check_estimates_an_explored_device_by_its_typical_map(save):
    def check(more, status=0):
        profile = save(f"return {{ {more} }}", "found.lua")
        site = save(f'device "a" {{ driver = "{profile}", serial = "/dev/bus" }}')
        return wattloop("check", site, status=status)

    placed = 'tags = { level = { holding = 0, block = { holding = 0, count = 100 } } }'
    unplaced = "explore = function() end, tags = { level = {} }"
    assert "estimated load 0 %" not in check(placed).stdout
    assert check(f"{unplaced}, typical = {{ {placed} }}").stdout == check(placed).stdout
    assert "needs an explore" in check(f"{placed}, typical = {{ {placed} }}", 1).stderr
    assert "levle" in check(unplaced + ", typical = { tags = { levle = false } }", 1).stderr
    assert "typical" in check(unplaced + ", typical = 5", 1).stderr


def test_an_unset_variable_under_test_says_what_it_is(save):
    site = save('''device "solar" { driver = "dingo", tcp = env "NO_HOST" .. ":502" }
        local place = env "NO_PLACE"
        rule "r" { run = function() if rising("a", true) then notify("At " .. place) end end }''')
    scenarios = save('scenario("s", function(t) t.advance "1s" error(t.notifications()[1].message) '
                     "end)", "site_test.lua")
    assert "At NO_PLACE-is-unset" in wattloop("test", site, scenarios, status=1).stdout
    site = save('device "d" { driver = "dingo", tcp = "a.example:1", poll = env "NO_POLL" }')
    assert "NO_POLL-is-unset" in wattloop("test", site, scenarios, status=1).stderr
    site = save('device "d" { driver = "dingo", tcp = "a.example:1", unit = env "NO_UNIT" }')
    assert "variable that is unset" in wattloop("test", site, scenarios, status=1).stderr
