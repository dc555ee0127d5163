"""Delivery by a running controller: through outages, reloads, kills and a failing disk."""
import itertools
import json
import random
import resource
import signal
import sqlite3
import time
from contextlib import closing
from pathlib import Path

import pytest
from support import wait_until, wattloop
from support.bench_device import BenchDevice
from support.receiver import DROP, HANG, Answer, Receiver

TWO_EVENTS = """
rule "greet" { run = function()
  alarm("low", true, { severity = "critical", message = "Low" })
  if rising("once", not retain.greeted) then notify("Hello", { site = "other", soc = 25 }) end
  retain.greeted = true
end }
"""


@pytest.fixture
def site(tmp_path):
    def write(*parts):
        path = tmp_path / "site.lua"
        path.write_text("\n".join(['site { name = "cabin" }', *parts]))
        return path
    return write


def hook(name, receiver, settings=""):
    return f'webhook "{name}" {{ url = "{receiver.url}/SECRET", {settings} }}'


def query(tmp_path, sql):
    with closing(sqlite3.connect(f"file:{tmp_path}/state/state.db?mode=ro", uri=True)) as database:
        return [row[0] for row in database.execute(sql)]


def test_a_short_outage_adds_nothing_and_delays_no_other(site, start, tmp_path):
    with Receiver(503) as shaky, Receiver(answer=HANG) as dead, Receiver() as critical:
        process = start("run", site(
            hook("dead", dead, 'timeout = "5m", headers = { A = "SECRET" }, secret = "SECRET"'),
            hook("shaky", shaky), hook("critical", critical, 'min_severity = "critical"'),
            TWO_EVENTS))
        shaky.wait_for(count=2)
        critical.wait_for()
        dead.wait_for_requests()
        assert process.stop() == 0
    assert [(event["type"], event["data"]) for event in shaky.events()] == [
        ("alarm.raised",
         {"site": "cabin", "alarm": "low", "severity": "critical", "message": "Low"}),
        ("notification", {"site": "cabin", "rule": "greet", "message": "Hello",
                          "data": {"site": "other", "soc": 25}})]
    failed, again, _ = shaky.requests
    assert (failed.id, failed.body) == (again.id, again.body) and again.time - failed.time >= 1
    assert critical.events() == shaky.events()[:1] and len(dead.requests) == 1
    assert "SECRET" not in process.stderr
    for path in (tmp_path / "state").iterdir():
        assert b"SECRET" not in path.read_bytes()


def test_who_heard_of_an_alarm_hears_it_clear_at_any_severity(site, start):
    with Receiver() as receiver:
        path = site(hook("phone", receiver, 'min_severity = "critical"'), """
            setting "level" { default = "critical" }
            rule "r" { run = function()
              local level = tags.settings.level
              alarm("low", level ~= "fine", { severity = level == "critical" and level or "info" })
            end }""")
        process = start("run", path)
        receiver.wait_for("alarm.raised", "low")
        wattloop("set", "level=info")
        assert process.stop() == 0
        start("run", path).wait_for("is running")
        for level in "fine", "info", "fine", "critical":
            wattloop("set", f"level={level}")
        wait_until(lambda: len({request.id for request in receiver.requests}) == 3)
    events = {request.id: json.loads(request.body) for request in receiver.requests}.values()
    assert [(event["type"], event["data"]["severity"]) for event in events] == [
        ("alarm.raised", "critical"), ("alarm.cleared", "info"), ("alarm.raised", "critical")]


def test_a_hanging_receiver_does_not_delay_a_write(site, start, tmp_path):
    """The request cannot end within the test's patience, so a write that comes did not wait."""
    (tmp_path / "pump.lua").write_text("""return { tags = {
      level = { holding = 0, type = "u16" },
      speed = { holding = 1, type = "u16", writable = true, safe = 0 } } }""")
    with Receiver(answer=HANG) as receiver, closing(BenchDevice({0: 10, 1: 0}, None)) as pump:
        process = start("run", site(hook("ops", receiver, 'timeout = "5m"'), f"""
          device "pump" {{ driver = "pump.lua", tcp = "{pump.address}", poll = "100ms" }}
          rule "follow" {{ run = function()
            alarm("level " .. tags.pump.level, true)
            demand("pump.speed", tags.pump.level)
          end }}"""))
        receiver.wait_for_requests()
        for level in (20, 30):
            pump.registers[0] = level
            wait_until(lambda: (1, level) in pump.writes, lambda: process.stderr)
        assert len(receiver.requests) == 1 and "try again" not in process.stderr
        assert process.stop() == 0
        assert pump.writes[-1] == (1, 0)


