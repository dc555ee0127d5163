"""Every way in which a forced battery is given back, with the real signals."""
import json
import signal

import pytest
from support import ROOT, wait_until, wattloop
from support.peers import GIVEN_BACK, TAKEN, dingo_registers, duravolt_registers
from support.receiver import Receiver
from support.records import export_json
from support.simulator import ANY_PORT, Simulator

SOC = 0x100A
FORCED = {42000: TAKEN, 42021: 800, 42010: 2}
RELEASED = {42000: GIVEN_BACK, 42010: 0}
SUPPORT = """rule "support" { run = function()
  assert(tags.solar.soc ~= 13, "unlucky")
  if hysteresis("low", tags.solar.soc, { on = 30, off = 50 }) then
    demand("battery.setpoint", 800)
  end
end }"""


class Cabin:
    def __init__(self, peer, start, save):
        self.solar = peer("tcp", dingo_registers(soc=25), unit=8)
        self.battery = peer("tcp", duravolt_registers())
        self.start, self.save = start, save
        self.write(SUPPORT)

    def write(self, rules, **keys):
        self.site = self.save(f"""
            device "solar" {{ driver = "dingo", {self.solar.line(**keys)} }}
            device "battery" {{ driver = "duravolt", {self.battery.line(**keys)} }}
            {rules}""")

    def run_forced(self, *options):
        controller = self.start("run", self.site, *options)
        self.battery.wait_for(FORCED)
        self.battery.wait_for_polls(42000)
        return controller

    def poll(self):
        self.solar.wait_for_polls(SOC)
        self.battery.wait_for_polls(42000)


@pytest.fixture
def cabin(peer, start, save):
    return Cabin(peer, start, save)


def test_when_the_rule_stops_asking(cabin):
    cabin.run_forced()
    cabin.solar[SOC] = 60
    cabin.battery.wait_for(RELEASED)


def test_when_the_rule_fails(cabin):
    controller = cabin.run_forced()
    cabin.solar[SOC] = 13
    cabin.battery.wait_for(RELEASED)
    controller.wait_for('rule "support": unlucky')
    cabin.solar[SOC] = 25
    cabin.battery.wait_for(FORCED)


def test_when_its_input_goes_stale(cabin):
    cabin.write(SUPPORT, stale_after="1s")
    controller = cabin.run_forced()
    cabin.solar.silent = True
    cabin.battery.wait_for(RELEASED)
    controller.wait_for("is waiting for solar.soc, which is stale")


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_on_a_signal(cabin, number):
    assert cabin.run_forced().stop(number) == 0
    assert {address: cabin.battery[address] for address in RELEASED} == RELEASED
    assert "Nothing is held" in wattloop("release", cabin.site).stdout


@pytest.mark.parametrize("site_text", [None, "", "this is no Lua"])
def test_by_the_release_command_after_a_kill(cabin, site_text):
    cabin.run_forced().stop(signal.SIGKILL)
    assert cabin.battery[42000] == TAKEN
    if site_text is not None:
        cabin.site.write_text(site_text)
    assert "Released 1 of 1" in wattloop("release", cabin.site).stdout
    assert {address: cabin.battery[address] for address in RELEASED} == RELEASED
    writes = len(cabin.battery.writes)
    wattloop("release", cabin.site)
    assert len(cabin.battery.writes) == writes


@pytest.mark.parametrize("device_is_kept", [True, False])
def test_by_the_next_start_after_a_kill(cabin, device_is_kept):
    cabin.run_forced().stop(signal.SIGKILL)
    cabin.solar[SOC] = 60
    if not device_is_kept:
        cabin.site.write_text("")
    cabin.start("run", cabin.site)
    cabin.battery.wait_for(RELEASED)


def test_a_release_that_cannot_reach_the_device_stays_owed(cabin):
    cabin.write(SUPPORT, timeout="300ms", stale_after="1m")
    controller = cabin.run_forced()
    cabin.battery.silent = True
    assert controller.stop() == 0
    assert "1 output is not released" in controller.stderr
    assert "stays owed" in wattloop("release", cabin.site, status=1).stderr
    cabin.solar[SOC] = 60
    cabin.start("run", cabin.site).wait_for("is not yet released")
    cabin.battery.silent = False
    cabin.battery.wait_for(RELEASED)


