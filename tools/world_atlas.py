"""Read Natural Earth's land from a TopoJSON file of the npm package world-atlas."""

import json
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray


def land_polygons(file: Path) -> Iterator[list[NDArray[np.float64]]]:
    """Yield each polygon as its outer ring and its holes, each with rows of (longitude, latitude).

    A ring that crosses the date line has longitudes beyond 180°, so that it has no jump.
    """
    topology = json.loads(file.read_text())
    transform = topology["transform"]
    arcs = [np.cumsum(arc, axis=0) * transform["scale"] + transform["translate"] for arc in topology["arcs"]]
    for polygon in topology["objects"]["land"]["geometries"][0]["arcs"]:
        rings = []
        for parts in polygon:
            ring = np.concatenate([arcs[part] if part >= 0 else arcs[~part][::-1] for part in parts])
            ring[:, 0] = np.unwrap(ring[:, 0], period=360)
            if abs(ring[0, 0] - ring[-1, 0]) > 180:  # Antarctica goes round the pole.
                ring = np.vstack([ring, [ring[-1, 0], -90], [ring[0, 0], -90]])
            rings.append(ring)
        yield rings
