"""The daemon's pages, in a real browser, and its downloads, through GDAL."""

import json
import re
import struct
from xml.etree import ElementTree

import numpy as np
import pyogrio
import pytest
from playwright.sync_api import expect
from support.curves import (
    cut,
    fixes_of,
    forecast,
    history,
    member,
    odd_storm,
    plain_storm,
    track,
    wave,
    with_loop,
    write_lines,
)
from support.pages import assert_legible
from support.processes import Programs, cli, get, until

HTML = '<img src=x onerror="window.broken=1"></title></svg>&amp;'
PLAIN = track("AL072020", fixes_of(history()[5]), name="Gonzalo")
LOOPING = track("AL072020", with_loop(fixes_of(PLAIN)))


@pytest.fixture(scope="module")
def url(tmp_path_factory):
    folder, random = tmp_path_factory.mktemp("pages"), np.random.default_rng(0)
    stages = ["subtropical"] * 6 + ["tropical"] * 40 + ["extratropical"] * 4
    storm = odd_storm(name="Nadine", channels={"stage": stages, "wind": [30] * 20 + [90] * 30})
    members = [member(f"AP{k:02}", LOOPING if k < 4 else PLAIN, 12) for k in range(12)]
    messages = [
        *(one | {"name": f"Past {k}"} for k, one in enumerate(history(reference=True, channels={"wind": [30] * 30}))),
        *(cut(storm, count) for count in range(5, 51, 5)),
        plain_storm(name="Plain", final=False),
        forecast(PLAIN, 12, member("OFCL", LOOPING, 12), *members),
        *history(40, lon=-172, group="EP", reference=True),
        odd_storm("crosser", lon=-178, group="EP", name=HTML + "\x01", final=False),
        *({"id": f"{HTML}{k}", "name": HTML, "group": HTML, "values": wave(random).tolist()} for k in range(35)),
        {"id": "../" + HTML, "name": HTML, "group": HTML, "values": wave(random, cycles=5).tolist(), "final": False},
    ]
    (folder / "in").mkdir()
    write_lines(folder / "in/all.jsonl", messages)
    with Programs(folder) as programs:
        daemon = programs.daemon("--watch", folder / "in", "--dormant-after", "never")
        until(lambda: daemon.metric("curves_total") == 49, "the scores")
        yield daemon.url


def test_the_front_page_has_every_group_by_its_name_and_the_most_urgent_first(page, url):
    page.goto(url)
    expect(page.locator(".tabs a")).to_have_text(["All", HTML, "East and Central Pacific", "Atlantic"])
    rows = page.locator("#live li")
    expect(rows).to_contain_text(
        ["East and Central Pacific", "outlook (motion forecast)", "low priority", "nothing unusual so far"]
    )
    expect(rows.first).to_contain_text("▲ outlier")
    expect(page.locator("path.land")).to_have_count(2)
    assert "normal" not in re.sub("normal priority|(above|below|side of) normal", "", page.inner_text("main"))
    page.get_by_role("link", name="Atlantic", exact=True).click()
    expect(page.locator("#live a")).to_have_text(["Gonzalo 2020", "Nadine 2020", "Plain 2020"])
    assert page.locator("path.land").evaluate("path => path.getTotalLength()") > 500


