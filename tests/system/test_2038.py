"""Past the end of 32-bit time. These can fail on a 32-bit machine only: see tests/arm."""
import os
import re
import struct
import subprocess
import time

import pytest
from support import ROOT, wattloop
from support.records import export_json

JUNE_2040 = 2222121600  # date -u -d 2040-06-01 +%s

SITE = """
site { timezone = "UTC" }
local counted = false
rule "count" { run = function()
  if not counted then
    counted = true
    retain.starts = (retain.starts or 0) + 1
  end
  alarm("start_" .. retain.starts, true, { message = "at " .. math.floor(now() / 86400) })
end }
"""


@pytest.fixture
def in_2040(tmp_path, monkeypatch):
    subprocess.run(["cc", "-shared", "-fPIC", "-o", tmp_path / "step_clock.so",
                    ROOT / "tests/soak/step_clock.c"], check=True)
    (tmp_path / "clock").write_bytes(struct.pack("q", JUNE_2040 + 60 - int(time.time())))
    monkeypatch.setenv("STEP_CLOCK_FILE", str(tmp_path / "clock"))
    monkeypatch.setenv("LD_PRELOAD", str(tmp_path / "step_clock.so"))
    monkeypatch.setenv("ASAN_OPTIONS", "verify_asan_link_order=0", prepend=":")


def date_files(folder):
    for path in (folder, *folder.rglob("*")):
        os.utime(path, (JUNE_2040, JUNE_2040))


def test_the_clock(in_2040, start, save):
    start("run", save(SITE)).wait_for(f"at {JUNE_2040 // 86400}")
    (raised,) = export_json("alarms", "--from", "1h")
    assert raised["time"].startswith("2040-06-01T00:")
    assert re.search(r"raised (just now|[\dms]+ ago)", wattloop("status").stdout)


@pytest.mark.parametrize("damaged", [False, True])
def test_state_that_was_written_then(start, save, tmp_path, damaged):
    site = save(SITE)
    first = start("run", site)
    first.wait_for("start_1")
    assert first.stop() == 0
    if damaged:
        with open(tmp_path / "state/state.db", "r+b") as file:
            file.write(b"junk" * 100)
    date_files(tmp_path)

    second = start("run", site)
    second.wait_for("start_2")
    assert second.stop() == 0
    assert "wattloop.history" not in second.stderr
    assert ("wattloop.storage" in second.stderr) == damaged
