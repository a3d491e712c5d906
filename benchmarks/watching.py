"""What watched files and open pages cost a daemon."""

import tempfile
import threading
import time
import urllib.error
import urllib.request
from contextlib import suppress
from functools import partial
from pathlib import Path

import psutil
from bench import in_turns, many_storms, report
from streaming import GONE, with_ensembles
from support.curves import cut, write_lines
from support.feeds import append
from support.processes import Programs, until

from stormdepth.connectors.feeds import Folder
from stormdepth.connectors.feeds.playback import Selection
from stormdepth.connectors.feeds.watcher import Watcher


def appended_line():
    """The watcher's own time, from the poll to the envelopes."""

    def sample(number):
        return {"id": f"cycle-{number // 100}", "time": number, "value": number % 7}

    def follow(folder, lines):
        append(folder / "log.jsonl", *map(sample, range(lines)))
        watcher, numbers = Watcher(Folder(str(folder)), Selection(), None), iter(range(lines, 2 * lines))
        watcher.poll()

        def grow():
            for _ in range(100):
                append(folder / "log.jsonl", sample(next(numbers)))
                assert watcher.poll()

        return grow

    with tempfile.TemporaryDirectory() as first, tempfile.TemporaryDirectory() as second:
        short, long = in_turns(follow(Path(first), 20_000), follow(Path(second), 200_000), rounds=9) * 10
    report(
        "A line appended to a log of 200,000 lines, against one of 20,000",
        f"{long / short:.2f} times as long ({long:.2f} ms, {short:.2f} ms)",
    )


def idle_folder():
    """5,000 tables of one curve each, which have all been scored."""
    with tempfile.TemporaryDirectory() as name, Programs(folder := Path(name), quiet=True) as programs:
        (folder / "in").mkdir()
        for number in range(5000):
            rows = "".join(f"c{number},{k},{(k * number) % 11}\n" for k in range(20))
            (folder / f"in/{number}.csv").write_text(f"id,time,value\n{rows}")
        daemon = programs.daemon("--watch", folder / "in", "--window", 30)
        until(lambda: daemon.metric("curves_total") == 5000 or time.sleep(1), "the scores")
        process = psutil.Process(daemon.process.pid)
        time.sleep(16)  # The daemon imports its drift detector in the background.
        report("An idle daemon that watches 5,000 files", f"{process.cpu_percent(10):.1f}% of a core")


def open_pages():
    """A daemon with a window of 2,000 and 20 ensembles works through a backlog, while 100 pages refresh."""
    live = [message for _, message in with_ensembles(20)]
    paths = ["/"] * 20 + [f"/curve?id={number % 20}" for number in range(60)] + ["/alerts", "/search?q=20"] * 10
    with tempfile.TemporaryDirectory() as name, Programs(folder := Path(name), quiet=True) as programs:
        (folder / "in").mkdir()
        past = write_lines(folder / "past.jsonl", many_storms(2000))
        write_lines(folder / "in/0.jsonl", live)
        options = "--reference", past, "--window", 2000, "--dormant-after", "never", "--poll", 0.05
        daemon = programs.daemon("--watch", folder / "in", *options)
        until(lambda: daemon.metric("curves_total") == len(live) or time.sleep(1), "the scores", 900)
        batches, storms = iter(range(1, 99)), many_storms(5000)

        def keep_open(place, done):
            """Ask every five seconds, as the page's script does, and with the headers of a browser."""
            headers = {"Accept-Encoding": "gzip"}
            pause = 5 * place / len(paths)
            while not done.wait(pause):
                request = urllib.request.Request(daemon.url + paths[place], headers=headers)
                with suppress(urllib.error.HTTPError), urllib.request.urlopen(request) as response:
                    response.read()
                    headers["If-None-Match"] = response.headers["ETag"]
                pause = 5

        def score(pages):
            number, done, before = next(batches), threading.Event(), daemon.metric("curves_total")
            readers = [threading.Thread(target=keep_open, args=(place, done)) for place in range(pages)]
            fixes = [cut(storm, 20, id=f"{number}-{k}") for k, storm in enumerate(storms)]
            write_lines(folder / f"in/{number}.jsonl", [one for fix in fixes for one in (fix, fix | GONE)])
            for reader in readers:
                reader.start()
            until(lambda: daemon.metric("curves_total") == before + 2 * len(fixes) or time.sleep(0.1), "scores", 900)
            done.set()

        quiet, read = in_turns(partial(score, 0), partial(score, len(paths)), rounds=3)
    report(
        "Scoring at a window of 2,000 with 100 pages open, against none",
        f"{read / quiet:.2f} times as long ({read:.1f} s, {quiet:.1f} s)",
    )
