"""Seeded curves and messages, and a scorer that takes dicts."""

import json
from collections import defaultdict
from datetime import UTC, datetime, timedelta

import msgspec
import numpy as np

START = datetime(2020, 8, 1, tzinfo=UTC)


def wave(random, samples=30, cycles=1.5):
    t = np.linspace(0, 1, samples) ** random.uniform(0.8, 1.25)
    return random.uniform(0.8, 1.2) * np.sin(2 * np.pi * cycles * t) + random.normal(1, 0.2) * t


def path(random, fixes=30, loops=0.0, lon=-40.0):
    """A storm that runs west and recurves, as (latitude, longitude)."""
    heading = (
        np.pi
        - np.linspace(0, random.uniform(0.8, 2.2) + 2 * np.pi * loops, fixes)
        + random.normal(0, 0.08, fixes).cumsum()
    )
    steps = random.uniform(0.9, 1.2) * np.column_stack([np.sin(heading), np.cos(heading)])
    fixes = steps.cumsum(axis=0) + np.array([random.uniform(12, 20), lon + random.uniform(-5, 5)])
    fixes[:, 1] = (fixes[:, 1] + 180) % 360 - 180
    return fixes.round(2)


def blob(random, petals=2):
    """Points around a flower, for the geometries `curve` and `outline`."""
    t = np.linspace(0, 6, 24)
    radius = 1 + random.uniform(0.2, 0.3) * np.cos(petals * t)
    return np.column_stack([radius * np.cos(t), radius * np.sin(t)]).round(3).tolist()


def track(identifier, fixes, start=START, **fields):
    times = [(start + timedelta(hours=6 * k)).strftime("%Y-%m-%dT%H:%M:%SZ") for k in range(len(fixes))]
    return {
        "id": identifier,
        "group": "NA",
        "times": times,
        "lat": fixes[:, 0].tolist(),
        "lon": fixes[:, 1].tolist(),
    } | fields


def history(count=60, seed=0, lon=-40.0, **fields):
    random = np.random.default_rng(seed)
    return [track(f"past-{k}", path(random, lon=lon), START - timedelta(days=400 - k), **fields) for k in range(count)]


def odd_storm(identifier="odd", lon=-40.0, **fields):
    return track(identifier, path(np.random.default_rng(1), 50, loops=2.5, lon=lon), **fields)


def plain_storm(identifier="plain", **fields):
    return track(identifier, path(np.random.default_rng(2))[:20], **fields)


def cut(message, count, **fields):
    """The track as it stood after so many fixes."""
    lists = {name: message[name][:count] for name in ("times", "lat", "lon")}
    if "channels" in message:
        lists["channels"] = {name: part[:count] for name, part in message["channels"].items()}
    return message | lists | {"final": False} | fields


def fixes_of(message):
    return np.array([message["lat"], message["lon"]]).T


def with_loop(fixes, at=15):
    """The same track, but for a circle of 48 hours after one fix."""
    turns = np.linspace(0, 2 * np.pi, 9)[1:]
    return np.insert(fixes, at + 1, fixes[at] + 1.2 * np.column_stack([np.sin(turns), 1 - np.cos(turns)]), axis=0)


def looping_storm(identifier="looping", **fields):
    """An ordinary storm that loops from its fix 15 to its fix 23."""
    return track(identifier, with_loop(fixes_of(history()[7])), **fields)


def member(name, storm, count, wind=50):
    """The five days of a storm after so many fixes, as one member of a forecast."""
    lists = {field: storm[field][count : count + 20] for field in ("times", "lat", "lon")}
    return {"name": name, "channels": {"wind": [wind] * len(lists["lat"])}} | lists


def forecast(storm, count, *members):
    """A live storm, with a forecast issued at its last fix."""
    return cut(storm, count, forecast={"issued": storm["times"][count - 1], "members": list(members)})


def season(count, seed=0):
    """Dated storms with channels and forecasts, in two basins, each of whose messages changes something."""
    random, messages = np.random.default_rng(seed), []
    while len(messages) < count:
        fixes, number = path(random, 22), len(messages)
        fixes = with_loop(fixes, 8) if random.random() < 0.1 else fixes
        wind = (25 + 5 * random.integers(-1, 3, len(fixes)).cumsum()).clip(15, 160).tolist()
        channels = {"stage": ["tropical"] * (len(fixes) - 3) + ["extratropical"] * 3, "wind": wind}
        storm = track(
            f"s{number}", fixes, START + timedelta(days=10 * number), group=f"basin-{number % 2}", channels=channels
        )
        messages += [
            *(forecast(storm, 9 + 8 * k, member("OFCL", storm, 9 + 8 * k)) for k in range(random.integers(3))),
            storm,
        ]
    return messages[:count]


