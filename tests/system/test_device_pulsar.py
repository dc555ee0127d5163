"""The en54c and hpsg3 drivers, against Pulsar's protocol documents."""
import csv
import struct
from datetime import datetime, timedelta
from pathlib import Path

import pytest
from support import PATIENCE
from support.bench_device import Refuse, bench_fixture, run_of, subset

bench = pytest.fixture(bench_fixture)

EN54C = [2, 0x1A2B, 3, 4, 1, 2, 3, 6, 7, 8, 9, 4, 5, 6, 0, 0, 27600, 27500, 27400, 27300, 400, 150,
         -1, -5, 0b11_11_10_01, 2, 2 << 12 | 1 << 14, 8, 3, 2026, 1, 5, 7, 0, 9,
         0, 0, 0]
HPSG3 = [24, 0, 0, 0, 1, 2, 3, 21, 0, 0, 0, 4, 5, 6, 0, 0, 1 << 7, 13800, 2500, 500, -5, 1 << 6, 1,
         2 | 1 << 9, 1000, 2026, 1, 5, 7, 0, 9, 0, 0, 0]
FAULTS = {
    "en54c": [1, 2, 4, 5, 6, 8, 9, 10, 11, 12, 14, 15, 16, 17, 18, 21,
              22, 26, 29, 51, 52, 60, 61, 64, 65, 69, 70, 71, 73, 74],
    "hpsg3": [1, 4, 5, 6, 8, 9, 10, 11, 12, 14, 15, 16, 17, 30, 51, 52,
              60, 61, 64, 65, 69, 70, 71, 73, 74],
}
INFOS = {
    "en54c": {254: 0, 253: 1, 252: 2, 250: 4, 249: 5, 248: 6, 244: 10, 243: 11, 226: 28},
    "hpsg3": {254: 0, 253: 1, 249: 5, 248: 6, 244: 10, 225: 29, 224: 30, 223: 31},
}
# By function: the register of its count, records in a request, and capacity.
LOGS = {"en54c": {0x42: (3135, 6, 2048), 0x43: (3136, 3, 32768), 0x44: (3137, 13, 7424)},
        "hpsg3": {0x42: (3131, 7, 2048), 0x43: (3132, 4, 32768), 0x44: (3133, 13, 7424)}}
EPOCH = datetime(2000, 1, 1)


def supply(bench, driver, **options):
    device = bench(run_of(3100, EN54C if driver == "en54c" else HPSG3), driver, **options)
    logs = {function: [] for function in LOGS[driver]}

    def add(function, records):
        """Puts records, newest first, in front of the others."""
        address, _, capacity = LOGS[driver][function]
        logs[function] = (records + logs[function])[:capacity]
        device.registers[address] = len(logs[function])

    def custom(pdu):
        index, count = struct.unpack(">HH", pdu[1:])
        if not 1 <= count <= LOGS[driver][pdu[0]][1] or index + count > len(logs[pdu[0]]):
            raise Refuse(3)
        data = b"".join(logs[pdu[0]][index:index + count])
        return bytes([pdu[0], len(data)]) + data

    device.add, device.custom = add, custom
    return device


def test_en54c_registers(bench):
    device = supply(bench, "en54c")
    expected = {
        "panel_serial": "02-1A2B-03-0004", "panel_version": "1.2.3", "supply_version": "4.5.6",
        "model": "5A", "output_voltage": 27.6, "aux1_voltage": 27.5, "aux2_voltage": 27.4,
        "battery_voltage": 27.3, "charge_current": 0.4, "battery_current": 0.15,
        "battery_resistance": "<invalid>", "battery_temperature": -5, "charge_level_30": "on",
        "charge_level_60": "blinking", "charge_level_90": "unknown_3", "ac_present": True,
        "charging": True, "tamper_input": False, "external_input": True,
        "panel_alarm_lamp": "blinking", "eps_output": True, "alarm_output": False, "locked": True,
        "rated_charge_current": 1.8, "clock": "2026-01-05T07:00:09"}
    assert subset(device.read(), expected) == expected
    assert device.reads == [(3100, 1), (3100, 38)]


