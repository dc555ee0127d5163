"""Starts a process, and says what it has cost."""
import subprocess
import time
from contextlib import ExitStack
from pathlib import Path


def cpu_seconds(pid: int) -> float:
    return time.clock_gettime(~pid << 3 | 2)  # what clock_getcpuclockid(3) gives


def peak_memory_mb(pid: int) -> float:
    status = Path(f"/proc/{pid}/status").read_text()
    return int(status.split("VmHWM:")[1].split()[0]) * 1024 / 1e6


def start(stack: ExitStack, command: list, **options: object) -> subprocess.Popen:
    process = stack.enter_context(subprocess.Popen(list(map(str, command)), text=True, **options))
    stack.callback(process.kill)
    return process
