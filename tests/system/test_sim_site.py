"""wattloop sim --site: a site cut off from the world, and the plant that joins its devices."""
import re
import socket
import urllib.request

import pytest
from support import PATIENCE, ROOT, wait_until, wattloop
from support.console import Site


@pytest.fixture(autouse=True)
def own_temporary_folder(monkeypatch, tmp_path):
    (tmp_path / "tmp").mkdir()
    monkeypatch.setenv("TMPDIR", str(tmp_path / "tmp"))


@pytest.mark.parametrize("path", sorted(ROOT.glob("examples/*/site.lua")),
                         ids=lambda path: path.parent.name)
def test_every_example_runs_against_the_simulator(start, path, tmp_path):
    assert f"--   wattloop sim --site {path.relative_to(ROOT)}\n" in path.read_text()
    site = Site(start, path)
    names = re.findall(r"^simulating (\w+):", site.process.stdout, re.M)
    assert names == re.findall(r'^device "(\w+)"', path.read_text(), re.M)
    for name in names:
        site.process.wait_for(f" {name}: online")
    wait_until(lambda: {rule["state"] for rule in site.ask("status")["rules"]} == {"running"},
               lambda: site.ask("status")["rules"])
    assert site.process.stop() == 0
    assert not re.search("error|warning", site.process.stderr), site.process.stderr
    assert list((tmp_path / "tmp").iterdir()) == []


def test_the_cabin_reacts_to_orders(start):
    site = Site(start, ROOT / "examples/cabin/site.lua", "--set", "solar.soc=40")
    site.wait_for("battery.setpoint", "battery: setpoint = 300")
    assert 'did you mean "solar"' in site.order("solr: silent")
    result = wattloop("sim", "--site", ROOT / "examples/cabin/site.lua", "--option", "io:a=1",
                      status=1)
    assert 'device "io" cannot be simulated: no option "a"' in result.stderr


