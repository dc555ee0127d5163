"""wattloop sim with several units, faults and UDP, judged by pymodbus."""
import socket
import time

import pytest
from pymodbus.client import ModbusTcpClient, ModbusUdpClient
from support import PATIENCE, wait_until, wattloop
from support.console import Console
from support.mbpoll import mbpoll
from support.simulator import ANY_PORT, Simulator

SOC, CONTROL, FORCE, DISCHARGE, STATE = 32104, 42000, 42010, 42021, 35100


@pytest.fixture
def pair(start):
    """Two Duravolts behind one port, and a client."""
    console = Console(start, "duravolt@1-2", "--tcp", ANY_PORT, "--set", "2: soc=22")
    with ModbusTcpClient(*console.endpoint(), timeout=PATIENCE) as client:
        yield console, client


def word(client, address, unit):
    return client.read_holding_registers(address, 1, slave=unit).registers[0]


def request(number, unit):
    return bytes([0, number, 0, 0, 0, 6, unit, 3, *SOC.to_bytes(2, "big"), 0, 1])


def test_several_drivers_share_a_serial_line(start, tmp_path):
    line = Simulator(start, "dingo", "sdm120@2,3", "--pty", tmp_path / "bus", "--set", "8:soc=25",
                     "--set", "3.voltage=220.5", "--option", "2:swapped_crc=true").line
    assert mbpoll(line, "-a", 8, "-t", 3, "-r", 0x100A) == {0x100A: 25}
    assert mbpoll(line, "-a", 3, "-t", "3:float", "-B", "-r", 0) == {0: 220.5}
    assert "Invalid CRC" in mbpoll(line, "-a", 2, "-t", "3:float", "-r", 0)


def test_a_busy_unit_does_nothing_and_its_neighbour_works(pair):
    console, client = pair
    assert console.order("1: busy") == "1: busy"
    assert client.write_register(CONTROL, 0x55AA, slave=1).exception_code == 6
    assert word(client, SOC, 2) == 22
    assert console.order("answer") == "answering"
    assert word(client, CONTROL, 1) == 0x55BB


def test_a_fault_starts_ends_and_comes_again(pair):
    console, client = pair

    def is_busy():
        return client.read_holding_registers(SOC, 1, slave=1).isError()

    console.order("busy after 1h")
    assert not is_busy()
    console.order("busy for 50ms every 100ms")
    for state in (True, False, True):
        wait_until(lambda: is_busy() == state)
    console.order("busy 50ms")
    wait_until(lambda: not is_busy())


def test_silent_and_late_units_are_overtaken(pair):
    console, _ = pair
    with socket.create_connection(console.endpoint(), PATIENCE) as connection:
        replies = connection.makefile("rb")
        console.order("1: silent")
        connection.sendall(request(1, 1) + request(2, 2))
        assert replies.read(11)[1] == 2
        console.order("answer")
        console.order("1: late by 200ms")
        sent = time.monotonic()
        connection.sendall(request(3, 1) + request(4, 2))
        assert [replies.read(11)[1] for _ in range(2)] == [4, 3]
        assert time.monotonic() - sent >= 0.19
        console.order("late by 1h")  # and the client leaves before the replies, of which many wait
        connection.sendall(request(5, 1) * 100)
    assert console.order("2: soc") == "2: soc = 22"


def test_frozen_readings_stand_still_while_writes_work(pair):
    console, client = pair
    console.order("2: frozen")
    console.order("2: soc=50")
    for address, value in (CONTROL, 0x55AA), (DISCHARGE, 800), (FORCE, 2):
        client.write_register(address, value, slave=2)
    assert [word(client, address, 2) for address in (SOC, STATE, DISCHARGE)] == [22, 1, 800]
    console.process.wait_for("2: write holding.42010 = 2")
    console.order("2: answer")
    assert [word(client, address, 2) for address in (SOC, STATE)] == [50, 3]  # discharging


def test_a_deaf_unit_says_yes_and_does_nothing(pair):
    console, client = pair
    console.order("deaf")
    assert client.write_register(CONTROL, 0x55AA, slave=1).value == 0x55AA
    assert word(client, CONTROL, 1) == 0x55BB


def test_a_profile_with_tags_of_other_units(start, save):
    profile = save("""return { tags = { own = { holding = 5 },
        far = { holding = 7, modbus_unit = 9 },
        other = { holding = 5, modbus_unit = 9, writable = true } } }""", "gx.lua")
    console = Console(start, profile, "--tcp", ANY_PORT, "--set", "own=1", "--set", "other=2")
    with ModbusTcpClient(*console.endpoint(), timeout=PATIENCE) as client:
        assert (word(client, 5, 1), word(client, 5, 9)) == (1, 2)
        assert client.read_holding_registers(7, 1, slave=1).exception_code == 2
        client.write_register(5, 3, slave=9)
    assert (console.order("own"), console.order("other")) == ("own = 1", "other = 3")


def test_udp(start):
    console = Console(start, "duravolt", "--udp", ANY_PORT, "--fault", "late by 1ms for 1h")
    with socket.socket(type=socket.SOCK_DGRAM) as stranger:
        for junk in b"", b"\xff" * 2000, request(1, 1)[:9]:
            stranger.sendto(junk, console.endpoint())
    client = ModbusUdpClient(*console.endpoint(), timeout=PATIENCE)
    assert word(client, SOC, 1) == 60
    console.order("answer")
    client.write_register(CONTROL, 0x55AA, slave=1)
    assert word(client, CONTROL, 1) == 0x55AA
    assert client.read_holding_registers(1, 1, slave=1).exception_code == 2


@pytest.mark.parametrize("kind", ["--udp", "--rtu-over-udp"])
def test_the_device_commands_over_udp(start, kind):
    line = Simulator(start, "dingo", kind, ANY_PORT, "--set", "soc=25").line
    assert "dingo (" in wattloop("scan", *line, "--unit", 8).stdout
    assert wattloop("read", "dingo", *line, "soc").stdout.split() == ["soc", "25", "%"]
    assert "= 13.8 V" in wattloop("write", "dingo", *line, "float_voltage=13.8").stdout


@pytest.mark.parametrize("arguments, status, message", [
    (["sdm120", "sdm630"], 1, "both unit 1; give one another, as in sdm630@2"),
    (["sdm120@0"], 2, "from 1 to 255"),
    (["sdm120@1-2", "--set", "voltage=1"], 1, "say which device is meant"),
    (["sdm120", "--fault", "bsy"], 1, 'did you mean "busy"'),
    (["sdm120", "--fault", "7: busy"], 1, 'no device "7"'),
    (["sdm120", "--fault", "busy for"], 1, '"for" needs a time'),
    (["sdm120", "--fault", "busy every 1m"], 1, 'needs a shorter "for"'),
    (["sdm120", "--real", "webhook"], 2, "needs --site"),
    (["--site", "site.lua"], 2, "--tcp does not go with --site"),
])
def test_mistakes(arguments, status, message):
    assert message in wattloop("sim", *arguments, "--tcp", ANY_PORT, status=status).stderr
