#!/usr/bin/python3
"""Times `wattloop plan` against HiGHS on the same problems: bench/planner.py build/wattloop

Needs python3-scipy. All times are CPU times.
"""
import json
import math
import os
import random
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from scipy import optimize, sparse

HOURS, CAPACITY, POWER, EFFICIENCY, GRID = 0.25, 5, 2.5, 0.95, 8
BATTERY = [f"--capacity-kwh={CAPACITY}", f"--power-kw={POWER}", f"--efficiency={EFFICIENCY}",
           f"--import-kw={GRID}", f"--export-kw={GRID}", "--soc=50", "--end-soc=50"]
# The level of the spot price, and the fee on top of it for buying.
KINDS = {"ordinary prices": (0.15, 0.12), "negative at noon": (0.07, 0.02),
         "selling above buying": (0.15, -0.03)}


def make_problem(seed: int, slots: int, level: float, fee: float) -> np.ndarray:
    """A row of buy, sell, load and PV for each slot."""
    chance, rows = random.Random(seed), []
    for slot in range(slots):
        hour = slot * HOURS % 24
        sun = max(0, math.sin((hour - 6) / 12 * math.pi))
        spot = level + 0.15 * (17 <= hour < 21) - 0.11 * sun ** 4 + chance.gauss(0, 0.015)
        rows.append((spot + fee, spot, chance.uniform(0.1, 2), 3.5 * sun * chance.random()))
    return np.round(rows, 5)


def highs(problem: np.ndarray) -> tuple[float, float, bool]:
    """The cost, the time inside `milp`, and whether it finished within 10 s."""
    buy, sell, load, pv = problem.T
    n = len(buy)
    one, zeros, ones = sparse.eye(n), np.zeros(n), np.ones(n)
    # Charge, discharge, import, export, energy, "is charging", "is importing".
    matrix = sparse.bmat([
        [-one, one, one, -one, None, None, None],
        [-HOURS * EFFICIENCY * one, HOURS / EFFICIENCY * one, None, None,
         one - sparse.eye(n, k=-1), None, None],
        [one, None, None, None, None, -POWER * one, None],
        [None, one, None, None, None, POWER * one, None],
        [None, None, one, None, None, None, -GRID * one],
        [None, None, None, one, None, None, GRID * one]])
    equal = np.r_[load - pv, CAPACITY / 2, zeros[1:]]
    rules = optimize.LinearConstraint(matrix, np.r_[equal, np.full(4 * n, -np.inf)],
                                      np.r_[equal, zeros, POWER * ones, zeros, GRID * ones])
    least = np.zeros(7 * n)
    least[5 * n - 1] = CAPACITY / 2
    bounds = optimize.Bounds(least, np.repeat([POWER, POWER, GRID, GRID, CAPACITY, 1, 1], n))
    start = time.process_time()
    result = optimize.milp(np.r_[zeros, zeros, HOURS * buy, -HOURS * sell, np.zeros(3 * n)],
                           constraints=rules, bounds=bounds, options={"time_limit": 10},
                           integrality=np.repeat([0, 0, 0, 0, 0, 1, 1], n))
    return result.fun, time.process_time() - start, result.status == 0


def run(command: list[str], output: Path) -> float:
    with output.open("w") as file, subprocess.Popen(command, stdout=file) as child:
        _, status, usage = os.wait4(child.pid, 0)
    assert status == 0
    return usage.ru_utime + usage.ru_stime


def wattloop(binary: str, problem: np.ndarray, folder: Path, runs: int) -> tuple[float, float]:
    """The cost, and the time of the command less that of starting the program."""
    series, output = folder / "series.csv", folder / "output"
    series.write_text("time,buy,sell,load_kw,pv_kw\n" + "".join(
        f"{1767571200 + 900 * i},{','.join(map(str, row))}\n" for i, row in enumerate(problem)))
    command = [binary, "plan", "--series", str(series), *BATTERY]
    start_up = min(run([binary, "--version"], output) for _ in range(runs))
    seconds = min(run(command, output) for _ in range(runs))
    run([*command, "--json"], output)
    return json.loads(output.read_text())["cost"], seconds - start_up


def compare(binary: str, folder: Path) -> None:
    print(f"{'192 slots, median of 5':24}{'wattloop':>11}{'HiGHS':>12}{'ratio':>7}  most dearer by")
    for name, kind in KINDS.items():
        problems = [make_problem(seed, 192, *kind) for seed in range(5)]
        costs, seconds = zip(*(wattloop(binary, problem, folder, 15) for problem in problems))
        best, theirs, finished = zip(*map(highs, problems))
        ours, other = statistics.median(seconds), statistics.median(theirs)
        print(f"{name:24}{1e3 * ours:8.1f} ms{1e3 * other:9.0f} ms{other / ours:7.0f}  "
              f"{max(np.subtract(costs, best)):.6f}"
              + ("" if all(finished) else f" (HiGHS stopped {finished.count(False)} times)"))


def scale(binary: str, folder: Path) -> None:
    sizes = (192, 1920, 19200)
    print(f"\n{'microseconds per slot':24}" + "".join(f"{size:8}" for size in sizes))
    for name, kind in KINDS.items():
        times = [wattloop(binary, make_problem(0, size, *kind), folder, 3)[1] for size in sizes]
        print(f"{name:24}" + "".join(f"{1e6 * t / size:8.1f}" for t, size in zip(times, sizes)))


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory() as scratch:
        compare(sys.argv[1], Path(scratch))
        scale(sys.argv[1], Path(scratch))
