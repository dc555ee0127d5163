"""A board with fewer relays than its driver knows, and what the log says of a relay."""
from support import wattloop
from support.api import HTTP, Client


def test_only_those_that_it_has_are_offered_even_before_it_answers(start, save):
    client = Client(start("run", save(HTTP + """
        device "io" { driver = "relay_board", serial = "absent", relays = 11 }
        rule("pump", function() if tags.io.input1 then demand("io.relay10", true) end end)""")))
    outputs = client.get("outputs")
    assert [each["tag"] for each in outputs] == [f"io.relay{n}" for n in range(1, 12)]
    assert [each["tag"] for each in outputs if each["in_use"]] == ["io.relay10"]
    assert "and 10 not in use" in wattloop("status").stdout
    assert [client.get(f"tags/io.relay{n}")["fitted"] for n in (11, 12)] == [True, False]
    for command in [("override", "io.relay12=true", "--for", "1m"), ("write", "io", "relay12=1")]:
        refusal = wattloop(*command, status=1).stderr
        assert "there is no io.relay12: its device has relays = 11" in refusal
    assert "does not have it" in wattloop("why", "io.relay12").stdout
