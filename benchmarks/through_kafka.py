"""The way through a real broker: throughput beside `replay`, and latency beside release 2."""

import itertools
import json
import os
import signal
import subprocess
import tempfile
import threading
import time
from contextlib import closing
from pathlib import Path

import numpy as np
from bench import many_storms, report
from confluent_kafka import Consumer, Producer, TopicPartition
from releases import LAUNCHER, environment
from support.curves import write_lines
from support.kafka import Broker
from support.processes import STORMDEPTH, Programs

_TURN = 2000  # messages


def _rate(arrivals):
    """Messages a second. They come in batches, so it counts from the end of the second to that of the last but one."""
    ends = np.flatnonzero(np.diff(arrivals) > 0.02)
    first, last = ends[[1, -1]]
    return (last - first) / (arrivals[last] - arrivals[first])


class _Side:
    """A daemon on topics of its own, and a consumer of its scores."""

    def __init__(self, programs, broker, topic, options, env):
        self._broker, self.topic = broker, topic
        programs.daemon("--kafka", broker.address, "--topic", topic, *options, launcher=LAUNCHER, env=env).ready()
        settings = broker.settings(group_id="bench", isolation_level="read_committed", fetch_wait_max_ms=100)
        self._consumer = Consumer(settings)
        self._consumer.assign([TopicPartition(f"{topic}.scores", 0, 0)])

    def arrivals(self, count):
        return [self._consumer.poll(120).error() or time.perf_counter() for _ in range(count)]

    def latencies(self, storms, rate):
        """Send storms at a steady rate, and return the seconds from each to its score."""
        producer, sent = Producer(self._broker.settings(linger_ms=0)), []

        def send():
            begun = time.perf_counter()
            for number, storm in enumerate(storms):
                time.sleep(max(begun + number / rate - time.perf_counter(), 0))
                sent.append(time.perf_counter())
                producer.produce(self.topic, json.dumps(storm))
            producer.flush()

        producer.list_topics(self.topic)
        threading.Thread(target=send).start()
        return np.array(self.arrivals(len(storms))) - sent

    def close(self):
        self._consumer.close()


def _throughput(broker, side, command, storms):
    """`replay` is paused while the daemon has its turn, with the same storms in the same order."""
    turns = []
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as replay:
        for start in range(0, len(storms), _TURN):
            lines = [time.perf_counter() for _ in itertools.islice(replay.stdout, _TURN)]
            replay.send_signal(signal.SIGSTOP)
            try:
                broker.send(side.topic, storms[start : start + _TURN])
                turns.append((_rate(side.arrivals(_TURN)), _rate(lines)))
            finally:
                replay.send_signal(signal.SIGCONT)
    rates = np.array(turns[1:])  # once start-up is over
    (rate, replayed), share = np.median(rates, axis=0), np.median(rates[:, 0] / rates[:, 1])
    report("Through Kafka against `replay`, at 1,000", f"{share:.0%} ({rate:.0f} and {replayed:.0f} a second)")
    return rate


def kafka():
    storms, paced = sorted(many_storms(5 * _TURN), key=lambda storm: storm["times"][-1]), many_storms(5000)
    with tempfile.TemporaryDirectory() as name, Programs(folder := Path(name), quiet=True) as programs:
        options = "--window", "1000", "--reference", write_lines(folder / "past.jsonl", many_storms(1000))
        command = [STORMDEPTH, "replay", "--format", "jsonl", *options, write_lines(folder / "new.jsonl", storms)]
        broker = Broker(programs).start().wait()
        with closing(_Side(programs, broker, "ours", options, os.environ)) as ours:
            rate = _throughput(broker, ours, command, storms)
            with closing(_Side(programs, broker, "theirs", options, environment())) as theirs:
                turns = [
                    [side.latencies(paced[start : start + 1000], rate / 2) for side in (ours, theirs)]
                    for start in range(0, len(paced), 1000)
                ]
    by_side = np.concatenate(turns[1:], axis=1) * 1e3  # The first turn imports the drift detector.
    (middle, their_middle), (slow, their_slow) = np.percentile(by_side, [50, 99], axis=1)
    report(
        "Message to score at half that rate, 99th percentile, against release 2",
        f"{slow / their_slow:.2f} times as long ({slow:.0f} ms, {their_slow:.0f} ms; "
        f"medians {middle:.0f} ms, {their_middle:.0f} ms)",
    )
