"""The dashboard in a real browser, worked by keyboard."""
import csv
import json
import re
import signal
import time
from contextlib import closing
from datetime import date, timedelta

import pytest
from selenium.webdriver.common.keys import Keys
from support import ROOT, wait_until
from support.api import HTTP, SETTINGS, SOC, TOKEN, Cabin, Client
from support.bench_device import BenchDevice
from support.browser import ALIAS, PAGES, Browser
from support.console import Site
from support.peers import GIVEN_BACK, dingo_registers, duravolt_registers

NAME, AC_POWER, CONTROL, MODE, CHARGE, DISCHARGE = 31000, 32202, 42000, 42010, 42020, 42021


@pytest.fixture(scope="module")
def chromium():
    browser = Browser()
    yield browser
    browser.driver.quit()


@pytest.fixture
def page(chromium):
    yield chromium
    errors = chromium.errors()
    chromium.run("localStorage.clear(); sessionStorage.clear()")
    chromium.open("about:blank")
    chromium.resize(1280, 900)
    assert errors == []


def visit(page, controller, place="", host="127.0.0.1"):
    client = Client(controller)
    page.open(f"http://{host}:{client.port}/{place}")
    return client


def test_a_value_changes_and_an_override_reaches_the_battery(page, peer, start, save):
    cabin = Cabin(peer, start, save)
    visit(page, cabin.controller)
    page.wait_for("25 %", "[data-tag='solar.soc']")
    page.wait_for("Battery · setpoint Support 800 W", "[data-output='battery.setpoint']")
    page.driver.find_element("css selector", "[data-output] summary").send_keys("\n")
    page.wait_for('Rule "support" holds it at 800 W. It read solar.soc 25 '
                  'It wins over "trickle" (-100 W)', "[data-output='battery.setpoint']")
    cabin.solar[SOC] = 27
    cabin.battery[AC_POWER + 1] = 1250
    page.wait_for("27 %", "[data-tag='solar.soc']")
    page.wait_for("1.25 kW", "[data-role=battery]")
    assert "discharging" in page.text("[data-role=battery]")

    page.press("Override battery.setpoint")
    page.type("[name=value]", "-450\n")
    page.type("[name=token]", "wrong\n")
    page.wait_for("That is not the token", "dialog")
    assert cabin.battery[MODE] == 2
    page.type("[name=token]", f"{TOKEN}\n")
    cabin.battery.wait_for({CHARGE: 450, MODE: 1})
    page.wait_until_gone("dialog")
    page.wait_for("holds it at -450 W for another", "[data-output='battery.setpoint']")
    assert page.run("return document.activeElement.ariaLabel") == "Override battery.setpoint"

    page.press("End override battery.setpoint")
    cabin.battery.wait_for({DISCHARGE: 800, MODE: 2})
    page.press("Journal")
    page.wait_for("Ended the override of battery.setpoint")
    page.wait_for("Overrode battery.setpoint with -450 W for 10 min")
    assert cabin.controller.stop() == 0 and cabin.battery[CONTROL] == GIVEN_BACK


def test_idle_outputs_do_not_bury_an_interlock(page, start, save):
    tags = "".join(f"o{n} = {{ holding = {n}, writable = true, safe = 0 }}, " for n in range(10))
    save(f"return {{ tags = {{ {tags} }} }}", "box.lua")
    with closing(BenchDevice(dict.fromkeys(range(10), 0), None)) as device:
        controller = start("run", save(f"""
            device "b" {{ driver = "box.lua", tcp = "{device.address}" }}
            for n = 0, 9 do output("b.o" .. n) {{ max = 10 }} end
            interlock "guard" {{ run = function() demand("b.o9", 1) end }}
            """ + HTTP))
        visit(page, controller)
        wait_until(lambda: (page.text("[data-output]") or "").startswith("b · o9 interlocked"),
                   page.text)
        assert "b · o0 No rule asks for it" in page.text("[data-output]")
        assert controller.stop() == 0


def test_a_parts_card_and_a_flow_that_does_not_add_up(page, start, save):
    visit(page, start("run", save(HTTP + """
        device "io" { driver = "relay_board", serial = "absent", relays = 4 }
        label "io.relay1" "Start relay"
        for name, value in pairs { ["pv.power"] = 300, ["load.power"] = 120 } do
          tag(name) { unit = "W", value = function() return value end }
        end
        require "wattloop.generator" "genset" { output = "io.relay1", label = "Diesel" }""")),
          f"#token={TOKEN}")
    page.wait_for("180 WNot measured", "[data-role=unmeasured]")
    page.wait_for("Stopped", "[data-role=generator]")
    page.wait_for("Start relay pending Diesel off 3 outputs not in use", "[aria-label=Outputs]")
    page.press("Set genset_mode to off")
    page.type("[name=value]", "\t\t\n")
    page.wait_for("Diesel off The generator will not start while its mode is off.", "[data-part]")


