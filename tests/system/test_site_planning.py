"""Planning on a site: its mistakes, a real kill, and virtual time against `backtest`.

Each comparison runs for a few days. With WATTLOOP_MONTH=1 it runs for 30, and prints its figures.
"""
import math
import os
import random
import re
import signal
from datetime import timedelta

import pytest
from support import ROOT, wait_until, wattloop
from support.api import HTTP, Client
from support.series import START, household, run_json, write_series
from support.simulator import ANY_PORT, Simulator

ISLAND, HOUSE = (ROOT / "tests/scenarios/dispatch" / name for name in ("island", "house"))
MONTH = bool(os.environ.get("WATTLOOP_MONTH"))
SEED = int(os.environ.get("WATTLOOP_SEED", "5"))
LEARNING, DAYS = (14, 30) if MONTH else (2, 2)
# The site does not know where the period ends, so the backtest runs on, and is cut there.
AFTER = 2
FIRST = START - timedelta(days=4 + LEARNING)
BEGIN = FIRST + timedelta(days=LEARNING)


def live(save, site, rows, script):
    table = ",\n".join(f"{{ {row.buy}, {row.sell}, {row.load}, {row.pv} }}"
                       for row in rows[:96 * (LEARNING + DAYS)])
    scenario = save(f"""local first, learning = "{FIRST:%F %R}", {96 * LEARNING}
        local rows = {{ {table} }}
        scenario("the period", function(t) {script} end)""", "period.lua")
    said = wattloop("test", save(site), scenario, timeout=3600 if MONTH else 300).stderr
    return [float(word) for word in re.search(r"result\t(.*)", said)[1].split()]


def backtest(folder, rows, **options):
    period = {"from": f"{BEGIN:%F}", "to": f"{BEGIN + timedelta(days=DAYS + AFTER):%F}"}
    result = run_json("backtest", series=write_series(folder / "series.csv", rows, FIRST),
                      timezone="UTC", slots=True, **period, **options)
    return result["slots"][:96 * DAYS]


def compare(what, on_site, backtested, slack):
    """Where one decision that falls the other way is more than 2 %, that is the `slack`."""
    print(f"\n{what}: {on_site:.2f} on the site, {backtested:.2f} in the backtest, "
          f"{100 * (on_site / backtested - 1):+.2f} %")
    assert on_site == pytest.approx(backtested, rel=0.02, abs=slack)


@pytest.mark.parametrize("season", ["winter", "spring"] if MONTH else ["winter"])
def test_an_island_burns_what_the_backtest_says(tmp_path, save, season):
    rows = [row._replace(pv=round(row.pv * (0.4 if season == "winter" else 1.25), 3))
            for row in household(SEED, LEARNING + DAYS + AFTER, hours=0.25)]
    fuel, starts, soc, lowest = live(save, f"""site {{ timezone = "UTC", scan = "1m" }}
        device "bank" {{ driver = "{ISLAND}/controller.lua", tcp = "bank.example:502" }}
        device "io" {{ driver = "relay_board", tcp = "io.example:502" }}
        require "wattloop.generator" "genset" {{
          output = "io.relay1", contactor = "io.relay2", running = "io.input1",
          warm_up = 0, cool_down = 0, min_run = "30m", min_rest = "30m", quiet = "22:00-06:00",
          soc = {{ tag = "bank.soc", start_at = 20, stop_at = 80, quiet_start_at = 20,
                  quiet_stop_at = 25 }},
          fuel = {{ idle = 0.24, per_kwh = 0.24, start = 0.1 }},
          plan = {{ capacity_kwh = 15, load = "bank.load_power", pv = "bank.pv_power",
                   full_every = "10d" }},
        }}""", rows, f"""
        local row
        local p = include "{ISLAND}/plant.lua"(t, first, {{
          load = function() return row[3] end, pv = function() return row[4] end }})
        for slot = 1, #rows do
          row = rows[slot]
          if slot == learning then p.soc = 100 end
          if slot == learning + 1 then p.soc, p.fuel, p.runs, p.lowest = 100, 0, {{}}, 100 end
          p.run "15m"
        end
        print("result", p.fuel, #p.runs, p.soc, p.lowest)""")
    slots = backtest(tmp_path, rows, capacity_kwh=15, soc=100, min_soc=20, generator_kw=4,
                     min_run="30m", min_rest="30m", quiet="22:00-06:00", full_every="10d")
    on = [False] + [slot["generator"] for slot in slots]
    their_starts = sum(now and not before for before, now in zip(on, on[1:]))
    burned = 0.1 * their_starts + sum(0.24 + 0.24 * slot["generator_w"] / 1000
                                      for slot in slots if slot["generator"]) / 4
    litres_a_percent = 0.15 / 0.95 * 0.3
    print(f"\n{starts:.0f} starts on the site, {their_starts} in the backtest")
    assert burned > 2 and lowest > 19
    # A spring month burns so little that two shortest runs, of 0.7 L each, are more than 2 %.
    compare("litres", fuel + (slots[-1]["soc"] - soc) * litres_a_percent, burned,
            slack=1.4 if season == "spring" else 0.5)


