"""/metrics, as Prometheus reads it."""
import socket
import subprocess

from support import wait_until, wattloop
from support.api import HTTP, Cabin, Client


def scrape(api):
    with api.open("GET", "/metrics") as response:
        assert response.headers["Content-Type"].startswith("text/plain; version=0.0.4")
        text = response.read().decode()
    lines = [line.rsplit(" ", 1) for line in text.splitlines() if not line.startswith("#")]
    samples = {name.removeprefix("wattloop_"): float(value) for name, value in lines}
    assert len(samples) == len(lines), "a series stands twice"
    return text, samples


def lint(text):
    result = subprocess.run(["promtool", "check", "metrics"], input=text, capture_output=True,
                            text=True)
    assert (result.returncode, result.stdout + result.stderr) == (0, "")


def test_a_site_with_something_of_everything(peer, start, save):
    mute = peer("tcp", {0: 0})
    mute.silent = True
    save('return { tags = { level = { holding = 0, type = "u16" } } }', "meter.lua")
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        api = Client(Cabin(peer, start, save, HTTP + rf"""
            webhook "ops" {{ url = "http://127.0.0.1:{deaf.getsockname()[1]}/",
                             alarms = {{ "a*" }} }}
            device "one" {{ driver = "meter.lua", {mute.line(timeout="50ms")} }}
            device "two" {{ driver = "meter.lua", {mute.line(timeout="50ms", unit=2)} }}
            rule 'say "hi" \\ é' {{ run = function()
              alarm('a "b"', true, {{ severity = "critical" }})
            end }}""").controller)
        timeouts = f'line_errors_total{{line="{mute.address}",kind="timeout"}}'
        wait_until(lambda: scrape(api)[1][timeouts] > 0)
        wait_until(lambda: api.get("tags/battery.state")["value"])
        text, samples = scrape(api)
        wait_until(lambda: "ops  failing  1 waiting; " in wattloop("status").stdout)
    lint(text)
    assert samples.items() >= {
        'tag_value{device="solar",tag="solar.soc",unit="%"}': 25,
        'tag_value{device="solar",tag="solar.battery_voltage",unit="V"}': 12.4,
        'tag_value{device="one",tag="one.online",unit=""}': 0,
        'tag_state{device="battery",tag="battery.state",state="sleep"}': 1,
        'device_online{device="battery"}': 1,
        'output_demand{tag="battery.setpoint"}': 800,
        'output_overridden{tag="battery.setpoint"}': 0,
        r'rule_state{rule="say \"hi\" \\ é",kind="rule",state="running"}': 1,
        r'alarm_active{alarm="a \"b\"",severity="critical"}': 1,
        'outbox_depth{webhook="ops"}': 1,
    }.items()
    assert "one.level" not in text
    assert samples['rule_runs_total{rule="support",kind="rule"}'] >= 1
    assert 0 <= samples['rule_run_seconds_total{rule="support",kind="rule"}'] < 60
    assert 0 <= samples['device_poll_lateness_seconds{device="solar"}'] < 60
    assert sum(count for name, count in samples.items()
               if name.startswith("tags{")) == api.get("status")["tag_count"]


def test_an_empty_site(start, save):
    text, samples = scrape(Client(start("run", save(HTTP))))
    lint(text)
    assert samples['alarms_active{severity="critical"}'] == 0
