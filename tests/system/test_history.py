"""History, under a real controller."""
import signal
import sqlite3
from contextlib import closing

import pytest
from support import wait_until, wattloop
from support.records import export_json


@pytest.fixture
def write_site(tmp_path):
    def write(level, more=""):
        path = tmp_path / "site.lua"
        path.write_text(f"""{more}
            tag "tank.level" {{ unit = "%", value = function() return {level} end }}
            tag "tank.mode" {{ value = function() return "filling" end }}
            rule "ready" {{ run = function() alarm("at_" .. tags.tank.level, true) end }}
        """)
        return path
    return write


def levels():
    return [row["value"] for row in export_json("tank.level")]


def test_export_is_up_to_date_while_the_controller_runs(start, write_site):
    start("run", write_site(40)).wait_for("at_40")
    assert [(row["tag"], row["value"], row["unit"]) for row in export_json("tank.*")] == [
        ("tank.level", 40, "%"), ("tank.mode", "filling", "")]


def test_a_clean_stop_loses_nothing_and_leaves_a_gap(start, write_site):
    for level in 40, 50:
        controller = start("run", write_site(level))
        controller.wait_for(f"at_{level}")
        assert controller.stop() == 0
    assert levels() == [40, None, 50]


def test_a_kill_keeps_what_was_saved(start, write_site, tmp_path):
    def saved():
        with closing(sqlite3.connect(tmp_path / "state/history.db")) as database:
            return database.execute("SELECT count(*) FROM batches").fetchone()[0]

    controller = start("run", write_site(40, 'history { save_every = "1s" }'))
    controller.wait_for("at_40")
    export_json("tags")
    before = saved()
    wait_until(lambda: saved() > before)
    controller.stop(signal.SIGKILL)
    assert levels() == [40]


def test_reloads_turn_it_on_and_off_and_choose_tags(start, write_site, tmp_path):
    def reload(level, more=""):
        write_site(level, more)
        controller.signal(signal.SIGHUP)
        controller.wait_for(f"at_{level}")

    controller = start("run", write_site(10, "site { history = false }"))
    controller.wait_for("at_10")
    assert not list((tmp_path / "state").glob("history*"))
    reload(20, 'record "*.mode" { enabled = false }')
    reload(30, 'record "*.mode" { enabled = false } tag "a.b" { value = function() end }')
    reload(40, "site { history = false }")
    assert [level for level in levels() if level] == [20, 30]
    assert {row["tag"] for row in export_json("tank.*")} == {"tank.level"}


@pytest.mark.parametrize("line, message", [
    ('record "tank.levl" { deadband = 1 }', 'did you mean "tank.level"'),
    ('record "pump.*" { enabled = false }', 'no tag matches "pump.*"'),
    ('record "tank.*" { deadband = -1 }', "deadband"),
    ("history { max_mb = 1 }", "max_mb"),
    ('history { keep = "9d" }', "site { history ="),
    ("history { save_evry = 5 }", 'did you mean "save_every"'),
])
def test_wrong_settings_are_refused_with_their_line(write_site, line, message):
    stderr = wattloop("check", write_site(1, line), status=1).stderr
    assert "site.lua:1: " in stderr and message in stderr
