"""Moves the wall clock of each process that is started with `environment`."""
import os
import struct
import subprocess

from support import ROOT


class SteppedClock:
    def __init__(self, folder):
        self._file, library = folder / "clock", folder / "step_clock.so"
        self._file.write_bytes(bytes(8))
        subprocess.run(["cc", "-shared", "-fPIC", "-o", library, ROOT / "tests/soak/step_clock.c"],
                       check=True)
        self.environment = os.environ | {
            "LD_PRELOAD": str(library), "STEP_CLOCK_FILE": str(self._file),
            "ASAN_OPTIONS": os.environ.get("ASAN_OPTIONS", "") + ":verify_asan_link_order=0"}

    def set_offset(self, seconds):
        """In place, since running processes have the file mapped."""
        with self._file.open("r+b") as file:
            file.write(struct.pack("q", seconds))
