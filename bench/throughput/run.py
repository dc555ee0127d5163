#!/usr/bin/python3
"""Measures wattloop beside its peers, and judges the targets. See docs/reference/performance.md."""
import argparse
import json
import os
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import node_red
import quiet
from processes import cpu_seconds, peak_memory_mb, start

HERE = Path(__file__).resolve().parent
PERIOD = 0.1
CROWD, CROWD_PERIOD = 9000, 1.0  # a run of wattloop alone
NODE_RED_SETTINGS = """module.exports = {
  httpAdminRoot: false, httpNodeRoot: false, telemetry: { enabled: false },
}"""


@dataclass
class Result:
    kept: float  # of the polls
    cpu_us: float  # per poll
    memory_mb: float
    p50_ms: float
    p99_ms: float
    longest_gap: float  # between two polls of one device, in periods: a missed poll makes it 2


class Bench:
    def __init__(self, options: argparse.Namespace, scratch: Path) -> None:
        self.options, self.scratch = options, scratch
        for name in ("devices", "floor", "quiet_floor"):
            subprocess.run(["cc", "-O2", "-o", scratch / name, HERE / f"{name}.c"], check=True)

    def command(self, peer: str, ports: list[str], folder: Path, period: float) -> list:
        if peer == "floor":
            return [self.scratch / "floor", *ports]
        if peer == "pymodbus":
            return [sys.executable, HERE / "script.py", *ports]
        if peer == "Node-RED":
            modules = self.options.node_red.resolve() / "node_modules"
            (folder / "flows.json").write_text(json.dumps(node_red.flow(ports)))
            (folder / "node_modules").symlink_to(modules)
            (folder / "settings.js").write_text(NODE_RED_SETTINGS)
            return ["node", modules / "node-red/red.js", "--userDir", folder, folder / "flows.json"]
        history = "400d" if peer == "wattloop, history on" else ""
        return ["env", f"PORTS={' '.join(ports)}", f"HISTORY={history}", f"POLL={period:g}s",
                self.options.wattloop, "run", HERE / "site.lua", "--state", folder]

    def on_core(self, core: int) -> list:
        return ["taskset", "-c", core] if self.options.apart else []

    def measure(self, peer: str, count: int) -> Result:
        period = CROWD_PERIOD if count == CROWD else PERIOD
        with ExitStack() as stack:
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory(dir=self.scratch)))
            log = stack.enter_context((folder / "log").open("w"))
            devices = start(stack, [*self.on_core(0), self.scratch / "devices", count],
                            stdin=subprocess.PIPE, stdout=subprocess.PIPE)
            ports = devices.stdout.readline().split()
            controller = start(stack, self.on_core(1) + self.command(peer, ports, folder, period),
                               stdout=log, stderr=log)
            time.sleep(self.options.warm_up * (4 if peer == "Node-RED" or count == CROWD else 1))
            if controller.poll() is not None:
                sys.exit(f"{peer} ended:\n{(folder / 'log').read_text()}")
            print("start", file=devices.stdin, flush=True)
            began, cpu = time.monotonic(), cpu_seconds(controller.pid)
            time.sleep(self.options.seconds)
            cpu, memory = cpu_seconds(controller.pid) - cpu, peak_memory_mb(controller.pid)
            print("end", file=devices.stdin, flush=True)
            seconds, seen = time.monotonic() - began, json.loads(devices.stdout.readline())
        reactions = sorted(seen["reactions_ns"])
        if len(reactions) < seen["crossings"] / 2 or not reactions:
            sys.exit(f"{peer} answered {len(reactions)} of {seen['crossings']} crossings")
        return Result(seen["polls"] / (count * seconds / period), 1e6 * cpu / seen["polls"], memory,
                      reactions[len(reactions) // 2] / 1e6,
                      reactions[len(reactions) * 99 // 100] / 1e6,
                      seen["longest_gap_ns"] / 1e9 / period)


def targets(count: int, results: dict[str, Result]) -> list[tuple[str, float, float]]:
    """Each target's name, what was measured, and the most that it allows."""
    ours = results["wattloop"]
    if count == CROWD:
        return [("longest gap between polls, in periods", ours.longest_gap, 1.5),
                ("p99 reaction, ms", ours.p99_ms, 20)]
    if not {"floor", "pymodbus"} <= set(results):
        return []
    floor, script = results["floor"], results["pymodbus"]
    best = min(results[peer].cpu_us for peer in ("pymodbus", "Node-RED") if peer in results)
    if count == 100:
        return [("CPU / best peer's", ours.cpu_us / best, 0.25),
                ("memory / pymodbus's", ours.memory_mb / script.memory_mb, 0.75),
                ("p50 reaction / pymodbus's", ours.p50_ms / script.p50_ms, 1)]
    if count == 1000:
        return [("polls missed, %", max(100 - 100 * ours.kept, 0), 0.1),
                ("CPU / the floor's", ours.cpu_us / floor.cpu_us, 1.5),
                ("p99 reaction / pymodbus's", ours.p99_ms / script.p99_ms, 0.1),
                ("memory / pymodbus's", ours.memory_mb / script.memory_mb, 1)]
    return []


def compare(bench: Bench, peers: list[str], count: int) -> bool:
    print(f"\n| {count} devices | Polls kept | CPU per poll | Peak memory | Reaction p50 | p99 |\n"
          "|---|---|---|---|---|---|")
    results = {}
    for peer in peers:
        result = results[peer] = bench.measure(peer, count)
        print(f"| {peer} | {min(100 * result.kept, 100):.1f} % | {result.cpu_us:.1f} µs | "
              f"{result.memory_mb:.1f} MB | {result.p50_ms:.3f} ms | {result.p99_ms:.2f} ms |",
              flush=True)
    print()
    return judge(targets(count, results) if "wattloop" in results else [])


def compare_quiet(bench: Bench) -> bool:
    costs = quiet.measure(bench.options.wattloop, bench.scratch / "quiet_floor", bench.scratch)
    print("\n| A quiet site | Share of a core | In the median second | Peak memory |\n"
          "|---|---|---|---|")
    for peer, (seconds, memory) in costs.items():
        print(f"| {peer} | {100 * statistics.mean(seconds):.3f} % | "
              f"{100 * statistics.median(seconds):.3f} % | {memory:.1f} MB |")
    print()
    return judge([("% of a core", 100 * statistics.mean(costs["wattloop"].seconds), 0.2)])


def judge(judged: list[tuple[str, float, float]]) -> bool:
    for name, value, most in judged:
        print(f"{name}: {value:.3f}, at most {most}: {'met' if value <= most else 'MISSED'}")
    return all(value <= most for _, value, most in judged)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--wattloop", type=Path, default=HERE.parents[1] / "build/wattloop")
    parser.add_argument("--devices", type=int, nargs="*", default=[100, 1000, CROWD],
                        help="with no count, only the quiet site is measured")
    parser.add_argument("--seconds", type=float, default=20)
    parser.add_argument("--warm-up", type=float, default=4)
    parser.add_argument("--apart", action="store_true",
                        help="keep the devices to one core, and the controller to another")
    parser.add_argument("--only", action="append", help="a peer's name; may be repeated")
    parser.add_argument("--node-red", type=Path, metavar="FOLDER",
                        help="where npm has installed node-red and node-red-contrib-modbus")
    options = parser.parse_args()
    resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)
    peers = options.only or ["floor", "wattloop", "wattloop, history on", "pymodbus"]
    print(f"{os.cpu_count()} cores, load {os.getloadavg()[0]:.1f}, {options.seconds:g} s each")
    with tempfile.TemporaryDirectory() as scratch:
        bench = Bench(options, Path(scratch))
        peers += ["Node-RED"] * bool(options.node_red)
        met = [compare(bench, ["wattloop"] if count == CROWD else peers, count)
               for count in options.devices]
        if not options.only:
            met.append(compare_quiet(bench))
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
