"""A page scores history against a copy of its group, and each copy reuses the indexes of the one before."""

from support.curves import history, looping_storm, plain_storm
from support.loops import Memory, run

from stormdepth.monitor.scoring.on_demand import OnDemandScores


def test_a_copy_that_follows_another_scores_as_a_fresh_one_does():
    past = [*history(60, reference=True), looping_storm() | {"id": "loop", "reference": True}]
    (view,) = run(Memory([]), past=past).groups()
    # One reference is replaced by another storm with its id, one is gone, and one is new.
    entries = dict(view.entries)
    (changed,) = run(Memory([]), past=[*past[2:], looping_storm() | {"id": past[1]["id"]}, plain_storm()]).groups()
    kept = {key: entries[key] for key in changed.references if key in entries and key != past[1]["id"]}
    changed = changed._replace(entries=dict(changed.entries) | kept)
    reused = OnDemandScores()
    for each, count in ((view, 30), (changed, 30), (view, 25)):
        for identifier in ("loop", past[5]["id"]):
            arguments = each, each.entries[identifier], min(count, len(entries[identifier].curve.samples.times))
            score = reused.beginning(*arguments).score
            assert score.motion and score == OnDemandScores().beginning(*arguments).score
