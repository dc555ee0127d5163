import pytest
from support import wattloop
from support.series import Row, flags, glpsol_cost, household, replay, run_json, write_series

BATTERY = dict(capacity_kwh=8, power_kw=3, efficiency=0.95, soc=50)
IDEAL = dict(capacity_kwh=10, power_kw=10, efficiency=1, soc=0)


def backtest(folder, rows, first_day, days, **options):
    """The rows start on day 0, 5 January."""
    period = {"from": f"2026-01-{5 + first_day:02}", "to": f"2026-01-{5 + first_day + days:02}"}
    return run_json("backtest", series=write_series(folder / "series.csv", rows), slots=True,
                    **period, **options)


def test_the_four_costs_of_a_day_that_can_be_done_by_hand(tmp_path):
    day = [Row(6, 0.1, 0, 0.5), Row(6, 0.3, 0, 0, 0.5), Row(6, 0.3, 0, 1), Row(6, 0.3, 0, 0.5)]
    result = backtest(tmp_path, day * 4, 3, 1, **IDEAL)
    assert result["days"] == 1
    assert result["cost"] == pytest.approx(
        dict(no_battery=3.0, self_consumption=2.1, planner=0.9, perfect=0.9))


def test_the_planner_is_physical_and_lies_between_the_others(tmp_path):
    rows = household(1, 20)
    result = backtest(tmp_path, rows, 14, 6, **BATTERY)
    cost = result["cost"]
    assert replay(rows[14 * 48:], BATTERY, result["slots"]) == pytest.approx(cost["planner"])
    assert cost["perfect"] == pytest.approx(glpsol_cost(tmp_path, rows[14 * 48:], BATTERY))
    assert cost["perfect"] < cost["planner"] < 0.92 * cost["self_consumption"]


def test_changing_future_rows_changes_no_earlier_decision(tmp_path):
    rows, cut = household(2, 9), 7 * 48 + 9
    before = backtest(tmp_path, rows, 5, 4, **BATTERY)["slots"]

    def same_slots(changed):
        after = backtest(tmp_path, rows[:cut] + changed, 5, 4, **BATTERY)["slots"]
        return 5 * 48 + next(i for i, (a, b) in enumerate(zip(before, after)) if a != b)

    assert same_slots([row._replace(load=row.load + 2, pv=0) for row in rows[cut:]]) == cut
    assert cut - 47 <= same_slots([row._replace(buy=5, sell=4) for row in rows[cut:]]) < cut


def test_it_buys_for_the_spread_and_not_for_the_mean(tmp_path):
    """Every fourth evening takes 8 kWh. Storing that is right only if it then saves enough."""
    def stored(peak_price):
        rows = [Row(1, 0.1 if hour < 6 else peak_price, 0, 8 * (hour == 19 and day % 4 == 0))
                for day in range(22) for hour in range(24)]
        return backtest(tmp_path, rows, 21, 1, **IDEAL)["slots"][5]["soc"]

    assert stored(1.0) == pytest.approx(80)
    assert stored(0.15) == 0


def test_a_forecast_file_replaces_what_was_learned(tmp_path):
    rows = [Row(1, 0.1 if hour < 6 else 0.3, 0, 5 * (hour == 19 and day == 3))
            for day in range(4) for hour in range(24)]
    forecast = tmp_path / "forecast.csv"
    forecast.write_text("time,load_kw\n2026-01-08T19:00Z,5\n2026-01-08T20:00Z,0\n")
    assert backtest(tmp_path, rows, 3, 1, **IDEAL)["cost"]["planner"] == pytest.approx(1.5)
    told = backtest(tmp_path, rows, 3, 1, forecast=forecast, **IDEAL)
    assert told["cost"]["planner"] == pytest.approx(0.5)


def test_it_starts_without_history_and_keeps_the_limits(tmp_path):
    rows, battery = household(3, 3), dict(BATTERY, import_kw=3, export_kw=0, curtail=True)
    result = backtest(tmp_path, rows, 0, 3, **battery)
    assert replay(rows, battery, result["slots"]) < result["cost"]["no_battery"]


def test_the_table_the_progress_bar_and_a_short_day(tmp_path):
    path = write_series(tmp_path / "s.csv", [Row(1, 0.2, 0, 1)] * 24 * 90)
    common = ["backtest", *flags(series=path, timezone="Europe/Berlin", **IDEAL), "--from"]
    result = wattloop(*common, "2026-03-29", "--to", "2026-03-30")
    assert result.stdout.startswith("1 day, ") and "#] 100 %" in result.stderr
    assert result.stdout.splitlines()[3].split()[:3] == ["No", "battery", "4.60"]
    assert "no row for 2026-04-05 02:00" in wattloop(
        *common, "2026-04-01", "--to", "2026-05-01", status=1).stderr
    assert "later than" in wattloop(*common, "2026-04-01", "--to", "2026-04-01", status=2).stderr