def test_a_reload_takes_waiting_events_to_the_new_url(site, start):
    with Receiver(410) as old, Receiver(400) as new:
        process = start("run", site(hook("ops", old), TWO_EVENTS))
        process.wait_for("disabled until")
        site(hook("ops", new), TWO_EVENTS)
        process.signal(signal.SIGHUP)
        new.wait_for("notification")
    assert [request.id for request in old.requests] == [new.requests[0].id]
    assert 'set aside alarm.raised "low"' in process.stderr


def test_the_others_hear_of_a_failing_webhook(site, start):
    impatient = 'alarms "webhook.*" { delay = 0 }'
    with Receiver(answer=503) as broken, Receiver() as sound:
        process = start("run", site(hook("a", broken), hook("b", sound), impatient, TWO_EVENTS))
        raised, = sound.wait_for("alarm.raised", "webhook.a.failing")
        assert "HTTP 503" in raised["data"]["message"]
        broken.answer = 200
        process.signal(signal.SIGHUP)
        sound.wait_for("alarm.cleared", "webhook.a.failing")
        assert [event["data"]["message"] for event in broken.wait_for(count=2)] == ["Low", "Hello"]


def test_events_arrive_when_the_disk_fails(site, start):
    """The limit leaves room for the log, but not for one page of a database."""
    def fill_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))

    with Receiver() as receiver:
        process = start("run", site(hook("ops", receiver), TWO_EVENTS), preexec_fn=fill_disk)
        receiver.wait_for("alarm.raised", "low")
        receiver.wait_for("notification")
        process.wait_for("state cannot be saved")


def test_a_heartbeat_goes_on_after_a_failure(site, start):
    with Receiver(500) as monitor:
        process = start("run", site(f'heartbeat {{ url = "{monitor.url}", every = "100ms" }}'))
        assert {request.method for request in monitor.wait_for_requests(3)} == {"GET"}
    assert "heartbeat: HTTP 500" in process.stderr


def test_libcurl_is_not_loaded_until_it_is_needed(site, start):
    with Receiver() as receiver:
        process = start("run", site(hook("ops", receiver, 'alarms = "other"'), TWO_EVENTS))
        maps = Path(f"/proc/{process.popen.pid}/maps")
        process.wait_for("Hello")
        assert "/libcurl" not in maps.read_text()
        site(f'heartbeat {{ url = "{receiver.url}" }}')
        process.signal(signal.SIGHUP)
        receiver.wait_for_requests()
        assert "/libcurl" in maps.read_text()


# Each run raises a new alarm, which clears the one before, so no alarm ever chatters. A start
# gets only a few, or the backlog would grow with the slowness of the machine.
STREAM = """
local runs = 0
schedule "stream" { every = "30ms", run = function()
  runs = runs + 1
  retain.count = (retain.count or 0) + (runs <= 3 and 1 or 0)
  alarm("a" .. retain.count, true, { severity = "warning" })
end }
"""


def test_kills_lose_nothing_and_reorder_nothing(site, start, tmp_path):
    """The alarm log is written with each change and apart from the outbox, so it is the judge."""
    moments, moods = random.Random(5), random.Random(6)
    answers = {200: 80, 500: 5, DROP: 5, HANG: 5, 429: 5}

    def moody(request):
        answer, = moods.choices(list(answers), answers.values())
        return Answer(429, {"Retry-After": "0.05"}) if answer == 429 else answer

    with Receiver(answer=moody) as receiver:
        path = site(hook("ops", receiver, "capacity = 50000"), STREAM)
        for _ in range(200):
            seen = len(receiver.requests)
            process = start("run", path)
            # Some kills fall in the start-up; the rest wait until events are flowing.
            if moments.random() < 0.8:
                receiver.wait_for_requests(seen + 1)
            time.sleep(moments.uniform(0, 0.02))
            assert process.stop(signal.SIGKILL) == -signal.SIGKILL

        receiver.answer = 200
        process = start("run", site(hook("ops", receiver, "capacity = 50000")))
        wait_until(lambda: not query(tmp_path, "SELECT key FROM records WHERE kind = 'outbox' OR "
                                     "kind = 'alarm' AND json_extract(value, '$.active')"))
        assert process.stop() == 0

    recorded = [json.loads(entry) for entry in
                query(tmp_path, "SELECT entry FROM alarm_log ORDER BY id")]
    assert [(event["type"], event["data"]["alarm"]) for event in receiver.events()] == \
        [(entry["type"], entry["alarm"]) for entry in recorded]
    runs = [key for key, _ in itertools.groupby(request.id for request in receiver.requests)]
    assert len(runs) == len(set(runs)), "an event came again after a later one"
    assert len(recorded) >= 50
    assert {getattr(r.answer, "status", r.answer) for r in receiver.requests} == set(answers)
