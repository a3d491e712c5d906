"""Damage costs only what it touches, and the loss is reported.

A damaged file gives its undamaged curves and a warning with the line of the damage, or a refusal with the file's name
and a cause. A damaged message gives a sound score or a refusal. Neither hangs, nor takes much memory.
"""

import gzip
import json
import logging
import random
import re
import resource
import signal
import warnings
from collections import Counter
from contextlib import contextmanager
from typing import NamedTuple

import msgspec
import numpy as np
import psutil
import pytest
from support.curves import Monitor, forecast, history, member, plain_storm, season, undisturbed
from support.files import CSV, DECK, FORMS, HURDAT, LAT, LON, TIMES, a_deck, saved
from support.formats import AGENCIES, CMA, JMA, STORM, TEMPEST, TRACK
from support.processes import PATIENCE

from stormdepth.connectors.errors import Refusal, Unusable
from stormdepth.connectors.feeds.playback import Selection, Unrolled
from stormdepth.connectors.messages.codec import decode, encode
from stormdepth.connectors.messages.forecasts import read_forecast
from stormdepth.connectors.outputs.prometheus import REASONS
from stormdepth.connectors.readers import read_source
from stormdepth.connectors.readers.source import Hints, Source
from stormdepth.connectors.readers.tables.sheets import child_process
from stormdepth.core.model import STAGES, Score
from stormdepth.core.times import to_iso
from stormdepth.monitor.page import pages
from stormdepth.monitor.page.curve_page import curve_page
from stormdepth.monitor.scoring.on_demand import OnDemandScores
from stormdepth.monitor.telemetry.snapshots import Snapshots

BINARY = {form: AGENCIES[form][0] for form in ("Parquet", "Excel", "netCDF")}
_FORMS = [*FORMS.values(), *(content for form, (content, _) in AGENCIES.items() if form not in BINARY), STORM]
FILES = [form.encode() if isinstance(form, str) else form for form in _FORMS] + [
    b"machine,cycle,time,sensor,value\n"
    + b"".join(b"m,%d,0:0%d,%c,1\n" % (k // 6, k % 3, 97 + k % 2) for k in range(12)),
    b"t,run1,run2\n0,1,2\n1,2,3\n2,5,1\n",
    b"id,variable,value\na,t0,1\nb,t0,2\na,t1,3\nb,t1,1\na,t2,0\nb,t2,4\n",
    b"name,year,month,day,lat,lon\n,51,2,29,10,5\n,51,2,30,11,5\nONE,51,3,1,12,5\n",
    b"Date,1 Mo,3 Mo,1 Yr\n4/30/19,2.43,2.44,2.39\n4/29/19,2.45,,2.42\n",
    b",0,1,2\n0,1.5,2,-3\n1,4,,6000\n",
    b"id,2020-01-01,2020-01-02\na,1,2\nb,3,4\n",
    b"id,t,x,y\na,0,0,0\na,1,1,0\nb,0,1,2\nb,1,1,3\n",
    saved(np.ones((2, 5, 2))),
    b"id,time,lat,lon,status,wind (m/s),pres\na,2020-08-01,10,-40,TS,20,1000\na,2020-08-02,11,-41,EX,30 kt,990\n",
    a_deck(forecast(plain_storm(), 17, member("OFCL", plain_storm(), 17), member("AP01", plain_storm(), 18))).encode(),
]
OPTIONS = [
    {"cut": "1d"},
    {"cut": "2"},
    {"id": "1,2"},
    {"id": "header"},
    {"time": "row"},
    {"time": "2,3"},
    {"values": "2-"},
    {"ignore": "1-2"},
]
SCRAPS = [
    b"",
    b",",
    b"\n",
    b'"',
    b"\0",
    b"\xff",
    b"-",
    b";",
    b"[",
    b"{",
    b"NaN",
    b"1e999",
    b"9" * 30,
    b"0000",
    b"9999",
    "²".encode(),
    b" " * 3000,
    b"1," * 3000,
]
EXTREMES = [0, 1, 90, -90, 180, 360, 1e50, -1e50, 1e-160, 5e-324, 1e308]


def damaged(dice, data):
    for _ in range(dice.randint(1, 4)):
        at, scrap = dice.randint(0, len(data)), dice.choice(SCRAPS) if dice.random() < 0.7 else dice.randbytes(2)
        data = data[:at] + scrap + data[at + dice.choice([0, 0, 1, 4, 40, len(data)]) :]
    return data


@contextmanager
def capped(seconds=120, megabytes=1500):
    """Guard against a hang or a blow-up. The seconds are processor time, and far above what any case needs."""

    def too_slow(*_):
        pytest.fail("over the cap on time")

    before = resource.getrlimit(resource.RLIMIT_AS)
    handler = signal.signal(signal.SIGPROF, too_slow)
    resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + (megabytes << 20), before[1]))
    signal.setitimer(signal.ITIMER_PROF, seconds)
    try:
        with warnings.catch_warnings(action="error", category=RuntimeWarning):
            yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, handler)
        resource.setrlimit(resource.RLIMIT_AS, before)


