"""Values, status and the connection, against a real Mosquitto."""
import json
import signal
import socket
import subprocess

import pytest
from support import wait_until, wattloop
from support.api import HTTP, SETTINGS, SOC, Cabin, Client
from support.certificates import certificate

STATUS, RESERVE = "wattloop/cabin/status", "wattloop/cabin/settings/reserve"
SOLAR = "wattloop/cabin/solar/"


def test_values_follow_the_devices(broker, peer, start, save):
    seen = broker.watch("wattloop/#")
    cabin = Cabin(peer, start, save, broker.block())
    expected = {STATUS: "online", SOLAR + "soc": "25", SOLAR + "battery_voltage": "12.4",
                SOLAR + "online": "true", "wattloop/cabin/battery/setpoint": "800",
                "wattloop/cabin/site/margin": "-5", RESERVE: "30"}
    seen.wait_for(expected)
    assert expected.items() <= broker.retained().items()

    cabin.solar[SOC] = 26
    seen.wait_for({SOLAR + "soc": "26"})
    cabin.solar.wait_for_polls(SOC, 4)
    assert seen.history(SOLAR + "soc") == ["25", "26"]


def test_a_value_that_is_not_good_is_taken_back(broker, start, save):
    seen = broker.watch("wattloop/#")
    start("run", save(SETTINGS + broker.block("commands = true") + """
        tag "site.low" { type = "text", value = function()
          return tags.settings.reserve < 50 and "très bas" or nil
        end }"""))
    seen.wait_for({"wattloop/cabin/site/low": "très bas"})
    assert seen.json("wattloop/cabin/alarms") == {"active": 0, "alarms": []}

    broker.publish(RESERVE + "/set", 85)
    seen.wait_for({"wattloop/cabin/site/low": ""})
    assert "wattloop/cabin/site/low" not in broker.retained()
    [alarm] = wait_until(lambda: seen.json("wattloop/cabin/alarms")["alarms"])
    assert alarm | {"raised": 0} == {
        "name": "reserve/too high", "severity": "warning", "message": "The reserve is high",
        "raised": 0, "acknowledged": False}


@pytest.mark.parametrize("ending", [signal.SIGTERM, signal.SIGKILL])
def test_the_last_will_is_soon_all_that_is_left(broker, start, save, ending):
    seen = broker.watch()
    controller = start("run", save(SETTINGS + broker.block("refresh = 1, discovery = false")))
    wait_until(lambda: seen.history(RESERVE)[:2] == ["30", "30"], "a refresh")
    assert controller.stop(ending) == (0 if ending == signal.SIGTERM else -ending)
    seen.wait_for({STATUS: "offline"})
    if ending == signal.SIGKILL:
        wait_until(lambda: broker.retained() == {STATUS: "offline"}, broker.retained)


def test_mqtt_3_retains_no_value_since_none_could_expire(broker, start, save):
    seen = broker.watch("wattloop/#")
    start("run", save(SETTINGS + broker.block('version = "3.1.1"')))
    seen.wait_for({STATUS: "online", RESERVE: "30"})
    assert "as wattloop-cabin (p2," in broker.log
    assert broker.retained("wattloop/#") == {STATUS: "online"}


def test_a_name_stays_one_level_and_only_chosen_tags_go_out(broker, start, save):
    seen = broker.watch()
    start("run", save(broker.block('prefix = "a/b", publish = { "settings.x*" }') + """
        site { name = "Hütte 1/+#%" }
        setting "xy" { default = true } setting "private" { default = 1 }"""))
    root = "a/b/Hütte 1%2F%2B%23%25/"
    seen.wait_for({root + "status": "online"})
    assert {topic for topic in seen.latest if topic.startswith("a/")} == {
        root + "status", root + "alarms", root + "settings/xy"}


def test_control_goes_on_whatever_the_broker_does(idle_broker, peer, start, save):
    broker = idle_broker
    cabin = Cabin(peer, start, save, broker.block())
    cabin.controller.wait_for("Connection refused")
    assert f"cannot use the broker at 127.0.0.1:{broker.port}" in wattloop("status").stdout

    seen = broker.start().watch("wattloop/#")
    seen.wait_for({STATUS: "online", SOLAR + "soc": "25"})
    broker.server.send_signal(signal.SIGSTOP)
    cabin.solar[SOC] = 60
    cabin.battery.wait_for({42020: 100, 42010: 1})

    broker.kill()
    cabin.controller.wait_for("lost the broker")
    seen = broker.start().watch("wattloop/#")
    seen.wait_for({STATUS: "online", SOLAR + "soc": "60"})
    assert seen.history(SOLAR + "soc") == ["60"]
    assert "broker" not in wattloop("status").stdout


@pytest.mark.parametrize("tls", ["false", "true"])
def test_a_broker_that_never_answers_holds_up_nothing(peer, start, save, tls):
    with socket.create_server(("127.0.0.1", 0)) as mute:
        mute.settimeout(60)
        cabin = Cabin(peer, start, save,
                      f'mqtt {{ broker = "127.0.0.1:{mute.getsockname()[1]}", tls = {tls} }}')
        with mute.accept()[0]:
            cabin.controller.signal(signal.SIGHUP)
            cabin.solar[SOC] = 60
            cabin.battery.wait_for({42020: 100, 42010: 1})
            assert cabin.controller.stop() == 0


