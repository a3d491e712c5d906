"""Forecasts from several files: which storm gets them, how they are merged, and from when they are used."""

import json
from datetime import timedelta

import pytest
from support import forecast_files as files
from support.curves import cut, member, write_lines
from support.forecast_files import ENSEMBLE_WRITERS, OFFICIAL_WRITERS, written
from support.processes import cli, results, until
from support.storms import ABACO, QUIET, SEASON, hurricane, past_hurricanes

from stormdepth.connectors.feeds import Folder
from stormdepth.connectors.feeds.joining import join_forecasts
from stormdepth.connectors.feeds.playback import Selection, Unrolled, with_forecast
from stormdepth.connectors.feeds.watcher import Watcher
from stormdepth.connectors.readers import read_source
from stormdepth.connectors.readers.source import Hints, Source
from stormdepth.core.times import to_seconds

WANTED = Hints(forecasts=True)
WHOLE = hurricane("AL072020", after=6)
STORM = cut(WHOLE, 12)  # Its last fix is at ABACO.
CYCLE = SEASON + timedelta(hours=66)
STAYING = [(hours, *ABACO, 90) for hours in range(0, 73, 12)]


def moved(degrees):
    return [(hours, lat, lon + degrees, wind) for hours, lat, lon, wind in STAYING]


def join(*contents):
    sources = (json.dumps(one).encode() if isinstance(one, dict) else one for one in contents)
    return join_forecasts(
        [item for k, data in enumerate(sources) for item in read_source(Source(f"f{k}", data, WANTED))]
    )


def forecast_of(item):
    return json.loads(bytes(item.message.forecast)) if item.message.forecast else {"members": []}


def sources_of(item):
    """Return how many tracks a storm gets from each agency or ensemble."""
    models = [one.get("model") or one["name"][:2] for one in forecast_of(with_forecast(item))["members"]]
    return {model: models.count(model) for model in models}


def test_a_forecast_finds_its_storm_by_id_or_else_by_place_and_time():
    elsewhere = hurricane("AL072020", at=(26.5, -50))
    neighbour = hurricane("neighbour", at=(26.5, -75.5))
    advisory = files.nhc_advisory(CYCLE, moved(1.5))
    for storms, expected in {
        (json.dumps(STORM), json.dumps(neighbour)): [True, False],  # The id wins over a nearer storm.
        (json.dumps(STORM | {"id": "dora"}), json.dumps(neighbour)): [False, True],
        (json.dumps(elsewhere), json.dumps(STORM | {"id": "dora"})): [False, True],  # Another agency's number 7.
    }.items():
        curves, warnings = join(advisory, *map(json.loads, storms))
        assert ([item.cycles is not None for item in curves], warnings) == (expected, [])


@pytest.mark.parametrize(
    "storm", [hurricane("far", at=(26.5, -72)), hurricane("AL072019", start=SEASON.replace(year=2019))]
)
def test_a_forecast_that_matches_no_storm_is_named(storm):
    (item,), (warning,) = join(files.nhc_advisory(CYCLE, STAYING), storm)
    assert item.cycles is None and warning.startswith("f0: its forecasts for Dora (AL072020) are not used, because")


def test_every_source_is_kept_whatever_the_order_and_none_counts_twice():
    contents = [written(writer, CYCLE, STAYING) for writer in (*OFFICIAL_WRITERS, *ENSEMBLE_WRITERS)]
    for order in (contents, contents[::-1]):
        (item,), warnings = join(STORM, *order)
        assert (sources_of(item), warnings) == ({"OF": 1, "JMA": 1, "JTWC": 1, "DeepMind": 12, "EE": 12}, [])


def test_each_source_gives_its_own_latest_cycle_and_joins_a_messages_own_forecast():
    earlier = CYCLE - timedelta(hours=12)
    own = STORM | {"forecast": {"issued": STORM["times"][-1], "members": [member("OFCL", WHOLE, 12)]}}
    ensembles = written(files.cxml, earlier, moved(2)), written(files.weather_lab_table, earlier, moved(2), size=11)
    (item,), _ = join(
        own, *ensembles, written(files.weather_lab_deck, CYCLE, STAYING), files.nhc_advisory(CYCLE, STAYING)
    )
    members = forecast_of(with_forecast(item))["members"]
    assert sources_of(item) == {"OF": 1, "DeepMind": 12, "EE": 12} and members[0]["lat"] == WHOLE["lat"][12:]
    assert {one["name"][0]: one.get("issued") for one in members} == {"O": None, "F": None, "E": STORM["times"][-3]}


