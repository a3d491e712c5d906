"""Whatever dies, and whenever, the results are those of an undisturbed run."""

import random
import re
import signal
import time
from collections import Counter
from contextlib import closing
from functools import partial
from itertools import zip_longest

import numpy as np
import pytest
from support.curves import Monitor, by_group, ended, mixed, samples, stream, undisturbed, wave, write_lines
from support.feeds import Writer, number_of
from support.kafka import Broker, three_brokers
from support.processes import STORMDEPTH, get, until
from support.stores import stored_results

from stormdepth.connectors.storage.sqlite import Store
from stormdepth.monitor.policy.settings import Rules, Settings

QUICK = "--session-timeout", 2, "--window", 100
FINDINGS = {"shape", "motion", "intensity", "outlook", "stall", "strength"}
NEVER = "--dormant-after", "never"


def parts(messages, count):
    size = len(messages) // count
    return [messages[start : start + size] for start in range(0, len(messages), size)]


def send(broker, topic, messages):
    broker.send(topic, messages, key=lambda message: message["group"], partitioner="murmur2_random")


def calm(messages):
    expected = undisturbed(messages, window=100)
    assert len(expected.scores) == len(messages) and len(expected.alerts) > 10
    assert {finding for alert in expected.alerts for finding in alert["findings"]} == FINDINGS
    return expected


def assert_undisturbed(broker, topic, expected):
    assert by_group(broker.read(f"{topic}.scores", len(expected.scores))) == by_group(expected.scores)
    assert by_group(broker.read(f"{topic}.alerts", len(expected.alerts))) == by_group(expected.alerts)
    assert broker.read(f"{topic}.rejected") == []