def test_settings_and_alarms(page, start, save):
    client = visit(page, start("run", save(SETTINGS + HTTP)), f"#token={TOKEN}")
    page.wait_for("No active alarms")
    assert TOKEN not in page.driver.current_url
    page.press("Change reserve")
    for typed, refusal in [("91", "90"), ("8o", "not a number"), ("1,500", "either 1500 or 1.5")]:
        page.type("[name=value]", f"{typed}\n")
        page.wait_for(refusal, "dialog .problem")
    page.type("[name=value]", "85,5\n")
    page.wait_for("1 active alarm")
    page.wait_for("85.5 %", "[data-setting=reserve]")

    page.press("Acknowledge reserve/too high")
    page.wait_for("acknowledged", "[data-alarm]")
    page.press("Shelve reserve/too high")
    page.type("dialog select", "\t\t\n")
    page.wait_for("1 shelved alarm")
    (alarm,) = client.get("alarms")
    assert alarm["acknowledged"] and alarm["shelved_until"]
    page.press("Unshelve reserve/too high")
    page.wait_for("1 active alarm")
    page.press("Alarm log")
    page.wait_for("The reserve is high raised")

    page.press("Forget the token")
    page.press("Overview")
    page.press("Change reserve")
    page.type("[name=value]", "40\n")
    page.wait_for("Give the token", "dialog")
    assert client.get("tags/settings.reserve")["value"] == 85.5


def test_markup_in_any_name_stays_text(page, peer, start, save):
    markup = "<script>x()</script>"
    battery = peer("tcp", duravolt_registers())
    for index in range(10):
        battery[NAME + index] = int.from_bytes(markup.encode()[2 * index:2 * index + 2], "big")
    controller = start("run", save(HTTP + f"""
        local markup = "{markup}<img src=x>"
        site {{ name = markup }}
        device "battery" {{ driver = "duravolt", stale_after = "1h", {battery.line()} }}
        setting "mode" {{ default = markup, description = markup }}
        dashboard {{ note = markup, batteries = {{ {{ name = markup, soc = "battery.soc" }} }},
                    readings = {{ "battery.name" }} }}
        rule(markup, function()
          demand("battery.setpoint", #tags.battery.name)
          alarm(markup, true, {{ message = markup }})
          explain(markup, {{ state = "<img src=x>" }})
        end)
        rule("fails", function() error(markup) end)"""))
    visit(page, controller)
    page.wait_for(markup, "[data-tag='battery.name']")
    for place, where in [("overview", "[data-output]"), ("overview", "[data-alarm]"),
                         ("overview", "[data-setting]"), ("overview", ".says"),
                         ("rules", ".problem"), ("journal", "main"),
                         ("journal?of=alarms", "main code"), ("devices?of=settings", "main")]:
        page.go(place)
        page.wait_for(markup, where)
        assert page.text("body script, main img, header img") is None
    assert page.text("h1") == markup + "<img src=x>"


def test_what_is_wrong_is_plain_to_see(page, peer, start, save):
    solar = peer("tcp", dingo_registers(soc=25), unit=8)
    controller = start("run", save(HTTP + f"""
        device "solar" {{ driver = "dingo", stale_after = "2s", {solar.line(poll="200ms")} }}
        rule("needs the bank", function() latch("seen", tags.solar.soc > 0, false) end)
        rule("broken", function() error("no luck") end)"""))
    client = visit(page, controller, "#/devices")
    page.wait_for("SOC 25 %", "main .stack > :first-child")
    client.call("PUT", "forces/solar.soc", {"value": 25, "for": "1h"})
    page.go("rules")
    page.wait_for("solar.soc forced to 25", "[data-rule='needs the bank']")
    client.call("DELETE", "forces/solar.soc")
    page.go("devices")
    page.keys(".search", "state of CHARGE")
    page.wait_for("25 %", "[aria-label=Found] [data-tag='solar.soc']")
    assert "battery_voltage" not in page.text("[aria-label=Found]")

    solar.close()
    page.wait_for("stale", "[data-tag='solar.soc']")
    assert page.text("[data-tag='solar.soc'] s") == "25 %"
    page.go("rules")
    page.wait_for("waiting for solar.soc", "[data-rule='needs the bank']")
    assert 'latch "seen" on' in page.text("[data-rule='needs the bank']")
    assert re.search(r'failed .*site.lua:5: .*no luck', page.text("[data-rule=broken]"))
    page.go("overview")
    page.wait_for("No data", "[data-role=battery]")

    page.go("history?tags=solar.soc&period=1h")
    drawn = page.series("History of solar.soc")["solar.soc"]
    assert set(drawn) == {None, 25} and drawn[0] is None