@contextmanager
def logged_warnings():
    """Collect the text of the project's warnings, and keep them out of pytest's own log."""
    texts = []
    handler = logging.Handler(logging.WARNING)
    handler.emit = lambda record: texts.append(record.getMessage())
    logger = logging.getLogger("stormdepth")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(logger, "handlers", [handler])
        patch.setattr(logger, "propagate", False)
        yield texts


class Outcome(NamedTuple):
    """What came of reading a file."""

    messages: list[dict]
    warnings: list[str]
    refusal: str = ""

    @property
    def reported_lines(self):
        lines = (re.match(r"file:(\d+): ", text) for text in [*self.warnings, self.refusal])
        return {int(line[1]) for line in lines if line}


def assert_names_the_file_and_a_cause(text, data):
    place = re.match(r"file(?::(\d+))?: (.*)", text, re.DOTALL)
    assert place and len(re.findall("[a-z]{2,}", place[2])) >= 3, text
    is_plain_text = data.isascii() and b"\0" not in data
    if place[1] and is_plain_text:
        assert 1 <= int(place[1]) <= len(data.splitlines()) + 1, text


def read_or_refuse(data, **hints):
    """Read a file, and check what holds for any file: each message is valid, and each complaint names the file."""
    with capped(), logged_warnings() as texts:
        try:
            items = Selection(since=1).apply(read_source(Source("file", data, Hints(forecasts=True, **hints))))
        except Unusable as refusal:
            assert_names_the_file_and_a_cause(str(refusal), data)
            return Outcome([], texts, str(refusal))
        for cycles in (item.cycles for item in items if item.cycles):
            faults = []
            read_forecast(cycles.forecast(cycles.times[0], cycles.times[0]), True, faults)
            assert not faults
        items = [item for item in items if not item.cycles]
        for item in Unrolled(items[:3]) if len(data) < 3000 else items:
            decode(encode(item.message))
    for text in texts:
        assert_names_the_file_and_a_cause(text, data)
    return Outcome([json.loads(encode(item.message)) for item in items], texts)


@pytest.mark.slow
def test_damaged_files(long):
    dice = random.Random(0)
    tally = Counter()
    count = 40_000 if long else 1200
    for _ in range(count):
        data = damaged(dice, dice.choice(FILES))
        hints = dice.choice(OPTIONS) if dice.random() < 0.2 else {}
        outcome = read_or_refuse(data, **hints)
        if dice.random() < 0.1 and data[:2] != b"\x1f\x8b":
            assert read_or_refuse(gzip.compress(data), **hints) == outcome, data
        tally.update(refused=bool(outcome.refusal), read=bool(outcome.messages), warned=bool(outcome.warnings))
    assert min(tally.values()) > 0.15 * count, tally


def three_storms(text, header_lines, *renamings):
    """Return the lines of a file with one storm, followed by two copies of that storm under other ids and names."""
    lines = text.splitlines()
    storm = "\n".join(lines[header_lines:])
    for number in (1, 2):
        copy = storm.replace("MINA", f"MIN{'EO'[number - 1]}").replace("Mina", f"Min{'eo'[number - 1]}")
        for old, *new in renamings:
            copy = copy.replace(old, new[number - 1])
        lines += copy.splitlines()
    return lines


