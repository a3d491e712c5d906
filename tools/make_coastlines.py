"""Make core/geography/coasts.json.gz from Natural Earth's 1:50m land, which is in the public domain.

    npm pack world-atlas && tar xzf world-atlas-*.tgz
    python tools/make_coastlines.py package/land-50m.json

The result is a list of rings, each a flat list of longitudes and latitudes in hundredths of a degree.
"""

import gzip
import json
import sys
from pathlib import Path

import numpy as np
from world_atlas import land_polygons

TARGET = Path(__file__).parent.parent / "core" / "geography" / "coasts.json.gz"


def main() -> None:
    rings = []
    for polygon in land_polygons(Path(sys.argv[1])):
        for ring in polygon:
            points = np.round(ring * 100).astype(int)
            points = points[np.append(True, np.diff(points, axis=0).any(axis=1))]
            if len(points) > 3:
                rings.append(points.ravel().tolist())
    TARGET.write_bytes(gzip.compress(json.dumps(rings, separators=(",", ":")).encode(), mtime=0))
    print(f"{len(rings)} rings, {TARGET.stat().st_size} bytes")


if __name__ == "__main__":
    main()
