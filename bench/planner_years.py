#!/usr/bin/python3
"""Backtests whole years of public data: bench/planner_years.py build/wattloop FOLDER [PART...]

The parts are `island` and `prices`. docs/reference/planner.md names the files of FOLDER.
"""
import csv
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable
from pathlib import Path
from typing import Any

NEW_YEAR_2024 = 1704063600  # in the Netherlands
BATTERY = ["--capacity-kwh=5.12", "--power-kw=2.5", "--efficiency=0.92"]
DYNAMIC_YEAR = ["--from=2024-02-01", "--to=2024-12-28", "--timezone=Europe/Amsterdam"]
Powers = list[tuple[float, float]]


def read_rows(path: Path, delimiter: str = ",") -> list[list[str]]:
    with path.open(newline="", encoding="utf-8-sig") as file:
        return list(csv.reader(file, delimiter=delimiter))[1:]


def write_rows(path: Path, heading: str, rows: Iterable[Iterable[object]]) -> Path:
    path.write_text(heading + "\n" + "".join(",".join(map(str, row)) + "\n" for row in rows))
    return path


def scaled(powers: Powers, load_kwh: float, pv_kwh: float) -> Powers:
    """The same shapes, with that many kWh in a year."""
    load, pv = (8760 * sum(column) / len(powers) for column in zip(*powers))
    return [(round(a * load_kwh / load, 5), round(b * pv_kwh / pv, 5)) for a, b in powers]


def aew(data: Path) -> Powers:
    return [(float(row[4]), float(row[1])) for row in read_rows(data / "aew_site_a_2019_15min.csv")]


def ausgrid(data: Path) -> Powers:
    return [(float(row[1]), float(row[2]))
            for row in read_rows(data / "ausgrid_customer12_2011-2012.csv")]


def dynamic_year(data: Path) -> list[tuple[int, float, float, float, float]]:
    """Time, buy, sell, load and PV by quarter hour."""
    spot = [float(row[8].replace(",", ".")) / 1000
            for row in read_rows(data / "smard_2024_hourly.csv", ";")]
    return [(NEW_YEAR_2024 + 900 * i, round((spot[i // 4] + 0.11) * 1.21, 6),
             round(spot[i // 4], 6), *powers)
            for i, powers in enumerate(scaled(aew(data), 4000, 4000))]


def backtest(binary: str, series: Path, *options: str) -> tuple[dict[str, Any], float, float]:
    """The result, the processor time and the time on the clock."""
    start = time.monotonic()
    with subprocess.Popen([binary, "backtest", "--json", f"--series={series}", *options],
                          stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as child:
        assert child.stdout
        output = child.stdout.read()
        _, status, usage = os.wait4(child.pid, 0)
    assert status == 0
    return json.loads(output), usage.ru_utime + usage.ru_stime, time.monotonic() - start


def print_shares(name: str, result: dict[str, Any], processor: float, clock: float) -> None:
    cost = result["cost"]
    most = cost["no_battery"] - cost["perfect"]
    shares = (100 * (cost["no_battery"] - cost[key]) / most
              for key in ("self_consumption", "planner"))
    print(f"{name:34}{most:9.2f}" + "".join(f"{share:10.2f} %" for share in shares)
          + f"{processor:9.1f} s{clock:7.1f} s", flush=True)


def prices(binary: str, data: Path, folder: Path) -> None:
    rows = dynamic_year(data)
    series = write_rows(folder / "year.csv", "time,buy,sell,load_kw,pv_kw", rows)
    cases = {"one battery": BATTERY,
             "two batteries": ["--battery=5.12/2.5", "--battery=10/1.5", "--efficiency=0.92"],
             "a peak at 4 per kW": [*BATTERY, "--peak-cost=4"],
             "a boiler": [*BATTERY, "--flexible=2/4"]}
    print(f"{'saving':34}  perfect    self-use     planner  processor    clock")
    for name, options in cases.items():
        print_shares(name, *backtest(binary, series, *DYNAMIC_YEAR, *options))


def island_options(kwh: float, kw: float, first: str, last: str) -> list[str]:
    return [f"--capacity-kwh={kwh}", "--min-soc=20", f"--generator-kw={kw}",
            f"--fuel-idle={0.06 * kw}", "--fuel-per-kwh=0.24", "--fuel-start=0.1",
            f"--from={first}", f"--to={last}"]


def island(binary: str, data: Path, folder: Path) -> None:
    def timed(name: str, powers: Powers, step: int) -> Path:
        return write_rows(folder / name, "time,load_kw,pv_kw",
                          ((1546300800 + step * i, *row) for i, row in enumerate(powers)))

    deer = data / "deer_house_3y.csv"
    sydney = timed("ausgrid.csv", scaled(ausgrid(data), 4000, 4500), 1800)
    aargau = timed("aew.csv", scaled(aew(data), 5000, 9000), 900)
    small = timed("small.csv", scaled(aew(data), 1500, 2000), 900)
    cases = {"DeeR 2015, 15 kWh, 4 kW": (deer, 15, 4, "2015-01-01", "2016-01-01"),
             "DeeR 2014, 15 kWh, 4 kW": (deer, 15, 4, "2014-01-01", "2015-01-01"),
             "Ausgrid, 10 kWh, 3 kW": (sydney, 10, 3, "2019-02-01", "2020-01-01"),
             "AEW, 20 kWh, 5 kW": (aargau, 20, 5, "2019-02-01", "2019-12-31"),
             "DeeR 2013, 40 kWh, 8 kW": (deer, 40, 8, "2013-02-01", "2014-01-01"),
             "DeeR 2013, 8 kWh, 2.5 kW": (deer, 8, 2.5, "2013-02-01", "2014-01-01"),
             "AEW small, 5 kWh, 2 kW": (small, 5, 2, "2019-02-01", "2019-12-31")}
    print(f"{'litres/starts':26}  20 to 40 %  30 to 80 %     planner     perfect  unserved"
          "  processor")
    for name, (series, *site) in cases.items():
        low, _, _ = backtest(binary, series, *island_options(*site), "--start-at=20",
                             "--stop-at=40")
        result, processor, _ = backtest(binary, series, *island_options(*site))
        columns = [(low, "thresholds"), *((result, key) for key in result["fuel"])]
        print(f"{name:26}"
              + "".join(f"{of['fuel'][key]:8.1f}/{of['starts'][key]:<3}" for of, key in columns)
              + f"{result['unserved_kwh']['planner']:10.1f}{processor:9.1f} s", flush=True)


PARTS = {"island": island, "prices": prices}

if __name__ == "__main__":
    if len(sys.argv) < 3 or not set(sys.argv[3:]) <= set(PARTS):
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory() as scratch:
        for part in sys.argv[3:] or PARTS:
            PARTS[part](sys.argv[1], Path(sys.argv[2]), Path(scratch))
