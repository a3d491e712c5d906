"""Several sensors on one time, in messages and files."""

import json

import numpy as np
import pytest
from msgspec.structs import replace
from support.curves import Monitor
from support.cycles import FAULTS, SENSORS, cycle, message, table
from support.processes import cli, results

from stormdepth.connectors.errors import Refusal
from stormdepth.connectors.messages.codec import decode, encode
from stormdepth.connectors.readers import read_file
from stormdepth.connectors.readers.source import Hints
from stormdepth.core import elastic_distance

RULES = {"budget": 0.05, "alert_on": "none", "frozen": True}


def taught(count=60, change=lambda values: values, **rules):
    random, monitor = np.random.default_rng(0), Monitor(**RULES | rules)
    monitor.send(*(message(f"good {k}", change(cycle(random)), reference=True) for k in range(count)))
    return monitor


def test_plain_faults_in_any_one_sensor_are_found_and_the_sensor_is_named():
    random, monitor = np.random.default_rng(1), taught(150)
    right = np.zeros((len(FAULTS), len(SENSORS), 5), bool)
    for at, sensor, turn in np.ndindex(right.shape):
        score = monitor.send(message(f"{at} {sensor} {turn}", cycle(random, list(FAULTS)[at], sensor)))
        right[at, sensor, turn] = f"Unusual: Its {SENSORS[sensor]} " in (score.summary or "")
        assert right[at, sensor, turn] == bool(score.standout and score.standout.channel == SENSORS[sensor])
    assert right.mean(axis=(0, 2)).min() >= 0.9 and right.mean(axis=(1, 2)).min() >= 0.8


def test_units_do_not_matter_and_channels_are_not_turned_into_each_other():
    odd, units = cycle(np.random.default_rng(1), "bump", 3), np.array([1e-5, 1.8, 1 / 60, 1e6])
    one, other = taught().send(message("x", odd)), taught(change=lambda v: v * units).send(message("x", odd * units))
    assert (one.p_value, one.standout) == (other.p_value, other.standout)
    assert one.amplitude_depth == pytest.approx(other.amplitude_depth, rel=1e-4)
    t = np.linspace(0, 5, 50)
    f, g = np.c_[np.sin(t), np.cos(t)], np.c_[-np.cos(t), np.sin(t)]
    assert elastic_distance(f, g, "curve")[0] < 0.01 and elastic_distance(f, g, "multivariate")[0] > 1


@pytest.mark.parametrize("level", [0, 7])
def test_a_constant_channel_is_fine_until_it_moves(level):
    def held(values):
        return np.where(np.arange(4) == 1, level, values)

    random, monitor = np.random.default_rng(1), taught(change=held)
    monitor.send(*(message(k, held(cycle(random))) for k in range(100)))
    assert len(monitor.alerts) < 15 and "temperature" not in str(monitor.alerts)
    moved = held(cycle(random))
    moved[40:, 1] += 1
    assert monitor.send(message("moved", moved)).standout.channel == "temperature"


def test_scales_and_names_are_fixed_in_warm_up_and_stored():
    random, monitor = np.random.default_rng(1), taught(40, frozen=False, window=40)
    record = monitor.scorer.view("default").record
    monitor.send(*(message(k, 3 * cycle(random)) for k in range(45)))
    restarted, last = Monitor(monitor.stored, **RULES | {"frozen": False, "window": 40}), message("x", cycle(random))
    assert replace(restarted.scorer.view("default").record, run=record.run) == record
    assert record.names == SENSORS and len(record.scales) == 4
    assert restarted.send(last) == monitor.send(last)


def test_named_channels_may_come_in_any_order_but_not_be_others():
    odd = cycle(np.random.default_rng(1), "offset", 0)
    expected, monitor = taught().send(message("x", odd)), taught()
    assert monitor.send(message("x", odd[:, ::-1], channel_names=SENSORS[::-1])) == expected
    assert monitor.send(message("x", odd)) is None  # a repeat
    assert monitor.send(message("y", odd, channel_names=None)).standout == expected.standout
    assert Monitor(monitor.stored, **RULES).scorer.view("default").entries["x"].curve.channel_names == SENSORS
    with pytest.raises(Refusal, match=r"has the channels pressure, .* and this has a, b, c, d"):
        monitor.send(message("z", odd, channel_names=list("abcd")))
    with pytest.raises(Refusal, match="have 4 channels, and these have 3"):
        monitor.send(message("z", odd[:, :3], channel_names=None))


