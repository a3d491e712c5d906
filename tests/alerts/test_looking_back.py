"""History from a URL or from the package, --only, --as-of, and the review of a replay."""

import json
import os
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import pytest
from playwright.sync_api import expect
from support.curves import cut, forecast, history, member, odd_storm, write_lines
from support.pages import assert_legible
from support.processes import cli, results
from support.storms import SEASON, hurricane, past_hurricanes

from stormdepth.connectors.errors import Unavailable, Unusable
from stormdepth.connectors.feeds.looking_back import as_known_at, chosen_curves
from stormdepth.connectors.messages.codec import encode
from stormdepth.connectors.readers import read_source
from stormdepth.connectors.readers.source import Source
from stormdepth.core.times import to_seconds
from stormdepth.monitor.cli import scan
from stormdepth.monitor.terminal.files import Files
from stormdepth.monitor.terminal.options import ScanOptions


def read_reference(reference, *arguments):
    with scan.make_context("scan", ["a.jsonl", "--reference", reference, *arguments]) as context:
        return Files(ScanOptions.from_context(context)).history()


DORA = hurricane("AL052020", 90, pause=8, after=8, name="Dora", final=True)
OTHERS = [
    hurricane("AL012020", 60, after=4, name="Ann <i>", start=SEASON.replace(month=7), final=True),
    hurricane("AL062020", 140, pause=20, name="Ed", start=SEASON.replace(day=2), final=True),
    hurricane("AL052026", 150, pause=20, name="Dora", start=SEASON.replace(year=2026), final=True),
]
PAST = past_hurricanes(reference=None)


def items_of(*messages):
    return read_source(Source("f", "\n".join(map(json.dumps, messages)).encode()))


@pytest.mark.parametrize(
    ("wanted", "expected"),
    [
        (["al052020"], ["AL052020"]),
        (["DORA"], ["AL052020", "AL052026"]),
        ([" dora  2026 ", "Ed"], ["AL052026", "AL062020"]),
        (["Dora (2020)", "dora-2020", "dora2020"], ["AL052020"]),
    ],
)
def test_only_takes_an_id_or_a_name_with_or_without_a_year(wanted, expected):
    assert sorted(key for _, key in chosen_curves(items_of(DORA, *OTHERS), wanted)) == expected


def test_a_name_that_matches_nothing_is_refused_with_the_years_that_would():
    with pytest.raises(
        Unusable, match=r"'dora 2021' matches no curve that was read\. That name is there for 2020, 2026"
    ):
        chosen_curves(items_of(DORA, *OTHERS), ["Ed", "dora 2021"])
    with pytest.raises(Unusable, match="The nearest name is Dora"):
        chosen_curves(items_of(DORA, *OTHERS), ["doar 2020"])


def test_as_of_drops_later_versions_samples_and_forecasts():
    def known(*messages):
        items = as_known_at(items_of(*messages), to_seconds(DORA["times"][9]) + 3600)
        return [json.loads(encode(item.message)) for item in items]

    (whole,) = known(DORA, OTHERS[2])
    assert (whole["times"], whole["final"], len(whole["channels"]["wind"])) == (DORA["times"][:10], False, 10)
    assert [
        len(one["times"])
        for one in known(cut(DORA, 8), cut(DORA, 12), {"id": "AL052020", "group": "NA", "deleted": True})
    ] == [8]
    early = forecast(DORA, 10, member("OFCL", DORA, 10))
    late = early | {"forecast": early["forecast"] | {"issued": DORA["times"][10]}}
    assert ["forecast" in one for one in known(early, late)] == [True, False]
    samples = [{"id": "s", "time": time, "value": 1} for time in DORA["times"][8:12]]
    assert len(known(*samples, {"id": "s", "final": True})) == 2


@pytest.fixture
def archive(tmp_path):
    return write_lines(tmp_path / "archive.jsonl", [*PAST, *OTHERS, DORA])


@pytest.mark.process
def test_one_storm_as_it_stood_knows_nothing_later(archive, tmp_path):
    """The score equals that from files which never held a later fix or storm."""
    (then,) = results("replay", archive, "--only", "dora 2020", "--as-of", "2020090502", "--reference", archive)
    known = write_lines(tmp_path / "known.jsonl", [*PAST, OTHERS[0]])
    assert [then] == results("replay", "--reference", known, write_lines(tmp_path / "now.jsonl", [cut(DORA, 17)]))
    assert (then["time"], then["final"], then["stall"]["record"]["rank"]) == ("2020-09-05T00:00:00Z", False, 1)
    assert "had begun by --as-of" in cli("replay", archive, "--only", "dora", "--as-of", "2020-08-01", code=2).stderr


