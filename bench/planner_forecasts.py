#!/usr/bin/python3
"""What outside forecasts are worth: bench/planner_forecasts.py build/wattloop FOLDER [WORD...]

It backtests the dynamic-price year and the island problem of planner_years.py, with forecasts that
are made from their PV. With words, it runs only the cases whose names have one.
"""
import json
import math
import random
import sys
import tempfile
from pathlib import Path

from planner_years import (BATTERY, DYNAMIC_YEAR, backtest, dynamic_year, island_options, read_rows,
                           write_rows)

DAY = 96
Values = list[float]


def shaded(pv: Values) -> Values:
    """A third is left until 11:00, by the clock of the file's rows."""
    return [kw / 3 if i % DAY < 44 else kw for i, kw in enumerate(pv)]


def hourly(pv: Values) -> Values:
    return [sum(pv[i:i + 4]) / 4 for i in range(0, len(pv), 4)]


def clear_sky(hours: Values) -> Values:
    """The most at that hour within ten days."""
    return [max(hours[max(i % 24, i - 240):i + 241:24]) for i in range(len(hours))]


def with_errors(hours: Values) -> Values:
    """The share of a clear sky is off by about 0.15 for each day, and 0.1 more for each hour."""
    chance = random.Random(1)
    days = [chance.gauss(0, 0.15) for _ in hours[::24]]
    return [min(max(kw + clear * (days[i // 24] + chance.gauss(0, 0.1)), 0.05 * clear), clear)
            for i, (kw, clear) in enumerate(zip(hours, clear_sky(hours)))]


def noise(hours: Values) -> Values:
    chance = random.Random(2)
    days = [chance.random() for _ in hours[::24]]
    return [days[i // 24] * max(hours[i % 24::24]) for i in range(len(hours))]


def as_power(path: Path, start: int, step: int, values: Values, factor: float = 1) -> Path:
    return write_rows(path, "time,pv_kw", ((start + step * i, round(factor * kw, 5))
                                           for i, kw in enumerate(values)))


def as_open_meteo(path: Path, start: int, hours: Values) -> Path:
    """Light on flat ground, where tilted panels gain from a low sun: up to twice in midwinter."""
    light = [round(250 * kw / (1.5 + 0.5 * math.cos((i / 24 + 10) / 365 * 2 * math.pi)), 1)
             for i, kw in enumerate(hours)]
    times = [start + 3600 * (i + 1) for i in range(len(hours))]
    path.write_text(json.dumps({"utc_offset_seconds": 0,
                                "hourly": {"time": times, "shortwave_radiation": light}}))
    return path


def island(binary: str, data: Path, folder: Path) -> None:
    house = data / "deer_house_3y.csv"
    rows = read_rows(house)
    wrong = with_errors([float(row[2]) for row in rows])
    forecast = write_rows(folder / "island.csv", "time,pv_kw",
                          ((row[0], round(1.5 * kw, 5)) for row, kw in zip(rows, wrong)))
    for name, options in {"no forecast": [],
                          "daily errors, times 1.5": [f"--forecast={forecast}"],
                          "calibrated": [f"--forecast={forecast}", "--calibrate"]}.items():
        result = backtest(binary, house, *island_options(15, 4, "2015-01-01", "2016-01-01"),
                          *options)[0]
        print(f"island: {name:25}{result['fuel']['planner']:7.1f} L"
              f"{result['starts']['planner']:5} starts", flush=True)


def main(binary: str, data: Path, folder: Path, words: list[str]) -> None:
    rows = dynamic_year(data)
    start, pv = rows[0][0], [row[4] for row in rows]
    hours = hourly(pv)
    heading = "time,buy,sell,load_kw,pv_kw"
    site = write_rows(folder / "site.csv", heading, rows)
    shady = write_rows(folder / "shady.csv", heading,
                       ((*row[:4], round(kw, 5)) for row, kw in zip(rows, shaded(pv))))
    true = as_power(folder / "true.csv", start, 900, pv)
    wrong = with_errors(hours)
    cases = {
        "no forecast": (site, None),
        "the true PV": (site, true),
        "times 0.6": (site, as_power(folder / "low.csv", start, 900, pv, 0.6)),
        "times 1.5": (site, as_power(folder / "high.csv", start, 900, pv, 1.5)),
        "hourly irradiance": (site, as_open_meteo(folder / "light.json", start, hours)),
        "daily errors": (site, as_power(folder / "wrong.csv", start, 3600, wrong)),
        "daily errors, times 1.5": (site, as_power(folder / "both.csv", start, 3600, wrong, 1.5)),
        "noise": (site, as_power(folder / "noise.csv", start, 3600, noise(hours))),
        "shade: no forecast": (shady, None),
        "shade: the true PV": (shady, as_power(folder / "shade.csv", start, 900, shaded(pv))),
        "shade: the PV without it": (shady, true)}

    def share(series: Path, *options: str) -> str:
        result, processor, _ = backtest(binary, series, *DYNAMIC_YEAR, *BATTERY, *options)
        none, planner, perfect = map(result["cost"].get, ("no_battery", "planner", "perfect"))
        return f"{100 * (none - planner) / (none - perfect):9.2f} %{processor:5.1f} s"

    print(f"{'share of the perfect saving':28}{'as it is':18}calibrated")
    for name, (series, forecast) in cases.items():
        if words and not any(word in name for word in words):
            continue
        given = [f"--forecast={forecast}"] if forecast else []
        plain = "" if forecast and forecast.suffix == ".json" else share(series, *given)
        print(f"{name:25}{plain:18}{share(series, *given, '--calibrate') if given else ''}",
              flush=True)
    if not words or "island" in words:
        island(binary, data, folder)


if __name__ == "__main__":
    if len(sys.argv) < 3:
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory() as scratch:
        main(sys.argv[1], Path(sys.argv[2]), Path(scratch), sys.argv[3:])
