"""The energy accounts, as an owner and other programs get them. tests/unit/energy has the sums."""
import csv
import io
import json
import re
import signal
import sqlite3
import subprocess
import sys
from collections import defaultdict
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import jinja2
import pytest
from support import ROOT, wait_until, wattloop
from support.api import HTTP, Client, check
from support.records import export_json
from support.simulator import ANY_PORT, Simulator

sys.path.append(str(ROOT / "tests"))
from released import RELEASES, state  # noqa: E402
from released.facts import load  # noqa: E402
from released.shed import Shed  # noqa: E402


def accounts(*options):
    rows = json.loads(wattloop("energy", "--json", *options).stdout)
    check(rows, {"type": "array", "items": {"$ref": "#/components/schemas/Account"}})
    return rows


def total(key, *options):
    return sum(row[key] or 0 for row in accounts("--by", "year", *options))


def text_of(api, target):
    with api.open("GET", target) as response:
        return response.headers["Content-Type"], response.read().decode()


def held_values(rows):
    """(start, end, value) for each value in the export of a tag."""
    times = [datetime.fromisoformat(row["time"]) for row in rows]
    return [(*span, row["value"]) for *span, row in zip(times, times[1:], rows)
            if row["value"] is not None]


def test_the_demo_has_a_year_that_every_reader_agrees_on(start, tmp_path):
    demo = start("demo", "--listen", ANY_PORT)
    demo.wait_for("Ctrl-C")
    folder = ("--state", re.search(r"--state (\S+)", demo.stdout)[1])
    api = Client.__new__(Client)
    api.port, api.tls = int(re.search(r"127.0.0.1:(\d+)/", demo.stdout)[1]), None
    status = api.get("status")
    zone = ZoneInfo(status["timezone"])
    today = datetime.now(zone).date()
    first = today - timedelta(days=365)
    span = ("--from", str(first), "--to", str(today), *folder)

    days = accounts(*span)
    assert len(days) == 365 and {day["coverage"] for day in days} == {1}
    assert api.get(f"energy?from={first}&to={today}") == days
    assert (status["energy"]["currency"], status["energy"]["filling"]) == ("EUR", False)
    assert status["energy"]["today"]["start"] == days[-1]["end"]
    assert len(api.get("energy")) == len(accounts(*folder)) == today.day

    imported, cost = defaultdict(float), defaultdict(float)
    prices = held_values(export_json("tags", "prices.buy", *folder))
    for begin, end, watts in held_values(export_json("tags", "meter.power", *folder)):
        while begin < end and prices:
            until = min(end, prices[0][1], (begin + timedelta(hours=1)).replace(minute=0))
            kwh = watts / 1000 * ((until - begin) / timedelta(hours=1))
            imported[begin.astimezone(zone).date()] += max(kwh, 0)
            cost[begin.astimezone(zone).date()] += kwh * (prices[0][2] if kwh > 0 else 0.06)
            begin = until
            del prices[:until == prices[0][1]]
    for number, day in enumerate(days):
        date = first + timedelta(days=number)
        assert (day["import_kwh"], day["cost"]) == pytest.approx((imported[date], cost[date]),
                                                                 abs=1e-3)
        assert day["pv_kwh"] + day["import_kwh"] + day["discharge_kwh"] == pytest.approx(
            day["load_kwh"] + day["export_kwh"] + day["charge_kwh"], abs=1e-4)

    kind, table = text_of(api, f"/api/v1/energy?from={first}&to={today}&format=csv")
    assert kind.startswith("text/csv") and table == wattloop("energy", "--csv", *span).stdout
    row = next(csv.DictReader(io.StringIO(table)))
    assert (row["start"], row["fuel_l"]) == (f"{first} 00:00:00", "")
    assert float(row["load_kwh"]) == days[0]["load_kwh"]
    year = f"{sum(day['import_kwh'] for day in days):.2f}"
    assert re.search(rf"^Total .* {year} .* 100 %$", wattloop("energy", *span).stdout, re.M)
    assert f"<b>{year}</b>" in wattloop("report", *span).stdout

    week = ("--from", str(today - timedelta(days=30)), "--to", str(today - timedelta(days=28)))
    tried = json.loads(wattloop("backtest", *folder, *week, "--capacity-kwh", "5", "--json").stdout)
    # With no battery at all; the demo's small ones take part in both figures.
    assert tried["cost"]["no_battery"] == pytest.approx(
        sum(day["cost"] + day["saving"] for day in days[-30:-28]), abs=0.01)

    wattloop("backup", tmp_path / "backup.tar.gz", *folder)
    wattloop("restore", tmp_path / "backup.tar.gz")
    assert accounts(*span[:4]) == days

    for query, error in [("by=week", "hour, day, month or year"), ("format=xml", "json or csv"),
                         ("from=2026-02-30", "from: "), ("form=2026-02-01", '"from"'),
                         ("from=2026-02-01&to=2026-02-01", "earlier")]:
        assert error in api.refusal(400, "GET", f"energy?{query}")
    assert api.get("energy?from=1970-01-01&to=2001-01-01&by=hour") == []


