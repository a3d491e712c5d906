"""What a reader must be able to notice and do, in a real browser, with the state in SQLite and in Kafka."""

import itertools
import json
import re
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

import numpy as np
import pytest
from playwright.sync_api import expect
from support.curves import cut, history, odd_storm, plain_storm, write_lines
from support.cycles import SENSORS, cycle, message
from support.files import b_deck
from support.pages import assert_accessible, assert_legible, refresh, shows
from support.processes import Programs, free_port, get, until
from support.trips import trip

WINDS = [30] * 10 + [45] * 10 + [70] * 5 + [100] * 5 + [140] * 20
NADINE = odd_storm(name="Nadine", final=False, channels={"wind": WINDS})


class Site(NamedTuple):
    url: str
    send: object


def start(programs, store, broker, topic, *options):
    """Start a daemon, and return its address and a function that has it handle some messages."""
    numbers = itertools.count(10)
    if store == "kafka":
        daemon = programs.daemon("--kafka", broker.address, "--topic", topic, *options).ready()
    else:
        (programs.folder / "in").mkdir()
        watch = "--watch", programs.folder / "in", "--poll", 0.05, "--dormant-after", "never"
        daemon = programs.daemon(*watch, "--state", programs.folder / "state", *options).ready()

    def handled():
        return (daemon.metric("curves_total") or 0) + (daemon.metric("rejected_total") or 0)

    def send(*messages):
        expected = handled() + sum(not one.get("reference") for one in messages)
        if store == "kafka":
            broker.send(topic, messages)
        else:
            write_lines(programs.folder / f"in/{next(numbers)}.jsonl", messages)
        until(lambda: handled() >= expected, lambda: daemon.log)

    return Site(daemon.url, send)


def named_history(**fields):
    return [
        storm | {"name": f"Past {number}"}
        for number, storm in enumerate(history(reference=True, channels={"wind": [30] * 30}, **fields))
    ]


@pytest.fixture(scope="module", params=["sqlite", "kafka"])
def site(request, broker, tmp_path_factory):
    """A storm that grew fix by fix, a press that degrades, and a bus on a detour."""
    random = np.random.default_rng(0)
    past = named_history()
    past[0]["name"] = "Andrew"
    past[-1]["name"] = "Harvey"
    with Programs(tmp_path_factory.mktemp("decisions")) as programs:
        site = start(programs, request.param, broker, "decisions", "--window", 59, "--place", "Rig 7=22,-55")
        site.send(
            *past,
            *(cut(NADINE, count) for count in range(2, 51)),
            plain_storm(name="Plain", final=False),
            *(message(k, cycle(random, "bump" if k >= 75 else None, 2), group="press") for k in range(85)),
            *(trip(k, random) for k in range(40)),
            trip(50, random, detour_at=3, final=False),
        )
        until(lambda: "Nadine" in get(site.url + "/alerts")[1] and "Trip 50" in get(site.url + "/alerts")[1], "the log")
        yield site


@pytest.fixture(params=["sqlite", "kafka"])
def new_site(request, programs, broker, topic):
    site = start(programs, request.param, broker, topic)
    site.send(
        *named_history(), *history(40, lon=-172, group="EP", reference=True), plain_storm(name="Plain", final=False)
    )
    return site


def frame(page):
    """Have the map drawn for the frame in the address, and return its west, east, south and north."""
    refresh(page)
    return np.array(page.locator("#picture [data-zoom]").get_attribute("data-frame").split(), float)


def test_an_alert_in_another_basin_is_noticed_and_found_later(page, new_site):
    page.goto(new_site.url + "/curve?id=plain")
    shows(page, "#open-alerts", "No open alerts")
    until(lambda: refresh(page) or page.locator("#unseen").get_attribute("data-end"), "the log")
    expect(page.locator("#unseen")).to_be_hidden()
    new_site.send(odd_storm("crosser", lon=-178, group="EP", name="Lane", final=False))
    shows(page, "#open-alerts", "1 new since you last looked")
    expect(page.locator("#open-alerts .count")).to_contain_text("1 open alert:")
    expect(page.locator(".chip")).to_contain_text("Lane East and Central Pacific")

    page.locator("#unseen").click()
    expect(page.locator("#log article")).to_contain_text(["Lane"])
    expect(page.locator("#log .new")).to_be_visible()
    page.get_by_role("button", name="Mark all as seen").click()
    expect(page.locator("#unseen")).to_be_hidden()

    page.goto("about:blank")
    new_site.send(NADINE)
    until(lambda: "Nadine" in get(new_site.url + "/alerts")[1], "the log")
    page.goto(new_site.url + "/alerts")
    expect(page.locator("#log article:has(.new:visible)")).to_contain_text(["Nadine"])
    page.get_by_role("link", name="1 new since you last looked").click()
    expect(page.locator("#log article")).to_have_count(1)


