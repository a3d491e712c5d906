"""The daemon's loop in the test's own process, on a store in memory."""

import json
import threading

from prometheus_client import CollectorRegistry

from stormdepth.connectors.errors import Unavailable
from stormdepth.connectors.messages.codec import encode
from stormdepth.connectors.transport import Envelope, Transport
from stormdepth.monitor.policy.settings import Rules, Settings
from stormdepth.monitor.runtime.daemon import Daemon
from stormdepth.monitor.runtime.loop import Loop
from stormdepth.monitor.telemetry.snapshots import Snapshots


class Memory(Transport):
    """A store in a dict. `faults` fails the nth commit, "before" it takes effect or "after"."""

    def __init__(self, messages, faults=(), stored=None):
        self.messages, self.faults, self.stored = messages, dict(faults), stored or {}
        self.results, self.rejections, self.commits, self.stop = [], [], 0, threading.Event()

    def open(self):
        self.idle, self.position = 0, int(self.stored.get(("position",), 0))
        return dict(self.stored)

    def poll(self):
        numbers = range(self.position, min(self.position + 20, len(self.messages)))
        self.idle = 0 if numbers else self.idle + 1
        if self.idle > 2:  # by then, what the loop does of its own accord is committed
            self.stop.set()
        self.position = numbers.stop
        return [Envelope(encode(self.messages[k]), {"offset": k}, (("position",), k + 1)) for k in numbers]

    def commit(self, batch):
        self.commits += 1
        if self.faults.get(self.commits) != "before":
            self.stored = {
                k: v for k, v in (self.stored | {k: v and encode(v) for k, v in batch.changes.items()}).items() if v
            }
            self.results += json.loads(encode(batch.scores))
            self.rejections += batch.rejections
        if self.commits in self.faults:
            raise Unavailable("the store failed")


def run(transport, snapshots=None, past=(), settings=None, **rules):
    snapshots = snapshots or Snapshots()
    references = [Envelope(encode(message), {}, None, message.get("group", "default")) for message in past]
    loop = Loop(settings or Settings(Rules(**rules)), snapshots, references, daemon=True)
    snapshots.leave = lambda _: None  # so that its groups can still be looked at
    Daemon(snapshots).keep_running("main", loop, lambda: transport, transport.stop)
    return snapshots


def members(snapshots, group="NA"):
    return next(list(view.references) for view in snapshots.groups() if view.name == group)


def count(snapshots, name, **labels):
    registry = CollectorRegistry()
    registry.register(snapshots.metrics)
    return registry.get_sample_value(f"stormdepth_{name}", labels)