_ATCF_IDS = ("AL072021", "AL082021", "AL092021")
# In each of these files, every storm has the fixes of `support.files`, one to a line.
STORM_FILES = {
    "HURDAT2": three_storms(HURDAT, 0, _ATCF_IDS),
    "b-deck": three_storms(DECK, 0, ("AL, 07", "AL, 08", "AL, 09")),
    "CSV": three_storms(CSV, 1, _ATCF_IDS),
    "JMA": three_storms(JMA, 0, ("2107", "2108", "2109"), ("0009", "0010", "0011")),
    "CMA": three_storms(CMA, 0, ("2107", "2108", "2109"), ("0009", "0010", "0011")),
    "TempestExtremes": three_storms(TEMPEST, 0),
    "TRACK": three_storms(
        TRACK.replace("TRACK_NUM 1", "TRACK_NUM 3"), 3, ("TRACK_ID  9", "TRACK_ID  10", "TRACK_ID  11")
    ),
}
FIXES = list(zip(TIMES, LAT, LON, strict=True))
# Each of these takes a line and the text of the latitude in it.
SPOILERS = {
    "a letter in the latitude": lambda line, lat: line.replace(lat, f"{lat[0]}x{lat[2:]}"),
    "a stray byte in the latitude": lambda line, lat: line.replace(lat, f"{lat[0]}\xff{lat[2:]}"),
    "a latitude beyond the pole": lambda line, lat: line.replace(lat, f"99{lat[2:]}"),
    "the line cut short": lambda line, lat: line[: line.index(lat) + 1],
    "the line overwritten": lambda line, lat: "?" * len(line),
}


def fixes_in(message):
    fixes = zip(message["times"], message["lat"], message["lon"], strict=True)
    return [(time, lat, round(lon, 6)) for time, lat, lon in fixes if lat is not None and lon is not None]


def as_file(lines, replaced=()):
    """Join lines into a file. `replaced` gives other text for some lines, by index."""
    lines = (dict(enumerate(lines)) | dict(replaced)).values()
    return "".join(f"{line}\n" for line in lines).encode("latin-1")


def line_of_fix(lines, storm, fix):
    """Return the index of the line that has a storm's fix, and the latitude as that line writes it."""
    pattern = re.compile(rf"(?<![\d.]){int(LAT[fix])}\.?{round(LAT[fix] % 1 * 10)}0*(?![\d.])")
    matches = [(index, match[0]) for index, line in enumerate(lines) if (match := pattern.search(line))]
    assert len(matches) == 3
    return matches[storm]


@pytest.mark.parametrize("spoiler", SPOILERS)
@pytest.mark.parametrize("form", STORM_FILES)
def test_a_spoilt_fix_costs_only_itself_and_its_line_is_reported(form, spoiler):
    lines = STORM_FILES[form]
    whole = read_or_refuse(as_file(lines))
    assert [fixes_in(message) for message in whole.messages] == [FIXES] * 3 and not whole.warnings
    for storm, fix in [(0, 2), (1, 0), (1, 3), (2, 5)]:
        index, latitude = line_of_fix(lines, storm, fix)
        outcome = read_or_refuse(as_file(lines, {index: SPOILERS[spoiler](lines[index], latitude)}))
        expected = [FIXES] * 3
        expected[storm] = FIXES[:fix] + FIXES[fix + 1 :]
        assert [fixes_in(message) for message in outcome.messages] == expected, (storm, fix, outcome)
        assert [message["id"] for message in outcome.messages] == [message["id"] for message in whole.messages]
        assert index + 1 in outcome.reported_lines, outcome.warnings


def test_a_row_of_track_that_has_only_its_further_fields_is_reported():
    lines = STORM_FILES["TRACK"]
    index, _ = line_of_fix(lines, 1, 2)
    outcome = read_or_refuse(as_file(lines, {index: lines[index][lines[index].index("&") :]}))
    assert [len(fixes_in(message)) for message in outcome.messages] == [6, 5, 6]
    assert outcome.reported_lines == {index + 1}


