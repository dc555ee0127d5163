"""An outside forecast, calibrated for the site: in `backtest`, and under the real engine."""
import json
import random
from datetime import timedelta

import pytest
from support import wattloop
from support.series import START, Row, flags, household, run_json, write_series

BATTERY = dict(capacity_kwh=10, power_kw=5, efficiency=1, soc=0)


def day(sky, shade=1):
    """Night power is cheap, and the evening takes 8 kWh. A clear sky gives as much, from 09:00."""
    return [Row(1, 0.1 if hour < 6 else 0.3, 0, 2 * (18 <= hour < 22),
                2 * sky * (9 <= hour < 13) * (shade if hour < 11 else 1)) for hour in range(24)]


def days(skies, **options):
    return [row for sky in skies for row in day(sky, **options)]


def skies(count, seed=1):
    chance = random.Random(seed)
    return [round(chance.uniform(0.1, 1), 2) for _ in range(count)]


def as_power(values, hours=1):
    return "time,pv_kw\n" + "".join(
        f"{START + timedelta(hours=i * hours):%FT%TZ},{value}\n"
        for i, value in enumerate(values) if value is not None)


def as_open_meteo(values):
    """Each time is the end of its hour, at two hours from UTC."""
    times = [f"{START + timedelta(hours=i + 3):%FT%H:%M}" for i in range(len(values))]
    return json.dumps({"utc_offset_seconds": 7200, "timezone": "Africa/Johannesburg", "hourly": {
        "time": times, "shortwave_radiation": [450 * value for value in values]}})


@pytest.fixture
def backtest(tmp_path):
    def run(rows, forecast, first_day, **options):
        if forecast:
            (tmp_path / "forecast").write_text(forecast)
        return run_json("backtest", series=write_series(tmp_path / "series.csv", rows), slots=True,
                        forecast=forecast and tmp_path / "forecast", **BATTERY, **options,
                        **{"from": f"{START + timedelta(days=first_day):%F}"})
    return run


def bought_at_night(result):
    """In kWh, on the first night."""
    return result["slots"][5]["soc"] / 10


