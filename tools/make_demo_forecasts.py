"""Make monitor/data/demo-forecasts.jsonl.gz: NHC's official forecasts for the demo's storms.

The input is NHC's advisories as stormdepth messages, each with its `forecast`. They are in the public domain.
The demo's storms have no ATCF ids, so each is known by its last name and its year.

    python tools/make_demo_forecasts.py advisories.jsonl.gz [more-advisories.jsonl.gz ...]
"""

import gzip
import json
import sys
from pathlib import Path

from stormdepth.connectors.messages.codec import encode
from stormdepth.connectors.readers import read_file
from stormdepth.monitor.commands.demo import STOPS_AT

DATA = Path(__file__).parent.parent / "monitor" / "data"


def main() -> None:
    wanted = {item.message.id for item in read_file(DATA / "demo-storms.csv.gz")}
    items = [item for file in sys.argv[1:] for item in read_file(file)]
    messages = [json.loads(encode(item.message)) for item in items if item.message.group == "NA"]
    labels = {one["id"]: f"{one.get('name', '').upper()}-{one['id'][4:]}" for one in messages}
    lines = {}
    for message in messages:
        label, forecast = labels[message["id"]], message.get("forecast")
        if label in wanted and forecast and forecast["issued"] <= STOPS_AT:
            official = [member for member in forecast["members"] if member["name"] == "OFCL"]
            lines[label, forecast["issued"]] = encode([label, forecast | {"members": official}]) + b"\n"
    target = DATA / "demo-forecasts.jsonl.gz"
    target.write_bytes(gzip.compress(b"".join(lines[key] for key in sorted(lines)), mtime=0))
    print(f"{len(lines)} forecasts, {target.stat().st_size} bytes")


if __name__ == "__main__":
    main()
