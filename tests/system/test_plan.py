import math
import random

import pytest
from support import wattloop
from support.series import Row, flags, glpsol_cost, replay, run_json, write_series

BATTERY = dict(capacity_kwh=5, power_kw=2.5, efficiency=0.95, soc=50)
IDEAL = dict(capacity_kwh=4, power_kw=2, efficiency=1, soc=0)


def plan(folder, rows, battery, status=0):
    return run_json("plan", status, series=write_series(folder / "series.csv", rows), **battery)


def wild_problem(seed):
    """Short, with anything that makes the problem non-convex or impossible."""
    chance = random.Random(seed)
    rows = [Row(chance.choice([0.25, 0.5, 1, 3]), round(chance.uniform(-0.2, 0.5), 4),
                round(chance.uniform(-0.2, 0.3), 4), round(chance.uniform(0, 3), 3),
                round(max(0, chance.uniform(-3, 4)), 3)) for _ in range(chance.randint(2, 16))]
    rows[-1] = rows[-1]._replace(hours=rows[-2].hours)
    return rows, dict(
        capacity_kwh=chance.choice([2, 5, 13.5]), power_kw=chance.choice([0.8, 2.5, 20]),
        efficiency=chance.choice([0.7, 0.95, 1]), soc=chance.randint(20, 90),
        min_soc=chance.choice([0, 20]), max_soc=chance.choice([90, 100]),
        end_soc=chance.choice([0, 50, 90]), import_kw=chance.choice([None, 1.5, 3]),
        export_kw=chance.choice([None, None, 0, 1]), wear_cost=chance.choice([0, 0.04]),
        curtail=chance.random() < 0.6)


