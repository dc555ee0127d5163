"""A board with fewer relays than its driver knows, and what the log says of a relay."""
import pytest
from support import wait_until, wattloop
from support.api import HTTP, Client
from support.simulator import ANY_PORT, Simulator


def test_only_those_that_it_has_are_offered_even_before_it_answers(start, save):
    client = Client(start("run", save(HTTP + """
        device "io" { driver = "relay_board", serial = "absent", relays = 11 }
        rule("pump", function() if tags.io.input1 then demand("io.relay10", true) end end)""")))
    outputs = client.get("outputs")
    assert [each["tag"] for each in outputs] == [f"io.relay{n}" for n in range(1, 12)]
    assert [each["tag"] for each in outputs if each["in_use"]] == ["io.relay10"]
    assert "and 10 not in use" in wattloop("status").stdout
    assert [client.get(f"tags/io.relay{n}")["fitted"] for n in (11, 12)] == [True, False]
    for command in [("override", "io.relay12=true", "--for", "1m"), ("write", "io", "relay12=1")]:
        refusal = wattloop(*command, status=1).stderr
        assert "there is no io.relay12: its device has relays = 11" in refusal
    assert "does not have it" in wattloop("why", "io.relay12").stdout


def board(start):
    address = Simulator(start, "relay_board", "--tcp", ANY_PORT).line[1]
    return f"""device "io" {{ driver = "relay_board", tcp = "{address}", relays = 4,
                             poll = "50ms", timeout = "30s" }}\n"""


def test_a_rule_that_asks_for_a_missing_relay_has_an_alarm_only_meanwhile(start, save):
    site = save(HTTP + board(start) + """setting "on" { default = true }
        rule("r", function() if tags.settings.on then demand("io.relay7", true) end end)""")
    controller = start("run", site)
    client = Client(controller)

    def active():
        return [alarm["message"] for alarm in client.get("alarms") if alarm["active"]]

    assert "this device does not have it" in wait_until(active)[0]
    wattloop("set", "on=false")
    wait_until(lambda: not active())
    assert {each["state"] for each in client.get("outputs")} == {"released"}
    assert controller.stop() == 0


@pytest.mark.parametrize("flags", [[], ["--dry-run"]])
def test_the_log_has_each_start_of_a_generator_and_why_tells_of_it(start, save, flags):
    controller = start("run", save(board(start) + """require "wattloop.generator" "genset" {
        output = "io.relay1", warm_up = 0, cool_down = 0, min_rest = 1 }"""), *flags)
    controller.wait_for("io.relay1 = false" if flags else "running")
    for count in (1, 2):
        wattloop("set", "genset_mode=on")
        controller.wait_for('io.relay1 = true, for rule "genset"', times=count)
        for tag in ("io.relay1", "genset.state"):
            said = wattloop("why", tag).stdout
            assert "for as long as its mode is on." in said.splitlines()[1]
            assert 'latch "' not in said
        assert 'latch "' in wattloop("why", "io.relay1", "--all").stdout
        wattloop("set", "genset_mode=off")
        wait_until(lambda: "while its mode is off." in wattloop("status").stdout)
