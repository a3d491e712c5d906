"""The stall judge, and the records that it shares with the intensity judge."""

from datetime import timedelta

import pytest
from support.curves import Monitor, cut, undisturbed
from support.storms import QUIET, SEASON, hurricane, lines_of, past_hurricanes

from stormdepth.connectors import limits

RULES = QUIET | {"judge_budgets": {"stall": 0.04, "intensity": 0.04}, "window": 40}


def famous(identifier="AL131959", year=1959, pause=12, **fields):
    """A storm that is too old for the window, and that stalled for longer and gained more than any in it."""
    fields = {"name": "Mitch", "final": True, "reference": True} | fields
    return hurricane(identifier, [40, 40, 60, 80, 100, 110], pause, start=SEASON.replace(year=year), **fields)


@pytest.fixture
def monitor():
    return undisturbed([famous(), *past_hurricanes()], **RULES)


def test_a_stall_alerts_once_while_it_is_going_on_and_is_then_told_in_the_past_tense(monitor):
    storm = hurricane("AL052020", 60, pause=6, after=10, name="Dora")
    scores = [monitor.send(cut(storm, count)) for count in range(1, 29)]
    (alert,) = monitor.alerts
    assert alert["finding"] == "stall" and alert["time"] in storm["times"][12:15]

    during = scores[17]
    assert (during.stall.hours, during.stall.end, during.stall.p_value) == (45, storm["times"][17], 1 / 41)
    assert during.stall.now == during.stall.p_value and during.stall.start == "2020-09-03T09:00:00Z"
    assert during.headline == (
        "Tropical Storm Dora, near Marsh Harbour, Bahamas, has stalled for 45 hours; last matched by Mitch in 1959."
    )
    assert lines_of(during)["Unusual"] == (
        "It has stayed within 150 km of one place for 45 hours at 60 kt. In wind multiplied by hours, none of the last "
        "40 Atlantic storms ever matched that (p = 0.024). Among all 62 storms since 1959, it ranks 2nd, and the last "
        "to match it was Mitch in September 1959."
    )
    later = scores[-1]
    assert later.stall.now > 0.1 and later.findings == ("stall",)
    assert ", now " in later.headline and " stalled for 48 hours on 3-5 Sep 2020; " in later.headline
    assert " has " not in later.headline and lines_of(later)["Unusual"].startswith("It stayed within")


def test_a_storm_that_has_ended_is_placed_where_it_stalled(monitor):
    score = monitor.send(hurricane("AL052020", 60, pause=6, after=10, name="Dora", final=True))
    assert score.headline.startswith("Dora stalled for 48 hours on 3-5 Sep 2020, 120 km N of Marsh Harbour, ")
    assert lines_of(score)["Ended"].startswith("7 Sep 2020 18:00 UTC, ") and "Bahamas" not in score.location.place


def test_the_words_are_about_a_second_and_lesser_stall_while_that_is_current(monitor):
    storm = hurricane("a", 60, pause=10, after=16)
    storm["lat"][-5:] = [storm["lat"][-6]] * 5
    score = monitor.send(storm)
    assert score.stall.hours == 72 and "has stalled for 38 hours" in score.headline


def test_a_weak_system_that_drifts_is_no_stall_and_one_without_winds_is_not_judged(monitor):
    assert monitor.send(hurricane("weak", 15, pause=4)).findings == ()
    windless = monitor.send(hurricane("windless", pause=9, channels=None))
    assert (windless.stall, windless.findings) == (None, ())


def test_a_revision_withdraws_it(monitor):
    monitor.send(hurricane("a", 60, pause=6), hurricane("a", 40, after=6))
    assert monitor.events == [("a", "raised"), ("a", "withdrawn")]
    assert (monitor.alerts[1]["priority"], monitor.alerts[1]["headline"]) == (None, None)


def records(score):
    return [
        (part.record.rank, part.record.of, part.record.last and part.record.last.id)
        for part in (score.stall, score.intensity)
    ]