class Season:
    """Storms with forecasts, whole curves, and single samples for a frozen group that is reset halfway."""

    def __init__(self, folder, count, kills):
        dice = np.random.default_rng(0)
        past = [{"id": k, "group": "pumps", "values": wave(dice, 8).tolist(), "reference": True} for k in range(150)]
        (folder / "c.toml").write_text("[groups.pumps]\nfrozen = true\nwindow = 100")
        self.options = "--config", folder / "c.toml", "--reference", write_lines(folder / "past.jsonl", past), *QUICK
        self.expected = Monitor(settings=Settings(Rules(100), {"pumps": Rules(100, frozen=True)}))
        self.expected.send(*past)
        self.parts, self.reset_at = [], kills // 2
        for turn, others in enumerate(parts(mixed(count * 4 // 5), kills)):
            sensors = []
            for k in range(len(others) // 40):
                cycle = {"id": k + 100 * turn, "group": "pumps", "values": (wave(dice, 8) * (1 if k else 9)).tolist()}
                sensors += [*(samples(cycle)[at] for at in (0, 1, 2, 4, 3, 3, 5, 6, 7)), ended(cycle)]
            if turn == self.reset_at:
                self.scored_before_the_reset = len(self.expected.scores)
                self.expected.reset("pumps")
                self.expected.send(*past)
            self.parts.append(
                [one for row in zip_longest(sensors, *(others[k::4] for k in range(4))) for one in row if one]
            )
            self.expected.send(*self.parts[-1])
        alerts = self.expected.alerts
        lasting = {"degradation"} if kills >= 20 else set()  # Each part has one faulty cycle, and a run takes ten.
        assert {finding for alert in alerts for finding in alert["findings"]} == FINDINGS | lasting
        assert sum(alert["summary"] == "Note: Its group was reset." for alert in alerts) >= self.reset_at

    def with_kills(self, start, feed, reset):
        """Most kills fall within the moments that a part takes to score and commit, and the rest within a restore."""
        dice = random.Random(0)

        def kill(daemon):
            time.sleep(dice.uniform(0, 0.15))
            daemon.kill()
            assert "Traceback" not in daemon.log

        for turn, part in enumerate(self.parts):
            daemon = start()
            if turn == self.reset_at:
                reset(daemon.ready())
                kill(daemon)
                daemon = start()
            if dice.random() < 0.2:
                feed(part)
                until(lambda one=daemon: re.search("restoring|ready", get(one.url + "/-/ready")[1]), "a restore")
            else:
                daemon.ready()
                feed(part)
            kill(daemon)
        return start().ready()


@pytest.fixture
def size(long):
    return (5000, 50) if long else (1000, 4)


def test_kills_on_kafka(programs, broker, topic, size, tmp_path):
    season, on = Season(tmp_path, *size), ("--kafka", broker.address, "--topic", topic)
    broker.create(topic, partitions=2)

    def reset(_):
        broker.read(f"{topic}.scores", season.scored_before_the_reset)
        programs.start(STORMDEPTH, "reset", "pumps", *on, "--yes")
        until(lambda: any(record.headers() for record in broker.records(topic)), "the reset to be sent")

    season.with_kills(partial(programs.daemon, *on, *season.options), partial(send, broker, topic), reset)
    assert_undisturbed(broker, topic, season.expected)
    aborted = len(broker.records(f"{topic}.scores", "read_uncommitted")) - len(season.expected.scores)
    print(f"\n{size[1] + 1} kills: {aborted} scores were written in transactions that the kills aborted")


def test_kills_on_sqlite(programs, tmp_path, size):
    season, state = Season(tmp_path, *size), tmp_path / "state"
    (tmp_path / "in").mkdir()

    def start():
        return programs.daemon("--watch", tmp_path / "in", "--state", state, "--poll", 0.01, *NEVER, *season.options)

    def feed(part):
        write_lines(tmp_path / f"in/{season.parts.index(part):03}.jsonl", part)

    def reset(daemon):
        until(lambda: len(stored_results(state)) >= season.scored_before_the_reset, "the scores so far")
        command = programs.start(STORMDEPTH, "reset", "pumps", "--state", state, "--yes")
        with closing(Store(state)) as store:
            until(lambda: store.requests() or "has been reset" in daemon.log, lambda: command.log)

    last, expected = season.with_kills(start, feed, reset), season.expected
    until(lambda: len(stored_results(state)) >= len(expected.scores), "all the scores")
    last.stop()
    assert (stored_results(state), stored_results(state, "alerts")) == (expected.scores, expected.alerts)
    assert stored_results(state, "rejected") == []


@pytest.mark.services
def test_a_broker_that_is_down_at_the_start_and_dies_later(programs, topic, size, long):
    broker, messages = Broker(programs), mixed(size[0])
    options = "--kafka", broker.address, "--topic", topic, *QUICK
    daemon, first, second = programs.daemon(*options), *parts(messages, 2)
    until(lambda: daemon.metric("source_up") == 0, "the outage to show")
    assert (daemon.status("/-/ready"), daemon.status("/-/healthy")) == (503, 200)
    broker.start().wait()
    daemon.ready()
    send(broker, topic, first)
    until(lambda: daemon.metric("curves_total"), "a first commit")
    broker.program.kill()
    until(lambda: daemon.metric("source_up") == 0, "the outage to show")
    time.sleep(180 * long)
    assert (daemon.status("/-/ready"), daemon.status("/-/healthy")) == (503, 200)
    assert daemon.log.count("Waiting for it") == 2
    broker.start().wait()
    send(broker, topic, second)
    assert_undisturbed(broker, topic, calm(messages))
    send(broker, topic, stream(3000, seed=1))
    broker.program.kill()
    daemon.stop(seconds=28)  # in mid-transaction, so it must not wait out the 30 s that a call to Kafka is given


@pytest.mark.long
@pytest.mark.services
def test_the_loss_of_one_broker_of_three(programs, topic, size):
    brokers, messages = three_brokers(programs), mixed(size[0])
    brokers[0].create(f"{topic}.alerts", 3, copies=3)  # as release 1 left it
    daemon = programs.daemon("--kafka", brokers[0].servers, "--topic", topic, "--partitions", 3, *QUICK).ready()
    names = [topic + suffix for suffix in ("", ".scores", ".alerts", ".rejected", ".routed", ".state")]
    until(lambda: [brokers[0].config(name)["min.insync.replicas"] for name in names] == ["2"] * 6, "the settings")
    assert brokers[0].config(f"{topic}.routed")["retention.ms"] == "-1"
    first, second = parts(messages, 2)
    send(brokers[0], topic, first)
    until(lambda: daemon.metric("curves_total"), "a first commit")
    brokers[1].program.kill()
    send(brokers[0], topic, second)
    assert_undisturbed(brokers[0], topic, calm(messages))
    daemon.stop()


@pytest.mark.parametrize("fate", ["killed", "frozen"])
def test_two_daemons_on_four_partitions(programs, broker, topic, size, fate):
    messages = mixed(size[0], groups=12)
    broker.create(topic, partitions=4)
    unlucky, other = (programs.daemon("--kafka", broker.address, "--topic", topic, *QUICK) for _ in range(2))

    def share(daemon):
        return daemon.log.count("Taking partition") - daemon.log.count("Giving up partition")

    until(lambda: share(unlucky.ready()) == share(other.ready()) == 2, "equal shares")
    first, second, third, last = parts(messages, 4)
    send(broker, topic, first + second)
    until(lambda: unlucky.metric("scoring_seconds_count"), "work to begin")
    unlucky.process.send_signal(signal.SIGKILL if fate == "killed" else signal.SIGSTOP)
    send(broker, topic, third)
    broker.read(f"{topic}.scores", 3 * len(third))
    assert share(other) == 4
    unlucky.process.send_signal(signal.SIGCONT)
    send(broker, topic, last)
    if fate == "frozen":
        until(lambda: unlucky.ready() and share(other) == 2, "the sleeper to rejoin")
        until(lambda: unlucky.metric("consumer_lag_messages") == other.metric("consumer_lag_messages") == 0, "no lag")
    assert_undisturbed(broker, topic, calm(messages))


def test_files_that_change_at_random_between_kills_have_each_line_scored_or_rejected_once(programs, tmp_path, long):
    (tmp_path / "in").mkdir()
    dice, state, required = random.Random(0), tmp_path / "state", set()
    writer = Writer(tmp_path / "in", dice)

    def handled():
        rejected = [rejection["excerpt"] for rejection in stored_results(state, "rejected")]
        return Counter(map(number_of, stored_results(state) + rejected))

    for _ in range(40 if long else 4):
        daemon = programs.daemon("--watch", tmp_path / "in", "--state", state, "--poll", 0.01, "--window", 20).ready()
        for _ in range(25):
            writer.change()
            if dice.random() < 0.5:
                required |= writer.readable()
                until(lambda some=required: some <= handled().keys(), lambda one=daemon: one.log)
        time.sleep(dice.uniform(0, 0.05))
        daemon.kill()
        assert "Traceback" not in daemon.log
        writer.change()
    assert len(required) > 300 and set(handled().values()) == {1}