def test_a_storms_page_leads_with_its_words_and_marks_what_they_are_about(page, url):
    page.goto(url)
    page.locator("svg text", has_text="Nadine").click()
    expect(page.locator("h1")).to_contain_text("Nadine 2020")
    expect(page.locator("h1 .priority")).to_have_text("low priority")
    expect(page.locator("#headline")).to_contain_text("Nadine, ")
    expect(page.locator("#briefing dt")).to_have_text(["Unusual", "Now", "Priority", "Precedents"])
    for words in ("Moving ", "ever moved as strangely", "It gained 60 kt", "past storms were like it"):
        expect(page.locator("#briefing")).to_contain_text(words)
    for style in (
        "stretch.shape",
        "stretch.motion",
        "stretch.intensity",
        "stretch.stall",
        "stretch.strength",
        "stage.tropical.strength-0",
        "stage.tropical.strength-3",
        "stage.subtropical",
        "stage.extratropical",
    ):
        expect(page.locator(f"#picture path.{style}")).to_have_count(1)
    expect(page.locator("#life h2")).to_have_text(
        ["How rare", "Wind", *(f"{name} over time" for name in ("Shape", "Motion", "Intensity", "Stall", "Strength"))]
    )
    budgets = page.locator("#life .key li", has_text="budget")
    expect(budgets).to_contain_text([f"The budget, {budget}." for budget in (0.05, 0.1, 0.05, 0.04, 0.04)])


def test_the_forecast_and_the_precedents_start_from_the_storm(page, url):
    page.goto(url + "/curve?group=NA&id=AL072020")
    here = page.locator("#picture path.marker").get_attribute("d").split("m")[0]
    for style, count in {
        ".official:not(.dots)": 1,
        ".member.odd": 4,
        ".member:not(.odd)": 8,
        ".precedent:not(.dots)": 10,
    }.items():
        assert [
            ",".join(line.get_attribute("d").split(",")[:2]) for line in page.locator(f"#picture path{style}").all()
        ] == [here] * count
    expect(page.locator("#briefing")).to_contain_text("members from 3 Aug 2020 18:00 UTC, 4 move unusually")
    expect(page.locator("#life")).to_contain_text("Outlook over time")


def test_search_by_keyboard_leads_to_a_reference_with_a_score_of_its_own(page, url):
    page.goto(url)
    for _ in range(6):
        page.keyboard.press("Tab")
    page.keyboard.type("PAST 59 2019\n")
    expect(page.locator("#found tbody tr")).to_have_count(1)
    for key in ("Tab", "Enter", "Tab"):  # The first link skips to the content.
        page.keyboard.press(key)
    expect(page.locator("#found tbody a")).to_be_focused()
    page.keyboard.press("Enter")
    expect(page.locator(".lead")).to_contain_text("loaded as history. It is judged here")
    expect(page.locator("#rarity tbody tr")).to_have_count(5)
    expect(page.locator("#analogs a")).to_have_count(5)
    page.goto(url + "/search?q=Katrina")
    expect(page.locator("main")).to_contain_text("60 Atlantic storms, of 2019")
    page.get_by_role("link", name="60 Atlantic storms").click()
    expect(page.locator("#found tbody tr")).to_have_count(60)


@pytest.mark.process
def test_the_score_of_history_is_that_of_a_scan(url, tmp_path):
    scanned = cli("scan", "--format", "jsonl", write_lines(tmp_path / "a.jsonl", history())).stdout.splitlines()
    theirs, ours = json.loads(scanned[7]), json.loads(get(url + "/api/curve?group=NA&id=past-7")[1])
    assert ours["score"] is None and ours["verdict"]["p_value"] == theirs["p_value"]
    assert [one["id"] for one in ours["verdict"]["analogs"]] == [one["id"] for one in theirs["analogs"]]


@pytest.mark.process
def test_the_same_data_as_json(url):
    (group,) = json.loads(get(url + "/api/overview?group=NA")[1])["groups"]
    assert [row["score"]["name"] for row in group["live"]] == ["Gonzalo", "Nadine", "Plain"]
    curve = json.loads(get(f"{url}/api/{group['live'][1]['link']}")[1])
    assert [sample[0] for sample in curve["samples"]] == odd_storm()["lat"] and len(curve["life"]) == 9
    assert get(url + "/api/curve?group=NA&id=nobody")[0] == get(url + "/curve")[0] == 404
    found = json.loads(get(url + "/api/search?q=gonZ")[1])
    assert [(one["group"], one["id"], one["name"]) for one in found] == [("NA", "AL072020", "Gonzalo")]


