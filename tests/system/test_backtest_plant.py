"""`backtest` with a generator, flexible loads, a peak and several batteries."""
import pytest
from support import wattloop
from support.plants import Plant, checked_cost, runs
from support.series import Row, flags, household, run_json, write_series

GENERATOR = (4, 0.24, 0.24, 0.1)
BOILER = (2, 2, 9, 22)
PLANTS = {
    "island": Plant([(12, 9, 50)], generator=GENERATOR),
    "island with holds and a load": Plant([(12, 9, 50)], [BOILER], generator=GENERATOR, min_run=2),
    "loads": Plant([(5, 2.5, 50)], [BOILER, (3, 3, 0, 8)], load_min_run=2),
    "peak": Plant([(5, 2.5, 50)], peak=(4, 0.5)),
    "batteries": Plant([(5, 2.5, 80), (8, 1, 30)]),
}


def backtest(folder, rows, first_day, **options):
    return run_json("backtest", series=write_series(folder / "series.csv", rows), slots=True,
                    **{"from": f"2026-01-{5 + first_day:02}"}, **options)


@pytest.mark.parametrize("name", PLANTS)
def test_the_planner_is_physical_and_lies_between_the_others(tmp_path, name):
    rows, plant = household(4, 22, hours=1), PLANTS[name]
    result = backtest(tmp_path, rows, 12, **plant.options())
    *_, simple, planner, perfect = result["fuel" if plant.generator else "cost"].values()
    assert checked_cost(rows[12 * 24:], plant, result["slots"]) == pytest.approx(planner)
    assert perfect <= planner + 1e-6 and planner < 0.97 * simple


@pytest.mark.parametrize("name", PLANTS)
def test_no_decision_depends_on_rows_from_its_future(tmp_path, name):
    """The rows change in the middle of an hour, whose policy has been made by then."""
    slots = 48 if PLANTS[name].generator else 96
    rows, options = household(5, 5, hours=24 / slots), PLANTS[name].options()
    before = backtest(tmp_path, rows, 4, **options)["slots"]
    for cut in (slots // 4 + 1, 3 * slots // 4 + 1):
        later = [row._replace(load=row.load + 2, pv=0) for row in rows[4 * slots + cut:]]
        after = backtest(tmp_path, rows[:4 * slots + cut] + later, 4, **options)["slots"]
        same = [a | {"why": 0} == b | {"why": 0} for a, b in zip(before, after)]
        assert same.index(False) == cut


def test_the_three_methods_of_an_island_that_can_be_done_by_hand(tmp_path):
    """Each night takes 12 kWh of a battery that gives 10, and each day fills it."""
    day = [Row(1, 0, 0, 0, 2)] * 12 + [Row(1, 0, 0, 1)] * 12
    result = backtest(tmp_path, day * 6, 4, capacity_kwh=10, efficiency=1, soc=20, generator_kw=4,
                      fuel_idle=0.2, fuel_per_kwh=0.25, fuel_start=0.1, start_at=10, stop_at=60)
    hour = 0.2 + 4 * 0.25
    assert result["fuel"]["thresholds"] == pytest.approx(2 * (0.1 + 2 * hour))
    # An hour at dusk would give less, since the battery is nearly full; the night needs 2 kWh.
    least = 2 * (0.1 + 0.2 + 2 * 0.25)
    assert result["fuel"]["perfect"] == pytest.approx(least)
    assert least - 1e-6 <= result["fuel"]["planner"] <= 2 * (0.1 + hour)
    assert result["starts"] == dict(thresholds=2, planner=2, perfect=2)
    assert result["unserved_kwh"] == dict(thresholds=0, planner=0, perfect=0)


def test_it_keeps_quiet_hours_rests_and_full_charges(tmp_path):
    rows = [row._replace(pv=row.pv / 3) for row in household(6, 22, hours=0.5)]
    slots = backtest(tmp_path, rows, 10, capacity_kwh=20, min_soc=20, generator_kw=4, soc=80,
                     quiet="21:00-07:00", min_run="1h", min_rest="2h", full_every="4d")["slots"]
    on = [slot["generator"] for slot in slots]
    assert not any(flag and not 14 <= i % 48 < 42 for i, flag in enumerate(on))
    assert min(runs(on)) >= 2 and min(runs(on, False)[1:-1]) >= 4
    assert max(runs([slot["soc"] == 100 for slot in slots], False)) <= 4 * 48


def test_a_peak_is_defended(tmp_path):
    """Self-consumption is empty before the oven comes on; the planner keeps enough for it."""
    day = [Row(0.25, 0.2, 0.2, 3.5 if 80 <= i < 84 else 0.5, 2.5 * (40 <= i < 52))
           for i in range(96)]
    result = backtest(tmp_path, day * 8, 5, capacity_kwh=4, power_kw=3, peak_cost=5, peak_kw=1)
    assert result["peak_kw"] == pytest.approx(
        dict(no_battery=3.5, self_consumption=3.5, planner=1, perfect=1), abs=0.02)


def test_what_cannot_be_met_is_told(tmp_path):
    series = write_series(tmp_path / "series.csv", [Row(1, 0, 0, 3)] * 24)
    told = wattloop("backtest", *flags(series=series, capacity_kwh="5,10", generator_kw=2))
    assert "Fixed levels" in told.stdout and "the generator is too small" in told.stderr
    assert "10 kWh, Planner: 19.2 kWh of the load was not served" in told.stderr
    result = run_json("backtest", series=series, capacity_kwh=5, flexible="1/5/10:00-12:00")
    assert result["impossible"]["cause"] == "window"


def test_a_slot_longer_than_the_planner_looks_ahead_stays_whole(tmp_path):
    result = backtest(tmp_path, [Row(50, 0, 0, 1)] * 3, 0, capacity_kwh=10, generator_kw=2)
    assert [slot["generator"] for slot in result["slots"]] == [True] * 3
