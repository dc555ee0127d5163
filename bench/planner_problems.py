"""Seeded days of quarter hours, as options of `wattloop plan` and as programs for HiGHS."""
import math
import random
import time
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import optimize, sparse

HOURS, EFFICIENCY, GRID_KW, TIME_LIMIT = 0.25, 0.95, 11, 10
# `spot` is the level of the price, and `fee` is added to it for buying.
KINDS: dict[str, dict[str, Any]] = {
    "ordinary prices": {},
    "negative at noon": {"spot": 0.07, "fee": 0.02},
    "selling above buying": {"fee": -0.03},
    "a peak": {"peak": True},
    "one flexible load": {"loads": 1},
    "three flexible loads": {"loads": 3},
    "two with minimum runs": {"loads": 2, "min_run": 4},
    "one load and a peak": {"loads": 1, "peak": True},
    "two loads and a peak": {"loads": 2, "peak": True},
    "three loads and a peak": {"loads": 3, "peak": True},
    "two batteries": {"batteries": 2},
    "three batteries": {"batteries": 3},
    "two batteries, load and peak": {"batteries": 2, "loads": 1, "peak": True},
}


@dataclass
class Problem:
    rows: list[tuple[float, float, float, float]] = field(default_factory=list)  # as in series()
    batteries: list[tuple[float, float]] = field(default_factory=list)  # kWh and kW
    loads: list[tuple[float, int, int, int]] = field(default_factory=list)  # kW, slots, two hours
    min_run: int = 1
    peak_cost: float = 0
    peak_kw: float = 0

    def series(self) -> str:
        return "time,buy,sell,load_kw,pv_kw\n" + "".join(
            f"{1767571200 + 900 * i},{','.join(map(str, row))}\n"
            for i, row in enumerate(self.rows))

    def options(self) -> list[str]:
        options = [f"--efficiency={EFFICIENCY}", f"--import-kw={GRID_KW}",
                   f"--export-kw={GRID_KW}", "--soc=50", "--end-soc=50"]
        for kwh, kw in self.batteries:
            options += ([f"--battery={kwh}/{kw}"] if len(self.batteries) > 1
                        else [f"--capacity-kwh={kwh}", f"--power-kw={kw}"])
        options += [f"--flexible={kw}/{kw * slots * HOURS}/{first:02}:00-{last:02}:00"
                    for kw, slots, first, last in self.loads]
        if self.min_run > 1:
            options.append(f"--flexible-min-run={15 * self.min_run}m")
        if self.peak_cost:
            options += [f"--peak-cost={self.peak_cost}", f"--peak-kw={self.peak_kw}"]
        return options


def make_problem(name: str, seed: int, slots: int = 96) -> Problem:
    chance, kind, problem = random.Random(f"{name} {seed}"), KINDS[name], Problem()
    level, sky = kind.get("spot", chance.choice([0.09, 0.15])), chance.uniform(1, 6)
    for slot in range(slots):
        hour = slot * HOURS % 24
        sun = max(0, math.sin((hour - 6) / 12 * math.pi))
        spot = level + 0.15 * (17 <= hour < 21) - 0.11 * sun ** 4 + chance.gauss(0, 0.015)
        load = chance.uniform(0.1, 1.5) + 2 * (chance.random() < 0.05)
        problem.rows.append((round(spot + kind.get("fee", 0.12), 5), round(spot, 5),
                             round(load, 3), round(sky * sun * chance.uniform(0.4, 1), 3)))
    for _ in range(kind.get("batteries", 1)):
        problem.batteries.append((chance.choice([2.5, 5, 10]), chance.choice([0.8, 2.5, 4])))
    for _ in range(kind.get("loads", 0)):
        problem.loads.append((chance.choice([1, 2, 3.7]), chance.randint(4, 16),
                              *chance.choice([(0, 24), (0, 24), (0, 7), (8, 18), (15, 23)])))
    problem.min_run = kind.get("min_run", 1)
    if kind.get("peak"):
        problem.peak_cost, problem.peak_kw = chance.choice([0.3, 1, 4]), chance.choice([0, 0, 1.5])
    return problem


