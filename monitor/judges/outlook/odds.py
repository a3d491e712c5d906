"""Turn the share of an ensemble's members that do something into the probability that the storm does it.

`benchmarks/odds.py` fits and checks the calibrations, and docs/forecast-results.md has the results.
"""

from math import exp, log
from typing import NamedTuple

_HIGHEST_SHARE = 0.99  # Even an ensemble that agrees can be wrong.


class Calibration(NamedTuple):
    """A logistic regression on the log-odds of the share of members, above a floor.

    The floor is the probability of an event that no forecast shows. One season of ensembles has too few such events to
    measure it, so it is how often the event came within five days of an NHC forecast of 1998 to 2011 that did not
    foresee it. The intercept and the slope are fitted to ECMWF's ensembles of 2012.
    """

    floor: float
    intercept: float = 0
    slope: float = 1

    def probability(self, share: float) -> float:
        """Return the probability of an event that happens in a share of the members.

        >>> [round(Calibration(floor=0.1).probability(share), 2) for share in (0, 0.5, 1)]
        [0.1, 0.55, 0.99]
        """
        bounded = min(max(share, 1e-9), _HIGHEST_SHARE)
        foreseen = 1 / (1 + exp(-self.intercept - self.slope * log(bounded / (1 - bounded))))
        return self.floor + (1 - self.floor) * foreseen


CALIBRATIONS = {
    "motion": Calibration(0.03, -0.21, 1.16),
    "stall": Calibration(0.019, 0.06, 1.04),
    "intensity": Calibration(0.036),  # In 2012 no member and no storm gained wind so fast, so nothing could be fitted.
}
