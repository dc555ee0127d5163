"""The routes of the API, each checked against docs/openapi.json."""
import json
import re
import socket
import time
from datetime import datetime

import jsonschema
import pytest
from support import ROOT, wait_until
from support.api import HTTP, OPENAPI, SETTINGS, SOC, TOKEN, Cabin, Client, Events, check

ALARM = "alarms/reserve%2Ftoo%20high"


@pytest.fixture
def api(start, save):
    return Client(start("run", save(HTTP + SETTINGS)))


def test_the_file_lists_the_routes_that_are_served(api):
    table = re.findall(r'{ "([A-Z]+)", (V1 )?"([^"]+)", NEEDS',
                       (ROOT / "engine/services/http/routes.c").read_text())
    served = {(method.lower(), ("/api/v1/" if v1 else "") + path) for method, v1, path in table}
    listed = {(method, re.sub(r"{\w+}", "*", path))
              for path, item in OPENAPI["paths"].items() for method in item}
    assert served ^ listed == {("get", "/"), ("get", "/assets/*")}
    assert api.get("openapi.json") == OPENAPI
    for wrong in ({"message": 1}, {}, {"message": "", "more": 1}):
        with pytest.raises(jsonschema.ValidationError):
            check(wrong, "Done")


def test_reading_a_site(peer, start, save):
    api = Client(Cabin(peer, start, save).controller)
    wait_until(lambda: api.named("outputs")["battery.setpoint"]["state"] == "held")

    status, tags = api.get("status"), api.get("tags")
    assert (status["site"], status["timezone"], status["dry_run"]) == (
        "cabin", "Europe/Amsterdam", False)
    assert len(tags) == status["tag_count"]
    assert tags["solar.soc"] | {"time": 0} == {
        "value": 25, "unit": "%", "quality": "good", "time": 0}
    assert abs(datetime.fromisoformat(tags["solar.soc"]["time"]).timestamp() - time.time()) < 600
    assert set(api.get("tags?device=solar")) == {name for name in tags if name.startswith("solar.")}
    assert set(api.get("tags?prefix=site.m")) == {"site.margin"}
    assert set(api.get("tags?names=solar.soc,battery.soc")) == {"solar.soc", "battery.soc"}
    assert api.get("tags?prefix=nothing") == {}

    detail = api.get("tags?device=battery&detail=true")
    setpoint = detail["battery.setpoint"]
    assert setpoint["output"] and setpoint["writable"] and setpoint["min"] < 0 < setpoint["max"]
    assert detail["battery.state"]["choices"] and not detail["battery.soc"]["writable"]
    assert api.get("tags/site.margin")["source"] == "computed"

    assert [device["online"] for device in api.get("devices")] == [True, True]
    assert api.named("rules")["support"]["blocks"] == [
        {"name": "low", "kind": "hysteresis", "value": True}]
    output = api.named("outputs")["battery.setpoint"]
    assert (output["rule"], output["inputs"]) == ("support", {"solar.soc": 25})
    assert output["lost"] == [{"rule": "trickle", "value": -100, "priority": 0}]
    assert api.get("why/battery.setpoint")["rule"]["name"] == "support"
    assert api.get("why/solar.soc")["read_by"] == ["site.margin", "support"]
    assert wait_until(lambda: api.get("journal")["entries"])[0]["rule"] == "support"
    assert (api.get("plan"), api.get("/healthz")) == (None, {"status": "ok"})


def test_an_override_reaches_the_battery_and_ends(peer, start, save):
    cabin = Cabin(peer, start, save, HTTP + 'output "battery.setpoint" { max = 1000 }')
    api, route = Client(cabin.controller), "overrides/battery.setpoint"
    assert api.get("tags/battery.setpoint")["max"] == 1000
    assert "at 1000 or below" in api.refusal(422, "PUT", route, {"value": 1001, "for": 60})
    assert "must end" in api.refusal(422, "PUT", route, {"value": 1, "for": "8d"})
    assert "for" in api.refusal(400, "PUT", route, {"value": 1})
    api.refusal(422, "PUT", route, {"value": "much", "for": 60})
    api.refusal(422, "PUT", "overrides/battery.soc", {"value": 1, "for": 60})
    assert "no override" in api.refusal(404, "DELETE", route)

    api.call("PUT", route, {"value": 500, "for": "10m"})
    cabin.battery.wait_for({42021: 500})
    assert api.named("outputs")["battery.setpoint"]["override"]["who"] == "api"
    api.call("DELETE", route)
    cabin.battery.wait_for({42021: 800})
    assert [(entry["kind"], entry.get("value")) for entry in api.get("journal")["entries"]
            if entry["kind"] != "write"] == [("override_ended", None), ("override", 500)]


