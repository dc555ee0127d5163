"""A running `wattloop sim`."""
ANY_PORT = "127.0.0.1:0"


class Simulator:
    """Takes the `start` fixture. `line` is the option and the address that a client needs."""

    def __init__(self, start, *arguments):
        self.process = start("sim", *arguments)
        self.process.wait_for("simulating")
        self.line = self.process.stdout.splitlines()[0].split()[-2:]
