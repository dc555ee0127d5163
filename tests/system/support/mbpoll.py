"""mbpoll, as an independent Modbus client."""
import re
import subprocess

from support import PATIENCE


def mbpoll(line, *options, write=()):
    """The values read, by address; or what mbpoll says if it fails."""
    kind, address = line
    host, _, port = address.rpartition(":")
    where = ["-m", "rtu", "-P", "none"] if kind == "--serial" else ["-p", port]
    result = subprocess.run(["mbpoll", "-0", "-1", "-o", "10", *where, *map(str, options),
                             address if kind == "--serial" else host, *map(str, write)],
                            capture_output=True, text=True, timeout=PATIENCE)
    if result.returncode:
        return result.stdout + result.stderr
    rows = re.findall(r"^\[(\d+)\]:\s+(\S+)", result.stdout, re.M)
    return {int(at): float(value) for at, value in rows}
