"""The operator's commands, against a controller with no `http` block."""
import json
import re
import socket
import stat

from support import wait_until, wattloop
from support.api import SETTINGS, Cabin, check


def said(*arguments):
    return wattloop(*arguments).stdout


def refused(*arguments, status=1):
    return wattloop(*arguments, status=status).stderr


def why(tag):
    answer = json.loads(said("why", tag, "--json"))
    check(answer, "Why")
    return answer


def running(start, *arguments, **options):
    controller = start("run", *arguments, **options)
    controller.wait_for("is running")
    return controller


def test_why_status_and_override(peer, start, save, tmp_path):
    cabin = Cabin(peer, start, save, more="")
    wait_until(lambda: why("battery.setpoint")["output"]["state"] == "held")
    assert said("why", "battery.setpoint") == f"""\
battery.setpoint = 800 W
Rule "support" holds it at 800 W.

Rule "support" ({tmp_path}/site.lua:11, priority 10) read:
  solar.soc         25 %
  hysteresis "low"  true

Demands that lost:
  "trickle"  -100 W  priority 0
"""
    assert re.fullmatch(r'solar.soc = 25 % \(read .*\)\nDevice "solar" reports it.\n\n'
                        r'Read by:\n  "site.margin"\n  "support"\n', said("why", "solar.soc"))
    assert re.match(r"site.margin = -5 %\n.*settings.reserve  30 %",
                    said("why", "site.margin"), re.S)
    assert 'did you mean "solar.soc"' in refused("why", "solar.sco")

    status = said("status")
    for line in (r"cabin: running for \w+", "No alarms", r"  battery.setpoint +held +Rule .support",
                 r"  solar +online +dingo", r"  trickle +running +asks battery.setpoint = -100",
                 r"  nightly +running +cron 30 2 \* \* \*; next ", r"  reserve +30 %$"):
        assert re.search(f"^{line}", status, re.M), status

    assert said("override", "battery.setpoint=500", "--for", "10m") == (
        "battery.setpoint is overridden to 500 W for 10m\n")
    cabin.battery.wait_for({42021: 500})
    assert re.search(r'An override \(cli\).*"support" +800 W.*"trickle"',
                     said("why", "battery.setpoint"), re.S)
    said("override", "battery.setpoint", "--end")
    cabin.battery.wait_for({42021: 800})
    assert "battery.soc" in refused("override", "battery.soc=5", "--for", "1m")


def test_why_when_nothing_works(start, save):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        running(start, save(f"""
            device "battery" {{ driver = "duravolt", tcp = "127.0.0.1:{deaf.getsockname()[1]}" }}
            tag "site.half" {{ value = function() return tags.battery.soc / 2 end }}
            rule "hold" {{ run = function() demand("battery.setpoint", tags.battery.soc) end }}
        """))
        wait_until(lambda: why("battery.soc")["device"]["problem"])
        assert said("why", "battery.soc").startswith(
            'battery.soc is unknown\nDevice "battery" is offline: ')
        assert "waiting for battery.soc" in said("why", "site.half")
        assert re.fullmatch(r'battery.setpoint is released\n.*"hold"  waiting for battery.soc\n',
                            said("why", "battery.setpoint"), re.S)
        assert re.search(r"battery +offline", said("status"))


def test_set_ack_shelve_and_reload(start, save):
    running(start, save(SETTINGS + r"""
        setting "code" { default = "0" }
        setting "away" { default = false }
        rule "bell" { run = function() alarm("bell", true, { message = "a\27[2Jb" }) end }"""))
    assert said("set", "reserve=85") == "settings.reserve is now 85 %\n"
    said("set", "code=007")
    said("set", "settings.away=on")
    assert "90" in refused("set", "reserve=95")
    assert 'did you mean "reserve/too high"' in refused("ack", "reserve/to high")
    assert json.loads(said("ack", "reserve/too high", "--json")) == {
        "message": "reserve/too high is acknowledged"}
    said("shelve", "bell", "--for", "2h")
    text = said("status")
    assert re.search(r"The reserve is high \(raised .*, acknowledged\)", text)
    assert "off the shelf in " in text and "(default 30 %)" in text and "\x1b" not in text
    said("shelve", "bell", "--end")

    status = json.loads(said("status", "--json"))
    assert [setting["value"] for setting in status["settings"]] == [85, "007", True]
    assert [alarm["shelved_until"] for alarm in status["alarms"]] == [None, None]
    save("rule 3")
    assert "site.lua:1" in refused("reload")
    save('for i = 1, 30 do rule("r" .. i) { run = function() end } end')
    assert said("reload") == "the site is reloaded\n"
    assert "Rules\n  all 30 running\n" in said("status")


def test_wrong_usage():
    assert "--for 10m" in refused("override", "a.b=1", status=2)
    assert "NAME=VALUE" in refused("override", "a.b", "--for", "1m", status=2)
    assert "soon" in refused("shelve", "a", "--for", "soon", status=2)
    assert "NAME=VALUE" in refused("set", "=1", status=2)


def test_a_long_path_a_stale_socket_and_no_controller(start, save, tmp_path):
    folder = tmp_path / ("x" * 150)
    absent = f"no controller is running with its state in {folder}"
    for command in (["status"], ["why", "a.b"], ["ack", "a"], ["reload"], ["set", "a=1"]):
        assert absent in refused(*command, "--state", folder)
    site = save(SETTINGS)
    running(start, site, "--state", folder, umask=0).stop(9)
    assert (folder / "control.sock").stat().st_mode == stat.S_IFSOCK | 0o600
    assert absent in refused("status", "--state", folder)

    controller = running(start, site, "--state", folder, "--dry-run")
    refused("run", site, "--state", folder)
    assert "dry run" in said("status", "--state", folder)
    assert controller.stop() == 0 and not (folder / "control.sock").exists()


def test_the_socket_refuses_nonsense(start, save, tmp_path, monkeypatch):
    controller = running(start, save(SETTINGS))
    monkeypatch.chdir(tmp_path / "state")

    def send(request):
        client = socket.socket(socket.AF_UNIX)
        client.connect("control.sock")
        client.sendall(request)
        return client

    unfinished = send(b"{")
    assert send(b"GET / HTTP/1.1\n").recv(4) == b"400\n"
    assert send(b"x" * 16385).recv(4) == b"413\n"
    for route in ("POST reload", "GET journal", "GET events", "GET history/settings.reserve"):
        method, path = route.split()
        send(json.dumps({"method": method, "path": f"/api/v1/{path}"}).encode() + b"\n").close()
    assert "cabin" in said("status")
    assert controller.stop() == 0 and unfinished.recv(1) == b""
