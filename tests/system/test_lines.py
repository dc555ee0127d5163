"""Lines, through the real binary. The faults themselves are in tests/unit/modbus."""
import pytest
from support import wattloop
from support.simulator import ANY_PORT, Simulator


def test_a_second_wattloop_finds_the_port_busy(start, tmp_path):
    line = Simulator(start, "dingo", "--pty", tmp_path / "dingo").line
    first = start("read", "dingo", *line, "soc", "--watch", "--timeout", "30s")
    first.wait_for("85")
    assert f"{line[1]} is busy" in wattloop("read", "dingo", *line, status=1).stderr
    first.stop(9)
    assert "85" in wattloop("read", "dingo", *line, "soc", "--timeout", "30s").stdout


@pytest.mark.parametrize("served, used, advice", [
    ("--tcp", "--rtu-over-tcp", "tcp, not rtu_over_tcp"),
    ("--rtu-over-tcp", "--tcp", "rtu_over_tcp, not tcp"),
])
def test_the_wrong_kind_of_gateway_is_named(start, served, used, advice):
    address = Simulator(start, "en54c", served, ANY_PORT).line[1]
    assert advice in wattloop("read", "en54c", used, address, "--timeout", "200ms", status=1).stderr


def test_a_device_with_one_connection_serves_two_commands_in_a_row(start):
    line = Simulator(start, "venus3", "--tcp", ANY_PORT, "--set", "soc=42",
                     "--option", "strict_gap=true").line
    for _ in range(2):
        assert "42" in wattloop("read", "venus3", *line, "soc").stdout
