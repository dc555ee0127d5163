"""The quiet site: five simulated devices at the default poll, with a rule and history."""
import struct
import time
from contextlib import ExitStack
from pathlib import Path
from subprocess import DEVNULL
from typing import NamedTuple

from processes import cpu_seconds, peak_memory_mb, start
from pymodbus.utilities import computeCRC

RULE = """rule "support" { run = function()
  if tags.dingo.soc < 30 then demand("duravolt.setpoint", 800) end
end }
"""


class Poll(NamedTuple):
    unit: int
    function: int
    gap_us: int
    reads: list[tuple[int, int]]  # address and count

    def frames(self) -> str:
        bodies = [struct.pack(">2B2H", self.unit, self.function, *read) for read in self.reads]
        return "".join(f"{body.hex()}{computeCRC(body):04x}" for body in bodies)


class Cost(NamedTuple):
    seconds: list[float]  # of processor time, in each second of a minute
    memory_mb: float


# What `wattloop run --trace` shows of one poll, for the floor to send.
POLLS = {
    "dingo": Poll(8, 4, 4010, [(4096, 16), (4128, 15), (4160, 15)]),
    "duravolt": Poll(1, 3, 50000, [(32100, 6), (32200, 5), (35100, 1), (36000, 2), (36100, 4),
                                   (36104, 1), (42000, 1), (42010, 2), (42020, 2)]),
    "en54c": Poll(1, 4, 4010, [(3114, 13)]),
    "hpsg3": Poll(1, 4, 4010, [(3114, 10)]),
    "m3749": Poll(1, 3, 1750, [(363, 7), (4100, 26), (4392, 10)]),
}


def simulate(stack: ExitStack, wattloop: Path, folder: Path) -> dict[str, Path]:
    folder.mkdir()
    ports = {driver: folder / driver for driver in POLLS}
    for driver, port in ports.items():
        start(stack, [wattloop, "sim", driver, "--pty", port],
              stdin=DEVNULL, stdout=DEVNULL, stderr=DEVNULL)
    time.sleep(1)
    return ports


def measure(wattloop: Path, floor: Path, scratch: Path) -> dict[str, Cost]:
    """Both run at once, each with devices of its own, so that a busy host costs them alike."""
    with ExitStack() as stack:
        ours, theirs = (simulate(stack, wattloop, scratch / name) for name in ("ours", "theirs"))
        site = scratch / "quiet.lua"
        site.write_text(RULE + "".join(
            f'device "{name}" {{ driver = "{name}", serial = "{port}" }}\n'
            for name, port in ours.items()))
        lines = [word for name, poll in POLLS.items()
                 for word in (theirs[name], poll.gap_us, poll.frames())]
        peers = {"floor": start(stack, [floor, *lines]),
                 "wattloop": start(stack, [wattloop, "run", site, "--state", scratch / "quiet"],
                                   stderr=DEVNULL)}
        time.sleep(10)
        clocks: dict[str, list[float]] = {name: [] for name in peers}
        began = time.monotonic()
        for second in range(61):
            time.sleep(max(began + second - time.monotonic(), 0))
            for name, process in peers.items():
                if process.poll() is not None:
                    raise SystemExit(f"{name} ended")
                clocks[name].append(cpu_seconds(process.pid))
        return {name: Cost([after - before for before, after in zip(times, times[1:])],
                           peak_memory_mb(peers[name].pid))
                for name, times in clocks.items()}
