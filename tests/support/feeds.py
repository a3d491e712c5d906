"""A watched folder whose files are changed at random, and a watcher that can crash between any two envelopes."""

import gzip
import json
import shutil

from stormdepth.connectors.errors import Refusal
from stormdepth.connectors.feeds import Folder
from stormdepth.connectors.feeds.playback import Selection
from stormdepth.connectors.feeds.watcher import Watcher
from stormdepth.connectors.messages.codec import encode
from stormdepth.core.times import to_seconds


def append(file, *messages):
    with file.open("a") as stream:
        stream.writelines(json.dumps(message) + "\n" for message in messages)


class Watching:
    """A watcher with a fake clock, and a dict for its store."""

    def __init__(self, folder, stored=None, feed=Folder):
        self.folder, self.stored, self._feed = folder, stored or {}, feed
        self.now = to_seconds("2024-01-01T12:00")
        self.start()

    def start(self):
        self.watcher = Watcher(self._feed(str(self.folder)), Selection(), 48 * 3600, clock=lambda: self.now)
        self.watcher.restore(self.stored)

    def restart(self):
        self.watcher.close()
        self.start()

    def store(self, records):
        for key, value in records:
            self.stored.pop(key, None)
            if value is not None:
                self.stored[key] = encode(value)

    def poll(self, commit=lambda envelopes: envelopes):
        """Return the messages of one poll, with the text of each line that is refused."""
        envelopes = commit(self.watcher.poll())
        self.store(envelope.offset for envelope in envelopes if envelope.offset)
        payloads = [envelope.payload for envelope in envelopes if envelope.payload]
        return [one.message.decode() if isinstance(one, Refusal) else json.loads(one) for one in payloads]

    def two_polls(self):
        return self.poll() + self.poll()


class Writer:
    """Writes, appends to, overwrites, rotates and deletes logs. Each line has a number, and some lines are not valid.

    `files` has the numbers of the complete lines of each file in the folder.
    """

    def __init__(self, folder, dice):
        self.folder, self.dice, self.files, self.count = folder, dice, {}, 0
        self._texts, self._part_lines = {}, {}
        self.away = folder.with_name("away")
        self.away.mkdir()

    def _new_lines(self):
        numbers = list(range(self.count, self.count + self.dice.choice([1, 1, 2, 5, 70])))
        self.count += len(numbers)
        for number in numbers:
            curve = self.dice.choice([f"own-{number}", "shared", "press-1"])
            message = {"id": curve, "name": str(number), "values": [number, 1, 2]}
            self._texts[number] = json.dumps(message)[: -3 if self.dice.random() < 0.1 else None] + "\n"
        return numbers

    def _text(self, numbers):
        return "".join(self._texts[number] for number in numbers)

    def _move(self, name, new_name):
        (self.folder / name).rename(self.folder / new_name)
        self.files[new_name] = self.files.pop(name)

    def change(self):
        name = self.dice.choice(["a.jsonl", "b.jsonl", "c.jsonl"])
        file = self.folder / name
        kinds = ["overwrite", "replace", "slide", "rename", "copy", "compress", "away", "delete", "truncate", "part"]
        kind = self.dice.choice(["append"] * 6 + kinds) if self.files.get(name) else "append"
        if name in self._part_lines:
            number, rest = self._part_lines.pop(name)
            self._add(file, rest)
            self.files[name].append(number)
        elif kind == "append":
            self._add(file, self._text(numbers := self._new_lines()))
            self.files.setdefault(name, []).extend(numbers)
        elif kind == "part":
            number = self._new_lines()[0]
            cut = self.dice.randrange(1, 20)
            self._add(file, self._texts[number][:cut])
            self._part_lines[name] = number, self._texts[number][cut:]
        elif kind in ("overwrite", "replace", "slide"):
            self.files[name] = self.files[name][1:] * (kind == "slide") + self._new_lines()
            target = file if kind == "overwrite" else self.folder / ".draft"
            target.write_text(self._text(self.files[name]))
            target.rename(file)
        elif kind == "rename":
            if f"{name}.1" in self.files:
                self._move(f"{name}.1", f"{name}.2")
            self._move(name, f"{name}.1")
        elif kind in ("copy", "compress"):
            copy = f"{name}-{self.count}{'.gz' * (kind == 'compress')}"
            (self.folder / ".draft").write_bytes((gzip.compress if kind == "compress" else bytes)(file.read_bytes()))
            (self.folder / ".draft").rename(self.folder / copy)
            file.write_text("")
            self.files[copy], self.files[name] = self.files[name], []
        elif kind == "truncate":
            file.write_text("")
            self.files[name] = []
        else:
            shutil.move(file, self.away / str(self.count)) if kind == "away" else file.unlink()
            del self.files[name]

    @staticmethod
    def _add(file, text):
        with file.open("a") as stream:
            stream.write(text)

    def readable(self):
        return {number for numbers in self.files.values() for number in numbers}


def number_of(result):
    """The number of the line that gave a message, a score or the text of a rejected line."""
    return int(result["name"] if isinstance(result, dict) else result.split('"name": "')[1].split('"')[0])
