"""Past the end of 32-bit time. These can fail on a 32-bit machine only: see tests/arm."""
import os
import re
import time

import pytest
from support import wattloop
from support.records import export_json
from support.stepped_clock import SteppedClock

JUNE_2040 = 2222121600  # date -u -d 2040-06-01 +%s

SITE = """
site { timezone = "UTC" }
rule("today", function() alarm("day", true, { message = "at " .. now() // 86400 }) end)
"""


@pytest.fixture
def in_2040(tmp_path, monkeypatch):
    clock = SteppedClock(tmp_path)
    clock.set_offset(JUNE_2040 + 60 - int(time.time()))
    for name, value in clock.environment.items():
        monkeypatch.setenv(name, value)


def test_the_clock(in_2040, start, save):
    start("run", save(SITE)).wait_for(f"at {JUNE_2040 // 86400}")
    (raised,) = export_json("alarms", "--from", "1h")
    assert raised["time"].startswith("2040-06-01T00:")
    assert re.search(r"raised (just now|[\dms]+ ago)", wattloop("status").stdout)


def test_a_site_that_was_saved_then(save):
    save('include "loop.lua"', "loop.lua")
    site = save('include "loop.lua"')
    os.utime(site.with_name("loop.lua"), (JUNE_2040, JUNE_2040))
    assert "includes itself" in wattloop("check", site, status=1).stderr
