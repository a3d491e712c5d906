"""Nothing that people read about a machine or a vehicle uses a forecaster's words."""

import re

import numpy as np
import pytest
from playwright.sync_api import expect
from support.curves import write_lines
from support.cycles import cycle, message
from support.pages import assert_legible
from support.processes import cli, until
from support.trips import trip

JARGON = re.compile(r"(?i).{0,30}(?:storm(?!depth)|analog|\bfix(?:es)?\b|warming).{0,30}")


def messages():
    """Cycles and trips with every status, a degradation, and a position that is left out."""
    random = np.random.default_rng(0)
    sent = [message(k, cycle(random, "bump" if k >= 55 else None)[::2], group="press") for k in range(63)]
    sent += [message("live", cycle(random, "ringing")[:40], group="press", final=False)]
    sent += [trip(k, random) for k in range(32)]
    odd = trip(40, random, detour_at=3, held_at=5, final=False)
    odd["lat"][5] -= 20
    short = trip(41, random, final=False)
    short |= {name: short[name][:3] for name in ("times", "lat", "lon")}
    return [*sent, odd, short, message(1, cycle(random), group="new press", final=False)]


def visible(html):
    """The text of a page, with what a screen reader says of its figures."""
    labels = re.findall(r'aria-label="(.*?)"', html)
    return " ".join([re.sub(r"(?s)<style.*?</style>|<.*?>", " ", html), *labels])


@pytest.mark.process
@pytest.mark.parametrize("command", ["replay", "scan"])
def test_the_commands_and_their_reports(tmp_path, command):
    done = cli(command, write_lines(tmp_path / "a.jsonl", messages()), "--report", tmp_path / "r.html")
    text = done.stdout + done.stderr + visible((tmp_path / "r.html").read_text())
    assert "Left out the position" in text and "its usual route" in text and "above normal" in text
    assert "group new press needs" in text
    assert not JARGON.findall(text.replace(str(tmp_path), ""))


def test_the_daemons_pages_and_its_log(programs, page, tmp_path):
    (tmp_path / "in").mkdir()
    write_lines(tmp_path / "in/a.jsonl", messages())
    daemon = programs.daemon("--watch", tmp_path / "in", "--dormant-after", "never")
    until(lambda: daemon.metric("curves_total") == len(messages()), lambda: daemon.log)
    curves = ["press&id=61", "press&id=0", "press&id=live", "route-14&id=40", "route-14&id=41"]
    for path in ["alerts", "search", "?group=route-14", *(f"curve?group={one}" for one in curves), ""]:
        page.goto(f"{daemon.url}/{path}")
        assert not JARGON.findall(visible(page.content())), path
    expect(page.locator(".degradation")).to_contain_text("press has been degraded since cycle 55: 8 of the 8 cycles")
    expect(page.locator("main")).to_contain_text("Group new press needs 30 more curves")
    assert_legible(page, 360)
    assert not JARGON.findall(daemon.log.replace(str(tmp_path), ""))