def test_a_claim_can_be_forgotten(cabin):
    cabin.write(SUPPORT, timeout="300ms", stale_after="1m")
    cabin.run_forced().stop(signal.SIGKILL)
    cabin.battery.silent = True
    assert "is forgotten" in wattloop("release", cabin.site, "--forget").stderr
    assert "Nothing is held" in wattloop("release", cabin.site).stdout


def test_a_restart_with_the_same_demand_does_not_let_go(cabin):
    cabin.run_forced().stop(signal.SIGKILL)
    cabin.solar[SOC] = 40  # only the hysteresis that was kept still asks at this level
    writes = list(cabin.battery.writes)
    controller = cabin.start("run", cabin.site)
    controller.wait_for("battery: online")
    cabin.poll()
    assert cabin.battery.writes == writes
    assert controller.stop() == 0
    assert cabin.battery[42000] == GIVEN_BACK


def test_a_reload_keeps_the_demand_and_the_connections(cabin):
    controller = cabin.run_forced()
    cabin.solar[SOC] = 40
    cabin.poll()
    writes, connections = list(cabin.battery.writes), set(cabin.battery.server.active_connections)
    controller.signal(signal.SIGHUP)
    controller.wait_for("reloaded")
    cabin.poll()
    cabin.write(SUPPORT, poll="40ms")
    controller.signal(signal.SIGHUP)
    controller.wait_for("reloaded", times=2)
    cabin.poll()
    assert cabin.battery.writes == writes
    assert set(cabin.battery.server.active_connections) == connections

    cabin.write(SUPPORT.replace("800", "500"), poll="40ms")
    controller.signal(signal.SIGHUP)
    cabin.battery.wait_for({42021: 500})
    assert (42000, GIVEN_BACK) not in cabin.battery.writes


def test_a_broken_reload_leaves_the_old_site_running(cabin):
    controller = cabin.run_forced()
    cabin.write(SUPPORT.replace("800", "500") + "\nrule 'half' {")
    controller.signal(signal.SIGHUP)
    controller.wait_for("not reloaded, so the old site runs on")
    assert "site.lua:10" in controller.stderr
    cabin.poll()
    assert cabin.battery[42021] == 800
    cabin.solar[SOC] = 60
    cabin.battery.wait_for(RELEASED)


def test_a_reload_that_removes_the_device_releases_it(cabin):
    controller = cabin.run_forced()
    cabin.site.write_text("")
    controller.signal(signal.SIGHUP)
    cabin.battery.wait_for(RELEASED)
    wait_until(lambda: not cabin.battery.server.active_connections, "the line to close")


@pytest.mark.parametrize("change", ["driver", "port"])
def test_a_battery_that_is_only_described_anew_stays_held_and_claimed(peer, start, save, change):
    battery = peer("serial", duravolt_registers())
    save((ROOT / "drivers/devices/duravolt.lua").read_text(), "mine.lua")

    def write(driver="duravolt", **keys):
        return save(f"""device "battery" {{ driver = "{driver}", {battery.line(**keys)} }}
            rule "always" {{ run = function() demand("battery.setpoint", 800) end }}""")

    controller = start("run", write())
    controller.wait_for("battery.setpoint = 800")
    battery.wait_for(FORCED)
    site = write("mine.lua") if change == "driver" else write(serial=str(battery.link.resolve()))
    controller.signal(signal.SIGHUP)
    controller.wait_for("reloaded")
    battery.wait_for_polls(42000, 6)
    assert (42000, GIVEN_BACK) not in battery.writes
    controller.stop(signal.SIGKILL)
    assert "Released 1 of 1" in wattloop("release", site).stdout


def test_a_rebooted_battery_is_forced_again(cabin):
    cabin.run_forced()
    cabin.battery.registers.values.update({42000: GIVEN_BACK, 42010: 0, 42021: 0})
    cabin.battery.wait_for(FORCED)