def mixed(count, groups=6):
    """`stream` and `season`, in turns."""
    return [one for pair in zip(stream(count // 2, groups), season(count // 2), strict=True) for one in pair]


def stream(count, groups=6, seed=0):
    """Undated messages of every kind, each of which changes something: live, final, revised, odd and deleted."""
    random, messages = np.random.default_rng(seed), []
    while len(messages) < count:
        number, odd = len(messages), random.random() < 0.08
        group = int(random.integers(groups))
        head = {"id": f"c{number}", "group": f"g{group}"}

        def body(samples, odd, group=group):
            if group % 2:
                return {"values": wave(random, cycles=4 if odd else 1.5)[:samples].round(4).tolist()}
            fixes = path(random, loops=2 * odd)[:samples]
            return {"lat": fixes[:, 0].tolist(), "lon": fixes[:, 1].tolist()}

        if random.random() < 0.3:
            messages.append(head | body(20, odd) | {"final": False})
        messages.append(head | body(30, odd))
        if random.random() < (0.5 if odd else 0.05):
            messages.append(head | (body(30, False) if random.random() < 0.7 else {"deleted": True}))
    return messages[:count]


def samples(message):
    """One message for each of a curve's samples."""
    head = {name: message[name] for name in message.keys() & {"id", "group", "name", "channel_names"}}
    fields = {
        "value" if name == "values" else name: message[name] for name in message.keys() & {"lat", "lon", "values"}
    }
    fields["time"] = message.get("times") or range(len(message["values"]))
    channels = message.get("channels", {})
    return [
        head
        | {name: entries[at] for name, entries in fields.items()}
        | ({"channels": {name: entries[at] for name, entries in channels.items()}} if channels else {})
        for at in range(len(fields["time"]))
    ]


def ended(message):
    return {name: message[name] for name in message.keys() & {"id", "group"}} | {"final": True}


def junk(count, group="NA", seed=9):
    """Straight lines from tomorrow."""
    random = np.random.default_rng(seed)
    lines = (np.outer(np.arange(10), random.uniform(0.1, 0.5, 2)).round(2) for _ in range(count))
    return [track(f"junk-{k}", line, START + timedelta(days=30 + k), group=group) for k, line in enumerate(lines)]


def encode(value):
    from stormdepth.connectors.messages import codec  # see `Monitor`

    return codec.encode(value)


def write_lines(file, messages):
    """Written whole, as a careful writer would."""
    partial = file.with_name(f".{file.name}")
    partial.write_text("".join(json.dumps(message) + "\n" for message in messages))
    return partial.rename(file)


def by_group(results):
    groups = defaultdict(list)
    for result in results:
        groups[result["group"]].append(result)
    return dict(groups)


class Monitor:
    """The scoring step, with a dict for a store.

    The internal modules are imported late, so that the curves above can also be used to record an earlier release.
    """

    def __init__(self, stored=None, settings=None, **rules):
        from stormdepth.monitor.policy.settings import Rules, Settings
        from stormdepth.monitor.scoring.scorer import Scorer

        self.stored, self.scores, self.alerts, self.now = dict(stored or {}), [], [], 0.0
        self.scorer = Scorer(settings or Settings(Rules(**rules)), self.stored)

    def send(self, *messages):
        """Returns the last message's score, if it had one."""
        from stormdepth.connectors.messages.codec import decode

        score = None
        for message in messages:
            score, alert, _, recovery = self.scorer.step(decode(json.dumps(message).encode()), self.now)
            self.scores += [msgspec.json.decode(encode(score))] if score else []
            self.alerts += [msgspec.json.decode(encode(one)) for one in (alert, recovery) if one]
        self._store()
        return score

    def reset(self, group):
        self.alerts += msgspec.json.decode(encode(self.scorer.reset(group)))
        self._store()

    def _store(self):
        for key, record in self.scorer.drain()[0].items():
            self.stored.pop(key, None)
            if record is not None:
                self.stored[key] = encode(record)

    def members(self, group="NA"):
        return list(self.scorer.view(group).references)

    @property
    def events(self):
        return [(alert["id"], alert["event"]) for alert in self.alerts]


def undisturbed(messages, **rules):
    monitor = Monitor(**rules)
    monitor.send(*messages)
    return monitor