def test_a_stale_value_is_not_given_as_the_value(peer, start, save):
    meter = peer("tcp", {0: 7})
    save('return { tags = { level = { holding = 0, type = "u16" } } }', "meter.lua")
    api = Client(start("run", save(
        f'{HTTP} device "m" {{ driver = "meter.lua", stale_after = "300ms", {meter.line()} }}')))
    wait_until(lambda: api.get("tags/m.level")["time"])
    meter.close()
    tag = wait_until(lambda: (tag := api.get("tags")["m.level"])["quality"] == "stale" and tag)
    assert (tag["value"], tag["last"]) == (None, 7)


def test_settings_alarms_and_the_journal(api):
    api.call("PUT", "settings/reserve", {"value": 85})
    assert api.named("settings")["reserve"].items() >= {"value": 85, "default": 30}.items()
    assert not wait_until(lambda: api.get("alarms"))[0]["acknowledged"]
    api.call("POST", f"{ALARM}/ack")
    api.refusal(422, "POST", f"{ALARM}/shelve", {"for": "31d"})
    api.call("POST", f"{ALARM}/shelve", {"for": "1h"})
    [alarm] = api.get("alarms")
    assert alarm["acknowledged"] and alarm["shelved_until"]
    assert [entry["type"] for entry in api.get("alarms/history")["entries"]] == [
        "alarm.shelved", "alarm.acknowledged", "alarm.raised"]

    first = api.get("journal?limit=2")
    rest = api.get(f"journal?before={first['entries'][-1]['id']}")
    assert (first["more"], rest["more"]) == (True, False)
    assert [(entry["kind"], entry["who"]) for entry in first["entries"] + rest["entries"]] == [
        ("shelve", "api"), ("acknowledge", "api"), ("setting", "api")]
    assert api.get("journal?to=-1h")["entries"] == []
    assert len(api.get("journal?from=-1h")["entries"]) == 3


def test_history(api):
    api.call("PUT", "settings/reserve", {"value": 60})
    wait_until(lambda: any(point["max"] == 60 for point in
                           api.get("history/settings.reserve?from=-10m&points=5")["points"]))
    for span in ("from=2020-01-01T00:00:00Z&to=2020-01-01T00:01:00Z",
                 "from=1577836800&to=1577836860",
                 "from=2020-01-01T01:00:00+01:00&to=2020-01-01%2001:01"):
        view = api.get(f"history/settings.reserve?{span}&points=2")
        assert (view["from"], view["to"], view["step"]) == (
            "2020-01-01T00:00:00.000Z", "2020-01-01T00:01:00.000Z", 30)
        assert [point["mean"] for point in view["points"]] == [None, None]
    with api.open("GET", "/api/v1/history/settings.reserve?from=0&to=10000&points=10000") as large:
        assert len(json.load(large)["points"]) == 10000


def test_mistakes_are_named(api):
    setting = "settings/reserve"
    for status, method, route, body, words in [
        (404, "GET", "tagz", None, 'did you mean "/api/v1/tags"'),
        (404, "GET", "tags/settings.reserv", None, "settings.reserve"),
        (404, "GET", "tags/%ff%0a", None, "no tag"),
        (404, "GET", "tags?names=settings.x", None, "settings.x"),
        (404, "GET", "tags?device=attic", None, "attic"),
        (404, "GET", "history/a.b", None, "a.b"),
        (404, "GET", "/assets/../../../docs/openapi.json", None, "no such file"),
        (404, "POST", "alarms/none/ack", None, '"none"'),
        (404, "PUT", "settings/reserv", {"value": 20}, "reserve"),
        (405, "POST", "tags", None, "GET, HEAD"),
        (400, "GET", "tags?devise=x", None, 'did you mean "device"'),
        (400, "GET", "tags?%ff=%ff", None, "query"),
        (400, "GET", "tags?detail=maybe", None, "true or false"),
        (400, "GET", "journal?limit=1001", None, "1 to 1000"),
        (400, "GET", "journal?from=yesterday", None, "from: "),
        (400, "GET", "journal?from=1767225600000", None, "milliseconds"),
        (400, "GET", "history/settings.reserve?points=10001", None, "1 to 10000"),
        (400, "GET", "history/settings.reserve?from=-1h&to=-2h", None, ""),
        (400, "PUT", setting, "", "not JSON"),
        (400, "PUT", setting, "[" * 10000, "not JSON"),
        (400, "PUT", setting, b'{"value": 20}\0{', ""),
        (400, "PUT", setting, '{"value": 20, "value": 80}', "duplicate"),
        (400, "PUT", setting, '{"value": secret}', "the body is not JSON, at line 1, column 16"),
        (400, "PUT", setting, "20", "JSON object"),
        (400, "PUT", setting, {"valeu": 20}, 'did you mean "value"'),
        (400, "PUT", setting, {"value": None}, "must be a number"),
        (413, "PUT", setting, '{"value": 20}'.ljust(16385), "16384"),
        (413, "PUT", setting, iter([b" " * 9000] * 2), "16384"),
        (422, "PUT", setting, {"value": 91}, "90"),
    ]:
        assert words in api.refusal(status, method, route, body), route
    assert api.get("journal")["entries"] == []
    api.call("PUT", setting, '{"value": 20}'.ljust(16384))
    for encoding in ("utf-8-sig", "utf-16"):
        api.call("PUT", setting, '{"value": 20}\r\n'.encode(encoding))


