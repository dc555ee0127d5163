"""`wattloop export`, on databases in the first released format."""
import json
import sqlite3
import subprocess
from contextlib import closing

import pytest
from support import ROOT, WATTLOOP, wattloop
from support.records import export_csv, export_json


def run_sql(path, script):
    with closing(sqlite3.connect(path)) as database:
        database.executescript(script)


@pytest.fixture(autouse=True)
def state(tmp_path):
    folder = tmp_path / "state"
    folder.mkdir()
    for name in "state", "history":
        run_sql(folder / f"{name}.db", (ROOT / f"tests/unit/store/{name}-1.sql").read_text())
    return folder


def test_tags_are_csv_with_gaps_and_harmless_text(state):
    result = wattloop("export", "--state", state)
    assert result.stdout == '''\
time,tag,value,unit
2026-01-05T00:00:00.000Z,battery.state,idle,
2026-01-05T00:02:00.000Z,battery.state,"'=charge, ""fast""",
2026-01-05T00:05:00.000Z,battery.state,,
2026-01-05T00:05:00.000Z,fire.fault,false,
2026-01-05T00:05:30.000Z,fire.fault,true,
2026-01-05T00:00:00.000Z,solar.power,100,W
2026-01-05T00:01:00.000Z,solar.power,300,W
2026-01-05T00:02:00.000Z,solar.power,,W
2026-01-05T00:03:00.000Z,solar.power,-12.5,W
2026-01-05T00:04:00.000Z,solar.power,-12,W
2026-01-05T00:05:00.000Z,solar.power,0.333333333333333,W
'''
    assert "before 2026-01-05T00:00:00.000Z some tags have only roll-ups" in result.stderr


def test_a_range_starts_with_the_value_that_held_then():
    assert export_json("tags", "solar.*", "--timezone", "Europe/Amsterdam",
                       "--from", "2026-01-05 01:01:30", "--to", "2026-01-05T00:03:00Z") == [
        {"time": "2026-01-05T00:01:30.000Z", "tag": "solar.power", "value": 300, "unit": "W"},
        {"time": "2026-01-05T00:02:00.000Z", "tag": "solar.power", "value": None, "unit": "W"},
    ]


def test_steps_reach_back_into_the_roll_ups():
    rows = export_json("solar.power", "--every", "1h")
    assert [(row["time"][:13], row["min"], row["max"]) for row in rows] == [
        ("2026-01-04T22", 10, 30), ("2026-01-04T23", 10, 30), ("2026-01-05T00", -12.5, 300)]
    assert rows[0]["mean"] == 15
    assert rows[2]["mean"] == pytest.approx((100 + 300 - 12.5 - 12 + 1 / 3) / 5, abs=0.02)
    assert rows[2]["coverage"] == pytest.approx(5 / 60, abs=0.001)


def test_steps_of_flags_and_text():
    rows = export_csv("fire.fault", "battery.state", "--every", "2m")
    assert [(row["mean"], row["value"]) for row in rows] == [
        ("", "idle"), ("", "'=charge, \"fast\""), ("", "'=charge, \"fast\""), ("0.5", "")]
    assert len(export_csv("fire.fault", "--every", "1s")) == 60


def test_alarms():
    rows = export_csv("alarms")
    assert rows[0] == {"time": "2026-01-05T07:00:00.123Z", "type": "alarm.raised",
                       "alarm": "fire.f01_ac_power_fail", "severity": "critical",
                       "message": "F01 AC power fail"}
    assert rows[1]["message"] == "no reply,\nsince 07:00"
    assert [row["id"] for row in export_json("alarms", "*.offline")] == [2]
    assert [row["id"] for row in export_json("alarms", "--to", "2026-01-06T00:00:00Z")] == [1]
    assert export_json("alarms", "--from", "2026-02-01") == []


def test_journal():
    (row,) = export_csv("journal", "battery.setpoint")
    assert row["rule"] == "'=night, \"cheap\""
    assert row["inputs"] == '{"solar.soc":12.4}'
    assert json.loads(row["lost"]) == [{"rule": "day", "value": 0, "priority": -1}]
    assert export_json("journal")[0]["rule"] == '=night, "cheap"'


def test_a_long_journal_comes_whole_and_in_order(state):
    run_sql(state / "state.db", """
        WITH RECURSIVE n(i) AS (SELECT 3 UNION ALL SELECT i + 1 FROM n WHERE i < 3000)
        INSERT INTO journal SELECT i, i, '{"kind":"write"}' FROM n""")
    assert [row["id"] for row in export_json("journal")] == list(range(1, 3001))


@pytest.mark.parametrize("arguments, status, message", [
    (["jornal"], 2, 'did you mean "journal"'),
    (["solar.powr"], 1, 'did you mean "solar.power"'),
    (["--from", "yesterday"], 2, "--from"),
    (["--from", "1h", "--to", "2h"], 2, "earlier"),
    (["alarms", "--every", "1h"], 2, "only for tags"),
    (["--every", "0"], 2, "1s or more"),
    (["--state", "nowhere"], 1, "no history has been recorded here"),
    (["journal", "--state", "nowhere"], 1, "nowhere/state.db"),
])
def test_mistakes_are_explained(tmp_path, arguments, status, message):
    result = wattloop("export", *arguments, status=status, cwd=tmp_path)
    assert message in result.stderr
    assert result.stdout == ""
    assert not (tmp_path / "nowhere").exists()


def test_a_damaged_or_newer_file_is_an_error_and_is_left_alone(state):
    (state / "history.db").write_bytes(b"junk" * 2000)
    assert "history.db: file is not a database" in wattloop("export", status=1).stderr
    assert (state / "history.db").read_bytes() == b"junk" * 2000
    run_sql(state / "state.db", "PRAGMA user_version = 999")
    assert "a later release" in wattloop("export", "alarms", status=1).stderr


def test_output_that_cannot_be_written_is_an_error():
    with open("/dev/full", "w") as full:
        result = subprocess.run([WATTLOOP, "export"], stdout=full, stderr=subprocess.PIPE,
                                text=True)
    assert result.returncode == 1
    assert "No space left" in result.stderr
