"""The work as a Node-RED flow. The client has its queue off, which takes a third of the time."""
from typing import Any

FUNCTION = """
const words = msg.payload;
context.set("values", words.slice(1, 40).map(word => word / 10));
const wanted = words[0] > 500 ? 1 : 0;
return wanted === words[40] ? null : { payload: wanted };
"""


def flow(ports: list[str]) -> list[dict[str, Any]]:
    nodes: list[dict[str, Any]] = [{"id": "tab", "type": "tab", "label": "benchmark"}]
    for port in ports:
        shared = {"z": "tab", "server": f"client{port}", "unitid": "1"}
        nodes += [
            {"id": f"client{port}", "type": "modbus-client", "clienttype": "tcp",
             "tcpHost": "127.0.0.1", "tcpPort": port, "tcpType": "DEFAULT", "unit_id": 1,
             "bufferCommands": False, "commandDelay": 1, "clientTimeout": 1000,
             "reconnectOnTimeout": True, "reconnectTimeout": 2000, "parallelUnitIdsAllowed": True},
            {"id": f"read{port}", "type": "modbus-read", **shared, "dataType": "HoldingRegister",
             "adr": "0", "quantity": "41", "rate": "100", "rateUnit": "ms",
             "wires": [[f"rule{port}"], []]},
            {"id": f"rule{port}", "type": "function", "z": "tab", "func": FUNCTION, "outputs": 1,
             "wires": [[f"write{port}"]]},
            {"id": f"write{port}", "type": "modbus-write", **shared, "dataType": "HoldingRegister",
             "adr": "40", "quantity": "1", "wires": [[], []]},
        ]
    return nodes
