"""Plants with a generator, flexible loads, a peak or several batteries, in slots of an hour.

Each can be given to wattloop, solved by glpsol, and used to check a plan from its powers alone.
"""
from dataclasses import dataclass, field
from itertools import groupby

from .series import glpsol

EFFICIENCY, MIN_SOC, BIG = 0.9, 20, 50


@dataclass
class Plant:
    batteries: list  # kWh, kW and SOC
    loads: list = field(default_factory=list)  # kW, hours to run, first hour and last hour
    load_min_run: int = 1
    peak: tuple = None  # the price, and the peak so far
    generator: tuple = None  # kW, and L per hour, kWh and start
    min_run: int = 1
    min_rest: int = 1
    end_soc: int = 0

    def options(self):
        options = dict(efficiency=EFFICIENCY, min_soc=MIN_SOC, end_soc=self.end_soc or None,
                       flexible=[f"{kw}/{kw * hours}/{first:02}:00-{last:02}:00"
                                 for kw, hours, first, last in self.loads],
                       flexible_min_run=f"{self.load_min_run}h" if self.loads else None)
        if len(self.batteries) > 1:
            options["battery"] = ["/".join(map(str, battery)) for battery in self.batteries]
        else:
            options.update(zip(("capacity_kwh", "power_kw", "soc"), self.batteries[0]))
        options.update(zip(("peak_cost", "peak_kw"), self.peak or ()))
        if self.generator:
            options.update(zip(("generator_kw", "fuel_idle", "fuel_per_kwh", "fuel_start"),
                               self.generator), charge_kw=BIG,
                           min_run=f"{self.min_run}h", min_rest=f"{self.min_rest}h")
        return options


def battery_rules(plant, t, last):
    """One binary for all, so that none charges another."""
    for k, (kwh, kw, soc) in enumerate(plant.batteries):
        charge = BIG if plant.generator else kw
        if t == 0:
            yield f"e{k}_0 = {kwh * soc / 100}"
        yield f"e{k}_{t + 1} - e{k}_{t} - {EFFICIENCY} c{k}_{t} + {1 / EFFICIENCY} d{k}_{t} = 0"
        yield f"c{k}_{t} - {charge} b{t} <= 0"
        yield f"d{k}_{t} + {kw} b{t} <= {kw}"
        yield f"e{k}_{t + 1} <= {kwh}"
        yield f"e{k}_{t + 1} >= {kwh * max(MIN_SOC, plant.end_soc * last) / 100}"


def hold_rules(name, hours, run, rest=1, may_be_cut=False):
    """Minimum runs and rests of the binaries NAME0, NAME1 and so on, which start off."""
    for t in hours:
        change = f"{name}{t}" + (f" - {name}{t - 1}" if t - 1 in hours else "")
        for later in range(t + 1, t + run):
            if later in hours or not may_be_cut:
                yield change + (f" - {name}{later}" if later in hours else "") + " <= 0"
        yield from (f"{change} - {name}{later} >= -1" for later in range(t + 1, t + rest)
                    if later in hours)


def supply(plant, t, row):
    """The costs, the terms of the balance, the rules and the binaries of the grid or generator."""
    if not plant.generator:
        return (f"{row.buy:+} i{t} {-row.sell:+} x{t}", f"i{t} - x{t}",
                [f"i{t} - {BIG} g{t} <= 0", f"x{t} + {BIG} g{t} <= {BIG}",
                 f"i{t} - peak <= {plant.peak[1] if plant.peak else BIG}"], f"g{t}")
    kw, idle, per_kwh, start = plant.generator
    return (f"+ {idle} on{t} + {per_kwh} i{t} + {start} start{t}", f"i{t} - x{t}",
            [f"i{t} - {kw} on{t} <= 0", f"i{t} - {kw} on{t} + {kw} full{t} >= 0",
             f"e0_{t + 1} - {plant.batteries[0][0]} full{t} >= 0",
             f"start{t} - on{t}" + (f" + on{t - 1}" if t else "") + " >= 0"], f"on{t} full{t}")