@pytest.mark.parametrize("form", STORM_FILES)
def test_any_damage_within_one_fix_spares_the_others_and_a_lost_fix_is_reported(form, long):
    """Damage can turn a number into another valid number, so the damaged line may also give a different fix."""
    dice = random.Random(0)
    lines = STORM_FILES[form]
    whole = read_or_refuse(as_file(lines)).messages
    reported = 0
    for _ in range(2000 if long else 100):
        fix = dice.randint(1, 4)
        index, _ = line_of_fix(lines, 1, fix)
        line = damaged(dice, lines[index].encode()).decode("latin-1").replace("\n", "").replace("\r", "")
        outcome = read_or_refuse(as_file(lines, {index: line}))
        by_id = {message["id"]: message for message in outcome.messages}
        # TempestExtremes gives its columns no titles, so one row with shifted cells can cost every storm its winds.
        unchecked = {"channels": None} if form == "TempestExtremes" else {}
        for storm in (whole[0], whole[2]):
            assert by_id.get(storm["id"], {}) | unchecked == storm | unchecked, (line, outcome)
        assert set(FIXES) - set(fixes_in(by_id[whole[1]["id"]])) <= {FIXES[fix]}, (line, outcome)
        is_blank = not line.strip(' \t\0,"')  # A row of empty cells, quoted or not, has nothing to report.
        if sum(len(fixes_in(message)) for message in outcome.messages) < 3 * len(FIXES) and not is_blank:
            assert index + 1 in outcome.reported_lines, (line, outcome)
            reported += 1
    assert reported > 20


def test_a_damaged_line_of_json_costs_only_its_curve_and_is_reported(long):
    dice = random.Random(0)
    curves = [{"id": f"c{number}", "values": [number + 0.5, -1.25, 3.0]} for number in range(4)]
    lost = 0
    for _ in range(4000 if long else 200):
        lines = [json.dumps(curve).encode() for curve in curves]
        index = dice.randrange(1, len(lines))
        lines[index] = damaged(dice, lines[index]).replace(b"\n", b"").replace(b"\r", b"")
        outcome = read_or_refuse(b"\n".join(lines) + b"\n")
        others = curves[:index] + curves[index + 1 :]
        assert [message for message in outcome.messages if message in others] == others, (lines, outcome)
        if len(outcome.messages) < len(curves) and lines[index].strip(b" \0,"):
            assert outcome.reported_lines == {index + 1}, (lines, outcome)
            lost += 1
    assert lost > 100


@pytest.mark.parametrize("cell", ["1x5", "2..5", "1e999", "\xff"])
def test_a_spoilt_cell_of_a_wide_table_costs_only_its_value_and_is_reported(cell):
    rows = [[f"run{row}", *(f"{row + column / 4}" for column in range(5))] for row in range(8)]
    expected = [[float(value) for value in row[1:]] for row in rows]
    rows[3][3] = cell
    expected[3][2] = None
    outcome = read_or_refuse(as_file(["id,t0,t1,t2,t3,t4", *map(",".join, rows)]))
    assert [message["values"] for message in outcome.messages] == expected
    assert outcome.reported_lines == {5}


def test_a_gzip_file_that_is_cut_short_or_altered_is_refused_as_such():
    whole = gzip.compress(HURDAT.encode())
    for at in range(10, len(whole) - 9, 7):  # the header has ten bytes, and a few bits before the trailer are unused
        for data in (whole[:at], whole[:at] + bytes([whole[at] ^ 0xFF]) + whole[at + 1 :]):
            assert read_or_refuse(data).refusal.startswith("file: it is a damaged gzip file (")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("form", "count", "called"), [("Parquet", 200, "Parquet"), ("Excel", 30, "workbook"), ("netCDF", 8, "netCDF")]
)
def test_damaged_binary_files(form, count, called, long):
    """Only a workbook has a checksum over its values. In the other formats, a changed byte may change one fix."""
    dice = random.Random(0)
    (whole,) = read_or_refuse(BINARY[form]).messages
    assert fixes_in(whole) == FIXES
    tally = Counter()
    for _ in range(count * (50 if long else 1)):
        data = bytearray(BINARY[form])
        changes = dice.randint(1, 6)
        for _ in range(changes):
            data[dice.randrange(len(data))] = dice.choice([0, 255, dice.randrange(256)])
        outcome = read_or_refuse(bytes(data) if dice.random() < 0.8 else damaged(dice, BINARY[form]))
        fixes = {fix for message in outcome.messages if "times" in message for fix in fixes_in(message)}
        if "damaged" in outcome.refusal and called in outcome.refusal:
            tally["called damaged"] += 1
        elif outcome.refusal:
            tally["refused"] += 1
        elif outcome.messages == [whole]:
            tally["whole"] += 1
        else:
            assert form != "Excel", outcome
            tally["partly right" if outcome.warnings or len(set(FIXES) - fixes) <= changes else "wrong"] += 1
    assert tally["called damaged"] > tally.total() / 2, tally
    # A changed byte of Parquet's compression or encoding can change a whole column, which no reader can notice.
    assert tally["wrong"] <= tally.total() / 100 and tally["refused"] <= tally.total() / 10, tally


