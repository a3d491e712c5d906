import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.curves import Monitor, cut, history, mixed, odd_storm, path, plain_storm, track, undisturbed, wave

from stormdepth.connectors import limits
from stormdepth.connectors.errors import Refusal
from stormdepth.core import depth_outliers, elastic_depths
from stormdepth.monitor.judges.base import JudgeResult
from stormdepth.monitor.scoring.episodes import advance
from stormdepth.monitor.state.records import Episode

ACTIONS = st.lists(
    st.tuples(
        st.integers(0, 14),
        st.sampled_from(["final"] * 6 + ["live", "delete", "restart"]),
        st.lists(st.integers(0, 2), min_size=2, max_size=5),
    ),
    min_size=15,
    max_size=60,
)


@settings(max_examples=80)
@given(ACTIONS, st.integers(2, 9), st.sampled_from([None, 0.8]), st.booleans())
@pytest.mark.slow
def test_after_every_message_depths_and_whiskers_are_those_of_the_batch(actions, size, threshold, tracks):
    rules = {"window": size, "warm_up": 1, "threshold": threshold, "points": 6, "min_samples": 2}
    monitor, window, learned = Monitor(**rules), {}, set()
    for number, action, values in actions:
        if action == "restart":
            monitor = Monitor(monitor.stored, **rules)
            continue
        key, before = str(number), monitor.scorer.pairs
        body = {"lat": values, "lon": values[::-1]} if tracks else {"values": values}
        score = monitor.send(
            {"id": key} | ({"deleted": True} if action == "delete" else body | {"final": action == "final"})
        )
        assert monitor.scorer.pairs - before <= size
        if action != "final":
            window.pop(key, None)
            learned.discard(key)
        elif key in window or key not in learned:
            window = dict(list((window | {key: values}).items())[-size:])
            learned.add(key)
        if not window:
            continue
        view = monitor.scorer.view("default")
        assert list(view.references) == list(window)
        curves, choices = list(window.values()), {"points": 6}
        if tracks:
            curves = [np.column_stack([one, one[::-1]]) for one in curves]
            choices |= {"geometry": "track", "origin": monitor.scorer._groups["default"].record().origin}
        for kind, depths in zip(("amplitude", "phase"), elastic_depths(curves, **choices), strict=True):
            whisker = np.median(depths) - 2 * (depths.max() - np.median(depths))
            whisker = min(whisker, np.quantile(depths, 1 - threshold)) if threshold else whisker
            assert (getattr(view.statistics, kind) == depths).all() and view.boxplots[kind].whisker == whisker
            if score and key in window and len(window) > 1 and kind == "amplitude":
                index = view.references.index(key)
                assert (score.amplitude_depth, score.amplitude_whisker) == (depths[index], whisker)
                assert (score.status == "outlier") == depth_outliers(depths, threshold=threshold)[index]


@pytest.fixture
def monitor():
    return undisturbed(history(reference=True), judge_budgets={"motion": 0})


def test_history_is_learned_in_silence_and_never_overwrites(monitor):
    assert (monitor.scores, len(monitor.members())) == ([], 60)
    first = monitor.send(plain_storm())
    monitor.send(odd_storm("plain", reference=True))
    assert monitor.send(plain_storm(name="Renamed")).analogs == first.analogs


def test_statuses_come_in_their_order():
    monitor = undisturbed([cut(plain_storm(), 7, final=True), *history(31), odd_storm()])
    assert [score["status"] for score in monitor.scores[:31]] == ["too_short"] + ["warming"] * 30
    assert monitor.scores[30]["amplitude_depth"] is None and monitor.scores[31]["amplitude_depth"] > 0
    assert (monitor.scores[-1]["status"], monitor.scores[-1]["p_value"]) == ("outlier", 1 / 32)
    assert "plain" not in monitor.members()


def test_a_repeat_or_a_stale_revision_changes_nothing(monitor):
    monitor.send(plain_storm(revision=2), plain_storm(revision=5))
    stored, pairs = dict(monitor.stored), monitor.scorer.pairs
    for message in (
        plain_storm(),
        plain_storm(revision=5, unknown=1),
        odd_storm("plain", revision=4),
        *history(reference=True),
    ):
        assert monitor.send(message) is None
    assert (monitor.stored, monitor.scorer.pairs) == (stored, pairs)


def test_a_revised_curve_that_has_left_the_window_is_scored_outside_it():
    monitor = undisturbed(history(), window=40)
    members = monitor.members()
    assert monitor.send(odd_storm("past-0")).status == "outlier"
    assert monitor.members() == members