def test_history_goes_by_the_days_of_the_site(page, start, save, tmp_path):
    site = save(HTTP + """site { timezone = "America/Santiago" }
        tag "shed-2.power" { unit = "W", value = function() return 7 end }""")
    visit(page, start("run", site), "#/history?tags=shed-2.power")
    page.wait_for("Shed-2 · power 7 W", "main table")
    # That Sunday began at 01:00, which was 04:00 UTC, and had 23 hours.
    page.go("history?tags=shed-2.power&first=2024-09-09&last=2024-09-09")
    page.wait_for("Mon, Sep 9, 00:00 to Tue, Sep 10, 00:00")
    page.press("Earlier")
    page.wait_for("Sun, Sep 8, 01:00 to Mon, Sep 9, 00:00")
    assert page.download("Download CSV", tmp_path, "history-2024-09-08.csv").splitlines()[1] == (
        '"2024-09-08T04:00:00.000Z","2024-09-08 01:00:00",,,,0')
    page.press("Zoom in")
    page.wait_for("Sun, Sep 8, 06:45 to Sun, Sep 8, 18:15")
    page.drag("canvas", 100, 0)
    wait_until(lambda: re.search("Sep 8, 12:.. to Sun, Sep 8, 13:", page.text()), page.text)
    page.press("Reset zoom")
    page.wait_for("Sun, Sep 8, 01:00 to Mon, Sep 9, 00:00")


def test_a_new_cabin_has_no_zeros_for_what_it_does_not_know(page, start, save):
    site = save(HTTP + 'tag "pv.power" { unit = "kW", value = function() return 90 end }')
    visit(page, start("run", site), "#/energy?view=month")
    page.wait_for("Solar", "[aria-label=Totals]")
    assert not re.search("Used|grid|Cost|Self-sufficiency|Generator", page.text("main"))
    page.go("energy?view=day&day=2024-02-29")
    page.wait_for("Feb 29, 2024 The accounts begin on", ".empty")


def test_it_says_when_it_has_lost_the_controller(page, start, save):
    def show(name, value):
        return save(HTTP + f"""setting "{name}" {{ default = {value} }}
                               dashboard {{ readings = {{ "settings.{name}" }} }}""")

    controller = start("run", show("b", 2))
    visit(page, controller)
    page.wait_for("2", "[data-tag='settings.b']")
    show("a", 1)

    controller.signal(signal.SIGSTOP)  # The connection stays open, as when an uplink goes quiet.
    try:
        page.wait_for("Lost the controller", "[role=alert]")
        assert page.run("return getComputedStyle(document.querySelector('main')).filter") != "none"
    finally:
        controller.signal(signal.SIGHUP)
        controller.signal(signal.SIGCONT)
    page.wait_for("1", "[data-connection=live] [data-tag='settings.a']")
    assert "Lost" not in page.text()
    controller.stop(9)
    page.wait_for("Lost the controller", "[role=alert]")


def test_off_loopback_even_reading_takes_a_token(page, start, save):
    controller = start("run", save(SETTINGS + f"""http {{ listen = "127.0.0.1:0",
        token = "{TOKEN}", read_token = "only-for-reading", hosts = {{ "{ALIAS}" }} }}"""))
    visit(page, controller, "#token=an-old-one", host=ALIAS)
    page.wait_for("This site needs its token")
    assert "cabin" not in page.text()
    page.press("Give the token")
    page.type("[name=token]", "only-for-reading\n")
    page.press("Change reserve")
    page.type("[name=value]", "40\n")
    page.type("[name=token]", "only-for-reading\n")
    page.wait_for("not the token that allows changes", "dialog")
    page.type("[name=token]", f"{TOKEN}\n")
    page.wait_for("40 %", "[data-setting=reserve]")


