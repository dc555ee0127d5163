"""An API client that checks each reply against docs/openapi.json, and a site to try it on."""
import http.client
import json
import re
import socket
from urllib.parse import urlsplit

import jsonschema

from support import PATIENCE, ROOT, wait_until
from support.peers import dingo_registers, duravolt_registers

OPENAPI = json.loads((ROOT / "docs" / "openapi.json").read_text())
TOKEN = "a-token-of-some-length"
SOC = 0x100A
HTTP = f'http {{ listen = "127.0.0.1:0", token = "{TOKEN}" }}\n'
SETTINGS = """
site { name = "cabin", timezone = "Europe/Amsterdam" }
setting "reserve" { default = 30, min = 10, max = 90, unit = "%" }
rule "watch" { run = function()
  alarm("reserve/too high", tags.settings.reserve > 80, { message = "The reserve is high" })
end }
"""
RULES = """
tag "site.margin" { unit = "%", value = function()
  return tags.solar.soc - tags.settings.reserve
end }
rule "support" { priority = 10, run = function()
  if hysteresis("low", tags.solar.soc, { on = 30, off = 50 }) then
    demand("battery.setpoint", 800)
  end
end }
rule "trickle" { run = function() demand("battery.setpoint", -100) end }
schedule "nightly" { cron = "30 2 * * *", run = function() end }
"""


def closed(schema):
    """The file lets later releases add keys; this release must send none that it does not list."""
    if isinstance(schema, list):
        return [closed(each) for each in schema]
    if not isinstance(schema, dict):
        return schema
    if "allOf" in schema:
        base, more = schema["allOf"]
        base = OPENAPI["components"]["schemas"][base["$ref"].split("/")[-1]]
        schema = more | {"properties": base["properties"] | more["properties"],
                         "required": base["required"] + more["required"]}
    extra = {"additionalProperties": False} if "properties" in schema else {}
    return {key: closed(value) for key, value in schema.items()} | extra


COMPONENTS = closed(OPENAPI["components"])


def check(value, schema):
    if isinstance(schema, str):
        schema = {"$ref": f"#/components/schemas/{schema}"}
    jsonschema.Draft202012Validator(closed(schema) | {"components": COMPONENTS}).validate(value)


def schema_of(method, target):
    if target.startswith("/api/v1/tags?") and "detail=true" in target:
        return {"type": "object",
                "additionalProperties": {"$ref": "#/components/schemas/TagDetail"}}
    [item] = [item for path, item in OPENAPI["paths"].items()
              if re.fullmatch(re.sub(r"{\w+}", "[^/]+", path), urlsplit(target).path)]
    return item[method.lower()]["responses"]["200"]["content"]["application/json"]["schema"]


class Client:
    """Of a running controller, on the port that it last logged."""

    def __init__(self, controller, tls=None):
        controller.wait_for("is running")
        self.controller, self.tls = controller, tls
        self.port = int(re.findall(r"listening on https?://\S+:(\d+)/", controller.stderr)[-1])

    def connect(self):
        if self.tls:
            return http.client.HTTPSConnection("127.0.0.1", self.port, timeout=PATIENCE,
                                               context=self.tls)
        return http.client.HTTPConnection("127.0.0.1", self.port, timeout=PATIENCE)

    def open(self, method, target, body=None, token=None, **headers):
        """The response, with its body still to be read. Closing it closes the connection."""
        connection = self.connect()
        if token:
            headers["Authorization"] = f"Bearer {token}"
        connection.request(method, target, json.dumps(body) if isinstance(body, dict) else body,
                           headers | {"Connection": "close"})
        return connection.getresponse()

    def call(self, method, route, body=None, status=200, token=TOKEN, **headers):
        target = route if route.startswith("/") else f"/api/v1/{route}"
        with self.open(method, target, body, token, **headers) as response:
            reply = json.load(response)
        assert (response.status, response.headers["Content-Type"]) == (
            status, "application/json"), reply
        check(reply, schema_of(method, target) if status == 200 else "Error")
        return reply

    def get(self, route, status=200, token=None, **headers):
        return self.call("GET", route, None, status, token, **headers)

    def refusal(self, status, method, route, body=None):
        return self.call(method, route, body, status)["error"]

    def named(self, route):
        return {row.get("name") or row["tag"]: row for row in self.get(route)}

    def stall(self, target):
        """Asks, and then reads nothing."""
        client = socket.socket()
        client.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2048)
        client.settimeout(PATIENCE)
        client.connect(("127.0.0.1", self.port))
        client.sendall(f"GET {target} HTTP/1.1\r\nHost: localhost\r\n\r\n".encode())
        assert client.recv(12, socket.MSG_PEEK) == b"HTTP/1.1 200"
        return client


class Events:
    SCHEMAS = {"status": "Status", "tags": "Tags", "alarm": "Event", "notification": "Event",
               "change": "Done"}

    def __init__(self, client, query=""):
        self.response = client.open("GET", f"/api/v1/events{query}")
        assert self.response.headers["Content-Type"] == "text/event-stream"

    def read(self):
        name, data, blank = (self.response.readline().decode() for _ in range(3))
        assert name.startswith("event: ") and data.startswith("data: ") and blank == "\n"
        name, data = name[7:-1], json.loads(data[6:])
        check(data, self.SCHEMAS[name])
        return name, data

    def ended(self):
        return not self.response.fp.read1()

    def wait_for(self, name, condition=lambda data: True):
        def arrived():
            found, data = self.read()
            return found == name and condition(data) and data
        return wait_until(arrived, f"the event {name}")


class Cabin:
    """A solar controller at 25 % and a battery, which one of two rules has forced."""

    def __init__(self, peer, start, save, more=HTTP):
        self.solar = peer("tcp", dingo_registers(soc=25), unit=8)
        self.battery = peer("tcp", duravolt_registers())
        self.controller = start("run", save(f"""{SETTINGS}{RULES}{more}
            device "solar" {{ driver = "dingo", stale_after = "1h", {self.solar.line()} }}
            device "battery" {{ driver = "duravolt", stale_after = "1h", {self.battery.line()} }}
        """))
        self.battery.wait_for({42021: 800, 42010: 2})
