"""The rule library beyond its scenarios: its errors, its manual, and real drivers."""
import json
import re
import signal
import subprocess

import pytest
from support import PATIENCE, ROOT, WATTLOOP, wattloop
from support.receiver import Receiver
from support.simulator import ANY_PORT, Simulator

DEVICES = " ".join(
    f'device "{name}" {{ driver = "{driver}", tcp = "{name}.example:502" }}'
    for name, driver in [("solar", "dingo"), ("battery", "duravolt"), ("fire", "en54c"),
                         ("meter", "sdm630"), ("io", "relay_board")])
MANUAL = (ROOT / "docs/reference/library.md").read_text()
PARTS = sorted(path.stem for path in ROOT.glob("rules/*.lua")
               if "\nreturn options.part(" in path.read_text())


def test_the_manuals_examples_are_valid(save):
    examples = re.findall(r"```lua\n(.*?)```", MANUAL, re.S)
    assert len(examples) == len(set(PARTS) - {"dispatch", "flexible", "time_of_use"}) > 0
    for example in examples:
        assert wattloop("check", save(f"{DEVICES}\n{example}")).stderr == ""


LIST_OPTIONS = """local keys, seen = {}, {}
local function list(field)
  for key, inner in pairs(field) do
    if type(inner) == "table" then
      if type(key) == "string" and not seen[key] then keys[#keys + 1] = "+" .. key end
      seen[key] = true
      list(inner)
    end
  end
end
require("wattloop.options").part = function(_, schema) list(schema) end
require "wattloop.%s"
table.sort(keys)
error(table.concat(keys, " ", %s))
"""


@pytest.mark.parametrize("part", PARTS)
def test_each_option_is_in_the_manual_and_the_editors_definitions(save, part):
    # In halves, since a long error is cut.
    listing = "".join(wattloop("check", save(LIST_OPTIONS % (part, half)), status=1).stderr
                      for half in ("1, #keys // 2", "#keys // 2 + 1"))
    options = set(re.findall(r"\+(\w+)", listing))
    folder = ROOT / "rules/definitions"
    definitions = (folder / f"{part}.d.lua").read_text()
    shared = (folder / "shared.d.lua").read_text()
    if "RegulatorOptions" in definitions:
        definitions += shared
    elif "RegulatedBattery" in definitions:
        definitions += shared.split("@class RegulatorOptions")[0]
    defined = re.findall(r"@field (\w+)|[{,] (\w+)\??: ", definitions)
    assert options | {"label"} == {"label", *(field or inner for field, inner in defined)}
    manual = MANUAL + "".join((ROOT / f"docs/guides/{name}.md").read_text()
                              for name in ("dispatch-site", "flexible-loads", "generator-plan"))
    assert options <= set(re.findall(r"\w+", " ".join(re.findall(r"`([^`\n]+)`", manual))))


RELAY = 'output = "io.relay1"'
GRID = 'grid = "meter.power", batteries = "battery"'


@pytest.mark.parametrize("part, sound, mistake, words", [
    ("generator", RELAY, 'warmup = "1m"', 'did you mean "warm_up"'),
    ("generator", RELAY, 'warm_up = "1 minute"', 'did you mean "1m"'),
    ("generator", RELAY, 'lost_input = "stpo"', 'did you mean "stop"'),
    ("generator", RELAY, 'quiet = "22:00-7"', "not a time"),
    ("generator", RELAY, 'running = "solar.soc"', "where boolean is needed"),
    ("generator", RELAY, 'contactor = "io.input1"', "read-only"),
    ("generator", RELAY + ', soc = { tag = "solar.soc", start_at = 30, stop_at = 80 }',
     'load = { tag = "meter.power", start_at = 1, stop_at = 2 }', "must be below load.start_at"),
    ("load_shedding", 'soc = "solar.soc", shed_at = 20, restore_at = 30',
     f"loads = {{ {RELAY}, off = 1 }}", "takes true or false"),
    ("peak_shaving", GRID + ", max_power = 800", 'limit = "settings.peak"', "no tag"),
    ("self_consumption", GRID, "max_power = -1", "at least 1"),
    ("time_of_use", 'battery = "battery"', 'windows = { during = "1-5" }', "not a time"),
    ("battery_test", 'device = "fire", cron = "0 0 * * *"', 'every = "7d"', "not both"),
], ids=range(12))
def test_a_mistake_is_found_at_load_on_its_line(save, part, sound, mistake, words):
    site = save(f'{DEVICES}\nrequire "wattloop.{part}" "it" {{\n{sound},\n{mistake},\n}}')
    message = wattloop("check", site, status=1).stderr
    assert "site.lua:4: " in message and words in message


