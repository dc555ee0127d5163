"""Reading a state folder back through `wattloop export`."""
import csv
import io
import json

from . import wattloop


def export_json(*arguments):
    return json.loads(wattloop("export", *arguments, "--json").stdout)


def export_csv(*arguments):
    return list(csv.DictReader(io.StringIO(wattloop("export", *arguments).stdout)))
