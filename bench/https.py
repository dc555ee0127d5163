#!/usr/bin/python3
"""How long writes take while new https connections are made. See docs/reference/performance.md."""
import argparse
import json
import os
import ssl
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import ExitStack
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

from throughput.processes import start

HERE = Path(__file__).resolve().parent
BUNDLE = Path("/etc/ssl/certs/ca-certificates.crt")
DEVICES = 50
TARGET_MS = 2


class Receiver(BaseHTTPRequestHandler):
    """Speaks HTTP/1.0, so each request needs a new connection."""
    count = 0

    def do_GET(self) -> None:
        Receiver.count += 1
        self.send_response(200)
        self.end_headers()

    def log_message(self, *arguments: object) -> None:
        pass


def serve(folder: Path) -> int:
    """Gives the port. ca.pem gets all the system's authorities, and the receiver's certificate."""
    certificate, key = folder / "receiver.pem", folder / "receiver.key"
    subprocess.run(["openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt",
                    "ec_paramgen_curve:P-256", "-nodes", "-keyout", key, "-out", certificate,
                    "-subj", "/CN=receiver", "-addext", "subjectAltName=IP:127.0.0.1"],
                   check=True, capture_output=True)
    (folder / "ca.pem").write_text(BUNDLE.read_text() + certificate.read_text())
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(certificate, key)
    server = HTTPServer(("127.0.0.1", 0), Receiver)
    server.socket = context.wrap_socket(server.socket, server_side=True)
    server.handle_error = lambda *arguments: None

    def receive() -> None:
        os.sched_setscheduler(0, os.SCHED_IDLE, os.sched_param(0))  # never ahead of the devices
        server.serve_forever()

    threading.Thread(target=receive, daemon=True).start()
    return server.server_address[1]


def loop_ms(pid: int) -> float:
    """The processor time of the loop's thread, which a busy machine does not inflate."""
    return int(Path(f"/proc/{pid}/task/{pid}/schedstat").read_text().split()[0]) / 1e6


def measure(options: argparse.Namespace, folder: Path, extra: str) -> tuple[list[float], float]:
    """The sorted times from a reply that crosses the threshold to its write, and the loop's."""
    site = folder / "site.lua"
    site.write_text(f'include "{HERE}/throughput/site.lua"\n{extra}')
    with ExitStack() as stack:
        devices = start(stack, [folder / "devices", DEVICES], stdin=subprocess.PIPE,
                        stdout=subprocess.PIPE)
        environment = os.environ | {"PORTS": devices.stdout.readline(), "no_proxy": "*"}
        pid = start(stack, ["taskset", "--cpu-list", options.core, options.wattloop, "run", site,
                            "--state", tempfile.mkdtemp(dir=folder)],
                    env=environment, stderr=subprocess.DEVNULL).pid
        time.sleep(4)
        # The store's thread is the first to start. Its commits would hide what https does.
        threads = sorted(int(task.name) for task in Path(f"/proc/{pid}/task").iterdir())
        os.sched_setaffinity(threads[1], os.sched_getaffinity(0))
        Receiver.count, before = 0, loop_ms(pid)
        print("start", file=devices.stdin, flush=True)
        time.sleep(options.seconds)
        print("end", file=devices.stdin, flush=True)
        seen = json.loads(devices.stdout.readline())
        return sorted(ns / 1e6 for ns in seen["reactions_ns"]), loop_ms(pid) - before


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--wattloop", type=Path, default=HERE.parent / "build/wattloop")
    parser.add_argument("--seconds", type=float, default=20)
    options = parser.parse_args()
    # Devices and receivers are other machines, so they must not take the controller's core.
    # The first core has most of the system's own work.
    *others, options.core = sorted(os.sched_getaffinity(0))
    if not others:
        sys.exit("this needs two cores")
    os.sched_setaffinity(0, others)
    print(f"{os.cpu_count()} cores, load {os.getloadavg()[0]:.1f}, {options.seconds:g} s each\n\n"
          "| New https connections | Writes | Reaction p50 | p99 | Worst |\n|---|---|---|---|---|")
    worst, busy = [], []
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        subprocess.run(["cc", "-O2", "-o", folder / "devices", HERE / "throughput/devices.c"],
                       check=True)
        # The period is no multiple of the poll's, so connections fall at every point of a poll.
        beat = (f'heartbeat {{ url = "https://127.0.0.1:{serve(folder)}", ca = "ca.pem", '
                'every = "107ms" }')
        for extra in "", beat:
            times, loop = measure(options, folder, extra)
            if not times or bool(extra) != bool(Receiver.count):
                sys.exit(f"{len(times)} writes and {Receiver.count} connections were seen")
            worst.append(times[-1])
            busy.append(loop)
            print(f"| {Receiver.count} | {len(times)} | {times[len(times) // 2]:.2f} ms | "
                  f"{times[len(times) * 99 // 100]:.2f} ms | {times[-1]:.2f} ms |", flush=True)
    added = worst[1] - worst[0]
    print(f"\nThe loop's processor time for each connection: "
          f"{(busy[1] - busy[0]) / Receiver.count:.2f} ms")
    print(f"Added to the worst write: {added:.2f} ms, at most {TARGET_MS}: "
          f"{'met' if added <= TARGET_MS else 'MISSED'}")
    return 0 if added <= TARGET_MS else 1


if __name__ == "__main__":
    sys.exit(main())