def dynamic_prices(negative):
    """A dear evening and a cheap night; with `negative`, the sun takes the price below 0."""
    chance, rows = random.Random(SEED), []
    for slot, row in enumerate(household(SEED, LEARNING + DAYS + AFTER, hours=0.25)):
        hour = slot / 4 % 24
        noon = max(0, math.sin((hour - 9) / 7 * math.pi)) * (9 < hour < 16) * negative
        spot = round(0.04 + 0.08 * (hour >= 6) + 0.15 * (17 <= hour < 21) - 0.2 * noon
                     + chance.gauss(0, 0.015), 4)
        rows.append(row._replace(buy=round((spot + 0.12) * 1.2, 6), sell=spot))
    return rows


EVERYTHING = """peak_cost = 4, peak_kw = 2,
    inverter = { power = "pv.power", limit = "pv.limit", rated_power = 5000, percent = true },
    } flexible "boiler" {
    output = "io.relay1", power = 2000, energy_kwh = 3, during = "00:00-18:00","""


@pytest.mark.parametrize("plant", ["everything", "battery"] if MONTH else ["everything"])
def test_a_house_costs_what_the_backtest_says(tmp_path, save, plant):
    everything = plant == "everything"
    rows = dynamic_prices(negative=everything)
    for day in range(len(rows) // 96):
        save("time,price\n" + "".join(f"{FIRST + timedelta(minutes=15 * i):%FT%TZ},{rows[i].sell}\n"
                                      for i in range(96 * day, 96 * day + 96)), f"day{day}.csv")
    cost, peak, soc, heated = live(save, f"""include "{HOUSE}/devices.lua"
        prices {{ url = env "NOT_SET_ANYWHERE", buy_fee = 0.12, vat = 20 }}
        require "wattloop.dispatch" "home" {{
          battery = "big", grid = "meter.power", pv = "pv.power", capacity_kwh = 5, power = 2000,
          smoothing = 0, {EVERYTHING * everything} }}""", rows, f"""
        local battery = {{ name = "big", kwh = 5, soc = 50 }}
        local p = include "{HOUSE}/plant.lua"(t, first, {{ batteries = {{ battery }} }})
        for slot, row in ipairs(rows) do
          p.buy, p.sell, p.load, p.sun = row[1], row[2], row[3] * 1000, row[4] * 1000
          if slot == learning - 3 then t.prices(("day%d.csv"):format(learning // 96)) end
          if slot > learning and slot % 96 == 53 then
            t.prices(("day%d.csv"):format(slot // 96 + 1))
          end
          if slot == learning + 1 then battery.soc, p.cost, p.peak, p.heated = 50, 0, 0, 0 end
          p.run "15m"
        end
        print("result", p.cost, p.peak / 1000, battery.soc, p.heated)""")
    more = {"flexible": "2/3/00:00-18:00", "peak_cost": 4, "peak_kw": 2, "curtail": True}
    slots = backtest(tmp_path, rows, capacity_kwh=5, power_kw=2, soc=50, min_soc=20,
                     **(more if everything else {}))
    paid = sum(slot["grid_w"] / 4000 * slot["buy" if slot["grid_w"] > 0 else "sell"]
               for slot in slots)
    their_peak = max(slot["grid_w"] for slot in slots) / 1000
    print(f"\npeak {peak:.2f} kW on the site, {their_peak:.2f} in the backtest")
    if everything:
        assert heated == pytest.approx(3 * DAYS, rel=0.015)
        cost, paid = cost + 4 * max(peak, 2), paid + 4 * max(their_peak, 2)
    compare("cost", cost + (slots[-1]["soc"] - soc) * 0.05 * 0.2, paid, slack=0.1)


DEVICES = ('device "io" { driver = "relay_board", tcp = "io.example:502", relays = 16 } '
           'device "battery" { driver = "duravolt", tcp = "battery.example:502" } '
           'device "meter" { driver = "sdm630", tcp = "meter.example:502" }\n')
BOILER = 'flexible "%s" { output = "io.relay1", power = 2000, energy_kwh = 5, %s } '
GENERATOR = ('require "wattloop.generator" "genset" { output = "io.relay2", %s, '
             'plan = { capacity_kwh = 10, %s } } ')
SOC, LOAD = 'soc = { tag = "battery.soc", start_at = 30, stop_at = 80 }', 'load = "meter.power"'
DISPATCH = 'prices { tariff = { buy = 1 } } require "wattloop.dispatch" "home" { %s } '
BATTERY = 'battery = "battery", capacity_kwh = 5, power = 800, '


@pytest.mark.parametrize("text, words", [
    (BOILER % ("boiler", 'during = "22:00-7"'), "not a time"),
    (BOILER % ("boiler", 'meter = "battery.soc"'), "takes a power"),
    (BOILER % ("boiler", 'on = 16'), "takes true or false"),
    ("".join((BOILER % (f"b{n}", "")).replace("relay1", f"relay{n}") for n in range(1, 10)),
     "at most 8 flexible loads"),
    (GENERATOR % ('quiet = "sun"', LOAD), "plan needs soc"),
    (GENERATOR % (SOC, LOAD + ", reserve = 20"), "must not be below soc.start_at (30)"),
    (GENERATOR % (SOC, 'load = "battery.battery_voltage"'), "takes a power"),
    (GENERATOR % (SOC, LOAD + ', full_every = "1y"'), "full_every"),
    (GENERATOR % (SOC, LOAD) + DISPATCH % (BATTERY + LOAD), "a site has one plan"),
    (DISPATCH % (BATTERY + LOAD + ", peak_cost = 4"), "peak_cost needs the meter"),
    (DISPATCH % f'batteries = "battery", power = 800, {LOAD}', "battery needs its capacity_kwh"),
    (DISPATCH % f'{BATTERY}batteries = "battery", {LOAD}', "give either battery"),
], ids=range(12))
def test_a_mistake_is_placed_in_the_site(save, text, words):
    message = wattloop("check", save(DEVICES + text), status=1).stderr
    assert words in message and "site.lua:2: " in message


def test_check_names_a_window_that_is_too_short(save):
    said = wattloop("check", save(DEVICES + BOILER % ("boiler", 'during = "mon-fri 01:00-03:00"')))
    assert ('site.lua:2: flexible "boiler": its window is too short: 5 kWh at 2000 W takes 2h30m, '
            "and it is open for 2h; it will be on throughout, and get 4 kWh") in said.stderr
    just_enough = save(DEVICES + BOILER % ("boiler", 'during = "08:00-10:30"'))
    assert wattloop("check", just_enough).stderr == ""


def test_no_reload_or_kill_switches_a_flexible_load_off(start, save):
    relays = Simulator(start, "relay_board", "--tcp", ANY_PORT)
    site = save(f"""{HTTP} device "io" {{ driver = "relay_board", tcp = "{relays.line[1]}" }}
        prices {{ file = "none.csv" }}
        flexible "pump" {{
          output = "io.relay1", power = 100000, energy_kwh = 2000, fallback = "at_once" }}""")

    def pumping(controller):
        api = Client(controller)
        wait_until(lambda: api.get("tags")["plan.pump_reason"]["value"] == "at_once"
                   and api.get("tags")["io.relay1"]["value"] is True)
        return api

    controller = start("run", site)
    pumping(controller)
    controller.signal(signal.SIGHUP)
    controller.wait_for("reloaded")
    pumping(controller)
    wattloop("export", "journal")  # which has it save
    controller.stop(signal.SIGKILL)
    journal = pumping(start("run", site)).get("journal")
    written = [entry["value"] for entry in journal["entries"] if entry["kind"] == "write"]
    assert written[0] is True and written.count(True) == 1
