"""Twenty controllers meet at one broker, and do not depend on it."""
from support.peers import TAKEN, duravolt_registers

COUNT = 20
SOC, DISCHARGE, CONTROL = 32104, 42021, 42000
SITE = """
site { name = env "SITE", history = false }
device "battery" { driver = "duravolt", stale_after = "1h", %s }
rule "by charge" { run = function() demand("battery.setpoint", 10 * tags.battery.soc) end }
"""


def test_twenty_sites_ride_out_a_restart_of_their_broker(broker, peer, start, save, tmp_path,
                                                         monkeypatch):
    names = [f"site{number}" for number in range(COUNT)]
    batteries = [peer("tcp", duravolt_registers() | {SOC: 20 + number}) for number in range(COUNT)]
    controllers = []
    for name, battery in zip(names, batteries):
        monkeypatch.setenv("SITE", name)
        site = save(SITE % battery.line(poll="500ms", timeout="30s") + broker.block(
            'commands = true, publish = { "battery.soc" }'), f"{name}.lua")
        controllers.append(start("run", site, "--state", tmp_path / name))

    def picture(lowest):
        return {f"wattloop/{name}/{topic}": str(value) for soc, name in enumerate(names, lowest)
                for topic, value in [("status", "online"), ("battery/soc", soc),
                                     ("battery/setpoint", 10 * soc)]}

    broker.watch().wait_for(picture(20))

    broker.kill()
    for soc, battery in enumerate(batteries, 60):
        battery[SOC] = soc
    for soc, battery in enumerate(batteries, 60):
        battery.wait_for({DISCHARGE: 10 * soc})

    seen = broker.start().watch()
    seen.wait_for(picture(60))
    for soc, name in enumerate(names, 60):
        assert set(seen.history(f"wattloop/{name}/battery/soc")) == {str(soc)}
        entity = seen.json(f"homeassistant/sensor/wattloop--{name}--battery--soc/config")
        assert entity["state_topic"] == f"wattloop/{name}/battery/soc"
    assert broker.log.count(" as wattloop-site") == COUNT
    for battery in batteries:
        assert {value for address, value in battery.writes if address == CONTROL} == {TAKEN}

    broker.publish("wattloop/site1/battery/setpoint/set", 55)
    controllers[7].stop(9)
    seen.wait_for(picture(60) | {"wattloop/site1/battery/setpoint": "55",
                                 "wattloop/site7/status": "offline"})
    for controller in controllers:
        controller.signal(15)
