import re

from support import wattloop


def test_version():
    assert re.fullmatch(r"wattloop \d+\.\d+\.\d+\n", wattloop("--version").stdout)


def test_every_command_has_help():
    overview = wattloop("--help").stdout
    assert "Usage: wattloop COMMAND" in overview
    for name in re.findall(r"^  (\w+) ", overview, re.M):
        assert wattloop(name, "--help").stdout.startswith(f"Usage: wattloop {name}")


def test_wrong_usage_exits_2_and_prints_no_result():
    for arguments in ([], ["frobnicate"]):
        result = wattloop(*arguments, status=2)
        assert result.stdout == "" and "--help" in result.stderr
