"""The tutorial, followed word for word; and the mistakes that the Lua page lists."""
import os
import re
import shlex
import signal
import socket
import subprocess
import urllib.request
from pathlib import Path

import pytest
from support import PATIENCE, ROOT, WATTLOOP, assert_sane, wait_until, wattloop

GUIDES = ROOT / "docs/guides"
STEP = re.compile(
    r"(?:Add this to the end of|(?P<new>Save this as)) `(?P<file>[^`]+)`[^\n]*\n\n"
    r"```lua\n(?P<code>.*?)^```"
    r"|In `(?P<edited>[^`]+)`, change `(?P<old>[^`]+)`[^`\n]* to `(?P<instead>[^`]+)`"
    r"|^```console\n(?P<session>.*?)^```", re.M | re.S)


def pattern(line):
    """… stands for anything, and alone on its line for any lines."""
    if line == "…":
        return r"(?:.*\n)*?"
    return re.escape(line).replace("…", ".*").replace("FOLDER", r"\S+") + r"\n"


class Reader:
    """Has two terminals: one for the simulator, and one for all else."""

    def __init__(self, start, home):
        self.start, self.home, self.folder = start, home, home
        self.simulator = None

    def write(self, name, code, is_new):
        path = self.folder / name
        assert path.exists() != is_new
        path.write_text(code if is_new else path.read_text() + code)

    def change(self, name, old, new):
        """At the last place, since the reader's lines follow the starter's examples."""
        path = self.folder / name
        before, found, after = path.read_text().rpartition(old)
        assert found, old
        path.write_text(before + new + after)

    def follow(self, session):
        assert session[0] in "$>^"
        for typed, answer in re.findall(r"^([$>^].*)\n((?:[^$>^].*\n)*)", session, re.M):
            lines = answer.splitlines()
            if typed == "^C":
                self.end_simulator()
            elif typed.startswith(">"):
                self.order(typed[2:], lines)
            else:
                self.run(shlex.split(typed[2:].replace("~", str(self.home))), lines)

    def run(self, words, lines):
        if words[0] == "cd":
            self.folder = Path(words[1])
            return
        assert words[0] == "wattloop"
        if words[1] == "sim":
            assert not self.simulator
            self.simulator = self.start(*words[1:], cwd=self.folder, stdin=subprocess.PIPE)
            self.watch(lines, 0, 0)
            return
        expected = re.compile("".join(map(pattern, lines)))
        if "FOLDER" in words:
            words[words.index("FOLDER")] = re.search(r"--state (\S+)", self.simulator.stdout)[1]
            # A person does not ask before the write has been read back.
            wait_until(lambda: expected.fullmatch(self.printed(words)), lambda: self.printed(words))
        else:
            printed = self.printed(words)
            assert expected.fullmatch(printed), f"{words}:\n{printed}"

    def printed(self, words):
        text = subprocess.run([WATTLOOP, *words[1:]], cwd=self.folder, text=True,
                              stdout=subprocess.PIPE, stderr=subprocess.STDOUT,
                              timeout=3 * PATIENCE).stdout
        assert_sane(text)
        return text

    def order(self, text, lines):
        seen = len(self.simulator.stdout), len(self.simulator.stderr)
        self.simulator.popen.stdin.write(text.encode() + b"\n")
        self.simulator.popen.stdin.flush()
        self.watch(lines, *seen)

    def watch(self, lines, out, err):
        def printed():
            return self.simulator.stdout[out:] + self.simulator.stderr[err:]
        for line in lines:
            wait_until(lambda: re.search("^" + pattern(line), printed(), re.M),
                       lambda: f"{line!r} in:\n{printed()}")

    def end_simulator(self):
        for address in re.findall(r"^Dashboard +(\S+)", self.simulator.stdout, re.M):
            with urllib.request.urlopen(address, timeout=PATIENCE) as page:
                assert b"<title>" in page.read()
        assert "error:" not in self.simulator.stderr
        assert self.simulator.stop(signal.SIGINT) == 0
        self.simulator = None


def test_the_tutorial_word_for_word(start, tmp_path, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    with socket.create_server(("127.0.0.1", 0)) as free:
        text = (GUIDES / "tutorial.md").read_text().replace("5020", str(free.getsockname()[1]))
    steps = list(STEP.finditer(text))
    assert sum(bool(step["code"]) for step in steps) == text.count("```lua")
    assert sum(bool(step["old"]) for step in steps) == text.count(", change `")
    reader = Reader(start, tmp_path)
    for step in steps:
        if step["code"]:
            reader.write(step["file"], step["code"], bool(step["new"]))
        elif step["old"]:
            reader.change(step["edited"], step["old"], step["instead"])
        else:
            reader.follow(step["session"])
    assert not reader.simulator
    assert sorted(os.listdir(reader.folder)) == ["site.lua", "site_test.lua"]


@pytest.mark.parametrize("command, message", [
    ("check", "SITE, the site's file, such as site.lua"),
    ("check site", 'did you mean "site.lua"'),
    ("check .", 'did you mean "./site.lua"'),
    ("test site.lua saved_test.lua", "saved_test.lua: No such file"),
    ("test site_test.lua site.lua", "name the site first"),
    ("test site.lua site.lua", "name the site first"),
    ("sim site.lua", "write --site site.lua"),
    ("sim –site site.lua", "type two hyphens: --site"),
    ("scan 127.0.0.1:1", "as in --tcp 127.0.0.1:1"),
    ("scan /dev/none", "as in --serial /dev/none"),
    ("why solar.soc", "as `sim --site` prints it"),
])
def test_a_slip_on_the_command_line(save, tmp_path, command, message):
    save('site { name = "home" }')
    save('scenario("s", function() end)', "site_test.lua")
    result = wattloop(*command.split(), status=None, cwd=tmp_path)
    assert result.returncode in (1, 2) and message in result.stderr


def mistakes():
    """The rows of the page's two tables: wrong, what `check` says, right, and its status."""
    text = (GUIDES / "lua.md").read_text().split("## The usual mistakes")[1]
    for table, status in zip(text.split("The next ones get a `warning:`"), (1, 0), strict=True):
        rows = re.findall(r"^\| `(.*?)` \| (.*) \| `(.*?)` \|$", table, re.M)
        assert len(rows) == len(re.findall(r"^\| `", table, re.M)) > 0
        yield from (pytest.param(*row, status, id=row[0]) for row in rows)


@pytest.mark.parametrize("wrong, said, right, status", mistakes())
def test_a_usual_mistake(save, wrong, said, right, status):
    def check(line, status):
        return wattloop("check", save(f"""site {{ ride_through = "30s" }}
            device "solar" {{ driver = "dingo", tcp = "a.example:502" }}
            device "battery" {{ driver = "duravolt", tcp = "b.example:502" }}
            rule "r" {{
              run = function()
                local soc = tags.solar.soc
                {line.replace("…", 'print "yes"')}
              end,
            }}"""), status=status).stderr

    assert check(right, 0) == ""
    assert re.search(r"site\.lua:7: .*" + re.escape(said), check(wrong, status))
