import signal

from support import wattloop

STORY = [
    "state of charge 36 %, falling",
    'battery.setpoint = 800, for rule "support the solar bank"',
    "discharging at 800 W",
    'received alarm.raised fire.f01_ac_power_fail "F01 AC power fail"',
    "battery.setpoint is released",
    "received alarm.cleared",
]


def test_the_demo_tells_its_story_and_leaves_nothing_behind(start, tmp_path, monkeypatch):
    scratch = tmp_path / "scratch"
    scratch.mkdir()
    monkeypatch.setenv("TMPDIR", str(scratch))
    demo = start("demo", "--listen", "127.0.0.1:0", cwd=scratch)
    for line in STORY:
        demo.wait_for(line)
    assert list(scratch.iterdir())
    assert demo.stop(signal.SIGINT) == 0
    assert list(scratch.iterdir()) == [] and not (tmp_path / "state").exists()
    assert demo.stderr == ""


def test_the_demo_ends_by_itself():
    assert "simulated" in wattloop("demo", "--for", "200ms").stdout
    assert 'mean "30s"' in wattloop("demo", "--for", "30 secs", status=2).stderr
