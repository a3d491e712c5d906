"""The report of a scan, in a real browser."""

import re

import numpy as np
import pytest
from playwright.sync_api import expect
from support.curves import cut, history, wave, write_lines
from support.cycles import SENSORS, cycle, table
from support.pages import assert_accessible, assert_legible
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
    expect(page.locator("h1")).to_contain_text(f"{len(flagged)} of ")
    assert len(flagged) > 20 and page.locator(".case").count() == len(flagged)
    for score in flagged:
        case = page.locator(".case", has_text=score["id"])
        assert case.locator(".headline").inner_text() == score["headline"]
        assert case.locator(".briefing dd").all_text_contents() == [line.text for line in split(score["summary"])]
        assert case.locator("tr.stands").count() == len(score["findings"])
        assert case.locator("path.stretch").count() == len(score["findings"])
        years = [key[-4:] for key in case.locator(".key li:has(.analog)").all_inner_texts()]
        assert years == [analog["id"][-4:] for analog in score["analogs"][:3] if score["findings"] == ["shape"]]
    assert {"Stalls", "Unusual motion", "Rapid intensification"} <= set(page.locator(".index dt a").all_inner_texts())
    assert_accessible(page)
    for width in (360, 1360):
        assert_legible(page, width)
    expect(page.locator("footer")).to_contain_text("past storms")


def test_the_yields_have_their_maturities_their_terms_and_no_word_of_storms(page, report, data):
    flagged = report(data / "treasury/yields-2017-2019.csv")
    expect(page.locator(".case, .others tbody tr")).to_have_count(len(flagged))
    for link in page.locator(".index a").all():
        assert page.locator(link.get_attribute("href")).count() == 1
    # The flat curves of 2019 are one kind, which is explained once, and by their difference from typical curves.
    flat = page.locator(".kind", has_text="Far from most curves")
    assert flat.locator(".others tbody tr").count() > 50 and flat.inner_text().count("is far from most of") <= 2
    assert "similar curves" not in flat.inner_text()
    day = next(score for score in flagged if score["id"] == "2019-04-09")
    gap = re.search(r"It is up to ([\d.]+) .* where typical curves at its level have", day["summary"])
    assert day["p_value"] > 0.5 and float(gap[1]) > 0.5
    assert_accessible(page)
    assert re.search(r"(above|below) normal (from|at) \d+ (Mo|Yr)", page.inner_text("main"))
    assert {"1 Mo", "1 Yr", "20 Yr"} <= set(page.locator(".full text").all_text_contents())
    expect(page.locator("#terms")).to_contain_text("Whisker")
    assert "storm" not in page.inner_text("body").replace("stormdepth", "")
    for width in (360, 1360):
        assert_legible(page, width)


def test_a_long_tables_axes_have_its_titles(page, report, tmp_path):
    random = np.random.default_rng(0)
    rows = [f"c{k},{10 * t},{x}" for k in range(20) for t, x in enumerate(wave(random, cycles=1.5 + 3 * (k == 7)))]
    title = "Pressure at the outlet of the second stage of the compressor (bar)"
    (tmp_path / "a.csv").write_text("\n".join([f"id,Time (s),{title}", *rows]))
    report(tmp_path / "a.csv")
    texts = page.locator(".case text").all_text_contents()
    assert {"Time (s)", "200"} <= set(texts) and title in " ".join(texts)
    assert_legible(page, 360)


def test_the_worst_sensor_is_drawn_over_its_band_with_the_fault_marked(page, report, tmp_path):
    random = np.random.default_rng(0)
    (tmp_path / "good.csv").write_text(table({k: cycle(random) for k in range(99)}))
    (tmp_path / "new.csv").write_text(table({1: cycle(random, "spike", 2), 2: cycle(random)}))
    report(tmp_path / "new.csv", "--reference", tmp_path / "good.csv", "--budget", 0.01, "--alert-on", "none")
    expect(page.locator("h1")).to_have_text("1 of 2 curves is flagged")
    expect(page.locator(".lead")).to_have_text("Each is judged against the 99 references. 1 is unusual by p-value.")
    expect(page.locator(".case .drawing")).to_contain_text(f"◆ {SENSORS[2]} differs most")
    assert page.locator(".case path.stretch").count() == page.locator(".case path.band").count() == 1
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