RIVAL = hurricane("rival", [40, 50, 60, 70, 80], pause=6)


def test_records_reach_beyond_the_window_and_survive_a_restart_with_the_judges_off(monitor):
    assert "AL131959" not in monitor.members()
    assert records(monitor.send(RIVAL)) == [(2, 62, "AL131959")] * 2
    off = undisturbed([famous(), *past_hurricanes()], window=40, budget=0)
    for stored in (monitor.stored, off.stored):
        score = Monitor(stored, **RULES).send(RIVAL | {"id": "again"})
        assert records(score) == [(2, 62, "AL131959")] * 2
        assert (score.intensity.record.last.name, score.intensity.record.last.time) == ("Mitch", "1959-09-02T06:00:00Z")


def test_the_last_match_is_the_latest_in_time_whatever_the_order_of_loading(monitor):
    monitor.send(famous("AL011975", 1975, pause=9), famous("AL011950", 1950, pause=20))
    assert records(monitor.send(RIVAL)) == [(4, 64, "AL011975")] * 2


def test_a_storm_is_not_ranked_against_itself_and_a_new_record_says_so(monitor):
    record = hurricane("record", [30, 30, 60, 90, 120, 150], pause=20, final=True, name="Zed")
    for message in (record, record | {"name": "Zeta"}):
        score = monitor.send(message)
        assert records(score) == [(1, 62, None)] * 2
    assert score.headline.endswith(" storm since 1959 matches it.") and "; no " in score.headline


@pytest.mark.parametrize(
    "change",
    [
        {"id": "AL131959", "group": "NA", "deleted": True},
        famous(final=False, reference=False),
        famous(pause=0) | {"channels": {"wind": [30] * 12}},
    ],
    ids=["deleted", "live again", "corrected"],
)
def test_a_record_goes_with_its_storm(monitor, change):
    monitor.send(change)
    for scorer in (monitor, Monitor(monitor.stored, **RULES)):
        assert [(rank, last) for rank, _, last in records(scorer.send(RIVAL | {"name": str(scorer)}))] == [
            (1, None)
        ] * 2


def test_a_storm_under_two_ids_counts_once():
    serial = famous("2020245N26283", 2020)
    monitor = undisturbed([*past_hurricanes(), serial, famous("AL132020", 2020), serial], **RULES)
    later = hurricane("rival", [40, 50, 60, 70, 80], pause=6, start=SEASON + timedelta(days=30))
    assert records(monitor.send(later)) == [(2, 62, "AL132020")] * 2


def test_a_reset_and_the_limit_on_ids_forget_records(monitor, monkeypatch):
    monkeypatch.setattr(limits, "REMEMBERED_IDS", 5)
    assert records(monitor.send(RIVAL)) == [(2, 62, "AL131959")] * 2  # The limit acts as the next record is written.
    assert records(monitor.send(RIVAL | {"id": "next"})) == [(1, 46, None)] * 2
    monitor.reset("NA")
    assert records(monitor.send(*past_hurricanes(35), RIVAL)) == [(1, 36, None)] * 2


def test_a_history_that_leaves_out_seasons_is_not_called_complete():
    score = undisturbed([famous(), *past_hurricanes(45)], **RULES).send(hurricane("a", 60, pause=6))
    assert score.headline.endswith("2nd rarest of 47 storms that were loaded.")
    assert "since" not in score.summary


@pytest.mark.parametrize("order", [1, -1])
def test_a_storm_that_two_archives_have_counts_once_even_after_it_has_left_the_window(order):
    first, second = [famous(), famous("MITCH-1959")][::order]
    monitor = undisturbed([first, *past_hurricanes(), second], **RULES)
    record = monitor.send(hurricane("AL052020", 60, pause=6)).stall.record
    assert (record.rank, record.of, record.last.id) == (2, 62, "AL131959")
