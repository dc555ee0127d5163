"""The state folder, under a real controller."""
import resource
import signal

import pytest
from support import wait_until, wattloop
from support.records import export_json

COUNTS_STARTS = """
local counted = false
rule "count" { run = function()
  if not counted then
    counted = true
    retain.starts = (retain.starts or 0) + 1
  end
  alarm("start_" .. retain.starts, true, { severity = "info" })
end }
"""


@pytest.fixture
def site(tmp_path):
    path = tmp_path / "site.lua"
    path.write_text(COUNTS_STARTS)
    return path


def raised():
    return [row["alarm"] for row in export_json("alarms") if row["type"] == "alarm.raised"]


def test_a_second_controller_is_refused_until_the_first_is_killed(start, site):
    first = start("run", site)
    first.wait_for("start_1")
    assert "another controller" in wattloop("run", site, status=1).stderr
    assert raised() == ["start_1"]
    first.stop(signal.SIGKILL)
    start("run", site).wait_for("start_2")


def test_a_damaged_database_is_kept_and_raises_an_alarm(start, site, tmp_path):
    first = start("run", site)
    first.wait_for("start_1")
    assert first.stop() == 0
    with open(tmp_path / "state/state.db", "r+b") as file:
        file.write(b"junk" * 100)
    damaged = (tmp_path / "state/state.db").read_bytes()

    start("run", site).wait_for("start_2")
    assert "wattloop.storage" in raised()
    (kept,) = (tmp_path / "state").glob("state.db.corrupt-*Z")
    assert kept.read_bytes() == damaged
    assert {path.stat().st_mode & 0o777 for path in kept.parent.iterdir()} == {0o600}


def test_a_full_disk_raises_alarms_and_control_goes_on(start, site):
    def limit_files():  # room for the log, and not for a database
        resource.setrlimit(resource.RLIMIT_FSIZE, (8000, resource.RLIM_INFINITY))

    controller = start("run", site, preexec_fn=limit_files)
    for alarm in "start_1", "wattloop.storage", "wattloop.history":
        controller.wait_for(alarm)
    resource.prlimit(controller.popen.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
    controller.wait_for("state is being saved again")
    export_json("tags")
    wait_until(lambda: {row["alarm"] for row in export_json("alarms") if "cleared" in row["type"]}
               == {"wattloop.storage", "wattloop.history"})
    assert "start_1" in raised()


def test_a_folder_that_cannot_be_made_does_not_stop_control(start, site):
    controller = start("run", site, "--state", site / "state")
    controller.wait_for("start_1")
    controller.wait_for("Not a directory")
    assert controller.stop() == 0
