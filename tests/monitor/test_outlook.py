import json
import re

import pytest
from support.curves import (
    Monitor,
    cut,
    fixes_of,
    forecast,
    history,
    member,
    track,
    undisturbed,
    with_loop,
    write_lines,
)
from support.files import a_deck, b_deck
from support.processes import cli, results, until

RULES = {"k": 50, "budget": 0, "judge_budgets": {"motion": 0.1}}
PLAIN = track("AL072020", fixes_of(history()[5]))
LOOPING = track("AL072020", with_loop(fixes_of(PLAIN)))  # the same until its 16th fix


@pytest.fixture
def monitor():
    return undisturbed(history(reference=True), **RULES)


def ensemble(count, odd, size=20, wind=50):
    return [member(f"AP{k + 1:02}", LOOPING if k < odd else PLAIN, count, wind) for k in range(size)]


def events(monitor):
    return [(alert["event"], alert["finding"]) for alert in monitor.alerts]


def test_a_loop_is_foretold_and_comes_true(monitor):
    monitor.send(
        *(forecast(LOOPING, count, member("OFCL", LOOPING, count), *ensemble(count, 9, 31)) for count in range(10, 15))
    )
    first = monitor.alerts[0]
    assert (first["time"], first["status"], first["motion"]) == (LOOPING["times"][9], "unusual", None)
    assert [first["outlook"][field] for field in ("issued", "p_value", "members", "odd")] == [
        first["time"],
        1 / 61,
        31,
        9,
    ]
    assert first["time"] < first["outlook"]["end"] and first["outlook"]["start"] < LOOPING["times"][20]
    assert first["summary"].startswith(
        "Unusual: The official forecast of 3 Aug 2020 06:00 UTC expects it to make a loop, "
    )
    assert (
        "by 7 Aug 2020. None of the last 60 Atlantic storms ever moved as strangely (p = 0.016).\n" in first["summary"]
    )
    assert "Forecast: Of 31 GEFS members from 3 Aug 2020 06:00 UTC, 9 move unusually. The chance" in first["summary"]
    assert re.fullmatch(r"AL072020 is forecast to make a loop [\d,]+ km \w+ of .+ by 7 Aug 2020; .+", first["headline"])
    monitor.send(*(forecast(LOOPING, count, member("OFCL", LOOPING, count)) for count in range(15, 38)), LOOPING)
    assert events(monitor) == [("raised", "outlook"), ("escalated", "motion")]
    assert "The outlook of unusual motion, raised on 3 Aug 2020 06:00 UTC, came true." in monitor.alerts[1]["summary"]
    assert sum("came true, and is over" in score["summary"] for score in monitor.scores) == 1
    assert monitor.scorer.view("NA").entries["AL072020"].record.episode.open_findings == ["motion"]


@pytest.mark.parametrize("ending", ["the forecast has turned ordinary", "the storm has ended"])
def test_one_that_does_not_come_true_is_withdrawn_and_says_so_even_after_a_restart(monitor, ending):
    monitor.send(forecast(PLAIN, 14, member("OFCL", LOOPING, 14)))
    restarted = Monitor(monitor.stored, **RULES)
    restarted.send(forecast(PLAIN, 15, member("OFCL", PLAIN, 15)) | {"final": "ended" in ending})
    assert events(monitor) + events(restarted) == [("raised", "outlook"), ("withdrawn", "outlook")]
    assert (
        f"The outlook of unusual motion, raised on 4 Aug 2020 06:00 UTC, did not come true, and is over: {ending}."
        in restarted.alerts[0]["summary"]
    )


