"""Made-up hurricanes that head for the Bahamas, for the judges of winds and for priority."""

from datetime import UTC, datetime

import numpy as np

from .curves import track

ABACO = (26.5, -77.5)  # on the coast
OPEN_SEA = (26.5, -50.0)
SEASON = datetime(2020, 9, 1, tzinfo=UTC)
# Only the judges that a test names are on, and the whisker is too long to flag anything.
QUIET = {"k": 50, "budget": 0}


def hurricane(identifier, wind=70, pause=0, after=0, at=ABACO, start=SEASON, speed=1.0, **fields):
    """Return a live storm that runs west for 12 fixes to a position, stays for `pause` fixes, and goes on north.

    `wind` is a number, or a list whose last entry holds to the end.
    """
    approach = np.column_stack([np.zeros(12), speed * np.arange(11.0, -1, -1)])
    departure = np.column_stack([np.arange(1.0, after + 1), np.zeros(after)])
    fixes = (np.vstack([approach, np.zeros((pause, 2)), departure]) + at).round(2)
    winds = [*np.atleast_1d(wind).tolist(), *[np.atleast_1d(wind).tolist()[-1]] * len(fixes)][: len(fixes)]
    channels = {"wind": winds, "stage": ["tropical"] * len(fixes)}
    return track(identifier, fixes, start, **{"final": False, "channels": channels} | fields)


def past_hurricanes(count=60, first_year=1960, **fields):
    """Return one storm a year as history. They differ a little in speed and wind, and none stalls."""
    random = np.random.default_rng(0)
    return [
        hurricane(
            f"past-{year}",
            wind=int(5 * random.integers(10, 17)),
            after=6,
            at=ABACO + random.uniform(-2, 2, 2),
            start=SEASON.replace(year=year),
            speed=random.uniform(0.8, 1.2),
            **{"final": True, "reference": True} | fields,
        )
        for year in range(first_year, first_year + count)
    ]


def stage_at_end(storm, stage):
    channels = storm["channels"]
    return storm | {"channels": channels | {"stage": [*channels["stage"][:-1], stage]}}


def lines_of(score):
    """Return a score's briefing by label. Lines with one label are joined."""
    lines = {}
    for line in score.summary.splitlines():
        label, text = line.split(": ", 1)
        lines[label] = f"{lines.get(label, '')} {text}".strip()
    return lines
