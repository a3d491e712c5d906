"""A page that is kept open while things happen to the daemon."""

import subprocess
import sys

import pytest
from playwright.sync_api import expect
from support.curves import cut, history, odd_storm, plain_storm, write_lines
from support.files import b_deck
from support.pages import refresh, shows
from support.processes import free_port, get, until


@pytest.fixture
def watch(tmp_path):
    (tmp_path / "in").mkdir()
    return "--watch", tmp_path / "in", "--dormant-after", "never", "--poll", 0.05


def test_an_empty_daemon_fills_in_by_itself_and_is_missed_when_it_goes(page, programs, watch, tmp_path):
    daemon = programs.daemon(*watch).ready()
    page.goto(daemon.url)
    expect(page.locator("h1")).to_have_text("No curves yet")
    write_lines(tmp_path / "in/a.jsonl", [plain_storm(name="Plain", final=False)])
    expect(page.locator("#live")).to_contain_text("Plain")
    expect(page.locator(".notice")).to_contain_text("--reference")
    daemon.stop()
    refresh(page)
    expect(page.locator("#offline")).to_be_visible()


def test_the_header_names_a_file_that_is_unreadable_or_gone_and_an_old_storm_is_no_fault(
    page, programs, watch, tmp_path
):
    deck = tmp_path / "in/bal072020.dat"
    deck.write_text(b_deck(plain_storm()))
    page.goto(programs.daemon(*watch).ready().url)
    shows(page, "header", "1 live, from a past season")
    expect(page.locator("header .bad")).to_have_count(0)
    (tmp_path / "in/other.dat").write_text("<html>503</html>")
    shows(page, "header", "other.dat: it is a web page")
    expect(page.locator("header .bad")).to_have_count(1)
    (tmp_path / "in/other.dat").unlink()
    deck.write_bytes(b"\x1f\x8b damaged")
    shows(page, "header", "bal072020.dat: it is a damaged gzip")
    deck.unlink()
    shows(page, "header", "bal072020.dat is gone, and with it the live storm AL072020")
    expect(page.locator("header .good")).to_have_count(0)


def test_a_storms_page_says_starting_during_a_restart_and_then_has_the_storm(page, programs, watch, tmp_path):
    write_lines(tmp_path / "in/a.jsonl", [*history(reference=True), odd_storm(name="Nadine", final=False)])
    options, port = (*watch, "--state", tmp_path / "state"), free_port()
    first = programs.daemon(*options, port=port)
    until(lambda: first.metric("curves_total"), "the storm")
    first.stop()
    # This start is held up until its input closes, as by a long restore.
    held = (
        "import sys; from stormdepth.monitor import cli; from stormdepth.monitor.commands import run\n"
        "run.warm_up = sys.stdin.readline; cli.main()"
    )
    daemon = programs.daemon(*options, port=port, launcher=(sys.executable, "-c", held), stdin=subprocess.PIPE)
    until(lambda: daemon.status("/-/healthy") == 200, "the port")
    assert "<h1>Starting" in get(daemon.url)[1]
    assert page.goto(daemon.url + "/curve?group=NA&id=odd").status == 503
    expect(page.locator("h1")).to_have_text("Starting")
    daemon.process.stdin.close()
    expect(page.locator("h1")).to_contain_text("Nadine 2020")
    assert page.title().startswith("Nadine")


def test_a_refresh_keeps_selection_focus_scrolling_and_typing(page, programs, watch, tmp_path):
    live = [storm | {"id": f"a{k:02}", "final": False} for k, storm in enumerate(history(30, seed=1))]
    write_lines(tmp_path / "in/1.jsonl", [*history(reference=True), *live])
    daemon = programs.daemon(*watch)
    until(lambda: daemon.metric("curves_total") == 30, "the storms")
    page.goto(daemon.url)
    page.fill("#q", "half typed")
    link = page.locator("#live a").nth(12)
    link.focus()
    page.evaluate("getSelection().selectAllChildren(document.querySelector('h1'))")
    link.focus()
    state = "[document.activeElement.textContent, document.activeElement.getBoundingClientRect().top, q.value]"
    link.evaluate("link => link.scrollIntoView({block: 'center'})")
    before = page.evaluate(state)
    assert before[0] == link.inner_text() and page.evaluate("scrollY") > 300
    write_lines(tmp_path / "in/2.jsonl", [odd_storm(name="Nadine", final=False)])
    shows(page, "#live", "Nadine")
    assert page.evaluate(state) == [before[0], pytest.approx(before[1], abs=1), before[2]]
    assert page.locator("#live a").nth(13).inner_text() == before[0]
    page.evaluate("getSelection().selectAllChildren(document.querySelector('h1'))")
    write_lines(tmp_path / "in/3.jsonl", [plain_storm(name="Plain", final=False)])
    shows(page, "#live", "Plain")
    assert page.evaluate("getSelection().toString()") == "Atlantic storms"


def test_figures_near_the_budget_agree_and_an_analog_that_has_left_keeps_its_year(page, programs, watch, tmp_path):
    past = [storm | {"name": f"Past {k}"} for k, storm in enumerate(history(reference=True))]
    write_lines(tmp_path / "in/1.jsonl", [*past, cut(odd_storm(), 20)])
    daemon = programs.daemon(*watch, "--window", 60, "--k", 50, "--budget", 0.016, "--motion-budget", 0)
    until(lambda: daemon.metric("curves_total"), "the storm")
    page.goto(daemon.url + "/curve?id=odd")
    expect(page.locator("h1")).to_contain_text("nothing unusual so far")
    expect(page.locator("#rarity tbody td")).to_have_text(["Its whole shape", "1.64%", "≤ 1.6%"])
    titles = page.locator("#analogs a").all_inner_texts()
    later = [storm | {"times": [time.replace("2019", "2021") for time in storm["times"]]} for storm in past]
    write_lines(tmp_path / "in/2.jsonl", [storm | {"id": f"new-{k}"} for k, storm in enumerate(later)])
    until(lambda: daemon.status("/curve?id=past-59") == 404, "the window to turn over")
    refresh(page)
    expect(page.locator("#analogs td:first-child")).to_have_text([f"{title} (has left the window)" for title in titles])
    assert all(title.endswith(" 2019") for title in titles)


def test_a_page_fed_through_kafka_and_one_that_stands_by(page, programs, broker, topic):
    daemons = [programs.daemon("--kafka", broker.address, "--topic", topic) for _ in range(2)]
    idle = until(lambda: next((one for one in daemons if "has partition 0" in get(one.url)[1]), None), "a standby")
    (owner,) = set(daemons) - {idle}
    page.goto(idle.url)
    expect(page.locator("h1")).to_have_text("Standing by")
    page.get_by_role("link", name=owner.url.removeprefix("http://")).click()
    broker.send(topic, [*history(reference=True), odd_storm(name="Nadine", final=False)])
    shows(page, "main", "▲ outlier")
    expect(page.locator("header")).to_contain_text("Connected to Kafka")
    page.locator("#live a").click()
    expect(page.locator("#briefing")).to_contain_text("ever moved as strangely")
