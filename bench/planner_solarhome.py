#!/usr/bin/python3
"""Backtests the solarhome-control-bench problem: bench/planner_solarhome.py build/wattloop DATA

DATA is the year 2011-2012 of Ausgrid's customer 12, as time,GC,GG in kW.
See docs/reference/planner.md.
"""
import csv
import json
import subprocess
import sys
import tempfile
from pathlib import Path

PROBLEM = ["--capacity-kwh=8", "--efficiency=1", "--soc=50", "--import-kw=3", "--export-kw=0",
           "--curtail", "--tariff=00:00-06:00=0.10", "--tariff=0.20", "--timezone=UTC"]
MONTHS = [f"{2011 + month // 12}-{month % 12 + 1:02}-01" for month in range(7, 19)]


def write_series(data: Path, series: Path) -> None:
    with data.open(newline="") as file:
        rows = list(csv.reader(file))[1:]
    series.write_text("time,load_kw,pv_kw\n" + "".join(
        f"{time},{load},{float(pv) * 4 / 1.04}\n" for time, load, pv in rows))


def backtest(binary: str, series: Path, first: str, last: str) -> None:
    result = json.loads(subprocess.run(
        [binary, "backtest", "--json", f"--series={series}", f"--from={first}", f"--to={last}",
         *PROBLEM], check=True, capture_output=True).stdout)
    cost = result["cost"]
    print(first, last, "".join(f"{total / result['days']:12.6f}" for total in cost.values()),
          f"{cost['planner'] / cost['self_consumption']:13.3f}")


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch) / "series.csv"
        write_series(Path(sys.argv[2]), path)
        print(f"{'cost per day':24}no battery   self-use     planner     perfect  planner/self")
        for period in [("2011-11-29", "2011-12-29"), *zip(MONTHS, MONTHS[1:])]:
            backtest(sys.argv[1], path, *period)