def test_a_live_curve_is_judged_by_beginnings_and_enters_only_when_final(monitor):
    young = monitor.send(cut(history()[7], 12, id="young"))
    assert (young.status, young.phase_depth, young.analogs[0].id, young.reference_size) == (
        "normal",
        None,
        "past-7",
        60,
    )
    assert young.p_value > 0.9
    assert monitor.send(cut(history()[7], 12, id="young", final=True)).amplitude_depth < young.amplitude_depth - 0.1
    assert monitor.members()[-1] == "young"


def test_ordinary_live_functions_raise_nothing():
    random = np.random.default_rng(0)
    monitor = undisturbed([{"id": k, "values": wave(random).tolist(), "reference": True} for k in range(100)])
    growing, odd = wave(random).tolist(), wave(random, cycles=5).tolist()
    monitor.send(*({"id": "plain", "values": growing[:count], "final": False} for count in range(2, 31)))
    monitor.send({"id": "odd", "values": odd[:20], "final": False})
    assert monitor.events == [("odd", "raised")]


def test_a_storm_has_one_episode_through_growth_dormancy_revival_and_renaming(monitor):
    storm = odd_storm()
    monitor.send(*(cut(storm, count) for count in range(1, 41)))
    monitor.send(cut(storm, 40, final=True), cut(storm, 41), cut(storm, 41, name="Nadine"), storm, storm)
    assert [alert["alert_id"] for alert in monitor.alerts] == ["NA/odd/raised/1", "NA/odd/escalated/1"]


def test_only_a_revision_that_clearly_undoes_an_alert_withdraws_it(monitor):
    monitor.send(odd_storm(final=False))
    ordinary = history()[7] | {"id": "odd", "final": False}
    monitor.send(ordinary, odd_storm(), {"id": "odd", "group": "NA", "deleted": True})
    assert [alert["alert_id"][7:] for alert in monitor.alerts] == ["raised/1", "withdrawn/1", "raised/2", "withdrawn/2"]
    assert "odd" not in monitor.members()


def test_revisions_round_the_threshold_do_not_flap():
    random = np.random.default_rng(0)
    monitor = undisturbed(history(200, reference=True), budget=0.1, k=9, judge_budgets={"motion": 0})
    probe = undisturbed(history(200, reference=True))
    fixes = min(
        (path(random) for _ in range(60)), key=lambda one: abs(probe.send(track("x", one, final=False)).p_value - 0.09)
    )
    monitor.send(*(track("edge", fixes + random.normal(0, 0.008, fixes.shape), final=False) for _ in range(60)))
    assert {score["status"] for score in monitor.scores} == {"normal", "unusual"}
    assert monitor.events == [("edge", "raised")]


def test_an_episode_follows_its_findings():
    score, episode, said = Monitor().send(plain_storm()), Episode(), []
    stands, outlier, near, gone = JudgeResult(level=1), JudgeResult(level=2), JudgeResult(), JudgeResult(cleared=True)
    for first, second in [
        (gone, None),
        (near, stands),  # raised
        (None, near),
        (stands, stands),  # a new finding
        (outlier, gone),  # a higher level
        (near, stands),  # the second is back, which is no news
        (gone, near),
        (gone, gone),
        (near, stands),
    ]:
        episode, alert = advance(episode, score, {"first": first, "second": second})
        said.append((episode.level, alert and f"{alert.finding} {alert.alert_id[9:]}"))
    assert said == [
        (0, None),
        (1, "second raised/1"),
        (1, None),
        (1, "first escalated/1"),
        (2, "first escalated/2"),
        (2, None),
        (1, None),
        (0, "second withdrawn/1"),
        (1, "second raised/2"),
    ]


def test_an_alert_explains_itself(monitor):
    fixes = np.array([history()[7]["lat"], history()[7]["lon"]]).T
    turns = np.linspace(0, 2 * np.pi, 9)[1:]
    loop = fixes[15] + 2.5 * np.column_stack([np.sin(turns), 1 - np.cos(turns)])
    storm = track("looping", np.insert(fixes, 16, loop, axis=0), final=False)
    score = monitor.send(storm)
    assert "Its whole track so far is stranger than all of the last 60 Atlantic storms" in score.summary
    assert score.analogs[0].id in score.summary and len(score.analogs) == 5
    assert storm["times"][13] <= score.stretch.start < score.stretch.end <= storm["times"][26]


def test_a_bad_fix_is_not_an_odd_storm(monitor):
    storm = plain_storm(final=False)
    storm["lat"][9] *= -1
    score = monitor.send(storm)
    assert (score.status, score.left_out) == ("normal", (storm["times"][9],))
    assert "Left out the fix at 3 Aug 2020 06:00 UTC" in score.summary


def test_a_live_storm_with_no_history_names_the_option():
    summary = Monitor().send(plain_storm(final=False)).summary
    assert "needs 30 more curves as references. Load that group's past with --reference" in summary


