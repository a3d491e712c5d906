"""The pages, in a real browser."""

import json
import shutil

import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright
from support.curves import history, odd_storm, plain_storm, wave, write_lines
from support.processes import Programs, get, need, until

HTML = '<img src=x onerror="window.broken=1"></title></svg>&amp;'


@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium-browser") or need("chromium", "chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=["--disable-quic"])


@pytest.fixture
def page(browser):
    page, troubles = browser.new_page(), []
    page.on("pageerror", troubles.append)
    page.on("request", lambda request: request.url.startswith("http://127.0.0.1:") or troubles.append(request.url))
    yield page
    page.close()
    assert not troubles


@pytest.fixture(scope="module")
def url(tmp_path_factory):
    folder, random, storm = (
        tmp_path_factory.mktemp("pages"),
        np.random.default_rng(0),
        odd_storm(name="Nadine", final=False),
    )
    messages = [
        *history(reference=True),
        *(storm | {name: storm[name][:count] for name in ("times", "lat", "lon")} for count in range(5, 51, 5)),
        plain_storm(name="Plain", final=False),
        *history(40, lon=-172, group="EP", reference=True),
        odd_storm("crosser", lon=-178, group="EP", final=False),
        *({"id": f"{HTML}{k}", "name": HTML, "group": HTML, "values": wave(random).tolist()} for k in range(35)),
        {"id": "../" + HTML, "name": HTML, "group": HTML, "values": wave(random, cycles=5).tolist(), "final": False},
    ]
    (folder / "in").mkdir()
    write_lines(folder / "in/all.jsonl", messages)
    with Programs(folder) as programs:
        daemon = programs.daemon("--watch", folder / "in", "--dormant-after", "never")
        until(lambda: daemon.metric("curves_total") == 48, "the scores")
        yield daemon.url


def test_following_a_storms_link(page, url):
    page.goto(url)
    expect(page.locator("#live tbody a")).to_have_text(["Nadine", "Plain"])
    expect(page.locator("#live tbody tr").first).to_contain_text("▲ outlier")
    assert page.locator("path.land").evaluate("path => path.getTotalLength()") > 500
    page.locator("svg text", has_text="Nadine").click()
    expect(page.locator("h1")).to_contain_text("Nadine 2020")
    expect(page.locator("path.stretch")).to_be_visible()
    expect(page.locator("path.curve.analog")).to_have_count(5)
    expect(page.get_by_role("heading", name="Rarity over its life")).to_be_visible()
    page.locator("#analogs a").first.click()
    expect(page.locator(".lead")).to_contain_text("A reference")


def test_the_same_data_as_json(url):
    (group,) = json.loads(get(url + "/api/overview?group=NA")[1])["groups"]
    assert [row["score"]["name"] for row in group["live"]] == ["Nadine", "Plain"]
    curve = json.loads(get(f"{url}/api/{group['live'][0]['link']}")[1])
    assert [sample[0] for sample in curve["samples"]] == odd_storm()["lat"] and len(curve["life"]) == 9
    assert get(url + "/api/curve?group=NA&id=nobody")[0] == get(url + "/curve")[0] == 404


def test_a_name_full_of_html_stays_text(page, url):
    page.goto(url)
    for link in ("nav a:has-text('img')", "#live a"):
        page.locator(link).click()
        expect(page.locator("h1")).to_contain_text(HTML)
        assert page.locator("img").count() == page.locator("path.land").count() == 0
        assert page.evaluate("window.broken") is None
    assert page.title().startswith(HTML)


def test_a_date_line_storm_is_drawn_whole(page, url):
    assert np.ptp(odd_storm(lon=-178)["lon"]) > 350
    page.goto(url + "/curve?group=EP&id=crosser")
    drawn = page.locator("figure path.curve.outlier").get_attribute("d")
    points = np.array([pair.split(",") for pair in drawn[1:].split()], float)
    assert len(points) == 50 and np.abs(np.diff(points, axis=0)).max() < 60
    assert (points > 0).all() and (points < [760, 480]).all()


@pytest.mark.parametrize("path", ["/", "/curve?group=NA&id=odd"])
def test_phone_width_and_dark_mode(page, url, path):
    page.set_viewport_size({"width": 360, "height": 740})
    page.goto(url + path)
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    page.emulate_media(color_scheme="dark")
    expect(page.locator("body")).to_have_css("background-color", "rgb(15, 20, 27)")


def test_an_empty_daemon_fills_in_by_itself_and_is_missed_when_it_goes(page, programs, tmp_path):
    (tmp_path / "in").mkdir()
    daemon = programs.daemon("--watch", tmp_path / "in", "--dormant-after", "never").ready()
    page.goto(daemon.url)
    expect(page.locator("h1")).to_have_text("No curves yet")
    write_lines(tmp_path / "in/a.jsonl", [plain_storm(name="Plain", final=False)])
    expect(page.locator("#live")).to_contain_text("Plain", timeout=30_000)
    expect(page.locator(".lead")).to_contain_text("--reference")
    daemon.stop()
    expect(page.locator("#offline")).to_be_visible(timeout=30_000)