class Program:
    """A mixed-integer program, whose rows are sums of (column, factor)."""

    def __init__(self) -> None:
        self.columns: list[tuple[float, float, float, bool]] = []
        self.rows: list[tuple[list[tuple[int, float]], float, float]] = []

    def column(self, most: float, cost: float = 0, least: float = 0, whole: bool = False) -> int:
        self.columns.append((cost, least, most, whole))
        return len(self.columns) - 1

    def row(self, terms: list[tuple[int, float]], least: float, most: float) -> None:
        self.rows.append((terms, least, most))

    def either(self, ones: list[int], others: list[int]) -> None:
        """No column of `ones` is above 0 together with one of `others`."""
        flag = self.column(1, whole=True)
        for one in ones:
            self.row([(one, 1), (flag, -self.columns[one][2])], -np.inf, 0)
        for other in others:
            self.row([(other, 1), (flag, self.columns[other][2])], -np.inf, self.columns[other][2])

    def solve(self) -> tuple[float, float, bool]:
        cost, least, most, whole = map(np.array, zip(*self.columns))
        rows, columns, factors = zip(*((i, *term) for i, row in enumerate(self.rows)
                                       for term in row[0]))
        matrix = sparse.csr_matrix((factors, (rows, columns)), (len(self.rows), len(cost)))
        rules = optimize.LinearConstraint(matrix, *list(zip(*self.rows))[1:])
        start = time.process_time()
        result = optimize.milp(cost, constraints=rules, bounds=optimize.Bounds(least, most),
                               integrality=whole, options={"time_limit": TIME_LIMIT})
        return result.fun, time.process_time() - start, result.status == 0


def add_batteries(program: Program, problem: Problem, flows: list[list[tuple[int, float]]]) -> None:
    energies = [program.column(kwh / 2, least=kwh / 2) for kwh, _ in problem.batteries]
    for slot, flow in enumerate(flows):
        charges, discharges = ([program.column(kw) for _, kw in problem.batteries] for _ in "io")
        program.either(charges, discharges)
        for k, (kwh, _) in enumerate(problem.batteries):
            energy = program.column(kwh, least=kwh / 2 if slot == len(flows) - 1 else 0)
            program.row([(energy, 1), (energies[k], -1), (charges[k], -HOURS * EFFICIENCY),
                         (discharges[k], HOURS / EFFICIENCY)], 0, 0)
            energies[k] = energy
            flow += [(discharges[k], 1), (charges[k], -1)]


def add_loads(program: Program, problem: Problem, flows: list[list[tuple[int, float]]]) -> None:
    for kw, slots, first, last in problem.loads:
        on = [program.column(1, whole=True) for _ in range(4 * first, 4 * last)]
        program.row([(column, 1) for column in on], slots, slots)
        for i, column in enumerate(on):
            flows[4 * first + i].append((column, -kw))
            start = [(column, 1.0)] + ([(on[i - 1], -1.0)] if i else [])
            for later in range(i + 1, i + problem.min_run):
                program.row(start + [(other, -1) for other in on[later:later + 1]], -np.inf, 0)


def highs(problem: Problem) -> tuple[float, float, bool]:
    """The cost, the time inside `milp`, and whether it finished within its limit."""
    program = Program()
    flows: list[list[tuple[int, float]]] = [[] for _ in problem.rows]
    added_peak = program.column(GRID_KW, problem.peak_cost)
    add_batteries(program, problem, flows)
    add_loads(program, problem, flows)
    for flow, (buy, sell, load, pv) in zip(flows, problem.rows):
        bought, sold = program.column(GRID_KW, HOURS * buy), program.column(GRID_KW, -HOURS * sell)
        if sell > buy:
            program.either([bought], [sold])
        if problem.peak_cost:
            program.row([(bought, 1), (added_peak, -1)], -np.inf, problem.peak_kw)
        program.row([*flow, (bought, 1), (sold, -1)], load - pv, load - pv)
    return program.solve()
