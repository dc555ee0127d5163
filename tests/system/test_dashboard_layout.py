"""Which tags the dashboard takes for the sun, the grid, the load and the batteries."""
from collections import Counter

import pytest
from support import wait_until, wattloop
from support.api import HTTP, Client
from support.simulator import ANY_PORT, Simulator

TAGS = """
local function constant(name, unit) tag(name) { unit = unit, value = function() return 1 end } end
constant("bank.soc", "%") constant("bank.ac_power", "W") constant("bank.voltage", "V")
constant("grid.power", "kW") constant("pv1.power", "W") constant("shed.power", "W")
"""


def terms(power):
    return {"*".join(term["tags"]): term["scale"] for term in power}


@pytest.fixture
def layout(start, save):
    return lambda more: Client(start("run", save(HTTP + TAGS + more))).get("dashboard")


def test_by_their_names(layout):
    found = layout("")
    assert terms(found["grid"]) == {"grid.power": 1000}
    assert terms(found["solar"]) == {"pv1.power": 1}
    assert terms(found["load"]) == {"pv1.power": 1, "grid.power": 1000, "bank.ac_power": 1}
    assert [(each["soc"], terms(each["power"])) for each in found["batteries"]] == [
        ("bank.soc", {"bank.ac_power": 1})]


def test_two_grid_meters_are_not_added_up(layout):
    found = layout('constant("mains.power", "W")')
    assert found["grid"] == found["load"] == []


def test_a_hybrid_and_a_charge_controller_need_no_setting_up(start, save):
    site = save(HTTP + "".join(
        f'device "{name}" {{ driver = "{driver}", serial = "absent-{name}" }}\n'
        for name, driver in [("solar", "deye"), ("shed", "epever"), ("plug", "duravolt")]))
    found = Client(start("run", site)).get("dashboard")
    assert terms(found["solar"]) == {"solar.pv_power": 1, "shed.pv_power": 1}
    assert terms(found["grid"]) == {"solar.grid_power": 1}
    assert [terms(each["power"]) for each in found["batteries"]] == [
        {"solar.battery_power": 1}, {"shed.battery_power": 1}, {"plug.ac_power": 1}]


def test_neither_a_plan_nor_a_setting_is_a_meter(layout):
    found = layout("""setting "pv_power" { default = 1, unit = "W" }
        device "io" { driver = "relay_board", serial = "absent" }
        require "wattloop.generator" "diesel" { output = "io.relay1",
          soc = { tag = "bank.soc", start_at = 30, stop_at = 80 },
          plan = { capacity_kwh = 10, load = "shed.power" } }""")
    assert found["generator"] == [] and terms(found["solar"]) == {"pv1.power": 1}


def test_an_inverter_without_a_battery_is_not_drawn_with_one(start, save):
    address = Simulator(start, "sunspec", "--tcp", ANY_PORT).line[1]
    client = Client(start("run", save(HTTP + f"""
        device "solar" {{ driver = "sunspec", tcp = "{address}", timeout = "20s" }}
        device "meter" {{ driver = "sdm630", serial = "absent" }}""")))
    expected = {"solar.power": 1, "meter.power": 1}
    wait_until(lambda: terms(client.get("dashboard")["load"]) == expected)
    assert client.get("dashboard")["batteries"] == []


@pytest.mark.parametrize("more, generators", [("", 1), ("dashboard { generator = false }", 0)])
def test_an_island_adds_up_and_has_its_generator(start, save, more, generators):
    found = Client(start("run", save(HTTP + more + """
        device "bank" { driver = "dingo", serial = "absent-1" }
        device "plug" { driver = "duravolt", serial = "absent-2" }
        device "io" { driver = "relay_board", serial = "absent-3" }
        require "wattloop.generator" "diesel" { output = "io.relay1" }"""))).get("dashboard")
    charger = "bank.external_charge_current*bank.battery_voltage"
    assert found["generator_state"] == "diesel.state"
    assert terms(found["generator"]) == ({charger: 1} if generators else {})
    inward = Counter()
    for power in [found["solar"], found["generator"], *(b["power"] for b in found["batteries"])]:
        inward.update(terms(power))
    assert {term: scale for term, scale in inward.items() if scale} == terms(found["load"])
    assert terms(found["load"])["plug.ac_power"] == 1


def test_a_battery_power_charges_unless_it_says_otherwise(layout):
    found = layout('constant("old.soc", "%") constant("old.battery_power", "W")')
    assert terms(found["batteries"][1]["power"]) == {"old.battery_power": -1}


def test_as_declared(layout):
    found = layout("""dashboard { solar = { "-shed.power", "pv1.power" }, load = false,
                                  batteries = { { name = "Bank", soc = "bank.soc" } } }""")
    assert terms(found["solar"]) == {"shed.power": -1, "pv1.power": 1}
    assert found["load"] == [] and found["batteries"][0]["name"] == "Bank"


@pytest.mark.parametrize("settings, advice", [
    ('solr = "pv1.power"', 'did you mean "solar"'),
    ('solar = "-pv1.powr"', 'did you mean "pv1.power"'),
    ('grid = "bank.voltage"', "takes a power in W or kW"),
    ('batteries = { "bank.soc" }', "takes a list of up to 32"),
    ('batteries = { { soc = "bank.voltage" } }', "takes a percentage"),
    ("readings = { 1 }", "in quotes"),
    ("readings = { %s }" % ('"bank.soc",' * 25), "up to 24 tags"),
])
def test_a_wrong_declaration(save, settings, advice):
    error = wattloop("check", save(f"{TAGS}dashboard {{ {settings} }}"), status=1).stderr
    assert "site.lua:5: " in error and advice in error