@pytest.mark.parametrize("code", [24, 0x24])
def test_hpsg3_registers(bench, code):
    device = supply(bench, "hpsg3")
    device.registers[3100] = code
    expected = {
        "model": "12V/10A", "i31_charging_in_progress": True, "output_voltage": 13.8,
        "output_current": 2.5, "charge_current": 0.5, "battery_temperature": -5, "ac_present": True,
        "external_input": True, "supply_charge_lamp": "blinking", "aps_output": True,
        "eps_output": False, "rated_charge_current": 1, "clock": "2026-01-05T07:00:09"}
    assert subset(device.read(), expected) == expected


@pytest.mark.parametrize("driver", FAULTS)
def test_each_fault_has_its_own_bit(bench, driver):
    device = supply(bench, driver)
    # Five patterns give each of 32 bits a different history.
    for digit in range(5):
        bits = sum(1 << bit for bit in range(32) if (bit + 1) >> digit & 1)
        device.registers |= {3114: bits & 0xFFFF, 3115: bits >> 16}
        raised = [int(name[1:3]) for name, on in device.read().items() if name[0] == "f" and on]
        assert raised == [code for bit, code in enumerate(FAULTS[driver]) if bits >> bit & 1]


@pytest.mark.parametrize("real, wrong", [("en54c", "hpsg3"), ("hpsg3", "en54c")])
def test_the_wrong_driver_names_the_right_one(bench, real, wrong):
    device = supply(bench, real)
    device.driver = wrong
    result = device.run("read", status=1)
    assert f'use the driver "{real}"' in result.stderr and result.stdout == ""


def test_the_address_base_is_an_option(bench):
    device = bench(run_of(3099, EN54C), "en54c")
    assert "address_base = 3099" in device.run("read", status=1).stderr
    assert device.read("output_voltage", "--option", "address_base=3099")["output_voltage"] == 27.6


@pytest.mark.parametrize("kind", ["serial", "tcp"])
def test_a_refused_battery_test_is_reported_and_not_repeated(bench, kind):
    device = supply(bench, "en54c", kind=kind)
    device.custom = lambda _: b"\x41\x80"
    assert "started" in device.run("command", "battery_test").stdout
    device.custom = lambda _: b"\x41\xff"
    assert "forbidden" in device.run("command", "battery_test", status=1).stderr
    assert device.requests.count(b"\x41\x80") == 2


@pytest.mark.parametrize("driver, kind", [("en54c", "serial"), ("hpsg3", "tcp")])
def test_every_event_code(bench, driver, kind):
    device = supply(bench, driver, kind=kind)
    codes = {code: f"F{code:02}" for code in FAULTS[driver]} | \
        {code: f"I{number:02}" for code, number in INFOS[driver].items()} | {99: "99"}
    tail = bytes(14 if driver == "en54c" else 8)
    device.add(0x42, [struct.pack(">IHH", 1000 - i, code, 8) + tail
                      for i, code in enumerate(codes)])
    events = device.log("events")
    assert [event["code"] for event in events] == list(codes.values())
    assert (events[0]["text"], events[0]["tag"]) == ("AC power fail", "f01_ac_power_fail")
    assert "tag" not in events[-2]
    # Bit 3 is APS in one and EPS in the other.
    assert (events[0]["aps_output"], events[0]["eps_output"]) == \
        (driver == "en54c", driver == "hpsg3")


@pytest.mark.parametrize("order, option", [(">", "big"), ("<", "little")])
def test_an_event_record(bench, order, option):
    device = supply(bench, "en54c")
    seconds = int((datetime(2026, 1, 5, 7) - EPOCH).total_seconds())
    record = struct.pack(order + "I7H2h", seconds, 1, 0b100010, 1, 2, 27300, 4, 5, -1, -5)
    device.add(0x42, [record])
    assert device.run("log", "events", "--option", f"record_byte_order={option}").stdout == (
        "time,code,text,ac_present,low_battery,external_input,aps_output,eps_output,alarm_output,"
        "aux1_voltage,aux2_voltage,battery_voltage,charge_current,battery_current,"
        "battery_resistance,battery_temperature\n"
        "2026-01-05T07:00:00,F01,AC power fail,false,true,false,false,false,true,"
        "0.001,0.002,27.3,0.004,0.005,,-5\n")