def test_too_many_members_are_thinned_with_a_warning_and_cost_no_other_source(caplog):
    large = written(files.weather_lab_table, CYCLE, STAYING, size=1000)
    (item,), _ = join(STORM, large, written(files.cxml, CYCLE, STAYING), files.nhc_advisory(CYCLE, STAYING))
    assert sources_of(item) == {"OF": 1, "DeepMind": 187, "EE": 12}
    assert "Only 187 of the 1,000 DeepMind members" in caplog.text


def test_a_replay_uses_a_forecast_only_from_its_publication():
    items, _ = join(WHOLE, files.nhc_advisory(CYCLE, STAYING), written(files.cxml, CYCLE, STAYING))
    counts = [len(forecast_of(item)["members"]) for item in Unrolled(items)]
    assert counts == [0] * 12 + [1, 13, 13, 13, 0, 0]


def test_a_forecast_from_after_the_last_fix_waits_for_the_track():
    (item,), (warning,) = join(cut(STORM, 11), files.nhc_advisory(CYCLE, STAYING))
    assert sources_of(item) == {} and "It is not used until the track reaches that time." in warning


def test_a_jtwc_warning_brings_its_own_track_unless_another_file_has_the_storm():
    warning = files.jtwc_machine(CYCLE, STAYING, past=[(-12, 26.5, -75.5, 50), *[(-6, 26.5, -76.5, 55)] * 2])
    (alone,), _ = join(warning)
    assert (alone.message.id, alone.message.lon, sources_of(alone)) == ("AL072020", [-75.5, -76.5, -77.5], {"JTWC": 1})
    (given,), _ = join(warning, STORM | {"id": "dora"})
    assert (len(given.message.lon), sources_of(given)) == (12, {"JTWC": 1})


def test_a_watched_folder_merges_files_and_a_damaged_one_costs_only_itself(tmp_path, caplog):
    watcher = Watcher(Folder(str(tmp_path)), Selection(hints=WANTED), None, lambda: to_seconds(STORM["times"][-1]))

    def sends(count):
        messages = (json.loads(envelope.payload) for envelope in watcher.poll() if envelope.payload)
        return any(len(message.get("forecast", {"members": ()})["members"]) == count for message in messages)

    write_lines(tmp_path / "storm.jsonl", [STORM])
    (tmp_path / "cut.xml").write_bytes(written(files.cxml, CYCLE, STAYING)[:-30])
    (tmp_path / "advisory.txt").write_bytes(files.nhc_advisory(CYCLE, STAYING))
    until(lambda: sends(1), "the official forecast")
    (tmp_path / "ensemble.bufr").write_bytes(written(files.bufr, CYCLE, STAYING))
    until(lambda: sends(13), "the ensemble")
    assert "cut.xml: it is XML that is damaged or cut off" in caplog.text


@pytest.fixture
def arguments(tmp_path):
    """Every format, a damaged file and a live storm, after the options that load a history."""
    for writer in (*OFFICIAL_WRITERS, *ENSEMBLE_WRITERS):
        (tmp_path / f"{writer.__name__}.x").write_bytes(written(writer, CYCLE, STAYING))
    (tmp_path / "cut.x").write_bytes(files.jma_report(CYCLE, STAYING)[:-30])
    history = write_lines(tmp_path / "past.jsonl", past_hurricanes())
    return "--reference", history, *sorted(tmp_path.glob("*.x")), write_lines(tmp_path / "storm.jsonl", [STORM])


@pytest.mark.process
def test_replay_judges_every_format_and_goes_on_past_a_damaged_file(arguments):
    done = cli("replay", "--k", QUIET["k"], "--format", "jsonl", *arguments)
    outlook = json.loads(done.stdout)["outlook"]
    assert "stall" in outlook["findings"] and "cut.x: it is XML that is damaged or cut off" in done.stderr
    assert [(one["model"], one["stall"]) for one in outlook["ensembles"]] == [("DeepMind", 12), ("ECMWF", 12)]
    assert "had been published by the time of its last fix" in cli("replay", "--live", *arguments).stderr
    assert not [score for score in results("scan", *arguments[3:]) if score["outlook"]]


def test_publish_sends_every_format(arguments, broker, topic):
    cli("publish", "--kafka", broker.address, "--topic", topic, *arguments[2:])
    (message,) = broker.read(topic, 1)
    assert len(message["forecast"]["members"]) == 27
