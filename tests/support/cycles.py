"""Made-up cycles: sines, and a press with four sensors in very different units, warped timing, and plain faults."""

import numpy as np

SENSORS = ("pressure", "temperature", "speed", "strain")
_BASES, _RANGES = np.array([1e5, 180, 0, 0]), np.array([4e6, 40, 1500, 2e-4])


def _bump(t, at, width):
    return np.exp(-(((t - at) / width) ** 2))


def _shapes(t):
    rise, fall = 1 / (1 + np.exp((0.2 - t) / 0.04)), 1 / (1 + np.exp((t - 0.75) / 0.04))
    return np.column_stack(
        [rise * fall, _bump(t, 0.6, 0.3), _bump(t, 0.15, 0.08) + 0.7 * _bump(t, 0.85, 0.08), np.sin(3 * np.pi * t) / 2]
    )


# Each takes one sensor's readings in units of its range, their times from 0 to 1, and a time within the cycle.
FAULTS = {
    "offset": lambda x, t, at, random: x + 0.3,
    "gain": lambda x, t, at, random: 1.4 * x,
    "drift": lambda x, t, at, random: x + 0.4 * t,
    "stuck": lambda x, t, at, random: np.where(t > at / 2, x[np.argmax(t > at / 2)], x),
    "spike": lambda x, t, at, random: x + 0.8 * (np.arange(len(t)) == np.argmax(t > at)),
    "bump": lambda x, t, at, random: x + 0.5 * _bump(t, at, 0.05),
    "dip": lambda x, t, at, random: x - 0.5 * _bump(t, at, 0.05),
    "ringing": lambda x, t, at, random: x + 0.12 * np.sin(24 * np.pi * t),
    "noise": lambda x, t, at, random: x + random.normal(0, 0.1, len(t)),
    "lag": lambda x, t, at, random: np.interp(t - 0.12, t, x),
}


def cycle(random, fault=None, sensor=0, noise=0.015, warp=1.0):
    """An array of 80 to 120 samples by four sensors."""
    t = np.linspace(0, 1, random.integers(80, 121))
    bend, sway = warp * random.uniform(-0.25, 0.25), warp * random.uniform(-0.04, 0.04)
    readings = _shapes((t + sway * np.sin(2 * np.pi * t)).clip(0, 1) ** np.exp(bend)) * random.normal(1, 0.03, 4)
    readings += random.normal(0, noise, readings.shape) + random.normal(0, 0.02, 4)
    if fault:
        readings[:, sensor] = FAULTS[fault](readings[:, sensor], t, random.uniform(0.2, 0.8), random)
    return _BASES + _RANGES * readings


def message(identifier, values, **fields):
    return {"id": identifier, "values": values.tolist(), "channel_names": SENSORS} | fields


def table(cycles, titles=SENSORS):
    """As long CSV, from cycles by id."""
    rows = (f"{key},{at / 10},{','.join(map(str, row))}" for key, one in cycles.items() for at, row in enumerate(one))
    return "\n".join([f"id,time,{','.join(titles)}", *rows, ""])


def sine(random, noise=0.03, power=1.0, cycles=2, height=1.0, level=0.0):
    warped = np.linspace(0, 1, 60) ** (power * random.uniform(0.9, 1.1))
    return level + height * random.normal(1, 0.05) * np.sin(2 * np.pi * cycles * warped) + random.normal(0, noise, 60)


CLEAN = {
    "sines": sine,
    "noisy sines": lambda random: sine(random, noise=0.3),
    "random walks": lambda random: random.normal(size=40).cumsum(),
    "sines of two kinds": lambda random: sine(random, cycles=1 + 2 * (random.random() < 0.3)),
    "cycles of four sensors": lambda random: cycle(random)[::2],
}


LOCAL_FAULTS = ("bump", "dip", "spike", "step", "noise", "ringing", "stuck")


def planted(values, times, kind, sensor, random, size=0.3):
    """Return a copy of a cycle with a short fault at a random place, and the shares of the cycle that it spans.

    `size` is a share of the sensor's range.
    """
    values, t, at = np.array(values, float), (times - times[0]) / np.ptp(times), random.uniform(0.1, 0.9)
    x, half = values[:, sensor], {"spike": 0.01, "stuck": 0.1}.get(kind, 0.05)
    height, inside = size * np.ptp(x), np.abs(t - at) <= half
    if kind in ("bump", "dip"):
        x += (height if kind == "bump" else -height) * _bump(t, at, 0.035)
    elif kind == "spike":
        x[np.abs(t - at).argmin() :][: max(1, len(t) // 100)] += 2 * height
    elif kind == "step":
        x[inside] += height
    elif kind == "noise":
        x[inside] += random.normal(0, 0.7 * height, inside.sum())
    elif kind == "ringing":
        x[inside] += height * np.sin(2 * np.pi * np.arange(inside.sum()) / max(3, len(t) / 30))
    else:
        x[inside] = x[inside][0]
    return values, (at - half, at + half)


def pulse(random, height=0.0, count=24):
    """A short and cheap cycle of one sensor, which peaks `height` too high."""
    t = np.linspace(0, 1, count)
    return (10 + height) * _bump(t, random.normal(0.5, 0.005), 0.2) + random.normal(0, 0.1, count)
