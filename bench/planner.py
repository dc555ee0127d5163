#!/usr/bin/python3
"""Times `wattloop plan` against HiGHS on the same problems: bench/planner.py build/wattloop [SEEDS]

Needs python3-scipy. All times are CPU times.
"""
import json
import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from planner_problems import KINDS, Problem, highs, make_problem


def run(command: list[str], output: Path) -> float:
    with output.open("w") as file, subprocess.Popen(command, stdout=file,
                                                    stderr=subprocess.DEVNULL) as child:
        _, status, usage = os.wait4(child.pid, 0)
    assert status == 0, command
    return usage.ru_utime + usage.ru_stime


def wattloop(binary: str, problem: Problem, folder: Path, runs: int) -> tuple[float, float]:
    """The cost, and the time of the command less that of starting the program."""
    series, output = folder / "series.csv", folder / "output"
    series.write_text(problem.series())
    command = [binary, "plan", "--json", "--series", str(series), *problem.options()]
    start_up = min(run([binary, "--version"], output) for _ in range(runs))
    seconds = min(run(command, output) for _ in range(runs))
    return json.loads(output.read_text())["cost"], seconds - start_up


def compare(binary: str, folder: Path, seeds: int) -> None:
    print(f"{f'median of {seeds}':30}{'wattloop':>11}{'HiGHS':>12}  slower  most dearer by")
    for kind in KINDS:
        problems = [make_problem(kind, seed) for seed in range(seeds)]
        costs, ours = zip(*(wattloop(binary, problem, folder, 3) for problem in problems))
        best, theirs, finished = zip(*map(highs, problems))
        print(f"{kind:30}{1e3 * statistics.median(ours):8.1f} ms"
              f"{1e3 * statistics.median(theirs):9.0f} ms"
              f"{sum(a > b for a, b in zip(ours, theirs)):8}"
              f"{max(a - b for a, b in zip(costs, best)):16.6f}"
              + ("" if all(finished) else f" (HiGHS stopped {finished.count(False)} times)"),
              flush=True)


def scale(binary: str, folder: Path) -> None:
    sizes = (192, 1920, 19200)
    print(f"\n{'microseconds per slot':30}" + "".join(f"{size:8}" for size in sizes))
    for kind in list(KINDS)[:3]:
        times = [wattloop(binary, make_problem(kind, 0, size), folder, 3)[1] for size in sizes]
        print(f"{kind:30}" + "".join(f"{1e6 * t / size:8.1f}" for t, size in zip(times, sizes)))


if __name__ == "__main__":
    if len(sys.argv) not in (2, 3):
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory() as scratch:
        compare(sys.argv[1], Path(scratch), int(sys.argv[2]) if sys.argv[2:] else 10)
        scale(sys.argv[1], Path(scratch))
