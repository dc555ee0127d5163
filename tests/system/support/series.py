"""Series files for the planner, and the same problems as mixed-integer programs for glpsol."""
import json
import math
import random
import re
import subprocess
from datetime import datetime, timedelta, timezone
from typing import NamedTuple

from . import wattloop

START = datetime(2026, 1, 5, tzinfo=timezone.utc)


class Row(NamedTuple):
    hours: float
    buy: float
    sell: float
    load: float = 0
    pv: float = 0


def write_series(path, rows, start=START):
    lines = ["time,buy,sell,load_kw,pv_kw"]
    for row in rows:
        lines.append(f"{start:%Y-%m-%dT%H:%M:%SZ},{row.buy},{row.sell},{row.load},{row.pv}")
        start += timedelta(hours=row.hours)
    path.write_text("\n".join(lines) + "\n")
    return path


def flags(**options):
    """capacity_kwh=5, curtail=True gives --capacity-kwh=5 --curtail. A list repeats its flag."""
    return [f"--{key.replace('_', '-')}" + ("" if value is True else f"={value}")
            for key, values in options.items()
            for value in (values if isinstance(values, list) else [values])
            if value is not None and value is not False]


def run_json(command, status=0, **options):
    return json.loads(wattloop(command, "--json", *flags(**options), status=status).stdout)


def household(seed, days, hours=0.5):
    """A home with 4 kW of PV and changing weather, on a night tariff."""
    chance, rows = random.Random(seed), []
    for _ in range(days):
        sky, appetite = chance.uniform(0.1, 1), chance.uniform(0.8, 1.2)
        for slot in range(round(24 / hours)):
            hour = slot * hours
            load = appetite * (0.3 + 0.6 * (6 <= hour < 9) + 1.2 * (17 <= hour < 22))
            pv = 4 * sky * max(0, math.sin((hour - 7) / 11 * math.pi)) ** 2 * (7 < hour < 18)
            rows.append(Row(hours, 0.1 if hour < 6 else 0.25, 0.02,
                            round(load * chance.uniform(0.7, 1.3), 3), round(pv, 3)))
    return rows


def slot_program(t, row, battery):
    """Charge, discharge, import, export, spill, energy, and a binary for each direction."""
    power, efficiency, capacity = (battery[k] for k in ("power_kw", "efficiency", "capacity_kwh"))
    most_in, most_out = (min(limit, 99 if battery.get(key) is None else battery[key]) for key, limit
                         in (("import_kw", row.load + power), ("export_kw", row.pv + power)))
    cost = (f"{row.hours * row.buy:+.12f} i{t} {-row.hours * row.sell:+.12f} x{t} "
            f"{row.hours * battery.get('wear_cost', 0):+.12f} d{t}")
    rules = [f"i{t} - x{t} + d{t} - c{t} - s{t} = {row.load - row.pv:.12f}",
             f"e{t + 1} - e{t} - {row.hours * efficiency:.12f} c{t} "
             f"+ {row.hours / efficiency:.12f} d{t} = 0",
             f"c{t} - {power} b{t} <= 0", f"d{t} + {power} b{t} <= {power}",
             f"i{t} - {most_in} g{t} <= 0", f"x{t} + {most_out} g{t} <= {most_out}",
             f"s{t} <= {row.pv if battery.get('curtail') else 0}",
             f"e{t + 1} >= {capacity * battery.get('min_soc', 0) / 100}",
             f"e{t + 1} <= {capacity * battery.get('max_soc', 100) / 100}"]
    return cost, rules


def glpsol_cost(folder, rows, battery):
    """The least cost, or None if there is no plan."""
    costs, rules = zip(*(slot_program(t, row, battery) for t, row in enumerate(rows)))
    percent = battery["capacity_kwh"] / 100
    return glpsol(folder, costs,
                  [f"e0 = {percent * battery['soc']}",
                   f"e{len(rows)} >= {percent * battery.get('end_soc', 0)}",
                   *(rule for slot in rules for rule in slot)],
                  [f"b{t} g{t}" for t in range(len(rows))])


def glpsol(folder, costs, rules, binaries):
    """The least sum of the costs, or None if the rules cannot be kept."""
    (folder / "problem.lp").write_text("\n".join(
        ["Minimize", *costs, "Subject To", *rules, "Binary", *binaries, "End", ""]))
    subprocess.run(["glpsol", "--lp", "problem.lp", "--cuts", "--pcost", "-w", "answer.txt"],
                   cwd=folder, check=True, capture_output=True, timeout=120)
    status, cost = re.search(r"^s mip \d+ \d+ (\w) (\S+)", (folder / "answer.txt").read_text(),
                             re.MULTILINE).groups()
    assert status in "on"
    return float(cost) if status == "o" else None


def replay(rows, battery, slots, keeps_limits=True):
    """Checks the physics of a plan from its powers alone, and gives what it costs."""
    soc, cost, efficiency = battery["soc"], 0, battery["efficiency"]
    assert len(slots) == len(rows)
    for row, slot in zip(rows, slots):
        power, grid, cut = (slot[key] / 1000 for key in ("battery_w", "grid_w", "curtailed_w"))
        assert abs(grid + power + row.pv - cut - row.load) < 1e-5
        assert abs(power) <= battery["power_kw"] + 1e-6
        assert 0 <= cut <= (row.pv if battery.get("curtail") else 0) + 1e-6
        drawn = power / efficiency if power > 0 else power * efficiency
        soc -= 100 * drawn * row.hours / battery["capacity_kwh"]
        assert abs(soc - slot["soc"]) < 1e-3
        assert battery.get("min_soc", 0) - 1e-3 <= soc <= battery.get("max_soc", 100) + 1e-3
        for key, flow in (("import_kw", grid), ("export_kw", -grid)):
            assert not keeps_limits or battery.get(key) is None or flow <= battery[key] + 1e-6
        cost += row.hours * (grid * (row.buy if grid > 0 else row.sell)
                             + max(power, 0) * battery.get("wear_cost", 0))
    assert not keeps_limits or soc >= battery.get("end_soc", 0) - 1e-3
    return cost