def test_a_power_beyond_the_batterys_is_found_at_load(save):
    site = save(f'{DEVICES}\nrequire "wattloop.zero_export" "it" {{ {GRID}, max_power = 5000 }}')
    assert "from -2500 to 2500 W, not 5000" in wattloop("check", site, status=1).stderr


@pytest.mark.parametrize("site", sorted(ROOT.glob("examples/*/site.lua")),
                         ids=lambda path: path.parent.name)
def test_an_example_site_is_valid_with_its_variables(monkeypatch, site):
    for name in re.findall(r'env "(\w+)"', site.read_text()):
        monkeypatch.setenv(name, "https://receiver.example/topic" if name.endswith("_URL") else
                           f"{name}.example:502" if name in ("BATTERY", "INVERTER") else
                           f"/dev/{name}")
    assert wattloop("check", site).stderr == ""


@pytest.mark.parametrize("fault, verdict", [
    ("false", "passed"), ("true", "failed: f17_battery_fail")])
def test_a_battery_test_of_a_simulated_en54c(start, save, fault, verdict):
    with Receiver() as receiver, subprocess.Popen(
            [WATTLOOP, "sim", "en54c", "--tcp", ANY_PORT, "--set", "battery_resistance=135"],
            stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as supply:
        try:
            address = supply.stdout.readline().split()[-1]
            controller = start("run", save(f"""site {{ scan = "100ms" }}
                device "fire" {{ driver = "en54c", tcp = "{address}", poll = "50ms",
                                 timeout = "30s" }}
                webhook "ops" {{ url = "{receiver.url}" }}
                require "wattloop.battery_test" "weekly" {{
                  device = "fire", every = 1, settle = 0 }}
                rule "tell" {{ run = function()
                  if rising("testing", tags.fire.battery_test_running) then print "under way" end
                end }}"""))
            controller.wait_for("under way")
            # Left alone, the simulator's test takes a minute.
            print(f"f17_battery_fail={fault}\nbattery_test_running=false", file=supply.stdin,
                  flush=True)
            report = receiver.wait_for("notification")[0]["data"]
        finally:
            supply.terminate()
            supply.wait(PATIENCE)
    assert report["message"] == f"Battery test of fire {verdict} (135 mΩ)"
    entry = next(entry for entry in json.loads(wattloop("export", "journal", "--json").stdout)
                 if entry["kind"] == "test")
    assert (entry["tag"], entry["outcome"], entry["detail"]) == (
        "fire", verdict[:6], report["message"])


def test_a_generator_runs_on_through_a_reload_and_a_kill(start, save):
    board = Simulator(start, "relay_board", "--tcp", ANY_PORT)
    site = save(f"""device "io" {{ driver = "relay_board", tcp = "{board.line[1]}", poll = "50ms",
                                   timeout = "30s" }}
        tag "bank.soc" {{ value = function() return 20 end }}
        require "wattloop.generator" "genset" {{
          output = "io.relay1", contactor = "io.relay2", warm_up = 0,
          soc = {{ tag = "bank.soc", start_at = 30, stop_at = 80, start_delay = 0 }},
        }}
        rule "tell" {{ run = function()
          if tags.genset.state == "running" and tags.io.relay2 and not told then
            told = true
            print "under load"
          end
        end }}""")
    controller = start("run", site)
    controller.wait_for("under load")
    controller.signal(signal.SIGHUP)
    controller.wait_for("under load", times=2)
    controller.stop(signal.SIGKILL)
    again = start("run", site)
    again.wait_for("under load")
    assert "= 0" not in board.process.stdout
    assert again.stop() == 0
    writes = re.findall(r"write coil\.(\d) = (\d)", board.process.stdout)
    assert writes[:2] == [("0", "1"), ("1", "1")] and sorted(writes[2:]) == [("0", "0"), ("1", "0")]