def test_parameter_records(bench):
    en54c, hpsg3 = supply(bench, "en54c"), supply(bench, "hpsg3")
    en54c.add(0x43, [struct.pack(">I15H4h", 0, *range(1, 16), 120, -1, -2, 3)])
    hpsg3.add(0x43, [struct.pack(">I9H3h", 0, *range(1, 10), -1, -2, 3)])
    expected = {"aux2_voltage_min": 0.005, "battery_voltage": 0.007, "battery_current_max": 0.015,
                "battery_resistance": 120, "battery_temperature": -1, "battery_temperature_max": 3}
    assert subset(en54c.log("parameters")[0], expected) == expected
    expected = {"output_voltage": 0.001, "output_current_max": 0.006, "charge_current_min": 0.008,
                "battery_temperature_min": -2}
    assert subset(hpsg3.log("parameters")[0], expected) == expected


def temperatures(times):
    return [struct.pack(">I3h", time, number % 30000, 0, 0) for number, time in enumerate(times)]


def times_of(records):
    return [(datetime.fromisoformat(record["time"]) - EPOCH) // timedelta(seconds=1)
            for record in records]


def test_times_over_the_whole_range(bench):
    device = supply(bench, "hpsg3")
    times = list(range(2**32 - 1, 0, -86400 * 41 - 3671)) + [86400 * 59, 0]
    device.add(0x44, temperatures(times))
    assert times_of(device.log("temperatures")) == times
    assert len(device.log("temperatures", "--limit", 20)) == 20


def test_an_empty_log(bench):
    assert supply(bench, "en54c").log("events") == []


@pytest.mark.parametrize("times", [
    range(5000, 4900, -1), [7] * 100, [*range(50, 0, -1), *range(900, 850, -1)], range(100),
], ids=["in order", "all in one second", "clock set back", "backwards"])
@pytest.mark.parametrize("burst", [1, 5, 40])
def test_records_that_arrive_while_paging_lose_none_and_repeat_none(bench, times, burst):
    device = supply(bench, "en54c")
    device.add(0x44, temperatures(times))

    def before(_):
        if len(device.requests) in (6, 7, 12, 16, 21, 22):
            device.add(0x44, temperatures(range(10000 * len(device.requests), 0, -1)[:burst]))

    device.before = before
    records = device.log("temperatures")
    assert times_of(records) == list(times)
    assert [record["battery_temperature"] for record in records] == list(range(100))


def peak_memory(process):
    """In KiB."""
    status = Path(f"/proc/{process.popen.pid}/status").read_text()
    return int(status.split("VmHWM:")[1].split()[0])


def test_a_full_log_that_keeps_moving_is_read_in_constant_memory(bench, start, monkeypatch):
    # The sanitizer would otherwise hold on to all that is freed.
    monkeypatch.setenv("ASAN_OPTIONS", "quarantine_size_mb=1")
    device = supply(bench, "hpsg3")
    times = range(300 * 32768, 0, -300)
    device.add(0x43, [struct.pack(">I", time) + bytes(24) for time in times])
    memory = []

    def before(_):
        if len(device.requests) % 1000 == 0:
            device.add(0x43, [struct.pack(">I", times[0] + len(device.requests)) + bytes(24)])
            memory.append(peak_memory(process))

    device.before = before
    process = start("log", "hpsg3", *device.line, "--timeout", 20, "parameters")
    assert process.popen.wait(3 * PATIENCE) == 0
    records = csv.DictReader(process.stdout.splitlines())
    # Each new record has pushed the oldest out of the device.
    assert times_of(records) == list(times[:-len(memory)])
    assert len(device.requests) < 32768 / 4 + 50
    assert memory[-1] - memory[1] < 1024


def test_a_reply_of_the_wrong_size_gives_no_records(bench):
    device = supply(bench, "en54c")
    device.add(0x44, temperatures([2, 1]))
    device.custom = lambda _: b"\x44\x0f" + bytes(15)
    result = device.run("log", "temperatures", "--json", status=1)
    assert result.stdout == "[]\n" and "got 15 bytes" in result.stderr
