import json

import numpy as np
import pytest
from support.curves import path, track

from stormdepth.connectors.errors import Refusal
from stormdepth.connectors.messages.codec import decode
from stormdepth.core.times import to_seconds


def curve(**fields):
    return decode(json.dumps({"id": "a"} | fields).encode())


@pytest.mark.parametrize(
    ("raw", "reason", "cause"),
    [
        (b"", "malformed", "stops before it is complete"),
        (b'{"id": "\xff", "values": []}', "malformed", "not UTF-8, at byte 8"),
        (b'{"id": "a", "values": [1, NaN]}', "malformed", "send null"),
        (b'{"id": "a", "values": [1, 1e308]}', "invalid", "at most 1e\\+50"),
        (b'{"id": "a", "values": [1, 1e999]}', "invalid", "out of range"),
        (b'{"id": "a", "values": [1, "x"]}', "invalid", r"values\[1\]"),
        (b'{"id": "a", "values": [1, true]}', "invalid", r"values\[1\]"),
        (b'{"values": [1]}', "invalid", "id"),
        (b'{"id": "", "values": [1]}', "invalid", "id is empty"),
        (b"[1]", "invalid", "object"),
        (b'{"id": "a"}', "invalid", "none of them"),
        (b'{"id": "a", "values": [1], "points": [[1, 2]]}', "invalid", "values and points"),
        (b'{"id": "a", "lat": [1, 2], "lon": [1]}', "invalid", "lat has 2"),
        (b'{"id": "a", "lat": [91], "lon": [1]}', "invalid", "latitude 91"),
        (b'{"id": "a", "points": [[1, 2], [1, 2, 3]]}', "invalid", r"points\[1\] has 3"),
        (b'{"id": "a", "values": [1, 2], "times": [2, 1]}', "invalid", r"times\[1\] is not after"),
        (b'{"id": "a", "values": [1, 2], "times": [1]}', "invalid", "1 times for 2"),
        (b'{"id": "a", "values": [1, 2], "times": ["2020-01-01", 5]}', "invalid", "ISO 8601"),
        (b'{"id": "a", "values": [1], "deleted": true}', "invalid", "a deletion has no geometry"),
        (b'{"id": "a", "values": [1], "reference": true, "final": false}', "invalid", "cannot be live"),
        pytest.param(b'{"id": "a", "x": ' + b"[" * 99_999 + b"}", "too_large", "nested", id="nesting"),
        pytest.param(b" " * 1_000_001, "too_large", "limit is 1,000,000", id="size"),
        pytest.param(b'{"id": "a", "values": [' + b"1," * 100_000 + b"1]}", "too_large", "100,000", id="samples"),
        pytest.param(b'{"id": "a", "points": [[' + b"1," * 32 + b"1]]}", "too_large", "2 to 32", id="dimensions"),
        pytest.param(b'{"id": "' + b"a" * 257 + b'", "values": []}', "too_large", "limit is 256", id="label"),
    ],
)
def test_a_bad_message_is_refused_with_its_cause(raw, reason, cause):
    with pytest.raises(Refusal, match=cause) as refusal:
        decode(raw)
    assert refusal.value.reason == reason


def test_defaults_nulls_and_unknown_fields():
    read = curve(values=[1, None, 3], wind={"a": [1]}, name="[" * 100, group=None)
    assert (read.group, read.final, read.last_time) == ("default", True, None)
    assert (read.samples.values.tolist(), read.samples.times.tolist()) == ([[1], [3]], [0, 2])


def test_times_are_utc_unless_they_say_otherwise():
    assert (
        curve(values=[1, 2], times=["1851-06-25T06:00", "1851-06-25T06:30:15-05:00"]).last_time
        == "1851-06-25T11:30:15Z"
    )


@pytest.mark.parametrize("at", [0, 12, 29])
@pytest.mark.parametrize("slip", [(0.1, 1), (-1, 1), (1, -1), (1, 0.1)], ids=str)
def test_a_lone_impossible_fix_is_left_out(at, slip):
    fixes = path(np.random.default_rng(0))
    wrong = fixes.copy()
    wrong[at] *= slip
    read = curve(**track("a", wrong))
    assert [read.time(time) for time in read.strays] == [track("a", fixes)["times"][at]]
    assert (read.samples.values == np.delete(fixes, at, axis=0)).all()


def test_an_aircraft_keeps_its_fixes():
    zigzag = np.column_stack([20.0 * (np.arange(10) % 2), np.arange(10.0)])
    assert not curve(**track("a", zigzag)).strays


@pytest.mark.parametrize(
    "junk",
    [
        b"7",
        b'"x"',
        b"[[1]]",
        b'{"wind": 5}',
        b'{"wind": [1e999, 1]}',
        b'{"wind": [1]}',
        b'{"stage": [1, 2]}',
        b'{"stage": ["HU", "TS"]}',
        b'{"wind": ["\\u00e9", true]}',
    ],
)
def test_channels_of_the_wrong_form_never_get_a_message_refused(junk):
    read = decode(b'{"id": "a", "lat": [1, 2], "lon": [3, 4], "channels": ' + junk + b"}")
    assert read.channels is None and read.ignored[0].startswith("channels")


@pytest.mark.parametrize(
    "times",
    [
        ["2020-01-01T00:00Z", "2020-01-01T06:00:00.25+01:00", "2020-01-02T00:00-05:00"],
        ["1851-06-25", "1851-06-25T06:00", "1851-06-25 12:00:00.000001"],
        ["2020-01-01T00:00", "2020-01-01T06:00Z", "2020-01-02"],
        ["2020-01-01T00:00+02:00", "2020-01-01T06:00", "2020-01-02T00:00Z"],
    ],
)
def test_times_are_read_alike_together_and_alone(times):
    assert curve(values=[1, 2, 3], times=times).samples.times.tolist() == [to_seconds(time) for time in times]


def test_channels_stay_with_their_fixes_and_one_bad_list_costs_only_itself():
    storm = track("a", path(np.random.default_rng(0), 8), channels={"wind": list(range(8)), "stage": [], "other": 1})
    storm["lat"][1], storm["lat"][5] = None, -storm["lat"][5]
    read = curve(**storm)
    assert read.channels.wind.tolist() == [0, 2, 3, 4, 6, 7]
    assert read.ignored == ("channels.stage: it has 0 entries for 8 samples",)