@pytest.mark.parametrize(
    ("code", "seconds", "cause"),
    [("while True: pass", 1, "not read within 1 s"), ("import os; os._exit(134)", PATIENCE, "its library failed")],
    ids=["hangs", "dies"],
)
def test_a_file_on_which_its_library_hangs_or_dies_is_refused(code, seconds, cause, monkeypatch, tmp_path):
    script = tmp_path / "library.py"
    script.write_text(code)
    monkeypatch.setattr(child_process, "_SECONDS", seconds)
    monkeypatch.setattr(child_process.unpack, "__file__", str(script))
    with pytest.raises(Unusable, match=f"^file: it is a netCDF file .*{cause}"):
        read_source(Source("file", BINARY["netCDF"]))


TABLE_START = b"id,time,lat,lon\na,1,2,3\n"


@pytest.mark.parametrize(
    "unit", [b'"', b'"\n', b"[", b'{"', b",", b" ", b"1", b"1,", b"\\", b"\r", b"a,1\n", b"1 ", b"("], ids=str
)
@pytest.mark.parametrize("start", [b"", b'{"id":"', TABLE_START, b"AL012020,A,1,\n", b"a,b\n1,2"], ids=str)
def test_long_runs_of_one_thing(start, unit, long):
    data = start + unit * ((200_000 if long else 60_000) // len(unit)) + b"x"
    outcome = read_or_refuse(data)
    if start == b'{"id":"':
        assert outcome.refusal.startswith("file:1: nothing in the file is usable: skipped the line")
    elif start == TABLE_START and unit not in (b'{"', b"1,"):  # these two runs outweigh the table, as JSON and as a row
        assert [(message["id"], message["lat"], message["lon"]) for message in outcome.messages] == [("a", [2], [3])]
        assert outcome.reported_lines and min(outcome.reported_lines) >= 3
    elif b"1" not in start + unit:
        assert outcome.refusal
    for message in outcome.messages:  # no number is made up
        assert set(np.ravel(message.get("values", []))) <= {1, 2, 21, None}
    assert all(len(text) < 1000 for text in [outcome.refusal, *outcome.warnings])
    with capped(), pytest.raises(Refusal) as refusal:
        decode(data)
    assert refusal.value.reason in ("malformed", "invalid", "too_large") and 0 < len(str(refusal.value)) < 1000


def step_or_refuse(monitor, raw):
    """Return the curve and its score, or None if the message is refused. A refusal must leave the state as it was."""
    try:
        curve = decode(raw)
        score = monitor.scorer.step(curve, 0).score
    except Refusal as refusal:
        assert refusal.reason in REASONS and str(refusal)
        assert not monitor.scorer.drain()[0], raw
        return None
    monitor.send()  # this stores the changes
    if score:
        assert (score.group, score.id) == (curve.group, curve.id), raw
        assert score.p_value is None or 0 < score.p_value <= 1, raw
        assert score.amplitude_depth is None or 0 <= score.amplitude_depth <= 1, raw
    return curve, score


def assert_a_restart_agrees(monitor, rules, message):
    """A monitor that is rebuilt from the stored records has only sound curves, so it shows any harm to a window."""
    restarted = Monitor(monitor.stored, **rules)
    score = monitor.send(message)
    assert score.p_value and score == restarted.send(message)


def extreme(dice):
    """A well-formed message, with numbers at the edges of what floats and the globe allow."""
    count, kind = dice.randint(0, 9), dice.choice(["function", "multivariate", "track", "curve", "outline"])
    pool = [*dice.sample(EXTREMES, dice.randint(1, 3)), *(dice.uniform(-90, 90) for _ in range(dice.choice([0, 5])))]
    x, y = (dice.choices(pool + [None] * dice.randint(0, 1), k=count) for _ in range(2))
    message = {"id": dice.choice("abcdef"), "group": kind, "final": dice.random() < 0.7, "closed": kind == "outline"}
    if dice.random() < 0.3:
        message["times"] = sorted(dice.sample(EXTREMES[:-1], count))
    if kind == "function":
        return message | {"values": x}
    if kind == "multivariate":
        return message | {"values": list(zip(x, y, strict=True))}
    return message | ({"lat": x, "lon": y} if kind == "track" else {"points": list(zip(x, y, strict=True))})


@pytest.mark.slow
def test_no_message_spoils_a_window_or_a_page(long):
    dice, snapshots = random.Random(0), Snapshots()
    rules = {"window": 4, "warm_up": 1, "min_samples": 1, "points": 9, "budget": 0.5}
    monitor = undisturbed(history(5), **rules)
    tally = Counter()
    for number in range(40_000 if long else 3000):
        raw = encode(extreme(dice)) if number % 3 else damaged(dice, encode(plain_storm()))
        with capped(), logged_warnings():
            taken = step_or_refuse(monitor, raw)
            if taken is None:
                tally["refused"] += 1
                continue
            curve, score = taken
            if curve.group not in monitor.scorer:  # its last curve has gone
                continue
            view = monitor.scorer.view(curve.group)
            assert view.statistics is None or np.isfinite(view.statistics[:4]).all(), raw
            if score and score.p_value:
                tally[curve.group] += 1
                assert np.isfinite([score.amplitude_depth, *(analog.distance for analog in score.analogs)]).all(), raw
            if curve.id in view.entries and dice.random() < 0.08:
                drawn = curve_page(snapshots, view, view.entries[curve.id], {}, OnDemandScores()) + pages.overview_page(
                    snapshots, [view], {"group": view.name}
                )
                assert "nan," not in drawn, raw
    assert min(tally[name] for name in ("refused", "function", "multivariate", "track", "curve", "outline")) > 20, tally
    assert_a_restart_agrees(monitor, rules, plain_storm("last"))
    assert_a_restart_agrees(monitor, rules, {"id": "last", "group": "function", "values": [0, 2, 1]})


@pytest.mark.slow
def test_no_dated_track_channel_or_forecast_breaks_a_judge(long):
    dice = random.Random(0)
    rules = {"window": 35, "min_samples": 1, "budget": 0.3}
    monitor = undisturbed(season(200), **rules)
    tally = Counter()
    sound = [encode(message) for message in season(40, seed=1)]

    def wild(count):
        hours = np.cumsum(dice.choices([1 / 3600, 3, 6, 6, 6, 24, 25, 1e5], k=count)) + dice.choice([-4e5, 0, 4e5])
        pools = [
            dice.choices([*values, None], k=dice.randint(1, 3)) for values in ([0, 90, -90, 20], [0, 180, -360, 179.9])
        ]
        channels = {"wind": dice.choices([0, 24, 300, None], k=count), "stage": dice.choices([*STAGES, None], k=count)}
        lat, lon = (dice.choices(pool, k=count) for pool in pools)
        return {"times": [to_iso(round(3600 * hour)) for hour in hours], "lat": lat, "lon": lon, "channels": channels}

    for number in range(20_000 if long else 1500):
        message = wild(dice.randint(0, 30)) | {
            "id": dice.choice("abc"),
            "group": "basin-0",
            "final": dice.random() < 0.3,
        }
        members = [wild(dice.randint(0, 20)) | {"name": name} for name in ("OFCL", "AP01")]
        message["forecast"] = {"issued": [to_iso(0), *message["times"]][-1], "members": members}
        raw = encode(message) if number % 3 else damaged(dice, dice.choice(sound))
        with capped(), logged_warnings():
            _, score = step_or_refuse(monitor, raw) or (None, None)
        if score:
            assert not re.search(r"\bnan\b", score.summary or "") or "Ignored" in score.summary, raw
            assert msgspec.json.decode(encode(score), type=Score) == score, raw
            assert bool(score.findings) == bool(score.priority) == (0 < len(score.headline or "") <= 120), raw
            for name in ("motion", "intensity", "outlook", "stall", "strength"):
                result = getattr(score, name)
                if result and result.p_value is not None:
                    assert 0 < result.p_value <= 1, raw
                    tally[name] += 1
    assert min(tally[name] for name in ("motion", "intensity", "outlook", "stall", "strength")) > 0, tally
    assert_a_restart_agrees(monitor, rules, season(1, seed=2)[0] | {"id": "last", "group": "basin-0"})
