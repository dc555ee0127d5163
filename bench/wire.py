#!/usr/bin/env python3
"""Time on the wire of one poll of each driver, against the least possible: wire.py WATTLOOP

The poll is taken from the trace of a controller that runs against the simulators. The least is
found without wattloop's planner: every way to group the polled values into reads is priced, and a
read counts as allowed if it is within the driver's limit and the simulator answers it. Both are
priced alike, at the driver's default line settings: the bytes, two silences and the driver's gap.
A driver that finds its registers in the device is left out, since its listing has no addresses.
"""
import json
import re
import socket
import struct
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

FUNCTIONS = {"coil": 1, "discrete": 2, "holding": 3, "input": 4}
POLL_S = 10  # long enough for the first poll and the first slow pass to be over
REOPEN_S = 2  # a device that takes one connection needs time to free it


class Read(NamedTuple):
    function: int
    address: int
    length: int


@dataclass
class Device:
    driver: str
    address: str
    listing: str

    def default(self, pattern: str) -> str:
        found = re.search("Defaults:.*?" + pattern, self.listing)
        return found[1] if found else "0"

    def seconds(self, reads: list[Read]) -> float:
        baud = int(self.default(r"(\d+) baud"))
        framing = self.default(r"baud 8(\w\d)")
        character = (9 + (framing[0] != "N") + int(framing[1])) / baud
        silence = 0.00175 if baud > 19200 else 3.5 * character
        gap = int(self.default(r"gap (\d+)ms")) / 1000
        data = sum(2 * r.length if r.function > 2 else (r.length + 7) // 8 for r in reads)
        return data * character + len(reads) * (13 * character + silence + max(silence, gap))


def output(*command: str) -> str:
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


def launch(stack: ExitStack, *command: str, **streams: object) -> subprocess.Popen:
    process = stack.enter_context(subprocess.Popen(command, stdin=subprocess.DEVNULL, **streams))
    stack.callback(process.terminate)
    return process


def simulate(stack: ExitStack, wattloop: str, driver: str) -> Device:
    process = launch(stack, wattloop, "sim", driver, "--tcp", "127.0.0.1:0",
                     stdout=subprocess.PIPE, text=True)
    address = process.stdout.readline().split()[-1]
    return Device(driver, address, output(wattloop, "drivers", driver))


def polled_values(wattloop: str, device: Device) -> list[Read]:
    """The registers of the fast tags that this device has."""
    present = json.loads(output(wattloop, "read", device.driver, "--tcp", device.address, "--json"))
    row = r"^(\w+) .*?\b(coil|discrete|holding|input) (\d+(?:, \d+)*)(?: [usf](\d+))?.*?  fast\b"
    return sorted({Read(FUNCTIONS[area], int(address), max(1, int(bits or 16) // 16))
                   for name, area, addresses, bits in re.findall(row, device.listing, re.M)
                   if name in present for address in addresses.split(", ")})


def least_reads(device: Device, values: list[Read]) -> list[Read]:
    host, port = device.address.split(":")
    unit, limit = int(device.default(r"unit (\d+)")), int(device.default(r"at most (\d+)"))
    best: dict[int, list[Read]] = {len(values): []}
    with socket.create_connection((host, int(port)), timeout=5) as link:
        def allowed(read: Read) -> bool:
            link.sendall(struct.pack(">3H2B2H", 1, 0, 6, unit, *read))
            return link.recv(300)[7] == read.function

        for first, (function, address, _) in reversed(list(enumerate(values))):
            reads = {after: Read(function, address, last.address + last.length - address)
                     for after, last in enumerate(values[first:], first + 1)
                     if last.function == function}
            best[first] = min(([read] + best[after] for after, read in reads.items()
                               if read.length <= limit and allowed(read)), key=device.seconds)
    return best[0]


def trace_second_poll(wattloop: str, devices: list[Device]) -> str:
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        site, trace = folder / "site.lua", folder / "trace"
        site.write_text("".join(
            f'device "{d.driver}" {{ driver = "{d.driver}", tcp = "{d.address}",'
            f' poll = {POLL_S} }}\n'
            for d in devices))
        launch(stack, wattloop, "run", str(site), "--state", str(folder), "--trace",
               stderr=stack.enter_context(trace.open("w")))
        time.sleep(POLL_S - 1)
        before = len(trace.read_text())
        time.sleep(5)
        return trace.read_text()[before:]


def main(wattloop: str) -> None:
    with ExitStack() as stack:
        drivers = [line.split()[0] for line in output(wattloop, "drivers").splitlines()]
        devices = [simulate(stack, wattloop, driver) for driver in drivers
                   if "found in the device" not in output(wattloop, "drivers", driver)]
        trace = trace_second_poll(wattloop, devices)
        time.sleep(REOPEN_S)
        values = [polled_values(wattloop, device) for device in devices]
        time.sleep(REOPEN_S)
        print("| Driver | Line | Requests | Time | Least requests | Least time | Ratio |")
        print("|---|---|---|---|---|---|---|")
        for device, needed in zip(devices, values):
            frames = re.findall(re.escape(device.address) + r" > (.*)", trace)
            sent = [Read(*struct.unpack(">B2H", bytes.fromhex(frame)[7:])) for frame in frames]
            least = least_reads(device, needed)
            ours, floor = device.seconds(sent), device.seconds(least)
            line = device.default(r"(\d+ baud \w+)")
            print(f"| {device.driver} | {line} | {len(sent)} | {1000 * ours:.0f} ms | {len(least)} "
                  f"| {1000 * floor:.0f} ms | {ours / floor:.2f} |")


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(sys.argv[1])