@pytest.mark.process
@pytest.mark.parametrize("command", [("scan",), ("replay", "--live", "--since", 1985)])
def test_only_changes_no_score(command, archive):
    everything = [score for score in results(*command, archive) if score["name"] == "Dora"]
    assert results(*command, archive, "--only", "dora") == everything and len(everything) >= 2


@pytest.mark.process
def test_dorian_as_it_stood(atlantic):
    done = cli("replay", atlantic, "--only", "dorian 2019", "--as-of", "2019-09-03T00:00", "--reference", atlantic)
    text = " ".join(done.stdout.split())
    assert "Hurricane Dorian" in text and "has stalled" in text and "As of 3 Sep 2019 00:00 UTC" in text
    assert "hindsight" not in done.stderr and not any(f" 202{digit}" in text for digit in range(5))


def test_the_review_says_which_storms_alerted_when_why_and_how_early(page, archive, tmp_path):
    options = "--live", "--alerts", "--since", 2020, "--until", 2020, "--reference", archive, "--reference-until", 2019
    alerts = results("replay", *options, archive, "--report", tmp_path / "review.html")
    page.goto((tmp_path / "review.html").as_uri())
    count = len({alert["id"] for alert in alerts})
    expect(page.locator("h1")).to_contain_text(f"{count} of 3 Atlantic storms alerted, 2 with high priority")
    assert sorted(page.locator(".case .headline").all_inner_texts()) == sorted(alert["headline"] for alert in alerts)
    first = next(alert for alert in alerts if alert["name"] == "Dora")
    hours = (to_seconds(DORA["times"][-1]) - to_seconds(first["time"])) / 3600
    expect(page.locator(".review tr", has_text="Dora 2020")).to_contain_text(f"{hours:.0f} h before its end")
    expect(page.locator(".case svg.large")).to_have_count(count)
    assert "Ann <i>" in page.inner_text("main")
    for width in (360, 1360):
        assert_legible(page, width)


@pytest.mark.process
def test_a_report_in_the_environment_is_still_only_for_scan(tmp_path):
    file = write_lines(tmp_path / "a.jsonl", history(2))
    cli("replay", file, env=os.environ | {"STORMDEPTH_REPORT": str(tmp_path / "scan.html")})
    assert not (tmp_path / "scan.html").exists()


@pytest.fixture
def site(tmp_path, monkeypatch):
    class Handler(SimpleHTTPRequestHandler):
        def log_message(self, *_):
            server.requests += 1

        def copyfile(self, source, target):
            target.write(source.read(500 if "cut" in self.path else -1))

    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    with HTTPServer(("127.0.0.1", 0), partial(Handler, directory=tmp_path)) as server:
        server.url, server.requests = f"http://127.0.0.1:{server.server_port}", 0
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        yield server
        server.shutdown()


@pytest.mark.process
def test_history_from_a_url_is_downloaded_once(site, tmp_path):
    past, storm = write_lines(tmp_path / "past.jsonl", history()), write_lines(tmp_path / "now.jsonl", [odd_storm()])
    runs = [
        cli("replay", "--reference", source, storm) for source in (past, *[f"{site.url}/past.jsonl?key=SECRET"] * 2)
    ]
    assert len({done.stdout for done in runs}) == site.requests == 1 and "outlier" in runs[0].stdout
    assert ["Downloading" in done.stderr for done in runs] == [False, True, False] and "SECRET" not in runs[1].stderr


@pytest.mark.parametrize(
    ("name", "kind", "message"),
    [
        ("none", Unusable, "HTTP status 404"),
        ("page.html", Unusable, "a web page"),
        ("cut.jsonl", Unavailable, "broke off"),
    ],
)
def test_a_bad_download_is_named_and_not_kept(site, name, kind, message, tmp_path):
    (tmp_path / "page.html").write_text("<!doctype html><html><body>Moved</body></html>")
    write_lines(tmp_path / "cut.jsonl", history())
    with pytest.raises(kind, match=f"^{site.url}/{name}: .*{message}"):
        read_reference(f"{site.url}/{name}")
    assert not [file for file in (tmp_path / "cache").rglob("*") if file.is_file()]


def test_builtin_is_the_atlantic_whatever_the_options_for_tables_unless_a_file_has_that_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    items = read_reference("builtin", "--id", "serial", "--values", "torque")
    assert len(items) > 600 and {item.message.group for item in items} == {"NA"}
    write_lines(tmp_path / "builtin", history(2))
    assert len(read_reference("builtin")) == 2
