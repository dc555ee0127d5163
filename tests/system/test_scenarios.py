"""`wattloop test`, and the scenarios of the engine, the rule library and the example sites."""
import pytest
from support import ROOT, wattloop

FOLDERS = sorted(path.parent for pattern in ["tests/scenarios/*/*", "examples/*"]
                 for path in ROOT.glob(f"{pattern}/site.lua"))
SITE = """site { timezone = "Europe/Amsterdam" }
device "solar" { driver = "dingo", serial = env "NOT_SET_ANYWHERE" }
device "battery" { driver = "duravolt", serial = env "NOT_SET_EITHER" }
webhook "ops" { url = env "NOT_SET_ANYWHERE" }
rule "support" { run = function()
  if tags.solar.soc < 30.5 then demand("battery.setpoint", 800) end
end }
"""


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda path: f"{path.parent.name}/{path.name}")
def test_scenarios(folder):
    result = wattloop("test", folder / "site.lua", *folder.glob("*_test.lua"))
    assert result.stdout.endswith(" passed, 0 failed\n")


def run(save, steps, status):
    scenario = save(f'scenario("s", function(t)\n{steps}\nend)', "s.lua")
    return wattloop("test", save(SITE), scenario, status=status).stdout


def test_a_failure_tells_time_expected_found_and_rule(save):
    report = run(save, 't.at "2026-03-29 01:00" t.set("solar.soc", 25) t.advance "1h"\n'
                       't.expect("battery.setpoint", nil)', status=1)
    for part in ["FAIL  s", "s.lua:3: battery.setpoint: expected nil, found 800",
                 "at 2026-03-29 03:00:00", 'Rule "support" holds it', "solar.soc = 25",
                 "0 passed, 1 failed"]:
        assert part in report


def test_a_failure_calls_an_interlock_by_its_name(save):
    site = save(SITE + """
        interlock "first" { priority = 1, run = function() demand("battery.setpoint", 0) end }
        interlock "second" { run = function() demand("battery.setpoint", 5) end }
        interlock "blind" { run = function() print(tags.solar.soc) end }""")
    steps = save("""scenario("a", function(t) t.expect("battery.setpoint", 9) end)
                    scenario("b", function(t) t.expect_explanation("first", "x") end)""", "s.lua")
    report = wattloop("test", site, steps, status=1).stdout
    for part in ['Interlock "first" holds', 'interlock "second" asks for 5',
                 'interlock "blind" is waiting', 'interlock "first": expected "x"']:
        assert part in report


@pytest.mark.parametrize("steps, advice", [
    ('t.expect("battery.setpoint", 800)', 'rule "support" is waiting for solar.soc'),
    ('t.set("solar.sco", 1)', 'mean "solar.soc"'),
    ('t.set("solar.soc", "full")', "takes a number"),
    ('t.advanse "1m"', 'mean "advance"'),
    ('t:advance "1m"', "with a dot"),
    ('t.advance "1 hour"', 'mean "1h"'),
    ('t.offline "solr"', 'mean "solar"'),
    ('t.advance "1m" t.at "2020-01-01 00:00"', "has passed"),
    ('t.expect_alarm("solar.offline", true)', "expected active, found clear"),
    ('assert(false, "my own words")', "s.lua:2: my own words"),
], ids=range(10))
def test_a_wrong_step_fails_its_scenario(save, steps, advice):
    assert advice in run(save, steps, status=1)


def test_a_file_without_scenarios_fails(save):
    assert "no scenario" in wattloop("test", save(SITE), save("", "s.lua"), status=1).stderr


@pytest.mark.parametrize("table", [
    "time,solar.soc,solar.load_on\n0,31,true\n30m,30.25,\n1h,31,false\n",
    "\ufefftime;solar.soc;solar.load_on\r\n2026-10-25 02:00;31;TRUE\r\n"
    "2026-10-25 02:30;30,25;\r\n2026-10-25 02:00;31;FALSE\r\n",
    "Solar.SOC,Notes,Time,Solar.Load_On\n31,dawn,06/12/2026 23:00,1\n30.25,,06/12/2026 23:30,\n"
    "31,,06/13/2026 00:00,0\n",
    "time;solar.soc;solar.load_on\n01.06.2026 23:00;31;1\n01.06.2026 23:30;30,25\n02.06.2026;31;0",
], ids=["plain", "from a spreadsheet, as the clocks go back", "rearranged", "day first"])
def test_play(save, table):
    save(table, "day.csv")
    run(save, """local seen, start = {}
        t.play("day.csv", function()
          start = start or t.now()
          seen[#seen + 1] = ("%d %s %s"):format(t.now() - start, t.demand "battery.setpoint",
                                                t.get "solar.load_on")
        end)
        assert(table.concat(seen, ", ") == "0 nil true, 1800 800 true, 3600 nil false")""", 0)


@pytest.mark.parametrize("table, advice", [
    ("time,solar.soc\n0,31\n1m,lots\n", "day.csv:3"),
    ("time,solar.soc\n46174.25,31\n", 'day.csv:2: "46174.25" is no clear time'),
    ("time,solar.soc\n01/06/2026 06:00,31\n", "write the year first"),
    ("time,solar.soc\n", "headings but no rows"),
    ("time,solar.soc,load_on\n0,31,1\n", 'no tag "load_on"'),
    ("time,solar.load_on,solar_soc\n0,1,31\n", 'mean "solar.soc"'),
    ("time,remarks\n0,31\n", "no column is headed by a tag"),
], ids=range(7))
def test_play_refuses_what_it_might_misread(save, table, advice):
    save(table, "day.csv")
    assert advice in run(save, 't.play "day.csv"', status=1)


@pytest.mark.parametrize("setup, step", [
    ('local letters = ("a"):rep(29):gmatch "."', "letters() == nil"),
    ('local box = { letters = ("a"):rep(29):gmatch "." }', "box.letters() == nil"),
    ("math.calls = 0 local function count() math.calls = math.calls + 1 return math.calls end",
     "count() >= 30"),
    ('require "box" local function count() local b = require "box" b.n = b.n + 1 return b.n end',
     "count() >= 30"),
])
def test_no_run_is_skipped_that_changes_hidden_state(save, setup, step):
    save("return { n = 0 }", "box.lua")
    site = save(f'device "io" {{ driver = "relay_board", tcp = "io.example:502" }} {setup}\n'
                f'rule "r" {{ run = function() if {step} then demand("io.relay1", true) end end }}')
    wattloop("test", site, save("""scenario("s", function(t)
        t.advance(28) t.expect("io.relay1", nil) t.advance(1) t.expect("io.relay1", true)
    end)""", "s.lua"))