def test_an_ensemble_raises_one_outlook_however_its_members_come_and_waver(monitor):
    official = member("OFCL", PLAIN, 12)
    for members in (
        ensemble(12, 9, 9),
        ensemble(12, 9),
        ensemble(12, 10),
        [],
        ensemble(12, 0, 4),
        ensemble(12, 6),
        ensemble(12, 15),
    ):
        monitor.send(forecast(PLAIN, 12, official, *members))
    assert [bool(score["findings"]) for score in monitor.scores] == [False, False, True, False, False, False, True]
    monitor.send(cut(PLAIN, 13))
    assert events(monitor) == [("raised", "outlook")]
    assert monitor.alerts[0]["summary"].startswith("Unusual: 10 of 20 GEFS members move unusually, typically ")
    assert monitor.alerts[0]["headline"].endswith(" by 7 Aug 2020; 10 of 20 GEFS members do.")
    monitor.send(forecast(PLAIN, 13, *ensemble(13, 4)))
    assert events(monitor)[1:] == [("withdrawn", "outlook")]


def test_a_half_written_official_forecast_ends_no_outlook(monitor):
    whole = member("OFCL", LOOPING, 11)
    part = {name: whole[name][:3] for name in ("times", "lat", "lon")} | {"name": "OFCL"}
    monitor.send(forecast(PLAIN, 10, member("OFCL", LOOPING, 10)), cut(PLAIN, 11))
    assert "Its outlook stays open" in monitor.scores[-1]["summary"]
    monitor.send(forecast(PLAIN, 11, part), forecast(PLAIN, 11, whole))
    assert events(monitor) == [("raised", "outlook")]
    monitor.send(forecast(PLAIN, 12, part | {"channels": {"wind": [40, 30, 25]}}))  # now it is to die
    assert events(monitor)[1:] == [("withdrawn", "outlook")]


def test_the_words_say_when_a_forecast_is_of_no_use_or_only_completes_a_turn(monitor):
    assert "has nothing ahead to judge" in monitor.send(forecast(PLAIN, 12, member("OFCL", PLAIN, 12, 20))).summary
    assert "expects it to complete a loop, " in monitor.send(forecast(LOOPING, 23, member("OFCL", LOOPING, 23))).summary


def test_a_member_ends_where_its_storm_dies_or_is_no_longer_tropical(monitor):
    dying, leaving = ensemble(12, 20), ensemble(12, 20)
    for one, other in zip(dying, leaving, strict=True):
        one["channels"] = {"wind": [30, 30, 24, *[50] * 17]}
        other["channels"] = {"stage": ["tropical"] * 3 + ["extratropical"] * 17}
    found = [
        monitor.send(forecast(PLAIN, 12, *members)).outlook for members in (dying, leaving, ensemble(12, 20, wind=20))
    ]
    assert [(one.members, one.odd) for one in found] == [(20, 0), (20, 0), (0, 0)] and not monitor.alerts


def test_a_forecast_more_than_a_day_behind_is_not_judged(monitor):
    issued = forecast(PLAIN, 10, member("OFCL", LOOPING, 10))["forecast"]
    late = monitor.send(cut(PLAIN, 15, forecast=issued))
    assert (late.outlook, late.findings) == (None, ()) and "is over 24 hours old" in late.summary
    assert monitor.send(cut(PLAIN, 14, forecast=issued)).findings == ("outlook",)


OFFICIAL = member("OFCL", LOOPING, 12)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"members": [OFFICIAL] * 201}, "it has 201 members; the limit is 200"),
        (
            {"members": [OFFICIAL | {key: OFFICIAL[key] * 21 for key in ("times", "lat", "lon")}]},
            "420 samples; the limit is 400",
        ),
        ({"members": [OFFICIAL, OFFICIAL | {"lat": [1]}]}, "members[1], 'OFCL': lat has 1 samples"),
        ({"members": [OFFICIAL | {"lat": [95] * 20}]}, "latitude 95"),
        ({"members": [OFFICIAL | {"times": list(range(20))}]}, "not ISO 8601"),
        ({"members": [OFFICIAL | {"times": OFFICIAL["times"][::-1]}]}, "times must rise"),
        ({"members": [OFFICIAL | {"channels": {"wind": [1]}}]}, "channels.wind"),
        ({"members": 7}, "Expected `array`"),
        ({"issued": "soon"}, "issued, 'soon', is not"),
    ],
)
def test_a_broken_forecast_costs_only_itself_and_the_score_says_so(monitor, change, cause):
    message = forecast(PLAIN, 12, OFFICIAL)
    score = monitor.send(message | {"forecast": message["forecast"] | change})
    assert score.p_value and score.outlook is None and cause in score.summary.partition("Ignored the forecast: ")[2]