@pytest.mark.parametrize("write", [
    lambda pv: as_power([0.6 * kw for kw in pv]),
    lambda pv: as_power([1000 * kw for kw in pv]),
    lambda pv: as_power([1.5 * kw or None for kw in pv]),
    lambda pv: as_power([kw for kw in pv for _ in range(4)], 0.25),
    lambda pv: as_power([sum(pv[i:i + 3]) / 3 for i in range(0, len(pv), 3)], 3),
    lambda pv: as_power([None if i // 24 % 3 == 0 else kw for i, kw in enumerate(pv)]),
    lambda pv: as_power([None if i < 11 * 24 else kw for i, kw in enumerate(pv)]),
    as_open_meteo,
], ids=["low", "watts", "daylight", "finer", "coarser", "holes", "new", "irradiance"])
@pytest.mark.parametrize("sky", [0.2, 0.9])
def test_it_learns_the_scale_and_the_morning_shade(backtest, write, sky):
    """Half the morning's sun is lost, so 6 kWh of a clear day's 8 are left."""
    past = skies(14) + [sky]
    result = backtest(days(past, shade=0.5), write([row.pv for row in days(past)]), 14,
                      calibrate=write is not as_open_meteo)
    assert bought_at_night(result) == pytest.approx(8 - 6 * sky, abs=0.4)


def test_without_the_flag_a_forecast_is_taken_as_it_is(backtest, tmp_path):
    rows = days(skies(14) + [0.5])
    assert bought_at_night(backtest(rows, as_power([row.pv / 2 for row in rows]), 14)) \
        == pytest.approx(6)
    assert "needs --forecast" in wattloop(
        "backtest", *flags(series=tmp_path / "series.csv", calibrate=True, **BATTERY),
        status=2).stderr


def test_on_the_first_day_power_is_believed_and_irradiance_waits(backtest):
    rows = days([0.5, 0.75, 0.25])

    def nights(heading, scale):
        slots = backtest(rows, f"time,load_kw,{heading}\n" + "".join(
            f"{START + timedelta(hours=i):%FT%TZ},{row.load},{scale * row.pv}\n"
            for i, row in enumerate(rows)), 0, calibrate=True)["slots"]
        return [slots[24 * i + 5]["soc"] / 10 for i in range(3)]

    assert nights("pv_kw", 0.5) == pytest.approx([6, 2, 6], abs=0.2)
    assert nights("irradiance", 450) == pytest.approx([8, 2, 6], abs=0.2)


def test_a_forecast_of_no_sun_does_not_hide_the_sites(backtest):
    rows = days([0.5] * 8)
    assert bought_at_night(backtest(rows, as_power([0] * len(rows)), 7, calibrate=True)) \
        == pytest.approx(4)


def test_the_errors_of_the_past_are_the_spread(backtest):
    """The forecast says 4 kWh, and on every fifth day none come. That is worth covering only if
    the evening is more than five times as dear as the night."""
    def bought(dear):
        rows = [row._replace(buy=dear if row.buy > 0.1 else 0.1)
                for row in days([0.5, 0.5, 0, 0.5, 0.5] * 6 + [0.5])]
        forecast = as_power([row.pv for row in days([0.5] * 31)])
        return bought_at_night(backtest(rows, forecast, 30, calibrate=True))

    assert (bought(0.3), bought(0.9)) == pytest.approx((4, 8), abs=0.3)


def test_noise_is_no_worse_than_no_forecast(backtest):
    rows = household(4, 50, hours=1)
    noise = as_power([row.pv for row in household(5, 50, hours=1)])
    learned, calibrated, believed = (
        backtest(rows, forecast, 25, calibrate=calibrate)["cost"]["planner"]
        for forecast, calibrate in ((None, False), (noise, True), (noise, False)))
    assert calibrated < min(1.02 * learned, believed)


def test_changing_later_measurements_changes_no_earlier_decision(backtest):
    rows = household(2, 9)
    forecast = as_power([1.5 * row.pv for row in household(2, 9)], 0.5)
    before = backtest(rows, forecast, 5, calibrate=True)["slots"]
    for cut in (6 * 48 + 20, 7 * 48 + 25):
        changed = rows[:cut] + [row._replace(load=3, pv=3 * row.pv) for row in rows[cut:]]
        after = backtest(changed, forecast, 5, calibrate=True)["slots"]
        assert 5 * 48 + next(i for i, (a, b) in enumerate(zip(before, after)) if a != b) == cut


SITE = """site { timezone = "UTC", scan = "1m" }
device "battery" { driver = "duravolt", tcp = "battery.example:502" }
device "house" { driver = "sdm120", tcp = "house.example:502" }
device "solar" { driver = "sdm120", tcp = "solar.example:502" }
prices { tariff = { { during = "05:45-06:00", buy = 0.1 }, { buy = 0.3 } } }
forecast { url = "https://forecast.example/%s", calibrate = %s }
planner { soc = "battery.soc", load = "house.power", pv = "solar.power", efficiency = 1,
  capacity_kwh = 10, power = 8000 }
"""
# The evening takes 2 kWh, and a clear sky gives as much.
WEEK = """scenario("a week", function(t)
  t.at "2026-01-05 00:00"
  for _, tag in ipairs { "battery.soc", "house.power", "solar.power" } do t.set(tag, 0) end
  for day, sky in ipairs { %s } do
    local function at(time) t.at(("2026-01-%%02d %%s"):format(4 + day, time)) end
    t.forecast("ahead" .. day)
    at "02:00"
    if day == 3 then t.restart "1m" elseif day == 4 then t.crash() end
    if day == 6 then t.reload "moved.lua" t.forecast "ahead6" end
    at "05:45"
    print("buys", -t.get "plan.battery_power" / 4000)
    t.forecast("revised" .. day)
    at "09:00" t.set("solar.power", 500 * sky)
    at "13:00" t.set("solar.power", 0)
    at "18:00" t.set("house.power", 500)
    at "22:00" t.set("house.power", 0)
    t.advance "2h"
  end
end)
"""


@pytest.mark.parametrize("write, calibrate", [(as_open_meteo, "false"), (as_power, "true")])
def test_a_site_learns_from_what_was_said_ahead_and_keeps_it(save, write, calibrate):
    """Each morning's revision is wild, and must not be learned from. Another URL starts afresh."""
    week = [0.8, 0.3, 0.6, 0.2, 0.9, 0.1]
    for number in range(1, 7):
        pv = [row.pv for row in days(week[:number])]
        save(write(pv), f"ahead{number}")
        save(write(pv[:-24] + [row.pv for row in day(5 * (number % 2))]), f"revised{number}")
    save(SITE % ("elsewhere", calibrate), "moved.lua")
    said = wattloop("test", save(SITE % ("sun", calibrate)),
                    save(WEEK % ", ".join(map(str, week)), "week.lua")).stderr
    buys = [float(line.split()[-1]) for line in said.splitlines() if "buys\t" in line]
    assert buys[1:5] == pytest.approx([2 - 2 * sky for sky in week[1:5]], abs=0.1)
    assert buys[5] < 1.7
