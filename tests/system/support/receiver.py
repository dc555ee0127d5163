"""A webhook receiver on loopback that keeps what it is sent and answers as a test tells it to."""
import json
import ssl
import threading
import time
from dataclasses import dataclass, field
from email.message import Message
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from support import wait_until

HANG = "hang"  # an answer: none, until the sender gives up
DROP = "drop"  # an answer: close the connection


@dataclass
class Answer:
    status: int = 200
    headers: dict = field(default_factory=dict)
    body: bytes = b""


@dataclass
class Request:
    method: str
    path: str
    headers: Message
    body: bytes
    time: float  # monotonic
    answer: object = None

    @property
    def json(self):
        return json.loads(self.body)

    @property
    def id(self):
        return self.headers["webhook-id"]

    @property
    def accepted(self):
        return isinstance(self.answer, Answer) and 200 <= self.answer.status < 300


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def do_POST(self):
        length = int(self.headers.get("Content-Length", 0))
        request = Request(self.command, self.path, self.headers, self.rfile.read(length),
                          time.monotonic())
        answer = self.server.take(request) if len(request.body) == length else DROP
        if answer == HANG:
            self.rfile.read()
        if answer in (HANG, DROP):
            self.close_connection = True
            return
        self.send_response(answer.status)
        for name, value in {"Content-Length": len(answer.body), **answer.headers}.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(answer.body)

    do_GET = do_POST

    def log_message(self, *arguments):
        pass


class Receiver(ThreadingHTTPServer):
    """
    with Receiver(503, HANG) as receiver: ... receiver.url ... receiver.wait_for("alarm.raised")

    The arguments answer the first requests, and `receiver.answer` the rest. Each is a status, an
    Answer, HANG, DROP, or a function that gives one of these for a Request. `tls` is the paths of a
    certificate and its key.
    """
    request_queue_size = 128

    def __init__(self, *first_answers, answer=200, tls=None):
        super().__init__(("127.0.0.1", 0), Handler)
        self.first_answers, self.answer = list(first_answers), answer
        self.requests = []
        self.url = f"{'https' if tls else 'http'}://127.0.0.1:{self.server_address[1]}"
        self._lock = threading.Lock()
        if tls:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(*tls)
            self.socket = context.wrap_socket(self.socket, server_side=True,
                                              do_handshake_on_connect=False)
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()

    def __exit__(self, *exception):
        self.shutdown()
        self.server_close()

    def handle_error(self, request, client_address):
        """A sender that is killed, or distrusts the certificate, breaks its connection."""

    def take(self, request):
        with self._lock:
            answer = self.first_answers.pop(0) if self.first_answers else self.answer
            answer = answer(request) if callable(answer) else answer
            request.answer = Answer(answer) if isinstance(answer, int) else answer
            self.requests.append(request)
        return request.answer

    def events(self, kind=None, alarm=None):
        """The accepted JSON bodies in order, each webhook-id once, of that type and alarm."""
        bodies = {request.id: request.json for request in list(self.requests) if request.accepted}
        return [body for body in bodies.values() if kind in (None, body.get("type"))
                and alarm in (None, body.get("data", {}).get("alarm"))]

    def wait_for(self, kind=None, alarm=None, count=1):
        """Waits until there are that many such events, and returns all of them."""
        wait_until(lambda: len(self.events(kind, alarm)) >= count,
                   lambda: f"{count} of {kind} {alarm} in {self.events()}")
        return self.events(kind, alarm)

    def wait_for_requests(self, count=1):
        """Waits until that many requests have come, accepted or not, and returns all of them."""
        wait_until(lambda: len(self.requests) >= count, lambda: f"{count} in {self.requests}")
        return list(self.requests)
