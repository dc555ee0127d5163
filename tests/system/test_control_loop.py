"""The whole loop, against Modbus servers that are not ours."""
from support import wattloop
from support.peers import GIVEN_BACK, TAKEN, dingo_registers, duravolt_registers, en54c_registers
from support.receiver import Receiver

SOC = 0x100A
RULE = """
rule "support the solar bank" {
  priority = 10,
  run = function()
    if hysteresis("low", tags.solar.soc, { on = 30, off = 50 }) then
      demand("battery.setpoint", 800)
    end
  end,
}
"""
FORCED = {42000: TAKEN, 42021: 800, 42010: 2}


def test_the_cabin(peer, start, save, monkeypatch):
    solar = peer("serial", dingo_registers(soc=55), unit=8)
    battery = peer("rtu_over_tcp", duravolt_registers())
    fire = peer("tcp", en54c_registers())
    site = save(f"""
        site {{ name = "cabin", timezone = "Europe/Amsterdam", latitude = 52.1, longitude = 5.2 }}
        device "solar"   {{ driver = "dingo", {solar.line()} }}
        device "battery" {{ driver = "duravolt", {battery.line()} }}
        device "fire"    {{ driver = "en54c", {fire.line()} }}
        webhook "ops" {{ url = env "OPS_URL", secret = env "OPS_SECRET" }}
        http {{ listen = "127.0.0.1:0" }}
        {RULE}
        include "rules/*.lua"
    """)
    with Receiver() as receiver:
        monkeypatch.setenv("OPS_URL", receiver.url)
        monkeypatch.setenv("OPS_SECRET", "whsec_MfKQ9r8GKYqrTwjUPD8ILPZIo2LaLaSw")
        controller = start("run", site)
        solar.wait_for_polls(SOC)
        battery.wait_for_polls(42000)
        assert battery.writes == []

        solar[SOC] = 25
        battery.wait_for(FORCED)
        solar[SOC] = 40
        solar.wait_for_polls(SOC)
        battery.wait_for_polls(42000)
        assert battery.writes == [(42000, TAKEN), (42021, 800), (42010, 2)]

        solar[SOC] = 60
        battery.wait_for({42000: GIVEN_BACK})
        assert battery.writes[3:] == [(42010, 0), (42000, GIVEN_BACK)]

        fire[3114] = 1
        receiver.wait_for("alarm.raised")
        fire.wait_for_polls(3114)
        fire[3114] = 0
        receiver.wait_for("alarm.cleared")
        fire.wait_for_polls(3114)
        assert controller.stop() == 0

    alarm = {"site": "cabin", "alarm": "fire.f01_ac_power_fail", "severity": "critical",
             "message": "F01 AC power fail"}
    assert [(request.json["type"], request.json["data"]) for request in receiver.requests] == [
        ("alarm.raised", alarm), ("alarm.cleared", alarm)]
    assert len(battery.writes) == 5 and solar.writes == fire.writes == []
    assert "MfKQ9r8G" not in controller.stderr and controller.stdout == ""


def test_an_absent_device_stops_no_other_and_is_picked_up(peer, start, save, tmp_path):
    battery = peer("tcp", duravolt_registers())
    controller = start("run", save(f"""
        device "solar" {{ driver = "dingo", serial = "{tmp_path}/port", timeout = "5s" }}
        device "battery" {{ driver = "duravolt", {battery.line()} }}
        rule "idle" {{ run = function() demand("battery.setpoint", -100) end }}
        {RULE}
    """))
    battery.wait_for({42000: TAKEN, 42020: 100, 42010: 1})
    controller.wait_for('rule "support the solar bank" is waiting for solar.soc')
    peer("serial", dingo_registers(soc=25), unit=8)
    battery.wait_for(FORCED)


def test_a_reply_runs_the_rule_without_waiting_for_a_scan(peer, start, save):
    solar, battery = peer("tcp", dingo_registers(55), unit=8), peer("tcp", duravolt_registers())
    start("run", save(f"""
        site {{ scan = "1h" }}
        device "solar" {{ driver = "dingo", {solar.line()} }}
        device "battery" {{ driver = "duravolt", {battery.line()} }}
        {RULE}
    """))
    solar.wait_for_polls(SOC)
    solar[SOC] = 25
    battery.wait_for(FORCED)


def test_a_wrong_site_touches_no_device(peer, save):
    battery = peer("tcp", duravolt_registers())
    site = save(f"""device "battery" {{ driver = "duravolt", {battery.line()} }}
        rule "night charge" {{ run = function()
          if during "00:00-06:00" and tags.battery.sco < 90 then end
        end }}""")
    result = wattloop("run", site, status=1)
    assert result.stderr == (f'{site}:3: rule "night charge": no tag "battery.sco" '
                             '(did you mean "battery.soc"?)\n')
    assert battery.registers.reads == [] and battery.writes == []


def test_a_failing_rule_leaves_the_others_running(peer, start, save):
    battery = peer("tcp", duravolt_registers())
    with Receiver() as receiver:
        start("run", save(f"""device "battery" {{ driver = "duravolt", {battery.line()} }}
            webhook "ops" {{ url = "{receiver.url}" }}
            rule "runaway" {{ priority = 1, run = function()
              demand("battery.setpoint", 2000)
              while true do pcall(function() while true do end end) end
            end }}
            rule "sound" {{ run = function() demand("battery.setpoint", 800) end }}"""))
        battery.wait_for(FORCED)
        alarm = receiver.wait_for("alarm.raised")[0]["data"]
    assert alarm["alarm"] == "rule.runaway.failed"
    assert "site.lua:5" in alarm["message"] and "time budget" in alarm["message"]
    assert (42021, 2000) not in battery.writes