def two_days(seed):
    """192 quarters, with negative prices around noon and, at times, selling above buying."""
    chance, rows = random.Random(seed), []
    for slot in range(192):
        hour = slot / 4 % 24
        sun = max(0, math.sin((hour - 6) / 12 * math.pi))
        spot = 0.1 + 0.15 * (17 <= hour < 21) - 0.13 * sun ** 4 + chance.gauss(0, 0.02)
        fee = -0.03 if chance.random() < 0.05 else [0.01, 0.12][seed % 2]
        rows.append(Row(0.25, round(spot + fee, 5), round(spot, 5),
                        round(chance.uniform(0.1, 2), 3), round(3.5 * sun * chance.random(), 3)))
    return rows, dict(BATTERY, min_soc=10, end_soc=50, import_kw=4, export_kw=3.6,
                      wear_cost=[0, 0.02][seed // 2 % 2], curtail=seed % 3 == 0)


@pytest.mark.parametrize("seeds", [range(first, first + 15) for first in range(0, 90, 15)], ids=str)
def test_short_problems_match_glpsol(tmp_path, seeds):
    for seed in seeds:
        rows, battery = wild_problem(seed)
        best = glpsol_cost(tmp_path, rows, battery)
        result = plan(tmp_path, rows, battery, status=int(best is None))
        cost = replay(rows, battery, result["slots"], keeps_limits=best is not None)
        assert result["cost"] == pytest.approx(cost, abs=1e-5), seed
        if best is not None:
            assert cost == pytest.approx(best, abs=1e-4), seed
        elif result["impossible"]["cause"] != "end_soc":
            slot, free = result["impossible"]["slot"], dict(battery, end_soc=0)
            assert glpsol_cost(tmp_path, rows[:slot + 1], free) is None, seed
            assert slot == 0 or glpsol_cost(tmp_path, rows[:slot], free) is not None, seed


@pytest.mark.parametrize("seed", range(6))
def test_two_days_match_glpsol(tmp_path, seed):
    rows, battery = two_days(seed)
    result = plan(tmp_path, rows, battery)
    assert replay(rows, battery, result["slots"]) == pytest.approx(result["cost"], abs=1e-5)
    assert result["cost"] == pytest.approx(glpsol_cost(tmp_path, rows, battery), abs=5e-4)
    assert result["gap"] < 0.005


def test_a_negative_price_is_not_burnt_in_losses(tmp_path):
    result = plan(tmp_path, [Row(1, -1, -1)], dict(BATTERY, soc=100))
    assert result["cost"] == 0 and result["slots"][0]["battery_w"] == 0


def test_of_equal_plans_it_takes_self_consumption(tmp_path):
    rows = [Row(1, 0.2, 0, 0.5, 2), Row(1, 0.2, 0, 1), Row(1, 0.2, 0, 1), Row(1, 0.2, 0, 1)]
    assert [s["battery_w"] for s in plan(tmp_path, rows, IDEAL)["slots"]] == [-1500, 1000, 500, 0]


@pytest.mark.parametrize("rows, options, cause, slot, words, powers", [
    ([Row(1, .2, 0, 1), Row(1, .2, 0, 4)], dict(import_kw=2), "import_limit", 1, "runs empty",
     [-1000, 1000]),
    ([Row(1, .2, 0, 5)], dict(import_kw=2, soc=100), "import_limit", 0, "too little power", [2000]),
    ([Row(1, .2, 0, 0, 2)] * 3, dict(export_kw=0), "export_limit", 2, "is full", [-2000, -2000, 0]),
    ([Row(1, .2, 0)], dict(end_soc=80), "end_soc", 0, "gets to 50 % at most", [-2000]),
    ([Row(1, .9, 0), Row(1, .1, 0)], dict(min_soc=75), "soc_band", 0, "below the minimum",
     [-2000, -1000]),
    ([Row(1, .2, 0, 1)], dict(end_soc=80, import_kw=2), "end_soc", 0, "25 %", [-1000]),
])
def test_an_impossible_problem_gets_its_cause_and_the_nearest_plan(
        tmp_path, rows, options, cause, slot, words, powers):
    result = plan(tmp_path, rows, {**IDEAL, **options}, status=1)
    assert (result["impossible"]["cause"], result["impossible"]["slot"]) == (cause, slot)
    assert [s["battery_w"] for s in result["slots"]] == powers
    told = wattloop("plan", "--series", tmp_path / "series.csv", *flags(**{**IDEAL, **options}),
                    status=1)
    assert words in told.stderr and f"2026-01-05 0{slot}:00" in told.stderr


def test_a_price_file_is_enough_for_a_table(tmp_path):
    prices = tmp_path / "prices.csv"
    prices.write_text("time;EUR/MWh\n05.01.2026 00:00;100\n05.01.2026 01:00;300,0\n")
    table = wattloop("plan", *flags(prices=prices, timezone="Europe/Paris", **IDEAL)).stdout
    assert "2026-01-05 01:00  0.3000" in table and "█" in table
    assert table.splitlines()[-1].split() == ["Saving", "0.40"]
    taxed = run_json("plan", prices=prices, timezone="UTC", buy_fee=0.1, vat=25, sell_price=0.05,
                     load_kw=1, **IDEAL)
    assert (taxed["cost"], taxed["saving"]) == pytest.approx((2 * 0.25, 0.25))


def test_prices_from_elsewhere_split_the_slots(tmp_path):
    series = tmp_path / "powers.csv"
    series.write_text("Time,Load (kW),PV (kW)\n2026-01-05 00:00,1,0\n2026-01-05 01:00,2,0\n")
    result = wattloop("plan", "--series", series, "--tariff", "00:00-00:30=0.1", "--tariff", "0.4",
                      *flags(**IDEAL))
    assert "taken as UTC" in result.stderr and "2026-01-05 00:30  0.4000" in result.stdout
    assert "with this plan         0.75" in result.stdout


def test_a_missing_row_or_cell_is_named(tmp_path):
    path = write_series(tmp_path / "s.csv", [Row(1, .2, 0)] * 24)
    lines = path.read_text().splitlines()
    for changed, words in [([], "no row for 2026-01-05 07:00"),
                           (["2026-01-05T07:00Z,0.2,0,,0"], "no load_kw for 2026-01-05 07:00"),
                           (["2026-01-05T07:00Z,0.2,x,0,0"], 's.csv:9: sell: "x" is not a number'),
                           (["2026-01-05T07:00Z,1e9,0,0,0"], "s.csv:9: 1e+09 is beyond")]:
        path.write_text("\n".join(lines[:8] + changed + lines[9:]))
        assert words in wattloop("plan", *flags(series=path, **IDEAL), status=1).stderr


@pytest.mark.parametrize("options, words", [
    (dict(capacity_kwh=None), "--capacity-kwh is missing"),
    (dict(efficiency=5), "--efficiency"),
    (dict(min_soc=60, max_soc=40), "--min-soc is above"),
    (dict(series=None), "give --series"),
    (dict(tariff="mon-fry=0.2"), 'did you mean "fri"'),
])
def test_wrong_usage(options, words):
    assert words in wattloop("plan", *flags(**{**IDEAL, "series": "x", **options}), status=2).stderr