def test_a_rejected_message_takes_the_tick_away_and_an_old_fix_is_marked(page, programs, broker, topic):
    site = start(programs, "kafka", broker, topic)
    now = datetime.now(UTC)
    fresh = cut(plain_storm(name="Fresh"), 3) | {"id": "fresh"}
    fresh["times"] = [(now - timedelta(hours=hours)).isoformat() for hours in (20, 14, 8)]
    old = fresh | {"id": "old", "name": "Old", "times": [(now - timedelta(hours=h)).isoformat() for h in (42, 36, 30)]}
    site.send(fresh, old)
    page.goto(site.url)
    shows(page, "#health", "✓ Connected to Kafka")
    expect(page.locator("#live li:has(.old)")).to_contain_text(["Old"])
    expect(page.locator(".old")).to_have_text("! Last fix 30 hours ago")
    site.send({"id": "bad", "lat": [1, 2], "lon": [1]})
    shows(page, "#health", "A message was rejected less than a minute ago")
    assert "✓" not in page.inner_text("header") and "lat has 2 samples" in page.inner_text("#health")


def test_a_partly_unreadable_deck_or_a_failing_receiver_takes_the_tick_away(page, programs):
    site = start(
        programs, "sqlite", None, None, "--webhook", f"http://127.0.0.1:{free_port()}/", "--notify-priority", "low"
    )
    page.goto(site.url)
    shows(page, "#health", "✓ Watching files")
    rows = b_deck(plain_storm()).splitlines()
    rows[3] = rows[3][:25] + "garbage"
    deck = programs.folder / "in/bal072020.dat"
    deck.write_text("\n".join(rows) + "\n")
    shows(page, "#health", f"partly unreadable. {deck}: 1 of its {len(rows)} rows cannot be used")
    deck.write_text(b_deck(plain_storm()))
    until(lambda: refresh(page) or not page.locator("#health .bad").count(), "the repair")
    site.send(*named_history(), NADINE)
    shows(page, "#health", "Notifications to webhook-1 are failing")
    assert "✓" not in page.inner_text("header")


def test_a_storms_page_has_its_headline_briefing_and_map_in_that_order(page, site):
    page.set_viewport_size({"width": 375, "height": 740})
    page.goto(site.url + "/curve?id=odd")
    tops = [page.locator(part).bounding_box()["y"] for part in ("h1 .priority", "#headline", "#briefing", "#picture")]
    assert tops == sorted(set(tops))
    key = page.locator("#picture .key li").all_inner_texts()
    assert [entry.split(",")[0] for entry in key[:5]] == [
        "Depression",
        "Storm",
        "Category 1",
        "Category 3",
        "Category 5",
    ]
    widths = page.locator("#picture path.stage").evaluate_all(
        "all => all.map(one => getComputedStyle(one).strokeWidth)"
    )
    assert widths == sorted(set(widths))
    assert {"Wind (kt)", "Time (UTC)", "p-value (rarer is higher up)"} <= set(
        page.locator("#life text").all_text_contents()
    )
    assert page.inner_text("main").count("Analogs have") == 1

    page.set_viewport_size({"width": 1360, "height": 900})
    page.goto(site.url + "/curve?id=odd&zoom=-70,24,30")
    assert {"Rig 7", "500 km"} <= set(page.locator("#picture text:visible").all_text_contents())
    assert {"Miami", "Havana", "Santo Domingo", "San Juan"} & set(
        page.locator("#picture text.place").all_text_contents()
    )
    for layer in ("land", "countries", "states"):
        assert page.locator(f"#picture path.{layer}").evaluate("path => path.getTotalLength()") > 30