def test_the_plan_says_what_happens_under_an_override(page, peer, start, save):
    battery = peer("tcp", duravolt_registers() | {32104: 21})
    now = int(time.time())
    save(json.dumps([{"start": now + 3600 * hour, "end": now + 3600 * (hour + 1), "price": price}
                     for hour, price in enumerate([0.01, 0.01, 0.9, 0.9, 0.9], -1)]), "prices.json")
    api = visit(page, start("run", save(f"""{HTTP}
        device "battery" {{ driver = "duravolt", {battery.line()} }}
        tag "house.power" {{ unit = "W", value = function() return 700 end }}
        prices {{ file = "prices.json" }}
        require "wattloop.dispatch" "home" {{
          battery = "battery", load = "house.power", capacity_kwh = 100, power = 2000,
        }}""")), "#/plan")
    battery.wait_for({CHARGE: 2000, MODE: 1})
    battery[AC_POWER], battery[AC_POWER + 1] = 0xFFFF, 0x10000 - 2000
    page.wait_for("Now Charging at about 2.00 kW")
    api.call("PUT", "overrides/battery.setpoint", {"value": 800, "for": 3600})
    battery[AC_POWER], battery[AC_POWER + 1] = 0, 800
    page.wait_for("Now Discharging at about 800 W; the plan has it charging at 2.00 kW")
    page.wait_for("The battery is discharging at 800 W, and not as planned. An override holds",
                  ".banner")


def test_the_cabins_plan_says_when_the_generator_will_run_and_why(page, start, monkeypatch,
                                                                  tmp_path):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    cabin = Site(start, ROOT / "examples/cabin/site.lua", "--set", "plant.sun=0")
    address = re.search(r"Dashboard +(\S+)#", cabin.process.stdout)[1]
    page.open(f"{address}#/plan")
    page.wait_for("To keep the bank above its reserve", "[aria-label$='generator will run']")
    page.wait_for("Expected fuel")


def test_the_plan_shows_flexible_loads_the_peak_and_what_is_held_back(page, start, monkeypatch,
                                                                      save, tmp_path):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    home = Site(start, save("""
        device "east" { driver = "duravolt", tcp = "east.example:502" }
        device "west" { driver = "duravolt", tcp = "west.example:502" }
        device "meter" { driver = "sdm630", tcp = "meter.example:502" }
        device "pv" { driver = "sunspec", tcp = "pv.example:502", control = true }
        device "io" { driver = "relay_board", tcp = "io.example:502" }
        prices { tariff = { buy = 0.2, sell = -0.05 } }
        require "wattloop.dispatch" "home" {
          batteries = { "east", "west" }, capacity_kwh = 2, power = 500, grid = "meter.power",
          inverter = { power = "pv.power", limit = "pv.pv_limit", rated_power = 5000 },
          peak_cost = 4, peak_kw = 2.5,
        }
        flexible "boiler" { output = "io.relay1", power = 1000, energy_kwh = 0.2 }"""))
    page.open(re.search(r"Dashboard +(\S+)#", home.process.stdout)[1] + "#/plan")
    page.wait_for("of 0.2 kWh so far", "[aria-label='Flexible loads']")
    page.wait_for("that the battery cannot take", "[aria-label='Solar held back']")
    page.wait_for("the plan keeps to 2.50 kW")
    page.wait_for("2 batteries, planned as one")
    page.wait_for("since exporting costs money", "[data-part=home]")


