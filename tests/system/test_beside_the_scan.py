"""What a service cannot have raises an alarm and is tried again, while control and alarms go on.

test_state.py does the same to a disk that fails.
"""
import fcntl
import os
import re
import signal
import socket

import pytest
from support import PATIENCE, wait_until, wattloop
from support.api import HTTP, SETTINGS, Cabin, Client
from support.certificates import certificate
from support.receiver import Answer, Receiver

LISTENERS = {
    "http": 'http { listen = "%s" }\n',
    "modbus_server": 'modbus_server { listen = "%s", writers = { "127.0.0.1" }, registers = {\n'
                     '{ tag = "settings.reserve", holding = 0, writable = true } } }\n'}
QUESTIONS = {"http": (b"GET /healthz HTTP/1.1\r\nHost: localhost\r\n\r\n", b" 200 "),
             "modbus_server": (bytes.fromhex("0001 0000 0006 01 03 0000 0001"), b"\3\2\0\x1e")}
ABSENT = "203.0.113.9"  # for documentation, so no machine has it; it is only ever bound
AT_ONCE = 'alarms "wattloop.*" { delay = 0 }\nalarms "*.failing" { delay = 0 }\n'
listeners = pytest.mark.parametrize("kind", LISTENERS)


@pytest.fixture
def ops():
    with Receiver() as receiver:
        receiver.block = f'webhook "ops" {{ url = "{receiver.url}" }}\n' + AT_ONCE
        yield receiver


@pytest.fixture
def taken():
    """A port that another program listens on. Once that closes, no other test can take it."""
    with socket.socket() as keeper:
        keeper.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        keeper.bind(("127.0.0.1", 0))
        with socket.create_server(keeper.getsockname()) as other:
            yield other


def raised(ops, alarm):
    return ops.wait_for("alarm.raised", alarm)[0]["data"]["message"]


def answers(kind, connection):
    question, answer = QUESTIONS[kind]
    connection.sendall(question)
    heard = b""  # may start with the rest of the answer before
    while answer not in heard and (more := connection.recv(4096)):
        heard += more
    return answer in heard


def connect(port):
    return socket.create_connection(("127.0.0.1", port), PATIENCE)


@listeners
def test_a_taken_port(kind, taken, ops, peer, start, save):
    port = taken.getsockname()[1]
    Cabin(peer, start, save, ops.block + LISTENERS[kind] % f"127.0.0.1:{port}")
    assert re.search(rf"site.lua:\d+: {kind}: .*already in use", raised(ops, f"wattloop.{kind}"))
    taken.close()
    ops.wait_for("alarm.cleared", f"wattloop.{kind}")
    with connect(port) as client:
        assert answers(kind, client)
    assert not ops.events(alarm="wattloop.reload")


@listeners
def test_an_address_that_is_not_up(kind, ops, peer, start, save):
    Cabin(peer, start, save, ops.block + LISTENERS[kind] % f"{ABSENT}:5020")
    assert "Cannot assign" in raised(ops, f"wattloop.{kind}")
    save(ops.block)
    wattloop("reload")
    ops.wait_for("alarm.cleared", f"wattloop.{kind}")


@listeners
def test_a_reload_keeps_the_old_port_until_it_has_the_new_one(kind, taken, ops, start, save):
    def site(address):
        return save(SETTINGS + ops.block + LISTENERS[kind] % address)

    controller = start("run", site("127.0.0.1:0"))
    controller.wait_for("is running")
    old = int(re.search(r"listening on \S+:(\d+)", controller.stderr)[1])
    new = taken.getsockname()[1]
    with connect(old) as kept:
        for address, cause in (f"{ABSENT}:{old}", "assign"), (f"127.0.0.1:{new}", "in use"):
            site(address)
            assert cause in wattloop("reload", status=1).stderr
            with connect(old) as fresh:
                assert answers(kind, kept) and answers(kind, fresh)
    ops.wait_for("alarm.raised", f"wattloop.{kind}")
    taken.close()
    for alarm in kind, "reload":
        ops.wait_for("alarm.cleared", f"wattloop.{alarm}")
    with connect(new) as client:
        assert answers(kind, client)


def test_the_old_modbus_port_does_not_get_the_new_ports_writers(taken, start, save):
    declared = SETTINGS.replace("%", "%%") + LISTENERS["modbus_server"]
    controller = start("run", save(declared.replace('{ "127.0.0.1" }', "{}") % "127.0.0.1:0"))
    controller.wait_for("is running")
    save(declared % f"127.0.0.1:{taken.getsockname()[1]}")
    wattloop("reload", status=1)
    with connect(int(re.search(r"listening on \S+:(\d+)", controller.stderr)[1])) as client:
        client.sendall(bytes.fromhex("0001 0000 0006 01 06 0000 0028"))
        assert client.recv(99)[7:] == b"\x86\x01"


def test_libraries_that_will_not_load(broker, peer, start, save, tmp_path):
    broken = [save("cut short", f"lib/{name}") for name in (
        "libmicrohttpd.so.12", "libmosquitto.so.1", "libcurl-gnutls.so.4", "libcurl.so.4")]
    with Receiver() as ops:
        Cabin(peer, lambda *arguments: start(
            *arguments, env=os.environ | {"LD_LIBRARY_PATH": str(tmp_path / "lib")}), save,
            f'webhook "ops" {{ url = "{ops.url}" }}\n' + AT_ONCE + HTTP + broker.block())
        wait_until(lambda: all(f"install lib{package}" in wattloop("status", status=None).stdout
                               for package in ("microhttpd12", "mosquitto1", "curl3-gnutls")),
                   lambda: wattloop("status", status=None).stdout)
        for path in broken:
            path.unlink()
        for alarm in "wattloop.http", "wattloop.mqtt":
            ops.wait_for("alarm.cleared", alarm)


