"""The dingo driver, against the registers and rules of Plasmatronics' specification."""
import csv

import pytest
from support.bench_device import HangUp, Refuse, bench_fixture, run_of, subset

bench = pytest.fixture(bench_fixture)

SEGMENTS = [
    (0x1000, 0x100F), (0x1020, 0x102F), (0x1040, 0x104F),
    *((0x1200 + 16 * n, 0x120D + 16 * n) for n in range(6)), (0x1F30, 0x1F35),
    (0x2025, 0x2025), (0x2027, 0x2027), (0x202F, 0x2032), (0x2034, 0x2036), (0x203A, 0x203E),
    (0x2040, 0x205E), (0x300E, 0x302E), (0x303E, 0x303E), (0x4000, 0x4FFF),
    (0x5000, 0x5004), (0x5010, 0x5012), (0x5014, 0x5014),
]
REGISTERS = {at: 0 for first, last in SEGMENTS for at in range(first, last + 1)} | {0x5000: 0xFACE}


@pytest.fixture
def dingo(bench):
    return bench(REGISTERS, "dingo", unit=8, most=16)


@pytest.fixture
def serial_dingo(bench):
    return bench(REGISTERS, "dingo", kind="serial", unit=8, most=16)


def test_the_four_example_frames(serial_dingo):
    serial_dingo.registers[0x1004] = 0x7C
    assert serial_dingo.read_json("battery_voltage") == {
        "battery_voltage": {"value": 12.4, "unit": "V", "quality": "good"}}
    assert serial_dingo.run("write", "float_voltage=14.0").stdout == "float_voltage = 14 V\n"
    assert ("08 04 10 04 00 01 74 52", "08 04 02 00 7c 64 d0") in serial_dingo.frames
    assert ("08 10 30 24 00 01 02 00 8c fb 42", "08 10 30 24 00 01 4e 5b") in serial_dingo.frames


def test_everything_is_read_within_the_segments(dingo):
    dingo.registers |= {
        0x1000: 0x32, 0x100A: 127, 0x100D: 0b11000010, 0x100F: 0xFE, 0x1020: 123, 0x1021: 123,
        0x1024: 45, 0x1025: 45, 0x1048: 0xFF9C, 0x1049: 0xFF9C, 0x1046: 0xFFFF, 0x125D: 0x12FB,
        0x1209: 31, 0x125A: 250, 0x1212: 7, 0x2027: 255, 0x301A: 125, 0x301C: 138, 0x3019: 4,
        0x3012: 15, 0x301B: 40, 0x3026: 0xB4, 0x302C: 200, 0x2056: 0x128A, 0x5002: 1, 0x5003: 2,
        0x5010: 0xFFFF, 0x5011: 2, 0x5012: 0xFF}
    expected = {
        "program": 3, "voltage_code": 2, "soc": 127, "load_on": False, "generator_on": True,
        "regulator_mode": "float", "temperature_compensation": -0.2, "charge_current": 12.3,
        "load_current": 4.5, "shunt1_current": -10, "shunt4_ah": -1, "block12_temperature": -5,
        "block1_temperature": 31, "block12_current": 25, "block3_ah": 7, "pwm_duty_cycle": 100,
        "boost_return_voltage": 12.5, "second_battery_voltage": 13.8, "hysteresis_voltage": 0.4,
        "generator_run_time": 1.5, "current_limit": 20, "g_terminal": 11, "l_terminal": 4,
        "battery_capacity_code": 200, "ram_float_voltage": 13.8, "adapter_serial": 65538,
        "adapter_baud": 9600, "adapter_parity_code": 2, "adapter_stop_bits": 1}
    assert subset(dingo.read(), expected) == expected
    assert dingo.refused == []


@pytest.mark.parametrize("raw", [0x00FB, 0xFFFB, 0x12FB])
def test_eight_bit_values_are_masked_then_extended(dingo, raw):
    dingo.registers[0x1003] = raw
    assert dingo.read("battery_temperature") == {"battery_temperature": -5}


