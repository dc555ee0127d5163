"""Commands over MQTT: they are opt-in, they expire, and a retained one is never obeyed."""
import pytest
from support import wait_until
from support.api import HTTP, SETTINGS, Cabin, Client

ROOT = "wattloop/cabin/"
SETPOINT, RESERVE = ROOT + "battery/setpoint", ROOT + "settings/reserve"
BY_RULE = {42021: 800, 42010: 2}


def connected(broker, controller):
    broker.watch(ROOT + "status").wait_for({ROOT + "status": "online"})
    return Client(controller)


def changes(api, kind):
    return [entry for entry in api.get("journal")["entries"] if entry["kind"] == kind]


def test_a_command_is_an_override_that_ends(broker, peer, start, save):
    cabin = Cabin(peer, start, save, HTTP + broker.block('commands = { "battery.setpoint" }'))
    api = connected(broker, cabin.controller)

    broker.publish(SETPOINT + "/set", *[-300] * 50)
    cabin.battery.wait_for({42020: 300, 42010: 1})
    assert api.named("outputs")["battery.setpoint"]["override"]["who"] == "mqtt"
    broker.publish(SETPOINT + "/release", "")
    cabin.battery.wait_for(BY_RULE)
    [entry] = wait_until(lambda: changes(api, "override"))
    assert (entry["value"], entry["seconds"], entry["who"]) == (-300, 900, "mqtt")

    broker.publish(SETPOINT + "/set", {"value": 450, "for": "200ms"})
    wait_until(lambda: len(changes(api, "override")) == 2)
    wait_until(lambda: api.named("outputs")["battery.setpoint"]["override"] is None)
    cabin.battery.wait_for(BY_RULE)

    broker.publish(RESERVE + "/set", 50)
    cabin.controller.wait_for("does not list this tag under `commands`")
    assert api.get("tags/settings.reserve")["value"] == 30


def test_nothing_is_obeyed_by_default(broker, start, save):
    api = connected(broker, start("run", save(HTTP + SETTINGS + broker.block() + """
        input "after" { topic = "after", tags = { it = {} } }""")))
    broker.publish(RESERVE + "/set", 50)
    broker.publish("after", 1)
    wait_until(lambda: api.get("tags/after.it")["value"])
    assert api.get("tags/settings.reserve")["value"] == 30


@pytest.mark.parametrize("version", ["5", "3.1.1"])
def test_a_retained_command_is_ignored(broker, start, save, version):
    broker.publish(RESERVE + "/set", 50, retain=True)
    api = connected(broker, start("run", save(
        HTTP + SETTINGS + broker.block(f'commands = true, version = "{version}"'))))
    api.controller.wait_for("the message is retained")
    if version == "5":  # 3.1.1 does not say so of a message that comes straight from its sender
        broker.publish(RESERVE + "/set", 60, retain=True)
    broker.publish(RESERVE + "/set", "", retain=True)
    broker.publish(RESERVE + "/set", 70)
    assert [entry["value"] for entry in wait_until(lambda: changes(api, "setting"))] == [70]


def test_bad_commands_change_nothing(broker, peer, start, save):
    cabin = Cabin(peer, start, save, HTTP + broker.block("commands = true") + """
        output "battery.setpoint" { max = 1000 }
        setting "mode" { default = "eco", choices = { "eco", "1" } }""")
    api = connected(broker, cabin.controller)

    broker.publish(SETPOINT + "/set", 1001, -99999, "1,5", "500 W", "nan", "1e999", "0x10", "true",
                   "null", "[5]", "{", {}, {"value": None}, {"value": 5, "for": "8d"},
                   {"value": 5, "for": 0}, {"value": 5, "fro": 1}, '{"value": 5, "value": 6}',
                   b"5\xff")
    cabin.controller.wait_for("battery/setpoint/set: the site keeps battery.setpoint at 1000")
    for payload in (b"5\0", "5" + " " * 2000, "5" + " " * 100_000):
        broker.publish(SETPOINT + "/set", payload)
    broker.publish(ROOT + "solar/float_voltage/set", 13.5)
    broker.publish(ROOT + "no/such/set", 1)
    broker.publish(RESERVE + "/set", 5, "many", {"value": 50, "for": "1m"})
    broker.publish(RESERVE + "/release", "x")
    broker.publish(ROOT + "settings/mode/set", "turbo", 1)

    assert [entry["value"] for entry in wait_until(lambda: changes(api, "setting"))] == ["1"]
    assert not changes(api, "override") and not cabin.solar.writes
    assert broker.log.count("as wattloop-cabin") == 1


def test_a_flood_of_changes_is_cut_short(broker, start, save):
    api = connected(broker, start("run", save(HTTP + SETTINGS + broker.block("commands = true"))))
    broker.publish(RESERVE + "/set", *[20, 21] * 200)
    api.controller.wait_for("too many changes")
    wait_until(lambda: len(changes(api, "setting")) >= 30)