def test_what_a_meter_counted_after_a_kill_reaches_home_assistant_and_prometheus(
        broker, start, save, tmp_path):
    def run(imported, exported):
        meter = Simulator(start, "sdm630", "--tcp", ANY_PORT, "--set", "power=0", "--set",
                          f"import_energy={imported}", "--set", f"export_energy={exported}")
        return meter, start("run", save(f"""
            site {{ name = "home", currency = "EUR", history = false }}
            device "meter" {{ driver = "sdm630", gap = 0, tcp = "{meter.line[1]}" }}
            prices {{ tariff = {{ {{ buy = 0.3, sell = 0.1 }} }} }}
            {HTTP} {broker.block()}"""))

    seen = broker.watch()
    meter, controller = run(100, 20)
    seen.wait_for({"wattloop/home/meter/import_energy": "100",
                   "wattloop/home/meter/export_energy": "20"})
    assert total("import_kwh") == 0
    controller.stop(signal.SIGKILL)
    meter.process.stop()

    api = Client(run(105, 22)[1])
    wait_until(lambda: total("import_kwh") == pytest.approx(5, abs=1e-3))
    assert total("cost") == pytest.approx(5 * 0.3 - 2 * 0.1, abs=1e-3)
    wait_until(lambda: seen.json("wattloop/home/energy")["import_kwh"] > 0)
    for name, value, kind in [("grid_import", 5, ("energy", "total_increasing", "kWh")),
                              ("grid_export", 2, ("energy", "total_increasing", "kWh")),
                              ("grid_cost", 1.3, ("monetary", "total", "EUR"))]:
        entity = seen.json(f"homeassistant/sensor/wattloop--home--{name}/config")
        shown = jinja2.Template(entity["value_template"]).render(
            value_json=seen.json(entity["state_topic"]))
        assert float(shown) == pytest.approx(value, abs=1e-3)
        assert (entity["device_class"], entity["state_class"],
                entity["unit_of_measurement"]) == kind
    assert not [topic for topic in seen.latest if "solar_energy" in topic]

    metrics = text_of(api, "/metrics")[1]
    assert "# TYPE wattloop_energy_export_kwh_total counter" in metrics
    assert float(re.search(r"^wattloop_energy_export_kwh_total (.*)", metrics, re.M)[1]
                 ) == pytest.approx(2, abs=1e-3)
    assert "energy_pv" not in metrics
    subprocess.run(["promtool", "check", "metrics"], input=metrics, text=True, check=True)

    # A site that chooses its topics has not chosen these.
    save((tmp_path / "site.lua").read_text().replace(
        broker.block(), broker.block('publish = { "meter.power" }')))
    wattloop("reload")
    seen.wait_for({"wattloop/home/energy": "",
                   "homeassistant/sensor/wattloop--home--grid_import/config": ""})


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
def test_the_history_of_a_release_becomes_accounts(release, tmp_path):
    with Shed(release, tmp_path) as shed:
        state.restore(shed, release / "state")
        folder = ("--state", shed.state)
        assert "begin when this release first runs" in wattloop("energy", *folder, status=1).stderr
        shed.run("15:30:00")
        [hour] = accounts("--from", f"{shed.day}T09:00Z", "--to", f"{shed.day}T10:00Z", *folder)
    # As the release itself exported it.
    rows = [row for row in load(release / "state/export_tags.json") if row["tag"] == "panel.load"]
    ten = datetime.fromisoformat(hour["end"])
    used = sum(watts / 1000 * ((min(end, ten) - begin) / timedelta(hours=1))
               for begin, end, watts in held_values(rows) if begin < ten)
    assert used > 0.05 and hour["load_kwh"] == pytest.approx(used, abs=5e-6)
    assert 0 < hour["coverage"] < 0.1 and hour["import_kwh"] is None


def test_a_site_without_a_power_flow_has_none(start, save):
    api = Client(start("run", save(HTTP)))
    assert api.get("status")["energy"] is None
    assert "no power flow" in api.refusal(404, "GET", "energy")
    assert "a site that has a power flow" in wattloop("energy", status=1).stderr
    assert "hour, day, month or year" in wattloop("energy", "--by", "week", status=2).stderr
    assert "earlier" in wattloop("energy", "--from", "1h", "--to", "2h", status=2).stderr


def test_a_later_format_is_left_alone_and_control_runs(start, save, tmp_path):
    (tmp_path / "state").mkdir()
    with sqlite3.connect(tmp_path / "state/energy.db") as later:
        later.execute("PRAGMA user_version = 99")
    before = (tmp_path / "state/energy.db").read_bytes()
    api = Client(start("run", save(HTTP + """
        tag "grid.power" { unit = "W", value = function() return 500 end }""")))
    wait_until(lambda: "wattloop.energy" in api.named("alarms"))
    assert "later release" in api.get("status")["energy"]["problem"]
    assert "later release" in api.refusal(503, "GET", "energy")
    assert (tmp_path / "state/energy.db").read_bytes() == before


@pytest.mark.parametrize("tag, error", [
    ('unit = "kWh", counts = "power"', "counts needs counter = true"),
    ('unit = "Ah", counter = true, counts = "power"', "in Wh, kWh or MWh"),
    ('unit = "kWh", counter = true, counts = "-powr"', '"-powr" is none'),
])
def test_counts_is_checked(save, tag, error):
    save(f"""return {{ tags = {{ power = {{ input = 0, unit = "W" }},
                                 total = {{ input = 1, {tag} }} }} }}""", "meter.lua")
    for site in ('device "m" { driver = "meter.lua", tcp = "meter.invalid:502" }',
                 f"""input "m" {{ url = "http://meter.invalid/", tags = {{
                   power = {{ path = "p", unit = "W" }}, total = {{ path = "t", {tag} }} }} }}"""):
        assert error in wattloop("check", save(site), status=1).stderr


def test_a_currency_is_a_short_name(save):
    site = save('site { currency = "Euros, with VAT" }')
    assert "site.lua:1: site: currency takes" in wattloop("check", site, status=1).stderr
