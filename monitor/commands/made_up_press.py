"""The made-up press of `stormdepth demo machine`: its good cycles, and a shift in which two things go wrong."""

from collections.abc import Iterator
from itertools import count

import msgspec
import numpy as np

from stormdepth.connectors.messages.codec import encode, to_message
from stormdepth.connectors.readers.source import Item
from stormdepth.core.geometry.multivariate import Multivariate
from stormdepth.core.kernel.jit import Floats
from stormdepth.core.times import to_iso, to_seconds

GROUP = "press-1"
GOOD_CYCLES = 300
_SENSORS = msgspec.Raw(encode(["pressure (bar)", "oil temperature (°C)", "ram position (mm)"]))
_NOISE = np.array([0.8, 0.05, 0.3])  # Of each sensor, in its own units.
_FIRST_START = "2025-03-03T03:30:00Z"
_PERIOD = 30  # The seconds from the start of one cycle to the start of the next.
_SAMPLES_A_SECOND = 8


def _readings(random: np.random.Generator, leak: float, heat: float, share: float) -> Floats:
    """Return one cycle, in which the ram comes down, holds its pressure, and goes up.

    A `leak` lowers the pressure late in the hold by so many bar, and `heat` warms the oil by so many degrees. The
    cycle breaks off after a `share` of its samples.
    """
    t = np.linspace(0, 1, round(random.normal(12, 0.15) * _SAMPLES_A_SECOND)) ** random.normal(1, 0.02)
    down = 1 / (1 + np.exp((0.15 - t) / 0.03)) / (1 + np.exp((t - 0.88) / 0.025))
    hold = 1 / (1 + np.exp((0.3 - t) / 0.025)) / (1 + np.exp((t - 0.78) / 0.02))
    pressure = 8 + random.normal(180, 1) * hold - leak * np.exp(-(((t - 0.62) / 0.07) ** 2))
    temperature = random.normal(46, 0.2) + heat + 3 * np.sin(np.pi * t**1.5)
    readings = np.column_stack([pressure, temperature, 120 * down]) + random.normal(0, _NOISE, (len(t), 3))
    return np.asarray(readings[: round(share * len(t))].round(2))


def cycles() -> Iterator[Item]:
    """Yield the good cycles as history, and then the cycles of the shift."""
    random = np.random.default_rng(0)
    numbers = count(1)

    def cycle(leak: float = 0, heat: float = 0, share: float = 1, reference: bool | None = None) -> Item:
        number = next(numbers)
        rows = _readings(random, leak, heat, share).tolist()
        start = to_seconds(_FIRST_START) + (number - 1) * _PERIOD
        times = [start + index / _SAMPLES_A_SECOND for index in range(len(rows))]
        fields = {"id": number, "group": GROUP, "channel_names": _SENSORS, "reference": reference}
        message = to_message(Multivariate, rows, times=list(map(to_iso, times)), **fields)
        return Item(message, {"file": "the demo"}, times[0], times[-1])

    yield from (cycle(reference=True) for _ in range(GOOD_CYCLES))
    yield from (cycle() for _ in range(20))
    yield cycle(share=0.7)  # The operator stops one cycle.
    yield from (cycle() for _ in range(20))
    yield from (cycle(heat=2 + 0.1 * worse) for worse in range(15))  # The oil cooler clogs, and is then cleaned.
    yield from (cycle() for _ in range(30))
    yield from (cycle(leak=10 + 1.5 * worse) for worse in range(20))  # A seal starts to leak.
