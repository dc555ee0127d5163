"""A real Mosquitto on loopback, spoken to through its own command-line clients."""
import getpass
import json
import shutil
import socket
import subprocess

import pytest

from support import PATIENCE, wait_until

MOSQUITTO = shutil.which("mosquitto") or "/usr/sbin/mosquitto"


class Broker:
    def __init__(self, folder):
        self.folder = folder
        self.server, self.watchers, self.login = None, [], []
        # Bound but never listening: no other test can take the port while the broker is down.
        self._reserved = socket.socket()
        self._reserved.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        self._reserved.bind(("127.0.0.1", 0))
        self.port = self._reserved.getsockname()[1]

    @property
    def log(self):
        return (self.folder / "mosquitto.log").read_text()

    def start(self, settings="allow_anonymous true", login=()):
        """`login` is the options that our own clients then need."""
        self.login = list(login)
        config = self.folder / "mosquitto.conf"
        config.write_text(f"user {getpass.getuser()}\nmax_queued_messages 0\n"
                          f"listener {self.port} 127.0.0.1\n{settings}\n")
        with (self.folder / "mosquitto.log").open("w") as log:
            self.server = subprocess.Popen([MOSQUITTO, "-c", config], stderr=log)
        wait_until(lambda: " running" in self.log, lambda: self.log)
        return self

    def kill(self):
        """It forgets all that it retained, and its watchers end."""
        for process in filter(None, [self.server, *self.watchers]):
            process.kill()
            process.wait()

    def close(self):
        self.kill()
        self._reserved.close()

    def block(self, more=""):
        """A site's declaration of this broker."""
        return f'mqtt {{ broker = "127.0.0.1:{self.port}", every = "50ms", {more} }}\n'

    def client(self, program, *options):
        return [program, "-h", "127.0.0.1", "-p", str(self.port), "-V", "5", *self.login, *options]

    def publish(self, topic, *payloads, retain=False):
        """Returns once the broker has them. Several are sent over one connection."""
        data = b"\n".join(each if isinstance(each, bytes) else
                          (each if isinstance(each, str) else json.dumps(each)).encode()
                          for each in payloads)
        source = "-l" if len(payloads) > 1 else "-s" if data else "-n"
        subprocess.run(self.client("mosquitto_pub", "-q", "1", "-t", topic, source,
                                   *["-r"] * retain), input=data, check=True, timeout=PATIENCE)

    def watch(self, topic="#"):
        return Watcher(self, topic)

    def retained(self, topic="#"):
        """What a new subscriber is given."""
        watcher = self.watch(topic)
        watcher.catch_up()
        watcher.process.kill()
        return {topic: payload for topic, payload, retained in watcher.messages if retained}


class Watcher:
    """`messages` is (topic, payload, retained) in order, and `latest` the payload of each topic."""

    def __init__(self, broker, topic):
        self.broker, self.messages, self.latest, self._marks = broker, [], {}, 0
        self._mark = f"$test/{len(broker.watchers)}"
        self._path, self._offset = broker.folder / f"watcher{len(broker.watchers)}", 0
        broker.publish(self._mark, "subscribed", retain=True)
        with self._path.open("w") as out:
            self.process = subprocess.Popen(
                broker.client("mosquitto_sub", "-t", topic, "-t", self._mark, "-F", "%r %x %t"),
                stdout=out)
        broker.watchers.append(self.process)
        wait_until(lambda: self.read()._marks, "the subscription")

    def read(self):
        with self._path.open("rb") as file:
            file.seek(self._offset)
            *lines, rest = file.read().split(b"\n")
            self._offset = file.tell() - len(rest)
        for line in lines:
            retained, payload, topic = line.decode().split(" ", 2)
            if topic == self._mark:
                self._marks += 1
                continue
            self.latest[topic] = bytes.fromhex(payload).decode(errors="replace")
            self.messages.append((topic, self.latest[topic], retained == "1"))
        return self

    def catch_up(self):
        """Waits for all that the broker has been given so far."""
        before = self._marks
        self.broker.publish(self._mark, "now")
        wait_until(lambda: self.read()._marks > before, "the mark")

    def history(self, topic):
        return [payload for each, payload, _ in self.read().messages if each == topic]

    def wait_for(self, expected):
        """Waits until these are the latest payloads."""
        def wrong():
            latest = self.read().latest
            return {topic: latest.get(topic) for topic in expected
                    if latest.get(topic) != expected[topic]}
        wait_until(lambda: not wrong(), lambda: f"{expected}, but found {wrong()}")

    def json(self, topic):
        return json.loads(wait_until(lambda: self.read().latest.get(topic), topic))


@pytest.fixture
def idle_broker(tmp_path):
    """Has its port, and is still to be started."""
    broker = Broker(tmp_path)
    yield broker
    broker.close()


@pytest.fixture
def broker(idle_broker):
    return idle_broker.start()
