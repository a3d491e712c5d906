"""Damaged messages and files give a result or a named refusal, quickly and in little memory."""

import gzip
import logging
import random
import re
import resource
import signal
import warnings
from contextlib import contextmanager, suppress

import msgspec
import numpy as np
import psutil
import pytest
from support.curves import forecast, history, member, plain_storm, season, undisturbed
from support.files import FORMS, a_deck, saved
from support.formats import AGENCIES, STORM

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
def capped(seconds=20, megabytes=1500):
    """A guard against a hang or a blow-up, far above what any case needs."""

    def too_slow(*_):
        pytest.fail("over the cap on time")

    before, handler = resource.getrlimit(resource.RLIMIT_AS), signal.signal(signal.SIGALRM, too_slow)
    resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + (megabytes << 20), before[1]))
    signal.alarm(seconds)
    logging.disable()
    try:
        with warnings.catch_warnings(action="error", category=RuntimeWarning):
            yield
    finally:
        logging.disable(logging.NOTSET)
        signal.alarm(0)
        signal.signal(signal.SIGALRM, handler)
        resource.setrlimit(resource.RLIMIT_AS, before)


def read_or_refuse(data, **hints):
    with capped():
        try:
            items = Selection(since=1).apply(read_source(Source("file", data, Hints(forecasts=True, **hints))))
        except Unusable as refusal:
            assert str(refusal).startswith("file")
            return
        for cycles in (item.cycles for item in items if item.cycles):
            faults = []
            read_forecast(cycles.forecast(cycles.times[0], cycles.times[0]), True, faults)
            assert not faults
        items = [item for item in items if not item.cycles]
        for item in Unrolled(items[:3]) if len(data) < 3000 else items:
            decode(encode(item.message))


def test_damaged_files(long):
    dice = random.Random(0)
    for _ in range(40_000 if long else 2000):
        data = damaged(dice, dice.choice(FILES))
        hints = dice.choice(OPTIONS) if dice.random() < 0.2 else {}
        read_or_refuse(gzip.compress(data) if dice.random() < 0.1 else data, **hints)


@pytest.mark.parametrize(("form", "count"), [("Parquet", 200), ("Excel", 30), ("netCDF", 8)])
def test_damaged_binary_files(form, count, long):
    dice = random.Random(0)
    for _ in range(count * (50 if long else 1)):
        data = bytearray(BINARY[form])
        for _ in range(dice.randint(1, 6)):
            data[dice.randrange(len(data))] = dice.choice([0, 255, dice.randrange(256)])
        read_or_refuse(bytes(data) if dice.random() < 0.8 else damaged(dice, BINARY[form]))


def test_a_file_on_which_its_library_hangs_or_dies_is_refused(monkeypatch, tmp_path):
    monkeypatch.setattr(child_process, "_SECONDS", 1)
    monkeypatch.setattr(child_process.unpack, "__file__", str(script := tmp_path / "library.py"))
    for code, cause in (
        ("while True: pass", "not read within 1 s"),
        ("import os; os._exit(134)", "its library failed"),
    ):
        script.write_text(code)
        with pytest.raises(Unusable, match=cause):
            read_source(Source("file", BINARY["netCDF"]))


@pytest.mark.parametrize(
    "unit", [b'"', b'"\n', b"[", b'{"', b",", b" ", b"1", b"1,", b"\\", b"\r", b"a,1\n", b"1 ", b"("], ids=str
)
@pytest.mark.parametrize(
    "start", [b"", b'{"id":"', b"id,time,lat,lon\na,1,2,3\n", b"AL012020,A,1,\n", b"a,b\n1,2"], ids=str
)
def test_long_runs_of_one_thing(start, unit, long):
    data = start + unit * ((200_000 if long else 60_000) // len(unit)) + b"x"
    read_or_refuse(data)
    with capped(), suppress(Refusal):
        decode(data)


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


def test_no_message_spoils_a_window_or_a_page(long):
    dice, snapshots = random.Random(0), Snapshots()
    monitor = undisturbed(history(5), window=4, warm_up=1, min_samples=1, points=9, budget=0.5)
    for number in range(40_000 if long else 3000):
        raw = encode(extreme(dice)) if number % 3 else damaged(dice, encode(plain_storm()))
        with capped(60):
            try:
                curve = decode(raw)
                score = monitor.scorer.step(curve, 0).score
            except Refusal as refusal:
                assert refusal.reason in REASONS and str(refusal)
                continue
            if curve.group not in monitor.scorer:  # its last curve has gone
                continue
            view = monitor.scorer.view(curve.group)
            assert view.statistics is None or np.isfinite(view.statistics[:4]).all(), raw
            if score and score.p_value:
                assert np.isfinite([score.amplitude_depth, *(analog.distance for analog in score.analogs)]).all(), raw
            if curve.id in view.entries and dice.random() < 0.08:
                drawn = pages.curve_page(snapshots, view, *[view.entries[curve.id]] * 2) + pages.overview_page(
                    snapshots, [view], view
                )
                assert "nan," not in drawn, raw


def test_no_dated_track_channel_or_forecast_breaks_a_judge(long):
    dice, monitor = random.Random(0), undisturbed(season(200), window=35, min_samples=1, budget=0.3)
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
        with capped(60), suppress(Refusal):
            score = monitor.scorer.step(decode(raw), 0).score
            assert score is None or not re.search(r"\bnan\b", score.summary or "") or "Ignored" in score.summary, raw
            assert score is None or msgspec.json.decode(encode(score), type=Score) == score, raw