def test_any_letter_case_finds_a_storm_and_an_unknown_group_lists_the_known(page, url):
    page.goto(url + "/curve?group=na&id=al072020")
    expect(page.locator("h1")).to_contain_text("Gonzalo")
    assert page.goto(url + "/?group=nonsense").status == 404
    expect(page.locator("main li")).to_contain_text(["of group EP", "of group NA"])


def test_a_name_full_of_html_stays_text(page, url):
    page.goto(url)
    for link in (".tabs a:has-text('img')", "#live a"):
        page.locator(link).first.click()
        expect(page.locator("h1")).to_contain_text(HTML)
        assert page.locator("img").count() == page.locator("path.land").count() == 0
    assert page.title().startswith(HTML)
    page.fill("#q", HTML)
    page.keyboard.press("Enter")
    expect(page.locator("h1")).to_contain_text(f"37 found for “{HTML}”")
    assert page.evaluate("window.broken") is None and page.locator("img").count() == 0


def test_a_date_line_storm_is_drawn_whole(page, url):
    assert np.ptp(odd_storm(lon=-178)["lon"]) > 350
    page.goto(url + "/curve?group=EP&id=crosser")
    drawn = page.locator("#picture path.curve.outlier").get_attribute("d")
    points = np.array(drawn[1:].split(","), float).reshape(-1, 2)
    assert len(points) == 50 and np.abs(np.diff(points, axis=0)).max() < 60
    assert (points > 0).all() and (points < [760, 540]).all()


@pytest.mark.parametrize("path", ["/", "/?group=NA", "/curve?id=odd", "/curve?id=AL072020", "/curve?id=past-3"])
def test_every_width_is_legible_and_there_is_a_dark_mode(page, url, path):
    page.goto(url + path)
    for width in (360, 600, 920, 1360):
        assert_legible(page, width)
    page.emulate_media(color_scheme="dark")
    expect(page.locator("body")).to_have_css("background-color", "rgb(15, 20, 27)")


def test_analogs_are_told_apart_without_colour(page, url):
    page.goto(url + "/curve?id=odd")
    dashes = "lines => lines.map(line => getComputedStyle(line).strokeDasharray)"
    drawn, keyed = (page.locator(f"{tag}.curve.analog").evaluate_all(dashes) for tag in ("path", "line"))
    assert len(set(drawn)) == 5 and drawn[::-1] == keyed


def test_the_picture_can_be_taken_away(page, url):
    page.goto(url + "/curve?id=AL072020")
    with page.expect_download() as download:
        page.get_by_role("button", name="Save as a picture").click()
    png = download.value.path().read_bytes()
    assert download.value.suggested_filename == "AL072020.png" and struct.unpack(">I", png[16:20]) == (1520,)
    assert len(png) > 30_000  # a blank one is a fifth of that


def read_back(file):
    """Each feature's fields, and its parts as arrays of longitude and latitude."""
    about, _, geometries, columns = pyogrio.raw.read(file, force_2d=True, datetime_as_string=True)
    for row, binary in enumerate(geometries):
        kind, count = struct.unpack_from("<II", binary, 1)
        parts, at = [], 9 if kind == 5 else 0
        for _ in range(count if kind == 5 else 1):
            (points,) = struct.unpack_from("<I", binary, at + 5)
            parts.append(np.frombuffer(binary, "<f8", 2 * points, at + 9).reshape(-1, 2))
            at += 9 + 16 * points
        yield {name.lower(): column[row] for name, column in zip(about["fields"], columns, strict=True)}, parts