def test_one_connection_serves_many_requests(api):
    connection = api.connect()
    for method, target, status in [("GET", "/api/v1/tags", 200), ("HEAD", "/", 200),
                                   ("POST", "/api/v1/reload", 401), ("GET", "/healthz", 200)]:
        connection.request(method, target)
        response = connection.getresponse()
        assert (response.status, bool(response.read())) == (status, method != "HEAD")
        assert not response.will_close


def test_head_of_a_reply_without_a_length_spoils_no_other(api):
    connection = api.connect()
    connection.request("HEAD", "/api/v1/events")
    response = connection.getresponse()
    assert (response.status, response.read(), response.will_close) == (200, b"", True)
    connection.request("GET", "/healthz")
    assert connection.getresponse().status == 200


def test_a_file_is_sent_once(api):
    first = api.open("GET", "/api/v1/openapi.json")
    again = api.open("GET", "/api/v1/openapi.json", **{"If-None-Match": first.headers["ETag"]})
    assert (again.status, again.read()) == (304, b"")


def test_events(peer, start, save):
    cabin = Cabin(peer, start, save, HTTP + """rule "tell" { run = function()
        if rising("full", tags.solar.soc == 99) then notify("full\\n\\nevent: x") end
    end }""")
    api = Client(cabin.controller)
    events = Events(api, "?names=solar.soc,settings.reserve")
    assert events.read()[0] == "status"
    assert set(events.wait_for("tags")) == {"solar.soc", "settings.reserve"}
    cabin.solar[SOC] = 99
    assert events.wait_for("notification")["message"] == "full\n\nevent: x"
    changed = events.wait_for("tags")
    assert list(changed) == ["solar.soc"] and changed["solar.soc"]["value"] == 99
    api.call("PUT", "settings/reserve", {"value": 85})
    assert "85 %" in events.wait_for("change")["message"]
    assert events.wait_for("alarm")["alarm"] == "reserve/too high"

    save(HTTP + SETTINGS.replace("cabin", "barn"))
    api.call("POST", "reload")
    events.wait_for("status", lambda status: status["site"] == "barn")
    api.call("PUT", "settings/reserve", {"value": 11})
    events.wait_for("tags", lambda tags: tags["settings.reserve"]["value"] == 11)
    assert cabin.controller.stop() == 0


def test_reloads(api, save):
    kept = api.connect()
    kept.connect()
    save(HTTP + "rule 3")
    assert "site.lua:2" in api.refusal(422, "POST", "reload")
    save(HTTP.replace(TOKEN, "another") + "site { history = false }")
    events = Events(api)
    api.call("POST", "reload")
    wait_until(events.ended, "the stream of the old token to end")
    api.get("token", 401, TOKEN)
    assert "no history" in api.get("history/a.b", 404)["error"]
    kept.request("GET", "/healthz")
    assert kept.getresponse().status == 200
    assert api.controller.stderr.count("listening on") == 1

    with socket.create_server(("127.0.0.1", 0)) as taken:
        save(HTTP.replace(":0", f":{taken.getsockname()[1]}"))
        assert "already in use" in api.call("POST", "reload", token="another")["message"]
    assert api.named("alarms")["wattloop.reload"]["active"]

    save(HTTP.replace("127.0.0.1", "localhost"))
    api.call("POST", "reload")
    moved = Client(api.controller)
    assert moved.get("status")["services"]["http"] == {"address": f"http://localhost:{moved.port}/"}
    save("")
    events = Events(moved)
    moved.call("POST", "reload")
    wait_until(events.ended, "the listener to close")
