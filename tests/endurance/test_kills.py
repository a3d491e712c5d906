"""Whatever dies, and whenever, the results are those of an undisturbed run."""

import random
import signal
import time
from functools import partial

import pytest
from support.curves import by_group, mixed, stream, undisturbed, write_lines
from support.kafka import Broker, three_brokers
from support.processes import get, until
from support.stores import stored_results

QUICK = "--session-timeout", 2, "--window", 100
FINDINGS = {"shape", "motion", "intensity", "outlook"}
NEVER = "--dormant-after", "never"


def parts(messages, count):
    size = len(messages) // count
    return [messages[start : start + size] for start in range(0, len(messages), size)]


def send(broker, topic, messages):
    broker.send(topic, messages, key=lambda message: message["group"], partitioner="murmur2_random")


def assert_undisturbed(broker, topic, messages):
    expected = undisturbed(messages, window=100)
    assert len(expected.scores) == len(messages) and len(expected.alerts) > 10
    assert {finding for alert in expected.alerts for finding in alert["findings"]} == FINDINGS
    assert by_group(broker.read(f"{topic}.scores", len(messages))) == by_group(expected.scores)
    assert by_group(broker.read(f"{topic}.alerts", len(expected.alerts))) == by_group(expected.alerts)
    assert broker.read(f"{topic}.rejected") == []


def kill_at_random(start, feed, messages, kills):
    """Most kills fall within the moments that a part takes to score and commit, and the rest within a restore."""
    dice = random.Random(0)
    for part in parts(messages, kills):
        daemon = start()
        if dice.random() < 0.2:
            feed(part)
            until(
                lambda daemon=daemon: any(word in get(daemon.url + "/-/ready")[1] for word in ("restoring", "ready")),
                "a restore",
            )
        else:
            daemon.ready()
            feed(part)
        time.sleep(dice.uniform(0, 0.15))
        daemon.kill()
        assert "Traceback" not in daemon.log
    return start().ready()


@pytest.fixture
def size(long):
    return (5000, 50) if long else (1000, 5)


def test_kills_on_kafka(programs, broker, topic, size):
    messages = mixed(size[0])
    broker.create(topic, partitions=2)
    start = partial(programs.daemon, "--kafka", broker.address, "--topic", topic, *QUICK)
    kill_at_random(start, lambda part: send(broker, topic, part), messages, size[1])
    assert_undisturbed(broker, topic, messages)
    written = len(broker.records(f"{topic}.scores", "read_uncommitted"))
    print(f"\n{size[1]} kills: {written - len(messages)} scores were written in transactions that the kills aborted")


def test_kills_on_sqlite(programs, tmp_path, size):
    messages, state = mixed(size[0]), tmp_path / "state"
    (tmp_path / "in").mkdir()

    def start():
        return programs.daemon("--watch", tmp_path / "in", "--state", state, "--poll", 0.01, *NEVER, *QUICK)

    def feed(part):
        write_lines(tmp_path / f"in/{messages.index(part[0]):06}.jsonl", part)

    last, expected = kill_at_random(start, feed, messages, size[1]), undisturbed(messages, window=100)
    assert {finding for alert in expected.alerts for finding in alert["findings"]} == FINDINGS
    until(lambda: len(stored_results(state)) >= len(messages), "all the scores")
    last.stop()
    assert (stored_results(state), stored_results(state, "alerts")) == (expected.scores, expected.alerts)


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
    assert_undisturbed(broker, topic, messages)
    send(broker, topic, stream(3000, seed=1))
    broker.program.kill()
    daemon.stop()  # within 10 s, and in mid-transaction


def test_the_loss_of_one_broker_of_three(programs, topic, size):
    brokers, messages = three_brokers(programs), mixed(size[0])
    daemon = programs.daemon("--kafka", brokers[0].servers, "--topic", topic, "--partitions", 3, *QUICK).ready()
    first, second = parts(messages, 2)
    send(brokers[0], topic, first)
    until(lambda: daemon.metric("curves_total"), "a first commit")
    brokers[1].program.kill()
    send(brokers[0], topic, second)
    assert_undisturbed(brokers[0], topic, messages)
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
        until(lambda: share(other) == 2 and unlucky.ready(), "the sleeper to rejoin")
        until(lambda: unlucky.metric("consumer_lag_messages") == other.metric("consumer_lag_messages") == 0, "no lag")
    assert_undisturbed(broker, topic, messages)
