"""What the system tests share: running the real binary, and waiting for a condition."""
import os
import subprocess
import time
from pathlib import Path

ROOT = Path(__file__).resolve().parents[3]
WATTLOOP = os.environ.get("WATTLOOP", str(ROOT / "build" / "wattloop"))
PATIENCE = 60  # seconds; only a failing test waits this long
DRIVERS = sorted(path.stem for path in (ROOT / "drivers" / "devices").glob("*.lua"))


def wattloop(*arguments, status=0, timeout=3 * PATIENCE, **options):
    """Runs a command to its end and checks its exit status (unless that is None)."""
    result = subprocess.run([WATTLOOP, *map(str, arguments)], capture_output=True, text=True,
                            timeout=timeout, stdin=subprocess.DEVNULL, **options)
    assert_sane(result.stderr)
    assert status is None or result.returncode == status, result.stdout + result.stderr
    return result


def assert_sane(stderr):
    assert "Sanitizer" not in stderr and "runtime error:" not in stderr, stderr


def wait_until(condition, what=None):
    """Returns the first true result of condition(). `what` is text, or a function that gives it."""
    deadline = time.monotonic() + PATIENCE
    while not (result := condition()):
        assert time.monotonic() < deadline, f"gave up: {what() if callable(what) else what}"
        time.sleep(0.01)
    return result


class Process:
    """A wattloop that keeps running, with its output in files. The `start` fixture makes these."""

    def __init__(self, stem, arguments, **options):
        self._out, self._err = Path(f"{stem}.out"), Path(f"{stem}.err")
        with self._out.open("w") as out, self._err.open("w") as err:
            self.popen = subprocess.Popen([WATTLOOP, *map(str, arguments)], stdout=out, stderr=err,
                                          **{"stdin": subprocess.DEVNULL} | options)

    @property
    def stdout(self):
        return self._out.read_text(errors="replace")

    @property
    def stderr(self):
        return self._err.read_text(errors="replace")

    def wait_for(self, text, times=1):
        """Waits until the text has appeared that often on either stream."""
        def seen():
            ended = self.popen.poll() is not None
            found = (self.stdout + self.stderr).count(text) >= times
            assert found or not ended, f"ended without {text!r}:\n{self.stdout}{self.stderr}"
            return found
        wait_until(seen, lambda: f"{text!r} in:\n{self.stdout}{self.stderr}")

    def signal(self, number):
        self.popen.send_signal(number)

    def stop(self, number=15):
        """Sends the signal and returns the exit status."""
        self.signal(number)
        try:
            status = self.popen.wait(PATIENCE)
        finally:
            self.popen.kill()
        assert_sane(self.stderr)
        return status