def test_the_demo_fills_each_page_and_fits_a_phone(page, start, monkeypatch, tmp_path):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    demo = start("demo", "--listen", "127.0.0.1:0")
    demo.wait_for("Ctrl-C")
    address = re.search(r"Dashboard +(http://127.0.0.1:\d+/)(#token=\w+)", demo.stdout)
    page.resize(340, 700)
    page.open(address[1] + address[2])
    page.wait_for("Devices, prices and history are simulated.")
    for place in PAGES:
        page.go(place)
        assert page.run("return document.documentElement.scrollWidth") <= 340, place

    month = (date.today() - timedelta(60)).replace(day=1)
    page.go(f"energy?view=month&day={month}")
    page.wait_for(f"{month:%B %Y}", "[aria-label=Totals]")
    page.wait_until_gone(".banner, .loading, .hatched")
    saved = page.download("Download CSV", tmp_path, f"energy-{month:%Y-%m}.csv")
    days = list(csv.DictReader(saved.splitlines()))
    load, bought, cost = (sum(float(day[key]) for day in days)
                          for key in ["load_kwh", "import_kwh", "cost"])
    assert re.search(f"Used {load:,.0f} kWh .* Self-sufficiency {100 - 100 * bought / load:.0f} % "
                     f".*{abs(cost):.2f} battery saved", page.text("[aria-label=Totals]"))
    page.keys(".plot", Keys.HOME, Keys.RIGHT)
    page.wait_for(f"{month:%b} 2 Solar", ".tip")
    used = re.search(r"Used (\S+) kWh", page.text(".tip"))
    assert float(used[1]) == pytest.approx(float(days[1]["load_kwh"]), abs=0.051)
    page.keys(".plot", Keys.ENTER)
    page.wait_for(f"{month:%b} 2, {month:%Y} {used[0]}", "[aria-label=Totals]")
    page.go("overview")
    page.wait_for("0.060 to sell", "[aria-label=Today]")

    page.go("devices?of=cells")
    wait_until(lambda: len(page.series("Cell voltages")["undefined"]) == 24)
    page.wait_for("cell 17", "[aria-label=Cells]")
    page.go("plan")
    plan = page.series("Planned power")
    assert (min(plan["Buy price"]), max(plan["Buy price"])) == (0.11, 0.47)  # as in story.lua
    assert min(plan["Charge"]) < 0 < max(plan["Discharge"])
    page.go("history?tags=roof.power")
    sun = [watts for watts in page.series("History of roof")["roof.power"] if watts is not None]
    assert len(sun) > 250 and min(sun) == 0 and max(sun) > 2000

    background = "return getComputedStyle(document.body).backgroundColor"
    light = page.run(background)
    page.press("Dark theme")
    wait_until(lambda: page.run(background) != light)
    fetched = page.run("return performance.getEntriesByType('resource').map(each => each.name)")
    assert fetched and all(name.startswith(address[1]) for name in fetched)


def test_a_mains_cut_on_a_phone(page, start, save, tmp_path):
    cut = [f"--set={unit}: f01_ac_power_fail=true" for unit in range(1, 7)]
    supplies = start("sim", "en54c@1-6", "--tcp", "127.0.0.1:0", *cut,
                     "--set", "5: f18_high_battery_circuit_resistance=true")
    supplies.wait_for("127.0.0.1:")
    line = re.search(r"127.0.0.1:\d+", supplies.stdout + supplies.stderr)[0]
    page.resize(340, 700)
    client = visit(page, start("run", save(HTTP + f"""for n = 1, 6 do
          device("psu" .. n) {{ driver = "en54c", tcp = "{line}", unit = n, stale_after = "1h",
                               label = "<i>Supply</i> " .. n, location = "Floor " .. n }}
        end""")), f"#token={TOKEN}")
    page.wait_for("6 × F01 AC power fail critical Likely cause: something", "[data-group]")
    assert re.search("^Alarms .* F18 .* <i>Supply</i> 5, Floor 5 .* F01 ", page.text("main"))
    page.press("Acknowledge 6 *.f01_ac_power_fail")
    page.type("[name=by]", "Åse\t=1+1\n")
    page.wait_for("acknowledged by Åse: “=1+1”", "[data-group]")
    assert [group["unacknowledged"] for group in client.get("alarms/groups")] == [1, 0]
    page.press("Shelve ahead")
    page.type("[name=scope]", "\t*.f01*\n")
    page.wait_for("*.f01* shelved ahead", "[data-shelf]")

    page.go("devices")
    page.wait_for("mΩ", ".fleet")
    assert page.text("tbody tr:first-child").startswith("<i>Supply</i> 5 Floor 5 · psu5 F18")
    assert page.text("tr:has(.dot.warning) [data-device]") == "<i>Supply</i> 5"
    assert page.run("return document.documentElement.scrollWidth") <= 340
    page.go("devices?of=psu5")
    page.wait_for("F18 High battery", "main .stack > :first-child header")
    assert "F18 High battery" in page.text(".groups [aria-current]")
    page.press("Run battery_test")
    page.type("dialog button", "\t\n")
    page.wait_for("the battery test has started", "#toast")
    page.press("Run battery_test")
    page.type("dialog button", "\t\n")
    page.wait_for("Refused: ", "dialog .problem")
    page.press("Cancel")

    assert '"F18","High battery' in page.download("CSV of events", tmp_path, "psu5-events.csv")
    page.wait_for("Battery test - Start", ".records")
    page.go("journal?of=alarms&kind=acknowledged&search=floor+3")
    page.wait_for("“=1+1”", ".entry")
    _, entry = page.download("Download CSV", tmp_path, "alarms.csv").splitlines()
    assert ",Åse,\"'=1+1\"," in entry and page.text("main i") is None