def test_what_it_would_clamp_is_refused_before_anything_is_sent(dingo):
    error = dingo.run("write", "g_terminal=1", "float_voltage=55.2", status=1).stderr
    assert "float_voltage must be from 13 to 15 V, not 55.2" in error and "per 12 V" in error
    assert "read-only" in dingo.run("write", "soc=50", status=1).stderr
    assert 'did you mean "float_voltage"' in dingo.run("write", "float_volage=14", status=1).stderr
    assert dingo.requests == []


def test_a_shared_register_keeps_the_other_setting(dingo):
    dingo.registers |= {0x3026: 0x1234, 0x205D: 0x41}
    dingo.run("write", "g_terminal=11", "ram_voltage_setting=3")
    assert dingo.writes == [(0x3026, 0xB4), (0x205D, 0x43)]
    assert 6 not in [pdu[0] for pdu in dingo.requests]


def test_history_is_read_in_aligned_pairs(dingo):
    dingo.registers |= run_of(0x4000, [144, 121, 135, 127, 60, 60, 45, 45])
    dingo.registers |= run_of(0x4FF8, [0xFFFF] * 8)
    days = list(csv.DictReader(dingo.run("log", "history").stdout.splitlines()))
    assert days[0] == {"days_ago": "1", "max_voltage": "14.4", "min_voltage": "12.1",
                       "float_time": "13.5", "soc": "127", "charge_ah": "60", "load_ah": "45"}
    assert list(days[-1].values()) == ["512", "", "", "", "", "", ""]
    assert dingo.reads[1:] == [(at, 16) for at in range(0x4000, 0x5000, 16)]


def test_identification(serial_dingo):
    serial_dingo.custom = lambda pdu: \
        b"\x2b\x0e\x01\x01\x00\x00\x03" b"\x00\x0dPlasmatronics" b"\x01\x04D232" b"\x02\x041.27"
    assert serial_dingo.run("command", "identification").stdout == \
        "vendor: Plasmatronics\nproduct: D232\nrevision: 1.27\n"
    assert serial_dingo.requests[-1] == b"\x2b\x0e\x01\x00"


def hang_up(*_):
    raise HangUp


@pytest.mark.parametrize("name, address", [("short_push", 0x1F21), ("long_push", 0x1F23)])
def test_a_button_push_is_never_repeated(dingo, name, address):
    dingo.run("command", name)
    dingo.store = hang_up
    dingo.run("command", name, status=1)
    assert dingo.writes == [(address, 0x67)] * 2


def test_the_last_step_of_a_reset_gets_no_reply(dingo):
    dingo.store = lambda _, values: \
        hang_up() if values == [0xBEEF] else dingo.registers.update({0x5FFF: 0xBEEF})
    assert "resetting" in dingo.run("command", "reset").stdout
    assert dingo.writes == [(0x5FFF, 0), (0x5FFF, 0xBEEF)]


def test_a_line_change_is_written_again_at_the_new_settings(serial_dingo):
    heard = []

    def store(address, values):
        heard.append((address, *values, serial_dingo.baud()))
        if address == 0x5014:
            serial_dingo.unit = values[0]

    serial_dingo.store = store
    serial_dingo.run("command", "set_line", "unit=9", "baud=19200")
    assert heard == [(0x5014, 9, 9600), (0x5014, 9, 9600),
                     (0x5010, 19200, 9600), (0x5010, 19200, 19200)]


def test_a_line_change_that_could_cut_us_off_is_refused(dingo):
    assert "parity_code" in dingo.run("command", "set_line", "parity=odd", status=1).stderr
    assert "gateway" in dingo.run("command", "set_line", "baud=19200", status=1).stderr
    assert dingo.writes == []


def test_another_kind_of_device_is_refused(dingo):
    def refuse(_):
        raise Refuse(2)

    dingo.before = refuse
    assert "not a Dingo" in dingo.run("read", status=1).stderr