def test_a_device_that_returns_gets_only_the_latest_demand(cabin):
    cabin.write('rule "follow" { run = function() demand("battery.setpoint", 32 * tags.solar.soc) '
                'end }', timeout="300ms", stale_after="1m")
    controller = cabin.run_forced()
    offline = controller.stderr.count("battery: no reply")
    cabin.battery.silent = True
    controller.wait_for("battery: no reply", times=offline + 1)
    for soc in (30, 40, 50):
        cabin.solar[SOC] = soc
        cabin.solar.wait_for_polls(SOC)
    cabin.battery.silent = False
    cabin.battery.wait_for({42021: 1600})
    assert {value for address, value in cabin.battery.writes if address == 42021} == {800, 1600}


def test_an_ignored_write_is_tried_three_times_and_then_an_alarm(cabin):
    cabin.battery.registers.ignores.add(42010)
    with Receiver() as receiver:
        cabin.write(f'{SUPPORT} webhook "ops" {{ url = "{receiver.url}" }}')
        cabin.start("run", cabin.site)
        receiver.wait_for("alarm.raised", "battery.setpoint.write_failed")
        cabin.poll()
    assert cabin.battery.writes.count((42010, 2)) == 3


def test_wear_is_counted_across_kills_and_never_holds_back_a_release(cabin):
    cabin.write("""output "battery.max_charge_power" { writes_per_day = 2 }
        rule "limit" { run = function() demand("battery.max_charge_power", tags.solar.soc) end }""")
    for soc in (25, 26):
        cabin.solar[SOC] = soc
        controller = cabin.start("run", cabin.site)
        cabin.battery.wait_for({44002: soc})
        wait_until(lambda: any(entry.get("value") == soc for entry in export_json("journal")))
        controller.stop(signal.SIGKILL)
    cabin.solar[SOC] = 27
    controller = cabin.start("run", cabin.site)
    controller.wait_for("alarm battery.max_charge_power.wear raised")
    assert controller.stop() == 0
    assert cabin.battery.writes == [(44002, 25), (44002, 26), (44002, 2500)]


def test_the_journal_tells_why(cabin):
    cabin.write(SUPPORT + 'rule "cheap" { priority = -1, run = function() '
                'demand("battery.setpoint", -500) end }')
    assert cabin.run_forced().stop() == 0
    write, release = export_json("journal")
    assert write | {"time": None} == {
        "id": 1, "time": None, "kind": "write", "tag": "battery.setpoint", "value": 800,
        "was": None,
        "rule": "support", "inputs": {"solar.soc": 25}, "outcome": "done",
        "lost": [{"rule": "cheap", "value": -500, "priority": -1}]}
    assert (release["kind"], release["reason"]) == ("release", "the controller is stopping")


def test_a_dry_run_fills_the_journal_and_writes_nothing(cabin):
    controller = cabin.start("run", cabin.site, "--dry-run")
    controller.wait_for("dry run: battery.setpoint = 800")
    cabin.poll()
    assert controller.stop() == 0
    assert cabin.battery.writes == []
    assert [(entry["kind"], entry["value"], entry["outcome"]) for entry in export_json("journal")] \
        == [("write", 800, "dry-run"), ("release", None, "dry-run")]


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT, signal.SIGKILL])
def test_against_the_strict_simulator(start, save, number):
    battery = Simulator(start, "duravolt", "--rtu-over-tcp", ANY_PORT)

    def reading():
        tags = json.loads(wattloop("read", "duravolt", *battery.line, "setpoint", "ac_power",
                                   "--json").stdout)
        return tags["setpoint"]["value"], tags["ac_power"]["value"]

    site = save(f"""device "battery" {{ driver = "duravolt", rtu_over_tcp = "{battery.line[1]}" }}
        rule "always" {{ run = function() demand("battery.setpoint", 800) end }}""")
    controller = start("run", site)
    wait_until(lambda: reading() == (800, 800))
    controller.stop(number)
    if number == signal.SIGKILL:
        wattloop("release", site)
    wait_until(lambda: reading() == (None, 0))