def test_certificates_that_cannot_be_read(ops, idle_broker, peer, start, save, tmp_path):
    pem, key = certificate(tmp_path, "own")
    idle_broker.start(f"allow_anonymous true\ncertfile {pem}\nkeyfile {key}")
    with Receiver(answer=Answer(body=b"7"), tls=(pem, key)) as meter:
        cabin = Cabin(peer, start, save, ops.block + idle_broker.block('ca = "late.pem"') + f"""
            http {{ listen = "127.0.0.1:0", certificate = "late.pem", key = "own.key" }}
            alarms "p1.offline" {{ delay = 0 }}
            input "p1" {{ url = "{meter.url}", ca = "late.pem", poll = "200ms",
                         tags = {{ power = {{}} }} }}\n""")
        assert cabin.controller.stderr.count("late.pem: No such file") >= 3
        assert "late.pem" in raised(ops, "wattloop.http")
        assert "late.pem" in raised(ops, "p1.offline")
        raised(ops, "wattloop.mqtt")
        assert "late.pem" in wattloop("check", tmp_path / "site.lua", status=1).stderr
        os.link(pem, tmp_path / "late.pem")
        for alarm in "wattloop.http", "wattloop.mqtt", "p1.offline":
            ops.wait_for("alarm.cleared", alarm)


def test_a_broker_and_a_feed_that_are_away(ops, idle_broker, peer, start, save):
    Cabin(peer, start, save,
          ops.block + idle_broker.block() + 'prices { file = "p.csv", every = "1s" }')
    assert "refused" in raised(ops, "wattloop.mqtt") and "p.csv" in raised(ops, "prices.failing")
    idle_broker.start()
    save("time,price\n2026-01-05T00:00Z,0.1\n2026-01-05T01:00Z,0.2\n", "p.csv")
    for alarm in "wattloop.mqtt", "prices.failing":
        ops.wait_for("alarm.cleared", alarm)


def test_a_disk_that_hangs_at_the_start(ops, peer, start, save, tmp_path):
    state = tmp_path / "state"
    state.mkdir(exist_ok=True)
    with (state / "state.db").open("w") as held:
        # Whoever opens a file on which there is a lease waits for that, for 45 s.
        fcntl.fcntl(held, fcntl.F_SETSIG, signal.SIGURG)
        fcntl.fcntl(held, fcntl.F_SETLEASE, fcntl.F_WRLCK)
        cabin = Cabin(peer, start, save, ops.block + 'http { listen = "127.0.0.1:0" }\n')
        assert "the disk does not answer" in raised(ops, "wattloop.storage")
        assert "the disk does not answer" in raised(ops, "wattloop.http")
        assert os.listdir(state) == ["state.db"], "the loop has touched the folder"
    for alarm in "wattloop.storage", "wattloop.http", "wattloop.socket":
        ops.wait_for("alarm.cleared", alarm)
    wait_until((state / "history.db").exists, "history")
    cabin.controller.stop(signal.SIGKILL)
    assert "Released 1 of 1" in wattloop("release", tmp_path / "site.lua").stdout


def test_a_state_folder_with_things_in_the_way(ops, peer, start, save, tmp_path):
    token = save("two\nlines", "state/token")
    (tmp_path / "state/control.sock").mkdir()
    cabin = Cabin(peer, start, save, ops.block + 'http { listen = "127.0.0.1:0" }\n')
    assert "holds no token" in raised(ops, "wattloop.http")
    assert "control.sock" in raised(ops, "wattloop.socket")
    token.unlink()
    (tmp_path / "state/control.sock").rmdir()
    for alarm in "wattloop.http", "wattloop.socket":
        ops.wait_for("alarm.cleared", alarm)
    wattloop("why", "battery.setpoint")
    assert Client(cabin.controller).get("tags/solar.soc")["value"] == 25


@pytest.mark.parametrize("path, answer, calls", [
    ("/rooftop_sites/ID/forecasts", 503, 3),
    ("/estimate/52/5/35/0/4", Answer(429, {"X-Ratelimit-Retry-At": "2999-01-01T00:00:00Z"}), 1)],
    ids=["Solcast", "Forecast.Solar"])
def test_a_quota_is_kept_through_reloads_and_restarts(start, save, path, answer, calls):
    def settled():
        alarm = api.named("alarms").get("forecast.missing", {})
        return "quota allows no call" in alarm.get("message", "")

    with Receiver(answer=answer) as server:
        site = save(f'{HTTP}forecast {{ url = "{server.url}{path}" }}')
        api = Client(start("run", site))
        for call in range(calls):
            api.controller.wait_for("forecast: " if answer == 503 else "forecast.failing", call + 1)
            wattloop("reload")
        wait_until(settled)
        assert api.controller.stop() == 0
        api = Client(start("run", site))
        wattloop("reload")
        assert settled() and api.controller.stop() == 0
        assert len(server.requests) == calls
