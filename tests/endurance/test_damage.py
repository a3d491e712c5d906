"""Damaged messages and files give a result or a named refusal, quickly and in little memory."""

import gzip
import json
import logging
import resource
import signal
import warnings
from contextlib import contextmanager, suppress

import numpy as np
import psutil
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.curves import history, plain_storm, undisturbed
from support.files import FORMS, saved

from stormdepth.connectors.errors import Refusal, Unusable
from stormdepth.connectors.messages import decode, encode
from stormdepth.connectors.prometheus import REASONS
from stormdepth.connectors.readers import read_source
from stormdepth.connectors.readers.source import Source
from stormdepth.connectors.schedule import Selection, Unrolled
from stormdepth.monitor.board import Board
from stormdepth.monitor.page import pages

FILES = [form.encode() if isinstance(form, str) else form for form in FORMS.values()] + [
    b"Date,1 Mo,3 Mo,1 Yr\n4/30/19,2.43,2.44,2.39\n4/29/19,2.45,,2.42\n",
    b",0,1,2\n0,1.5,2,-3\n1,4,,6000\n",
    b"id,2020-01-01,2020-01-02\na,1,2\nb,3,4\n",
    b"id,t,x,y\na,0,0,0\na,1,1,0\nb,0,1,2\nb,1,1,3\n",
    saved(np.ones((2, 5, 2))),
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
EDITS = st.lists(
    st.tuples(st.floats(0, 1), st.sampled_from([0, 1, 4, 40, 10**6]), st.sampled_from(SCRAPS) | st.binary(max_size=3)),
    min_size=1,
    max_size=5,
)
NUMBERS = (
    st.none() | st.sampled_from([0, 1, 90, -90, 180, 360, 1e50, -1e50, 1e-160, 5e-324, 1e308]) | st.floats(-90, 90)
)


def damaged(data, edits):
    for share, length, scrap in edits:
        at = int(share * len(data))
        data = data[:at] + scrap + data[at + length :]
    return data


@contextmanager
def capped(seconds=20, megabytes=1500):
    """A guard against a hang or a blow-up, far above what any case needs."""

    def too_slow(*_):
        raise KeyboardInterrupt("over the cap on time")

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


def read_or_refuse(data):
    with capped():
        try:
            items = Selection(since=1).apply(read_source(Source("file", data)))
        except Unusable as refusal:
            assert str(refusal).startswith("file")
            return
        for item in Unrolled(items[:3]) if len(data) < 3000 else items:
            decode(encode(item.message))


def test_damaged_files(long):
    @settings(max_examples=40_000 if long else 2500)
    @given(st.sampled_from(FILES), EDITS, st.booleans())
    def check(file, edits, packed):
        read_or_refuse(gzip.compress(damaged(file, edits)) if packed else damaged(file, edits))

    check()


@pytest.mark.parametrize(
    "unit", [b'"', b'"\n', b"[", b'{"', b",", b" ", b"1", b"1,", b"\\", b"\r", b"a,1\n", b"1 ", b"("], ids=str
)
@pytest.mark.parametrize("start", [b"", b'{"id":"', b"id,time,lat,lon\na,1,2,3\n", b"AL012020,A,1,\n"], ids=str)
def test_long_runs_of_one_thing(start, unit):
    data = start + unit * (200_000 // len(unit))
    read_or_refuse(data)
    with capped(), suppress(Refusal):
        decode(data)


@st.composite
def extremes(draw):
    count = draw(st.integers(0, 9))
    column = st.lists(NUMBERS, min_size=count, max_size=count)
    kind = draw(st.sampled_from(["function", "track", "curve", "outline"]))
    message = {
        "id": draw(st.sampled_from("abcdef")),
        "group": kind,
        "final": draw(st.booleans()),
        "closed": kind == "outline",
    }
    if draw(st.booleans()):
        message["times"] = sorted(
            draw(st.lists(NUMBERS.filter(lambda x: x is not None), min_size=count, max_size=count, unique=True))
        )
    if kind == "function":
        return message | {"values": draw(column)}
    x, y = draw(column), draw(column)
    return message | ({"lat": x, "lon": y} if kind == "track" else {"points": list(zip(x, y, strict=True))})


def test_no_message_spoils_a_window_or_a_page(long):
    monitor, board = undisturbed(history(5), window=4, warm_up=1, min_samples=1, points=9, budget=0.5), Board()
    monitor.send(*({"id": k, "group": "curve", "points": [[0, 0], [1, k], [3, 1]]} for k in range(3)))  # compiles
    broken = EDITS.map(lambda edits: damaged(json.dumps(plain_storm()).encode(), edits))

    @settings(max_examples=20_000 if long else 1200)
    @given(broken | extremes().map(encode))
    def check(raw):
        with capped(60):
            try:
                curve = decode(raw)
                score = monitor.scorer.step(curve, 0).score
            except Refusal as refusal:
                assert refusal.reason in REASONS and str(refusal)
                return
            view = monitor.scorer.view(curve.group)
            assert view.standing is None or np.isfinite(view.standing).all()
            assert (
                not score
                or not score.p_value
                or np.isfinite([score.amplitude_depth, *(a.distance for a in score.analogs)]).all()
            )
            if curve.id in view.entries and len(raw) % 4 == 0:
                assert "nan," not in pages.curve_page(board, view, view.entries[curve.id]) + pages.overview_page(
                    board, [view], view
                )

    check()
