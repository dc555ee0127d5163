"""`plan` with a generator, flexible loads, a peak and several batteries."""
import random
from datetime import datetime, timezone

import pytest
from support import wattloop
from support.plants import Plant, checked_cost, least_cost
from support.series import Row, flags, run_json, write_series

IDEAL = dict(capacity_kwh=10, efficiency=1, soc=50)
ISLAND = dict(IDEAL, generator_kw=4, fuel_idle=0.2, fuel_per_kwh=0.25, fuel_start=0.1)


def plan(folder, rows, status=0, start=None, **options):
    series = write_series(folder / "series.csv", rows, *[start] * bool(start))
    return run_json("plan", status, series=series, **options)


def hours_on(result, key="generator"):
    return [i for i, slot in enumerate(result["slots"]) if slot[key]]


def seeded(seed, batteries=1, loads=0, peak=False, generator=False):
    chance = random.Random(seed)
    rows = []
    for _ in range(12):
        spot = round(chance.uniform(-0.05, 0.3), 4)
        rows.append(Row(1, round(spot + chance.choice([0.1, 0.1, 0.1, -0.02]), 4), spot,
                        round(chance.uniform(0, 2.5), 3), round(max(0, chance.uniform(-4, 4)), 3)))
    plant = Plant([(chance.choice([3, 5, 10]), 9 if generator else chance.choice([1, 2.5]),
                    chance.randint(20, 90)) for _ in range(batteries)],
                  [(chance.choice([1, 2]), chance.randint(1, 4),
                    *chance.choice([(0, 12), (0, 6), (4, 12)])) for _ in range(loads)],
                  load_min_run=chance.choice([1, 2]), end_soc=chance.choice([0, 50]))
    if peak:
        plant.peak = (chance.choice([0.1, 0.5, 3]), chance.choice([0, 1]))
    if generator:
        plant.generator = (chance.choice([5, 7]), 0.3, 0.25, chance.choice([0, 0.1, 1]))
        plant.min_run, plant.min_rest = chance.choice([(1, 1), (2, 1), (2, 2)])
    return rows, plant


@pytest.mark.parametrize("kind, allowed", [
    (dict(generator=True), 1e-4), (dict(generator=True, loads=1), 1e-4), (dict(loads=1), 1e-4),
    (dict(peak=True), 2e-3), (dict(loads=3), 0.03), (dict(loads=2, peak=True), 0.03),
    (dict(batteries=2), 0.03), (dict(batteries=3), 0.03),
    (dict(batteries=3, peak=True), 0.1),
], ids=str)
def test_seeded_problems_match_glpsol(tmp_path, kind, allowed):
    for seed in range(8):
        rows, plant = seeded(seed, **kind)
        result = plan(tmp_path, rows, **plant.options())
        cost, best = checked_cost(rows, plant, result["slots"]), least_cost(tmp_path, rows, plant)
        assert result["cost"] == pytest.approx(cost, abs=1e-5), seed
        assert best - 1e-5 <= cost <= best + allowed, seed
        assert result["gap"] is None or cost <= best + result["gap"] + 1e-5, seed


def test_the_generator_runs_only_as_far_as_the_night_needs(tmp_path):
    """5 kWh are stored and 8 are needed until the sun comes: one hour, at the heaviest load."""
    rows = [Row(1, 0, 0, load) for load in (1, 1, 3, 1, 1, 1)] + [Row(1, 0, 0, 1, 6)] * 4
    result = plan(tmp_path, rows, **dict(ISLAND, efficiency=0.95))
    assert hours_on(result) == [2] and result["slots"][2]["why"] == "reserve"
    assert (result["fuel"], result["starts"]) == (pytest.approx(0.1 + 0.2 + 4 * 0.25), 1)


def test_quiet_hours_are_charged_for_and_broken_only_to_serve_the_load(tmp_path):
    rows, site = [Row(1, 0, 0, 1)] * 12, dict(ISLAND, soc=30, quiet="02:00-11:00")
    result = plan(tmp_path, rows, **site)
    assert hours_on(result) == [0, 1, 11] and result["slots"][0]["why"] == "quiet_hours"
    heavy = plan(tmp_path, [Row(1, 0, 0, 1.2)] * 12, **site)
    assert len([hour for hour in hours_on(heavy) if 2 <= hour < 11]) == 1
    assert heavy["unserved_kwh"] == 0


def test_a_full_charge_comes_in_time_and_the_suns_counts(tmp_path):
    dark = [Row(1, 0, 0, 0.2)] * (5 * 24)
    slots = plan(tmp_path, dark, full_every="3d", **ISLAND)["slots"]
    full = [i for i, slot in enumerate(slots) if slot["soc"] == 100]
    assert full[0] < 72 and len(slots) - full[-1] <= 72
    assert "full_charge" in {slot["why"] for slot in slots}
    sunny = [Row(1, 0, 0, 0.2, 6 * (i % 24 == 12)) for i in range(5 * 24)]
    assert plan(tmp_path, sunny, full_every="3d", **ISLAND)["starts"] == 0


