"""Replay past storms with the real forecasts of a table, for `outlook.py` and `odds.py`.

Each forecast is sent as a running daemon would get it: with the storm's track up to the time of publication. The track
is HURDAT2's, which was revised after the season, so it is a little better than the one that was known at the time.
"""

import csv
import gzip
import json
import tempfile
from collections import defaultdict
from pathlib import Path

from storms import ATLANTIC, PACIFIC, replay

from stormdepth.connectors.messages.codec import encode
from stormdepth.connectors.readers import read_file
from stormdepth.core.times import to_iso, to_seconds

HOUR = 3600
FINDINGS = {"motion": 0.1, "stall": 0.04, "intensity": 0.05}  # with their default budgets


def read_table(file):
    """Return the `forecast` fields of a table, by storm and cycle."""
    tracks = defaultdict(lambda: defaultdict(list))
    with gzip.open(file, "rt") as text:
        for row in csv.DictReader(text):
            tracks[row["id"], to_seconds(row["cycle"])][row.get("member", "OFCL")].append(row)
    return {
        (storm, cycle): {"issued": to_iso(cycle), "members": [_member(cycle, *item) for item in members.items()]}
        for (storm, cycle), members in tracks.items()
    }


def _member(cycle, name, rows):
    rows = sorted({int(row["lead_h"]): row for row in rows}.items())
    return {
        "name": name,
        "times": [to_iso(cycle + HOUR * lead) for lead, _ in rows],
        "lat": [float(row["lat"]) for _, row in rows],
        "lon": [float(row["lon"]) for _, row in rows],
        "channels": {"wind": [float(row["wind_kt"]) if row["wind_kt"] else None for _, row in rows]},
    }


def _messages(storm, forecasts, delay):
    """Yield a storm's messages with their times. A storm that has no forecast is sent only when it has ended."""
    times = [to_seconds(time) for time in storm["times"]]
    cycles = [cycle for key, cycle in forecasts if key == storm["id"] and times[0] <= cycle + delay < times[-1]]
    # A forecast goes with the last synoptic fix before its publication.
    by_fix = {cycle + delay - delay % (6 * HOUR): forecasts[storm["id"], cycle] for cycle in cycles}
    for count, time in enumerate(times[:-1] if cycles else (), 1):
        message = storm | {field: storm[field][:count] for field in ("times", "lat", "lon")} | {"final": False}
        message["channels"] = {name: values[:count] for name, values in storm["channels"].items()}
        yield time, message | {"forecast": by_fix.get(time)}
    yield times[-1], storm


def replay_table(data, name, delay_hours):
    """Return the scores of each storm that has a forecast. The earlier years are the history.

    A score with an outlook also has `published`, the time at which its forecast appeared, and `sent`, the number of
    tracks in that forecast.
    """
    forecasts = read_table(data / "forecasts" / name)
    all_years = {int(storm[4:]) for storm, _ in forecasts}
    first, last = min(all_years), max(all_years)
    items = [item for file in (ATLANTIC, PACIFIC) for item in read_file(data / file)]
    storms = {item.message.id: json.loads(encode(item.message)) for item in items}
    messages = [
        timed
        for storm in storms.values()
        if first <= int(storm["id"][4:]) <= last
        for timed in _messages(storm, forecasts, delay_hours * HOUR)
    ]
    history = [storm | {"reference": True} for storm in storms.values() if first - 25 <= int(storm["id"][4:]) < first]
    in_order = [*history, *(message for _, message in sorted(messages, key=lambda timed: timed[0]))]
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "messages.jsonl")
        file.write_text("".join(json.dumps(message) + "\n" for message in in_order))
        lives = replay(file)
    for score in (score for life in lives.values() for score in life if score["outlook"]):
        cycle = to_seconds(score["outlook"]["issued"])
        score["published"] = cycle + delay_hours * HOUR
        score["sent"] = len(forecasts[score["id"], cycle]["members"])
    return {key: life for key, life in lives.items() if any(score["outlook"] for score in life)}