@pytest.mark.parametrize("names", [["a"], ["a", "a"], "ab", [1, 2], ["", "b"], {}])
def test_names_of_the_wrong_form_cost_a_warning(names):
    curve = decode(encode({"id": 1, "values": [[1, 2], [3, 5]], "channel_names": names}))
    assert curve.channel_names is None and curve.ignored[0].startswith("channel_names: ")


def test_one_sensors_gap_is_bridged_and_a_silent_one_is_said():
    curve = decode(encode({"id": 1, "values": [[0, 0], [5, None], None, [1, 6]]}))
    assert curve.samples.values.tolist() == [[0, 0], [5, 2], [1, 6]]
    score = Monitor().send({"id": 1, "values": [[0, None], [5, None]], "channel_names": ["a", "b"]})
    assert score.status == "too_short" and "channel b has no value" in score.summary
    for values, cause in (([[1, 2], 3], "is one number"), ([[1, 2], [3]], "has 1 channels"), ([[0] * 33], "1 to 32")):
        with pytest.raises(Refusal, match=cause):
            decode(encode({"id": 1, "values": values}))


def test_a_cycle_may_be_announced_with_no_samples_and_is_judged_as_it_grows():
    random, monitor = np.random.default_rng(0), Monitor(**RULES)
    monitor.send({"id": "first", "values": [], "final": False})
    monitor.send(*(message(k, cycle(random), reference=True) for k in range(60)))
    assert monitor.send({"id": "second", "values": [], "final": False}).status == "too_short"
    assert monitor.send(message("first", cycle(random)[:50], final=False)).status == "normal"
    score = monitor.send(message("second", cycle(random, "ringing", 2)[:70], final=False))
    assert score.status == "unusual" and "Its speed swings up to" in score.summary
    assert Monitor(monitor.stored, **RULES).members("default") == monitor.members("default")


@pytest.mark.parametrize(
    ("titles", "options", "field"),
    [
        (("flow", "temp"), [], "values"),
        (("acc_x", "acc_y"), [], "values"),
        (("x", "y"), [], "points"),
        (("Easting (m)", "Northing (m)"), [], "points"),
        (("flow", "temp"), ["curve"], "points"),
        (("x", "y"), ["multivariate"], "values"),
    ],
)
def test_a_tables_columns_are_channels_unless_they_are_coordinates(tmp_path, titles, options, field):
    (tmp_path / "a.csv").write_text(table({"a": [[1, 2], [3, 5], [4, 4]]}, titles))
    (item,) = read_file(tmp_path / "a.csv", Hints(*options))
    sent = json.loads(encode(item.message))
    assert sent[field] == [[1, 2], [3, 5], [4, 4]]
    assert sent.get("channel_names") == (list(titles) if field == "values" else None)


def test_a_group_that_is_a_curve_takes_such_a_table_as_before(tmp_path):
    random = np.random.default_rng(0)
    (tmp_path / "a.csv").write_text(table({k: cycle(random)[::4] for k in range(8)}))
    old, new = (
        [json.loads(encode(i.message)) for i in read_file(tmp_path / "a.csv", h)] for h in (Hints("curve"), None)
    )
    new[6]["values"][3][1] = old[6]["points"][3][1] = None
    before, upgraded = Monitor(warm_up=3), Monitor(warm_up=3)
    before.send(*old)
    upgraded.send(*old[:5])
    upgraded.send(*new)
    assert upgraded.scores == before.scores and before.scores[-1]["p_value"]
    assert Monitor(upgraded.stored, warm_up=3).scorer.view("default").geometry.name == "curve"


@pytest.mark.parametrize("axes", [(0, 1, 2), (0, 2, 1)])
@pytest.mark.process
def test_an_array_of_channels(tmp_path, axes):
    random = np.random.default_rng(0)
    cycles = np.array([cycle(random, "offset" if k == 7 else None, 2)[:80] for k in range(40)])
    np.save(tmp_path / "a.npy", cycles.transpose(axes))
    scores = results("scan", tmp_path / "a.npy", "--geometry", "multivariate", "--budget", 0.03, "--alert-on", "none")
    assert [(one["id"], one["standout"]) for one in scores if one["findings"]] == [
        ("a:7", {"side": "level", "channel": 2})
    ]
    assert "give --geometry multivariate" in cli("scan", tmp_path / "a.npy").stderr
