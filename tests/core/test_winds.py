"""The stall and the excess of wind, against their definitions."""

import json
from datetime import timedelta

import numpy as np
import pytest
from support.curves import START, path, track

from stormdepth.connectors.messages.codec import decode
from stormdepth.core.storms import reference_rows, strength
from stormdepth.core.storms.winds import HOUR, Storm, hourly_fixes, stalls

KM_PER_DEGREE = 111.195


def storm(fixes, wind, start=START, stage=None, hours=None):
    fixes = np.array(fixes, float)
    channels = {"wind": np.broadcast_to(np.array(wind, object), len(fixes)).tolist(), "stage": stage}
    message = track("storm", fixes, start, channels=channels)
    if hours is not None:
        message["times"] = [(start + timedelta(hours=hour)).isoformat() for hour in hours]
    return decode(json.dumps(message).encode())


def hours_and_values(curve):
    starts, ends, values = stalls(Storm.of(curve))
    return ((ends - starts) / HOUR).tolist(), values.tolist()


def test_a_storm_that_stands_still_gathers_its_wind_each_hour():
    assert hours_and_values(storm([[25, -78]] * 4, [100, 100, 120, 120])) == ([0, 6, 12, 18], [0, 600, 1260, 1980])


@pytest.mark.parametrize("lon", [-60, 178.5])
def test_a_moving_storm_counts_only_the_last_150_km(lon):
    """At 60 km in 6 hours, 150 km take 15 hours."""
    fixes = [[0, (lon + 60 * k / KM_PER_DEGREE + 180) % 360 - 180] for k in range(8)]
    _, values = hours_and_values(storm(fixes, 50))
    assert values == pytest.approx([0, 300, 600, 750, 750, 750, 750, 750], abs=0.2)


def test_a_stall_is_broken_by_leaving_and_by_a_gap():
    here = [25, -78]
    assert hours_and_values(storm([here] * 5 + [[25 + 300 / KM_PER_DEGREE, -78], here], 100))[0][-1] == 3
    assert hours_and_values(storm([here] * 4, 100, hours=[0, 6, 36, 42]))[0] == [0, 6, 0, 6]


def test_only_tropical_fixes_have_a_stall_and_no_wind_is_invented():
    assert hours_and_values(storm([[25, -78]] * 3, 50, stage=["tropical", "subtropical", "other"]))[0] == [0, 6]
    assert hours_and_values(storm([[25, -78]] * 5, [40, None, 60, None, None]))[1] == [0, 270, 600, 780, 780]


def test_the_interval_between_fixes_does_not_matter():
    every_six, every_one = (storm([[25, -78]] * (1 + 24 // step), 80, hours=range(0, 25, step)) for step in (6, 1))
    assert stalls(Storm.of(every_six)).values[-1] == stalls(Storm.of(every_one)).values[-1] == 24 * 80


def test_the_work_on_a_dense_or_endless_track_is_bounded():
    assert hourly_fixes(np.arange(0, 3 * HOUR, 60)).tolist() == [0, 60, 120]
    assert len(hourly_fixes(np.arange(100_000) * HOUR)) == 128 * 24 + 1


def slow_excess(moment, references):
    nearest = []
    for rows in references:
        days = abs((rows[:, strength.TIME] - moment[strength.TIME]) / 86400 % 365.2425)
        distances = np.hypot(np.linalg.norm(rows[:, :3] - moment[:3], axis=1), 40 * np.minimum(days, 365.2425 - days))
        nearest.append((distances.min(), rows[distances.argmin(), strength.WIND]))
    return moment[strength.WIND] - sorted(wind for _, wind in sorted(nearest)[:30])[-3]


def test_the_excess_is_that_of_a_full_search_as_references_come_and_go():
    random = np.random.default_rng(0)
    index = strength.StrengthIndex()
    window = {}
    for number in range(120):
        count = random.integers(2, 25)
        start = START + timedelta(days=random.uniform(100, 200) + 365 * random.integers(-60, 5))  # round New Year
        rows = strength.moments(storm(path(random, count, lon=178), 5 * random.integers(5, 20, count), start))
        window[str(number)] = rows
        index.put(str(number), rows)
        if len(window) > 60:
            index.remove(key := random.choice(list(window)[:-1]))
            del window[key]
        if number > 30 and number % 3 == 0:
            expected = [slow_excess(moment, list(window.values())[:-1]) for moment in rows]
            assert index.excesses(rows, str(number)).round(1).tolist() == expected


def test_only_tropical_fixes_with_a_wind_are_moments():
    curve = storm(path(np.random.default_rng(0), 4), [30, None, 50, 60], stage=["tropical"] * 3 + ["extratropical"])
    assert strength.moments(curve)[:, strength.WIND].tolist() == [30, 50]


def test_the_spatial_index_changes_no_excess_even_across_the_new_year(monkeypatch):
    monkeypatch.setattr(reference_rows, "_INDEXED_FROM", 100)
    random, index, all_moments = np.random.default_rng(0), strength.StrengthIndex(), []
    for key in range(400):
        start = START + timedelta(days=int(random.integers(120, 190)))
        all_moments.append(
            strength.moments(storm(path(random, 12), random.integers(20, 150, 12).tolist(), start=start))
        )
        index.put(str(key), all_moments[-1])

    def excesses():
        return [index.excesses(all_moments[key], str(key)).tolist() for key in range(0, 400, 7)]

    expected = excesses()
    index.build_spatial_index()
    assert excesses() == expected
