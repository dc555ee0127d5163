"""A running `wattloop sim`, and the orders that it takes on its standard input."""
import json
import re
import subprocess

from . import wait_until, wattloop


class Console:
    """A running `wattloop sim` that takes orders."""

    def __init__(self, start, *arguments, ready="simulating"):
        self.process = start("sim", *arguments, stdin=subprocess.PIPE)
        self.process.wait_for(ready)

    def order(self, line):
        """Gives what it printed in reply."""
        out, err = self.process.stdout, self.process.stderr
        self.process.popen.stdin.write(line.encode() + b"\n")
        self.process.popen.stdin.flush()
        return wait_until(lambda: self.process.stdout[len(out):] or "".join(
            re.findall("^wattloop: .*", self.process.stderr[len(err):], re.M)), line).strip()

    def endpoint(self):
        host, port = self.process.stdout.splitlines()[0].split()[-1].split(":")
        return host, int(port)


class Site(Console):
    def __init__(self, start, path, *arguments):
        super().__init__(start, "--site", path, *arguments, ready="Ctrl-C")
        self.state = re.search(r"--state (\S+)", self.process.stdout)[1]

    def ask(self, *arguments):
        return json.loads(wattloop(*arguments, "--json", "--state", self.state).stdout)

    def wait_for(self, order, reply):
        wait_until(lambda: self.order(order) == reply, reply)

    def number(self, tag):
        return float(self.order(tag).split()[-1])

    def wait_within(self, tag, least, most):
        wait_until(lambda: least <= self.number(tag) <= most, lambda: self.order(tag))
