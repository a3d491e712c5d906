"""The report of a scan, in a real browser."""

import re

import numpy as np
import pytest
from playwright.sync_api import expect
from support.curves import cut, history, wave, write_lines
from support.cycles import SENSORS, cycle, table
from support.pages import assert_legible
from support.processes import cli, results

from stormdepth.monitor.words.briefing import split


@pytest.fixture
def report(page, tmp_path):
    def scan(*arguments):
        scores = results("scan", *arguments, "--report", tmp_path / "report.html")
        page.goto((tmp_path / "report.html").as_uri())
        return [score for score in scores if score["findings"]]

    return scan


def test_every_flagged_storm_is_drawn_and_explained_beside_analogs_with_years(page, report, recent_atlantic):
    flagged = report(recent_atlantic, "--since", 2015)
    expect(page.locator("#selection")).to_contain_text("--since 2015")
    expect(page.locator(".full path.curve")).to_have_count(len(flagged))
    assert len(flagged) > 20 and page.locator(".case").count() == len(flagged)
    for score in flagged:
        case = page.locator(".case", has_text=score["id"])
        assert case.locator(".headline").inner_text() == score["headline"]
        assert case.locator(".briefing dd").all_inner_texts() == [line.text for line in split(score["summary"])]
        assert case.locator("tr.stands").count() == len(score["findings"])
        assert case.locator("path.stretch").count() == len(score["findings"])
        years = [key[-4:] for key in case.locator(".key li:has(.analog)").all_inner_texts()]
        assert years == [analog["id"][-4:] for analog in (score["analogs"] or [])[:3]]
    for width in (360, 1360):
        assert_legible(page, width)
    expect(page.locator("footer")).to_contain_text("past storms")


def test_the_yields_have_their_maturities_their_terms_and_no_word_of_storms(page, report, data):
    flagged = report(data / "treasury/yields-2017-2019.csv")
    expect(page.locator(".case")).to_have_count(len(flagged))
    assert re.search(r"(above|below) normal (from|at) \d+ (Mo|Yr)", page.inner_text("main"))
    assert {"1 Mo", "1 Yr", "20 Yr"} <= set(page.locator(".full text").all_text_contents())
    expect(page.locator("#terms")).to_contain_text("Whisker")
    assert "storm" not in page.inner_text("body").replace("stormdepth", "")
    for width in (360, 1360):
        assert_legible(page, width)


def test_a_long_tables_axes_have_its_titles(page, report, tmp_path):
    random = np.random.default_rng(0)
    rows = [f"c{k},{10 * t},{x}" for k in range(20) for t, x in enumerate(wave(random, cycles=1.5 + 3 * (k == 7)))]
    (tmp_path / "a.csv").write_text("\n".join(["id,Time (s),Pressure (bar)", *rows]))
    report(tmp_path / "a.csv")
    assert {"Time (s)", "Pressure (bar)", "200"} <= set(page.locator(".full text").all_text_contents())


def test_each_sensor_has_a_lane_and_the_worst_is_marked(page, report, tmp_path):
    random = np.random.default_rng(0)
    (tmp_path / "good.csv").write_text(table({k: cycle(random) for k in range(99)}))
    (tmp_path / "new.csv").write_text(table({1: cycle(random, "spike", 2), 2: cycle(random)}))
    report(tmp_path / "new.csv", "--reference", tmp_path / "good.csv", "--budget", 0.01, "--alert-on", "none")
    expect(page.locator("h1")).to_have_text("2 curves")
    expect(page.locator(".lead")).to_have_text("Each is judged against the 99 references. 1 is unusual.")
    lanes = [text.split(":")[0] for text in page.locator(".case text").all_text_contents() if ":" in text]
    assert lanes == [*SENSORS[:2], "◆ speed", SENSORS[3]] and page.locator(".case path.stretch").count() == 1
    for width in (360, 1360):
        assert_legible(page, width)


@pytest.mark.parametrize(
    ("storms", "options", "why"),
    [
        (history(2), [], "takes at least 3 curves of a usable length, and there are 2"),
        ([cut(storm, 3) for storm in history(5)], [], "no curve is long enough"),
        (history(5), ["--since", 2030], "No curve in the files meets --since 2030"),
    ],
)
def test_when_nothing_was_judged_it_says_why(page, tmp_path, storms, options, why):
    cli("scan", write_lines(tmp_path / "a.jsonl", storms), *options, "--report", tmp_path / "report.html")
    page.goto((tmp_path / "report.html").as_uri())
    said = " ".join(page.inner_text("main").split())
    assert "Nothing was judged" in said and why in said and "stands out" not in said