def test_a_forecast_alone_is_a_change_and_a_repeat_is_none(monitor):
    monitor.send(cut(PLAIN, 12), *[forecast(PLAIN, 12, member("OFCL", PLAIN, 12))] * 2, forecast(PLAIN, 12, OFFICIAL))
    assert [score["outlook"] is not None for score in monitor.scores] == [False, True, True]


@pytest.fixture
def past(tmp_path):
    return (
        "--reference",
        write_lines(tmp_path / "past.jsonl", history()),
        "--k",
        50,
        "--budget",
        0,
        "--motion-budget",
        0.1,
    )


@pytest.mark.process
def test_replay_joins_the_decks_and_each_fix_has_the_cycle_published_by_then(past, tmp_path):
    (tmp_path / "b.dat").write_text(b_deck(cut(PLAIN, 20)))
    (tmp_path / "a.dat").write_text(
        "".join(a_deck(forecast(PLAIN, count, *ensemble(count, 15))) for count in (10, 11, 13))
    )
    scores = results("replay", *past, "--live", tmp_path / "a.dat", tmp_path / "b.dat")
    issued = [score["outlook"] and PLAIN["times"].index(score["outlook"]["issued"]) + 1 for score in scores]
    assert issued == [None] * 11 + [10, 11, 11, 13, 13, 13, None, None, None]  # An ensemble takes eight hours.
    alerts = results("replay", *past, "--live", "--alerts", tmp_path / "a.dat", tmp_path / "b.dat")
    assert [(alert["event"], alert["finding"]) for alert in alerts] == [("raised", "outlook"), ("withdrawn", "outlook")]
    assert "Give --ongoing or --live" in cli("replay", tmp_path / "a.dat", tmp_path / "b.dat").stderr
    assert "Give the track too, as in the b-deck bal072020.dat" in cli("replay", tmp_path / "a.dat", code=2).stderr
    assert "holds forecasts and not a track" in cli("scan", tmp_path / "a.dat", code=2).stderr


@pytest.mark.process
def test_a_messages_own_forecast_is_not_known_at_its_earlier_fixes(past, tmp_path):
    scores = results("replay", *past, "--live", write_lines(tmp_path / "s.jsonl", [forecast(PLAIN, 12, OFFICIAL)]))
    assert [score["outlook"] is not None for score in scores] == [False] * 11 + [True]


def test_two_watched_folders_in_the_daemon_and_through_kafka(programs, broker, topic, past, tmp_path):
    for folder in ("btk", "aid public"):
        (tmp_path / folder).mkdir()
    (tmp_path / "btk/bal072020.dat").write_text(b_deck(cut(PLAIN, 12)))
    watch = "--watch", tmp_path / "btk", "--watch", tmp_path / "aid public", "--dormant-after", "never", "--poll", 0.05
    daemon = programs.daemon(*watch, *past)
    programs.daemon("--kafka", broker.address, "--topic", topic, *watch, command="publish").ready()
    until(lambda: daemon.metric("curves_total") == 1, "the storm")
    (tmp_path / "aid public/aal072020.dat").write_text(a_deck(forecast(PLAIN, 12, OFFICIAL)))
    until(lambda: daemon.metric("curve_finding", finding="outlook") == 1, "the outlook")
    assert broker.read(topic, 2)[-1]["forecast"]["members"][0]["lat"] == pytest.approx(OFFICIAL["lat"], abs=0.051)
    assert json.dumps(daemon.printed()).count("alert_id") == 1