def test_a_site_is_cut_off_from_all_that_it_names(start, save, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as outside:
        outside.setblocking(False)
        address = f"127.0.0.1:{outside.getsockname()[1]}"
        text = f"""
            device "a" {{ driver = "sdm120", tcp = "{address}", poll = "50ms" }}
            device "io" {{ driver = "relay_board", serial = env "UNSET", poll = "50ms" }}
            webhook "ops" {{ url = "http://{address}/hook" }}
            heartbeat {{ url = "http://{address}/ping", every = "1m" }}
            mqtt {{ broker = "{address}" }}
            http {{ listen = "{address}" }}
            modbus_server {{ listen = "{address}",
                             registers = {{ {{ tag = "a.power", input = 0 }} }} }}
            prices {{ url = "http://{address}/prices", buy_fee = 1 }}
            forecast {{ url = "http://{address}/forecast" }}
            input "p1" {{ url = "http://{address}/p1", tags = {{ power = {{}} }} }}
            rule "r" {{ run = function()
              alarm("high", tags.p1.power > 100 and tags.prices.buy > 1)
              demand("io.relay1", tags.p1.power > 100)
            end }}"""
        site = Site(start, save(text))
        assert site.order("p1.power=300") == "p1.power = 300"
        site.wait_for("io.relay1", "io: relay1 = true")
        site.process.wait_for("high")
        save(text + f'device "b" {{ driver = "sdm120", tcp = "{address}", unit = 2 }}')
        wattloop("reload", "--state", site.state)
        site.process.wait_for("b: online")
        assert site.order("io.relay1") == "io: relay1 = true"
        assert len({device["line"] for device in site.ask("status")["devices"]}) == 2
        assert site.process.stop() == 0
        with pytest.raises(BlockingIOError):
            outside.accept()
        assert not (tmp_path / "state").exists()

        Site(start, save(text), "--real", "heartbeat")
        outside.settimeout(PATIENCE)
        assert b" /ping " in outside.accept()[0].recv(100)


def test_each_webhook_is_shown_what_it_would_get(start, save, monkeypatch):
    monkeypatch.setenv("http_proxy", "http://127.0.0.1:1")
    monkeypatch.setenv("no_proxy", "")
    formats = ["json", "slack", "discord", "ntfy", "telegram"]
    site = Site(start, save("".join(f"""
        webhook "{name}" {{ url = env "UNSET", format = "{name}" }}""" for name in formats) + """
        webhook "night" { url = "http://127.0.0.1:1/", min_severity = "critical" }
        rule "r" { run = function()
          alarm("mild", true, { message = "Lukewarm" })
          alarm("grave", on_delay("later", true, "10ms"), { severity = "critical" })
        end }"""))
    for name in formats:
        wait_until(lambda: re.search(f'"{name}" received: .*mild.*Lukewarm', site.process.stderr),
                   lambda: site.process.stderr)
    site.process.wait_for('"night" received: alarm.raised grave')
    assert site.process.stderr.count('"night" received') == 1
    assert "declares no device" in site.process.stdout


def test_slips_in_orders(start):
    site = Site(start, ROOT / "examples/cabin/site.lua")
    for order, reply in {
        "> solar.soc = 25": "solar: soc = 25",
        "solar.soc=25%": 'takes a number, not "25%"; write it as in 23.5, with no unit',
        "solar.soc 25": "write TAG=VALUE",
        "solar.soc=250": "its driver finds that invalid",
        "io.input1=True": 'takes true or false, not "True"',
        "relay1": "as in io: relay1",
        "ls": "`help` lists the orders",
        "help": "plant.sun=0",
        "quit": "hold Ctrl and press C",
        "wattloop check site.lua": "in another terminal",
    }.items():
        assert reply in site.order(order)


def test_the_meter_sees_the_load_the_sun_the_battery_and_the_limit(start):
    site = Site(start, ROOT / "examples/no_export/site.lua", "--set", "plant.load=700",
                "--set", "plant.sun=4800")
    site.wait_for("battery.ac_power", "battery: ac_power = -2500")
    wait_until(lambda: site.number("solar.power") == site.number("solar.pv_limit") < 4000)
    wait_until(lambda: site.number("meter.power") + site.number("solar.power") == 700 + 2500)


def test_what_is_set_by_hand_stays_and_counters_rise(start, save):
    site = Site(start, save("""
        device "utility" { driver = "sdm630", tcp = "a.example:502" }
        device "pv" { driver = "sdm120", tcp = "b.example:502" }"""),
                "--set", "pv.power=90000", "--set", "plant.load=500",
                "--set", "utility.export_energy=10")
    site.wait_for("utility.power", "utility: power = -89500")
    site.wait_within("utility.export_energy", 10.01, 12)
    assert site.number("utility.import_energy") == 15630 and site.number("pv.power") == 90000
    assert site.order("plant.sun=200") == "plant.sun = 200"
    assert site.order("unset pv.power") == "pv: power is left to the simulation"
    site.wait_for("utility.power", "utility: power = 300")
    assert site.number("utility.l2_power") == 100
    assert "takes a number of watts" in site.order("plant.sun=1,5")


@pytest.mark.parametrize("driver", ["deye", "sungrow", "goodwe", "huawei"])
def test_a_hybrid_covers_the_load_of_the_plant(start, save, driver):
    site = Site(start, save(f"""
        device "hybrid" {{ driver = "{driver}", tcp = "a.example:502" }}
        device "meter" {{ driver = "sdm120", tcp = "b.example:502" }}"""),
                "--set", "plant.load=7000", "--set", "plant.sun=500")
    site.wait_for("meter.power", "meter: power = 1500")  # its battery gives at most 5 kW


def test_the_generator_runs_and_charges_the_bank(start, save):
    cabin = ROOT / "examples/cabin"
    save((cabin / "site_plant.lua").read_text().replace("2.4", "0.024"), "site_plant.lua")
    # In the evening, a plan would start it by itself.
    unplanned = (cabin / "site.lua").read_text().replace("  plan = ", "  -- plan = ")
    site = Site(start, save(unplanned), "--set", "solar.soc=50", "--set", "plant.sun=0")
    site.wait_within("solar.soc", 1, 49)
    assert site.order("io.input1") == "io: input1 = false"
    for relay in ("io.relay1=true", "io.relay2=true"):
        wattloop("override", relay, "--for", "1h", "--state", site.state)
    site.wait_for("io.input1", "io: input1 = true")
    site.wait_within("solar.external_charge_current", 50, 70)  # 1,500 W at 24 V
    site.wait_within("solar.soc", site.number("solar.soc") + 1, 100)
    site.order("io.input1=false")
    site.wait_within("solar.external_charge_current", 0, 0)


def test_the_starters_examples_come_alive(start, tmp_path):
    path = tmp_path / "site.lua"
    wattloop("init", path)
    path.write_text(re.sub(r"(?m)^--\|", "", path.read_text()))
    site = Site(start, path, "--set", "solar.soc=25", "--set", "plant.load=1060")
    site.wait_for("battery.ac_power", "battery: ac_power = 800")
    site.wait_within("solar.load_current", 19, 23)  # the other 260 W, at 12 V


def test_a_restart_keeps_the_plant_the_outputs_and_the_dashboard(start):
    site = Site(start, ROOT / "examples/cabin/site.lua", "--set", "solar.soc=40")
    site.wait_for("battery.setpoint", "battery: setpoint = 300")
    assert "has restarted" in wattloop("restart", "--state", site.state).stdout
    site.process.wait_for("battery: online", times=2)
    assert "released" not in site.process.stderr
    site.order("plant.load=2300")
    site.wait_within("solar.load_current", 80, 130)
    address = re.search(r"Dashboard +(\S+)#", site.process.stdout)[1]
    site.process.wait_for(f"listening on {address}", times=2)
    with urllib.request.urlopen(address, timeout=PATIENCE) as page:
        assert page.status == 200
    assert site.process.stop() == 0


@pytest.mark.parametrize("text, message", [
    ("load = 300", "site_plant.lua: a plant file gives a table"),
    ("return { lod = 300 }", "site_plant.lua: no key `lod`; there are bank, "),
    ("return { load = '300' }", "site_plant.lua: `load` takes a number of watts"),
    ("return { generator = { output = 'io.rely1' } }",
     '`generator.output`: no tag "rely1" (did you mean "relay1"?)'),
    ("return { loads = { { output = 'io.relay1' } } }", "`loads[1].power` takes a number"),
    ("return {\nload = }", "site_plant.lua:2: "),
])
def test_mistakes_in_a_plant_file(save, text, message):
    save(text, "site_plant.lua")
    site = save('device "io" { driver = "relay_board", serial = "/dev/none" }')
    assert message in wattloop("sim", "--site", site, status=1).stderr