def test_phase_alerts_are_on_request():
    random, t = np.random.default_rng(0), np.linspace(0, 1, 60)
    curves = [
        {
            "id": k,
            "values": (random.uniform(0.8, 1.2) * np.sin(9 * t ** random.uniform(0.9, 1.1))).tolist(),
            "reference": True,
        }
        for k in range(50)
    ]
    late = {"id": "late", "values": np.sin(9 * t**3).tolist()}
    statuses = [
        undisturbed([*curves, late], alert_on=kind, budget=0).scores[0]["status"]
        for kind in ("amplitude", "phase", "both")
    ]
    assert statuses == ["normal", "outlier", "outlier"]


@pytest.mark.parametrize("closed", [False, True])
def test_shapes_are_scored_whole_or_not_at_all(closed):
    random, t = np.random.default_rng(0), np.linspace(0, 6, 40)

    def blob(key, petals=2, **fields):
        radius = 1 + random.uniform(0.2, 0.3) * np.cos(petals * t)
        return {
            "id": key,
            "points": np.column_stack([radius * np.cos(t), radius * np.sin(t)]).tolist(),
            "closed": closed,
        } | fields

    monitor = undisturbed([blob(k) for k in range(12)], warm_up=10)
    assert monitor.send(blob("star", 7)).status == "outlier"
    assert monitor.send(blob("live", final=False)).status == "too_short"
    assert monitor.send({"id": "dot", "points": [[1, 1]] * 5, "closed": closed}).status == "too_short"
    with pytest.raises(Refusal, match="have 2 coordinates, and these have 3"):
        monitor.send({"id": "solid", "points": [[1, 2, 3], [4, 5, 6]], "closed": closed})


def test_a_refusal_changes_nothing(monitor):
    with pytest.raises(Refusal, match="holds the geometry track, and this is function"):
        monitor.send({"id": "past-3", "group": "NA", "values": [1, 2]})
    assert monitor.scorer.drain() == ({}, set())


def test_live_curves_expire_unlearned_and_are_bounded(monitor, monkeypatch):
    monkeypatch.setattr(limits, "LIVE_CURVES", 2)
    monitor.send(plain_storm("a", final=False))
    monitor.now = 10 * 86400
    monitor.send(plain_storm("b", final=False))
    with pytest.raises(Refusal, match="has 2 live curves already"):
        monitor.send(plain_storm("c", final=False))
    assert monitor.scorer.silent(15 * 86400) == [("NA", "a")] and monitor.scorer.expire(("NA", "a"))
    assert monitor.send(plain_storm("c", final=False)).reference_size == 60


def test_groups_and_remembered_ids_are_bounded(monkeypatch):
    monkeypatch.setattr(limits, "GROUPS", 1)
    monkeypatch.setattr(limits, "REMEMBERED_IDS", 10)
    monitor = undisturbed(history(50, reference=True), window=5)
    assert len(monitor.stored) == 1 + 5 + 10
    with pytest.raises(Refusal, match="already 1 groups"):
        monitor.send(plain_storm(group="other"))


@pytest.mark.slow
def test_a_restart_at_any_point_changes_no_result(monkeypatch):
    monkeypatch.setattr(limits, "REMEMBERED_IDS", 20)
    messages, rules = mixed(600, groups=2), {"window": 35, "warm_up": 10}
    whole, parts = undisturbed(messages, **rules), [Monitor(**rules)]
    for start in range(0, 600, 7):
        parts.append(Monitor(parts[-1].stored, **rules))
        parts[-1].send(*messages[start : start + 7])
    assert [score for part in parts for score in part.scores] == whole.scores
    assert [alert for part in parts for alert in part.alerts] == whole.alerts
    assert parts[-1].stored == whole.stored
    assert {alert["event"] for alert in whole.alerts} >= {"raised", "withdrawn"}
    assert {alert["finding"] for alert in whole.alerts} >= {"shape", "motion", "intensity", "outlook", "stall"}
    assert any(score["strength"] for score in whole.scores)


@pytest.mark.parametrize(
    "change", [{"window": 35}, {"window": 500}, {"k": 0.5}, {"budget": 0.3}, {"points": 20}], ids=str
)
def test_a_restart_follows_new_options(monitor, change):
    restarted, fresh = Monitor(monitor.stored, **change), undisturbed(history(reference=True), **change)
    ours, theirs = restarted.send(plain_storm()), fresh.send(plain_storm())
    assert (restarted.members(), ours.status) == (fresh.members(), theirs.status)
    assert (ours.amplitude_depth, ours.amplitude_whisker) == pytest.approx(
        (theirs.amplitude_depth, theirs.amplitude_whisker), abs=1e-3
    )