def test_the_map_moves_by_keyboard_and_by_mouse(page, site):
    page.set_viewport_size({"width": 1360, "height": 1000})
    page.goto(site.url + "/curve?id=odd")
    fitted = frame(page)
    page.locator("#at").focus()
    page.keyboard.press("Tab")
    page.keyboard.press("+")
    zoomed = frame(page)
    assert np.ptp(fitted[2:]) / np.ptp(zoomed[2:]) == pytest.approx(1.6)
    page.keyboard.press("ArrowRight")
    panned = frame(page)
    assert panned[0] > zoomed[0] and panned[2] == pytest.approx(zoomed[2])

    box = page.locator("#picture [data-zoom]").bounding_box()
    page.mouse.move(box["x"] + 200, box["y"] + 200)
    page.mouse.down()
    page.mouse.move(box["x"] + 200, box["y"] + 300, steps=4)
    page.mouse.up()
    assert frame(page)[2] - panned[2] == pytest.approx(100 / box["height"] * np.ptp(panned[2:]), rel=0.01)
    page.locator("#picture").get_by_role("button", name="Fit the map").press("Enter")
    assert frame(page) == pytest.approx(fitted)


def test_the_slider_shows_what_was_known_then(page, site):
    page.goto(site.url + "/curve?id=odd")
    fitted = frame(page)
    logged = [
        alert for alert in json.loads(get(site.url + "/api/alerts?group=NA")[1])["alerts"] if alert["id"] == "odd"
    ]
    assert len(logged) > 1
    expect(page.locator("#alerts article")).to_contain_text([alert["headline"] for alert in reversed(logged)])

    page.locator("#at").press("Home")
    for _ in range(5):
        page.keyboard.press("ArrowRight")
    expect(page.locator("#state")).to_have_text("As it was on 2 Aug 2020 06:00 UTC")
    assert NADINE["times"][5].startswith("2020-08-02T06")
    expect(page.locator("#alerts article")).to_have_count(0)
    assert len(page.locator("#picture path.curve").get_attribute("d").split(",")) == 2 * 6
    assert "30 kt" in page.inner_text("#briefing") and "Category" not in page.inner_text("main")

    page.locator("#at").fill(str(NADINE["times"].index(logged[0]["time"])))
    expect(page.locator("#headline")).to_have_text(logged[0]["headline"])
    expect(page.locator("#alerts article")).to_have_count(1)
    page.locator("#at").press("End")
    expect(page.locator("#state")).to_contain_text("Live, as of")
    assert frame(page) == pytest.approx(fitted) and "at=" not in page.url

    page.goto(site.url + "/alerts?group=NA")
    page.get_by_role("link", name=logged[0]["headline"]).click()
    expect(page.locator("#headline")).to_have_text(logged[0]["headline"])


def test_a_reference_is_not_its_own_analog_at_an_earlier_time(page, site):
    page.goto(f"{site.url}/curve?id=past-30&at={history()[30]['times'][20]}")
    expect(page.locator("#analogs a")).to_have_count(5)
    assert "Past 30 " not in page.inner_text("#similar table >> nth=-1")
    assert "Past 30" not in page.locator("#precedents a").all_inner_texts()


def test_an_update_keeps_the_zoom_the_slider_and_the_scrolling(page, new_site):
    new_site.send(cut(NADINE, 30))
    page.goto(new_site.url + "/curve?id=odd")
    page.locator("#at").fill("12")
    page.locator("#picture").get_by_role("button", name="Zoom in").click()
    zoomed = frame(page)
    page.locator("#save").focus()
    page.evaluate("scrollTo(0, 500)")
    state = "[at.value, at.ariaValueText, Math.round(life.getBoundingClientRect().top), document.activeElement.id]"
    before = page.evaluate(state)
    new_site.send(cut(NADINE, 40), {"id": "no track", "group": "NA", "values": [1, 2]})
    shows(page, "#health", "rejected")
    expect(page.locator("#at")).to_have_attribute("max", "39")
    assert page.evaluate(state) == pytest.approx(before, abs=1) and frame(page) == pytest.approx(zoomed)

    page.locator("#at").press("End")
    new_site.send(cut(NADINE, 45))
    until(lambda: refresh(page) or page.locator("#at").input_value() == "44", "the slider to follow")


