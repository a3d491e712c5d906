"""Made-up trips of a bus, on a route of about 8 km that has corners and stops."""

from datetime import UTC, datetime, timedelta

import numpy as np

KM = 111.195  # in a degree of latitude
_CORNERS = np.array([(0, 0), (2, 0), (2, 1.5), (4, 2), (4, 4), (4.5, 4)])  # km east and north
_ALONG = np.append(0, np.hypot(*np.diff(_CORNERS, axis=0).T).cumsum())
_START = datetime(2025, 5, 5, 6, tzinfo=UTC)


def position(km, origin=(53.4, -2.98), aside=0.0):
    """The latitude and longitude so far along the route, and `aside` km to the north-west of it."""
    east, north = (np.interp(km, _ALONG, axis) for axis in _CORNERS.T)
    east, north = east - aside / 2**0.5, north + aside / 2**0.5
    lon = origin[1] + east / KM / np.cos(np.radians(origin[0]))
    return origin[0] + north / KM, (lon + 180) % 360 - 180


def trip(number, random, detour_at=None, held_at=None, wait=0, start_km=0.0, origin=(53.4, -2.98), **fields):
    """A trip with a position every 30 seconds.

    It may stray 500 m at `detour_at` km, stand for 10 minutes at `held_at` km, `wait` some minutes at its start, or
    join the route at `start_km`.
    """
    way = np.arange(start_km, _ALONG[-1], 0.01)
    seconds = 0.01 / 22 * 3600 * random.normal(1, 0.03) * np.ones(len(way))
    seconds[50::100] += random.uniform(0, 40, len(seconds[50::100]))
    seconds[1] += 60 * wait
    if held_at is not None:
        seconds[np.searchsorted(way, held_at)] += 600
    elapsed = np.arange(0, seconds.sum(), 30.0)
    km = np.interp(elapsed, seconds.cumsum(), way)
    aside = random.normal(0, 0.008, len(km))
    if detour_at is not None:
        aside += 0.5 * (1.5 - np.abs(km - detour_at) / 0.4).clip(0, 1)
    lat, lon = position(km, origin, aside)
    times = [(_START + timedelta(hours=number, seconds=second)).isoformat() for second in elapsed]
    return {"id": number, "group": "route-14", "times": times, "lat": lat.tolist(), "lon": lon.tolist()} | fields


def as_it_goes(message):
    """One message for each position, and then the message that ends the trip."""
    known = {"id": message["id"], "group": message["group"]}
    samples = zip(message["times"], message["lat"], message["lon"], strict=True)
    return [*(known | {"time": time, "lat": lat, "lon": lon} for time, lat, lon in samples), known | {"final": True}]