def least_cost(folder, rows, plant):
    costs, rules, binaries = [f"{plant.peak[0] if plant.peak else 0} peak"], [], []
    for t, row in enumerate(rows):
        cost, balance, more, flags = supply(plant, t, row)
        balance += "".join(f" + d{k}_{t} - c{k}_{t}" for k in range(len(plant.batteries)))
        balance += "".join(f" - {kw} f{k}_{t}" for k, (kw, _, first, last) in enumerate(plant.loads)
                           if first <= t < last)
        costs.append(cost)
        rules += [f"{balance} = {row.load - row.pv:.9f}", *more,
                  *battery_rules(plant, t, t == len(rows) - 1)]
        binaries.append(f"b{t} {flags}")
    for k, (_, hours, first, last) in enumerate(plant.loads):
        names = [f"f{k}_{t}" for t in range(first, last)]
        rules += [" + ".join(names) + f" = {hours}",
                  *hold_rules(f"f{k}_", range(first, last), min(plant.load_min_run, hours))]
        binaries += names
    if plant.generator:
        rules += hold_rules("on", range(len(rows)), plant.min_run, plant.min_rest, may_be_cut=True)
    return glpsol(folder, costs, rules, binaries)


def runs(flags, value=True):
    return [len(list(group)) for flag, group in groupby(flags) if flag == value]


def check_batteries(plant, slots):
    socs = [soc for _, _, soc in plant.batteries]
    for slot in slots:
        powers = [share["battery_w"] / 1000 for share in slot.get("batteries", [slot])]
        assert abs(sum(powers) - slot["battery_w"] / 1000) < 1e-5
        assert min(powers) > -1e-6 or max(powers) < 1e-6
        for k, ((kwh, kw, _), power) in enumerate(zip(plant.batteries, powers)):
            assert -(BIG if plant.generator else kw) - 1e-6 <= power <= kw + 1e-6
            socs[k] -= 100 * (power / EFFICIENCY if power > 0 else power * EFFICIENCY) / kwh
            assert MIN_SOC - 1e-3 <= socs[k] <= 100 + 1e-3
        if plant.generator and slot["generator"] and socs[0] < 99.999:
            assert slot["generator_w"] == 1000 * plant.generator[0]
    assert min(socs) >= plant.end_soc - 1e-2


def checked_cost(rows, plant, slots):
    """Checks the physics and the windows of whole days from midnight, and gives the cost."""
    check_batteries(plant, slots)
    for k, (_, hours, first, last) in enumerate(plant.loads):
        for day in range(0, len(slots), 24):
            on = [slot["flexible"][k] for slot in slots[day:day + 24]]
            assert sum(on) == sum(on[first:last]) == hours
            assert min(runs(on)) >= min(plant.load_min_run, hours)
    given = [slot["generator_w" if plant.generator else "grid_w"] / 1000 for slot in slots]
    for row, slot, kw in zip(rows, slots, given, strict=True):
        loads = sum(load[0] for load, on in zip(plant.loads, slot.get("flexible", ())) if on)
        assert abs(loads - slot.get("flexible_w", 0) / 1000) < 1e-6
        assert abs(kw + (slot["battery_w"] - slot["curtailed_w"]) / 1000 + row.pv
                   - row.load - loads) < 1e-5
    if plant.generator:
        on, (_, idle, per_kwh, start) = [slot["generator"] for slot in slots], plant.generator
        assert all(flag or kw == 0 for flag, kw in zip(on, given))
        assert min(runs(on + [on[-1]] * plant.min_run), default=99) >= plant.min_run
        return idle * sum(on) + per_kwh * sum(given) + start * len(runs(on))
    price, so_far = plant.peak or (0, 0)
    return (sum(kw * (row.buy if kw > 0 else row.sell) for row, kw in zip(rows, given))
            + price * max(max(given) - so_far, 0))