def test_a_reload_keeps_the_connection_unless_it_changed(broker, start, save):
    seen = broker.watch("wattloop/#")
    api = Client(start("run", save(HTTP + SETTINGS + broker.block())))
    seen.wait_for({STATUS: "online"})

    def reload(text):
        save(HTTP + SETTINGS + text)
        api.call("POST", "reload")

    reload(broker.block("commands = true") + 'setting "more" { default = 1 }')
    seen.wait_for({"wattloop/cabin/settings/more": "1"})
    broker.publish(RESERVE + "/set", 40)
    seen.wait_for({RESERVE: "40"})
    assert broker.log.count("as wattloop-cabin") == 1 and set(seen.history(STATUS)) == {"online"}
    assert seen.history(RESERVE).count("") == 0
    assert api.get("status")["services"]["mqtt"] == {
        "broker": f"127.0.0.1:{broker.port}", "connected": True}

    reload(broker.block('client_id = "another"'))
    seen.wait_for({"wattloop/cabin/settings/more": "", STATUS: "online"})
    assert "as another" in broker.log
    reload("")
    seen.wait_for({STATUS: "offline"})


def test_two_sites_of_one_name_are_told_so(broker, start, save, tmp_path):
    twins = [start("run", save(broker.block()), "--state", tmp_path / name) for name in "ab"]
    wait_until(lambda: any("same name or client_id" in twin.stderr for twin in twins), "the hint")


def test_a_password(idle_broker, start, save, tmp_path):
    subprocess.run(["mosquitto_passwd", "-c", "-b", tmp_path / "users", "owner", "SECRET é"],
                   check=True)
    broker = idle_broker.start(f"password_file {tmp_path}/users", ["-u", "owner", "-P", "SECRET é"])
    site = SETTINGS + broker.block('username = "owner", password = "SECRET é"')
    controller = start("run", save(site.replace("é", "e")))
    controller.wait_for("it refused the login; check username and password")
    save(site)
    controller.signal(signal.SIGHUP)
    broker.watch().wait_for({STATUS: "online"})
    assert "SECRET" not in controller.stderr + json.dumps(broker.retained())


def serve_tls(broker, folder, names="IP:127.0.0.1", more=""):
    authority = certificate(folder, "ca")
    server = certificate(folder, "server", names, authority)
    client = certificate(folder, "client", issuer=authority)
    return broker.start(f"allow_anonymous true\ncafile {authority[0]}\ncertfile {server[0]}\n"
                        f"keyfile {server[1]}\n{more}",
                        ["--cafile", authority[0], "--cert", client[0], "--key", client[1]])


def test_tls_with_a_certificate_on_each_side(idle_broker, start, save, tmp_path):
    broker = serve_tls(idle_broker, tmp_path, more="require_certificate true")
    seen = broker.watch("wattloop/#")
    controller = start("run", save(SETTINGS + broker.block(
        'ca = "ca.pem", certificate = "client.pem", key = "client.key", commands = true')))
    seen.wait_for({STATUS: "online"})
    broker.publish(RESERVE + "/set", 41, 42, 43)
    seen.wait_for({RESERVE: "43"})
    assert controller.stop() == 0
    seen.wait_for({STATUS: "offline"})


@pytest.mark.parametrize("names, settings, advice", [
    ("IP:127.0.0.1", 'ca = "stranger.pem"', "TLS failed"),
    ("IP:127.0.0.1", "tls = true", "TLS failed"),
    ("DNS:elsewhere.example", 'ca = "ca.pem"', "TLS failed"),
    ("IP:127.0.0.1", "", "does the broker need tls = true?"),
], ids=["another authority", "the system's authorities", "another name", "no TLS"])
def test_a_broker_that_cannot_be_trusted(idle_broker, start, save, tmp_path, names, settings,
                                         advice):
    certificate(tmp_path, "stranger")
    broker = serve_tls(idle_broker, tmp_path, names)
    start("run", save(broker.block(settings))).wait_for(advice)
    assert "New client connected" not in broker.log


@pytest.mark.parametrize("settings, advice", [
    ('broker = "mqtt://me:SECRET@broker.example:1883"', "without mqtt:// or a password"),
    ('broker = "me:SECRET@broker.example:1883"', "without mqtt:// or a password"),
    ('broker = "broker.example"', "usually 1883"),
    ('pasword = "SECRET"', 'mean "password"'),
    ('password = "SECRET"', "needs a username"),
    ('username = "me", password = "SECRET\\r"', "line break"),
    ('ca = "missing.pem"', "missing.pem"),
    ('ca = "site.lua"', "not a PEM file"),
    ('ca = "site.lua", tls = false', "tls cannot be false"),
    ('key = "site.lua"', "both certificate and key"),
    ('prefix = "a/#"', "wildcards"),
    ('publish = { "solar.sco" }', 'mean "solar.soc"'),
    ('publish = { "nothing.*" }', "matches no tag"),
    ('publish = "solar.soc"', "a list of tags"),
    ('commands = { "solar.soc" }', "solar.soc"),
    ('commands = { "solar.float_*" }', "named in full"),
    ('override_for = "8d"', "7d"),
], ids=range(17))
def test_a_wrong_declaration(save, settings, advice):
    if not settings.startswith("broker"):
        settings += ', broker = "broker.example:1883"'
    site = save(f'device "solar" {{ driver = "dingo", tcp = "solar.example:502" }}\n'
                f'mqtt {{ {settings} }}')
    error = wattloop("check", site, status=1).stderr
    assert "site.lua:2: " in error and advice in error and "SECRET" not in error