@pytest.mark.parametrize(("link", "ending"), [("GeoJSON", "geojson"), ("KML", "kml")])
def test_downloads_open_in_gdal_split_at_the_date_line_with_names_as_text(page, url, tmp_path, link, ending):
    def download(identifier):
        page.goto(f"{url}/curve?id={identifier}")
        with page.expect_download() as saved:
            page.get_by_role("link", name=link).click()
        assert saved.value.suggested_filename == f"{identifier}.{ending}"
        saved.value.save_as(tmp_path / saved.value.suggested_filename)
        return list(read_back(tmp_path / saved.value.suggested_filename))

    features = download("crosser")
    (fields, parts), fixes = features[0], fixes_of(odd_storm(lon=-178))
    assert fields["name"][:-1] == HTML and len(parts) > 1
    assert all(
        np.abs(np.diff(part[:, 0])).max() < 10 and np.abs(part).max() <= 180 for _, lines in features for part in lines
    )
    assert [point[::-1] for part in parts for point in part.tolist() if abs(point[0]) != 180] == fixes.tolist()
    assert [fields["name"] for fields, _ in features[1:3]] == ["shape", "motion"]
    rows = [fields for fields, _ in download("AL072020")]
    assert (rows[0]["name"], rows[-1]["name"], len(rows)) == ("Gonzalo", "OFCL", 1 + 10 + 12 + 1)
    if ending == "geojson":
        times = list(rows[-1]["times"])
        assert times[0] == PLAIN["times"][11] and len(times) > 5
        return
    assert str(rows[-1]["begin"])[:16] == str(rows[0]["end"])[:16] == PLAIN["times"][11][:16]
    assert f"{PLAIN['times'][12]}: latitude" in rows[-1]["description"]
    document = ElementTree.parse(tmp_path / "AL072020.kml")
    assert len({colour.text for colour in document.iterfind(".//{*}color")}) == len({row["kind"] for row in rows}) == 5


@pytest.mark.parametrize("command", [["scan"], ["replay", "--live"]], ids=str)
@pytest.mark.parametrize("style", ["geojson", "kml"])
@pytest.mark.process
def test_the_commands_print_each_track_once_with_its_last_score(command, style, tmp_path):
    storms = [
        *history(35, lon=-172),
        cut(odd_storm(name="007"), 1),
        odd_storm(name="007", lon=-178),
        cut(plain_storm(), 1),
    ]
    done = cli(*command, "--format", style, write_lines(tmp_path / "a.jsonl", [*storms, {"id": "f", "values": [1, 2]}]))
    (tmp_path / f"out.{style}").write_text(done.stdout)
    features = {fields["name"]: (fields, parts) for fields, parts in read_back(tmp_path / f"out.{style}")}
    fields, parts = features["007"]
    assert len(features) == done.stdout.count("<Placemark" if style == "kml" else '"Feature"') == 37 and len(parts) > 1
    assert "Its shape is an outlier" in fields.get("summary", fields.get("description"))
    assert "not tracks: 1 of them" in done.stderr
    only = write_lines(tmp_path / "f.jsonl", [{"id": "f", "values": [1, 2]}])
    assert "is for tracks" in cli(*command, "--format", style, only, code=2).stderr


@pytest.mark.process
def test_a_lists_verdict_on_history_is_that_of_the_storms_own_page(programs, tmp_path):
    (tmp_path / "in").mkdir()
    daemon = programs.daemon("--watch", tmp_path / "in", "--reference", "builtin").ready()

    def compare(query):
        """Return the findings of each row of a search, beside those of the storm's page."""
        pattern = r'(?s)<tr id="(.*?)">.*?<span class="badge \w+">.*?<small>(.*?)</small>'
        for link, findings in re.findall(pattern, get(f"{daemon.url}/search?{query}")[1]):
            verdict = json.loads(get(f"{daemon.url}/api/{link.replace('&amp;', '&')}")[1])["verdict"]
            yield set(re.findall(r"\w+", findings)), set(verdict["findings"])

    long_list = list(compare("from=200"))
    assert len(long_list) == 100 and {"shape", "stall", "intensity"} <= set().union(*(row for row, _ in long_list))
    assert all(row ^ own <= {"motion", "strength"} for row, own in long_list)
    for name in ("dean", "harvey", "ian+2022", "wilma"):
        assert {row == own for row, own in compare(f"q={name}")} == {True}