def test_a_machines_page_shows_its_trend_and_a_cycle_its_fault(page, site):
    page.goto(site.url + "/?group=press")
    expect(page.locator(".degradation")).to_contain_text("since cycle 75")
    expect(page.locator(".trend > p")).to_contain_text(
        re.compile(r"(9|10) of the last 20 cycles were unusual, against none")
    )
    chart = page.locator(".trend .drawing > svg").first
    assert chart.locator(".dots.trace").get_attribute("d").count("M") == 85 - 30  # The first 30 were not judged.
    assert chart.locator(".area.degraded").count() == chart.locator(".limit").count() == 1
    expect(page.locator(".trend")).to_contain_text("speed: difference from normal")

    page.goto(site.url + "/" + chart.locator("a").last.get_attribute("href"))
    sensors = page.locator("#picture .drawing > svg")
    assert page.locator("#picture path.area.band").count() == sensors.count() == len(SENSORS)
    expect(sensors.first).to_contain_text("◆ speed differs most")
    assert sensors.first.locator(".area.stretch").count() == page.locator("#picture path.stretch").count() == 1


def test_a_vehicles_map_fits_its_route(page, site):
    page.goto(site.url + "/curve?group=route-14&id=50")
    drawn = page.locator("#picture path.curve").evaluate("path => [path.getBBox().width, path.getBBox().height]")
    assert max(drawn[0] / 760, drawn[1] / 540) > 0.7
    expect(page.locator("#picture path.reference")).to_have_count(1)


def test_counts_agree_between_pages_and_live_curves_come_first(page, site):
    page.goto(site.url + "/?group=NA")
    count = int(page.inner_text("#open-alerts .count").split()[0])
    expect(page.locator(".chip").first).to_contain_text("high")
    page.get_by_role("link", name="59 Atlantic storms, of 2019").click()
    expect(page.locator("#found tbody tr")).to_have_count(59)
    page.locator("#open-alerts .count").click()
    expect(page.locator("#found tbody .priority")).to_have_count(count)
    metrics = get(site.url + "/metrics")[1].splitlines()
    assert count == sum(line.startswith("stormdepth_curve_priority{") for line in metrics) > 3

    page.goto(site.url + "/search?group=NA")
    expect(page.locator(".title")).to_contain_text("2 live, 59 references")
    assert set(page.locator("#found a").all_inner_texts()[:2]) == {"Nadine", "Plain"}
    assert page.locator("#found td.whole").all_inner_texts() == ["2020"] * 2 + ["2019"] * 59
    expect(page.locator("#found tbody .badge")).to_have_count(61)


@pytest.mark.parametrize(
    ("query", "said"),
    [
        ("hurricane harvey", "1 found"),
        ("Tropical Storm HÁRVEY (2019)", "1 found"),
        ("hurricane andrew", "Andrew 2019 was loaded, but the window keeps only the latest 59 Atlantic storms"),
        ("harvey 2017", "not for that year. Did you mean Harvey 2019?"),
        ("harvy", "Did you mean Harvey 2019?"),
        ("harvey&group=press", "another group has a match"),
        ("zzz", "No curve that this daemon holds has that name"),
    ],
)
def test_a_search_finds_a_storm_or_says_why_not(page, site, query, said):
    page.goto(f"{site.url}/search?q={query}")
    assert said in " ".join(page.inner_text("main").split())


def test_a_saved_picture_has_the_headline_the_status_and_the_time(page, site):
    page.goto(site.url + "/curve?id=odd")
    page.evaluate(
        "() => { const {prototype} = CanvasRenderingContext2D, draw = prototype.fillText; window.written = [];"
        "prototype.fillText = function (...all) { written.push(all[0]); draw.apply(this, all); }; }"
    )
    with page.expect_download() as download:
        page.get_by_role("button", name="Save as a picture").press("Enter")
    written = " ".join(page.evaluate("written"))
    for part in ("#headline", "h1 .priority", "h1 .badge", "#state", "#picture .key li >> nth=0"):
        assert page.inner_text(part) in written
    assert download.value.path().read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    "path", ["/", "/?group=press", "/curve?id=odd", "/curve?group=press&id=80", "/curve?group=route-14&id=50"]
)
def test_pages_with_figures_are_legible_and_accessible(page, site, path):
    page.goto(site.url + path)
    for width in (360, 700, 1360):
        assert_legible(page, width)
    assert_accessible(page)


@pytest.mark.parametrize("path", ["/alerts", "/search", "/search?q=harvy", "/curve?id=nobody"])
def test_lists_are_accessible(page, site, path):
    page.goto(site.url + path)
    assert_accessible(page)