def test_a_generator_that_is_too_small_is_named_with_the_nearest_plan(tmp_path):
    rows = [Row(1, 0, 0, 1), Row(1, 0, 0, 10), Row(1, 0, 0, 10), Row(1, 0, 0, 1)]
    result = plan(tmp_path, rows, status=1, **ISLAND)
    assert (result["impossible"]["cause"], result["impossible"]["slot"]) == ("generator", 2)
    assert result["unserved_kwh"] == pytest.approx(21 - 5 - 12)
    told = wattloop("plan", *flags(series=tmp_path / "series.csv", **ISLAND), status=1)
    assert "2026-01-05 02:00" in told.stderr and "the generator is too small" in told.stderr
    assert "load is not served" in told.stdout


def test_a_window_that_is_too_short_is_named_and_filled(tmp_path):
    result = plan(tmp_path, [Row(1, 0.2, 0)] * 24, status=1, **IDEAL,
                  flexible=["1/1", "2/9/09:30-13:00"])
    assert result["impossible"]["cause"] == "window"
    assert "needs 9 kWh" in result["impossible"]["message"]
    assert "give 6 kWh" in result["impossible"]["message"]
    assert [i for i, slot in enumerate(result["slots"]) if slot["flexible"][1]] == [10, 11, 12]


def test_a_flexible_load_in_watts_gets_a_warning(tmp_path):
    series = write_series(tmp_path / "series.csv", [Row(1, 0.2, 0)] * 24)
    for load, warned in ("2000/6", True), ("22/6", False):
        assert ("not W" in wattloop("plan", *flags(series=series, flexible=load)).stderr) == warned


def test_windows_follow_the_clock_and_one_that_is_cut_gets_its_share(tmp_path):
    """The clocks go forward in the night to 29 March. It needs no battery."""
    saturday = datetime(2026, 3, 27, 23, tzinfo=timezone.utc)
    rows = [Row(1, 0.5 - i / 100, 0) for i in range(47)]
    result = plan(tmp_path, rows, start=saturday, timezone="Europe/Paris",
                  flexible="2/8/22:00-06:00")
    assert hours_on(result, "flexible_w") == [3, 4, 5, 25, 26, 27, 28, 46]
    assert hours_on(plan(tmp_path, rows[:4], flexible="2/3"), "flexible_w") == [2, 3]
    weekdays = plan(tmp_path, [Row(1, 0.2, 0)] * 168, flexible="1/1/mon-fri")
    assert hours_on(weekdays, "flexible_w") == [0, 24, 48, 72, 96]


def test_each_month_has_its_own_peak_and_only_what_is_added_costs(tmp_path):
    rows = [Row(0.25, 0, 0, load) for load in (1, 5, 1, 1, 2, 2, 6, 2)]
    last_hour = datetime(2026, 1, 31, 23, tzinfo=timezone.utc)
    site = dict(capacity_kwh=10, power_kw=1, efficiency=1, peak_cost=2)
    assert plan(tmp_path, rows, start=last_hour, peak_kw=3, **site)["cost"] == pytest.approx(
        2 * (4 - 3) + 2 * 5, abs=1e-3)
    assert plan(tmp_path, rows, peak_kw=7, **site)["cost"] == 0
    short = [Row(5 / 60, 0, 0, load) for load in (0, 9, 0, 1, 1, 1)]
    assert plan(tmp_path, short, **dict(site, power_kw=0))["peak_kw"] == pytest.approx(3)


def test_the_tables_show_each_part(tmp_path):
    series = write_series(tmp_path / "series.csv", [Row(1, 0.1, 0, 3), Row(1, 0.4, 0, 3)])
    table = wattloop("plan", *flags(series=series, battery=["5/1", "2/2/80"], flexible="1/1",
                                    peak_cost=1)).stdout
    assert all(words in table for words in ("Flex 1", "Bat 2", "The peak is"))
    table = wattloop("plan", *flags(series=series, **ISLAND)).stdout
    assert "Engine" in table and "to keep the reserve" in table and "Buy" not in table


@pytest.mark.parametrize("options, words", [
    (dict(flexible="2"), "write --flexible as"),
    (dict(flexible="2,5/6"), "write --flexible as"),
    (dict(flexible="2/6/25:00-07:00"), "--flexible: "),
    (dict(flexible=["1/1"] * 9), "at most 8"),
    (dict(battery="5/2"), "--battery or --capacity-kwh"),
    (dict(capacity_kwh=None, battery="5/2/120"), "write --battery as"),
    (dict(fuel_idle=0.2), "--fuel-idle goes with --generator-kw"),
    (dict(peak_kw=3), "--peak-kw goes with --peak-cost"),
    (dict(generator_kw=4, tariff=0.2), "an island has no grid"),
    (dict(generator_kw=4, min_run="2d"), "--min-run must be from"),
    (dict(generator_kw=0), "--generator-kw must be from"),
])
def test_wrong_usage(options, words):
    assert words in wattloop("plan", *flags(**{**IDEAL, "series": "x", **options}), status=2).stderr
