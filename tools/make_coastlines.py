"""Make monitor/drawing/land.json.gz from Natural Earth's 1:50m land, which is in the public domain.

    npm pack world-atlas && tar xzf world-atlas-*.tgz
    python tools/make_coastlines.py package/land-50m.json

The result is a list of rings, each a flat list of longitudes and latitudes in tenths of a degree.
"""

import gzip
import json
import sys
from pathlib import Path

import numpy as np

TARGET = Path(__file__).parent.parent / "monitor" / "drawing" / "land.json.gz"


def main() -> None:
    topology = json.loads(Path(sys.argv[1]).read_text())
    scale, shift = topology["transform"]["scale"], topology["transform"]["translate"]
    arcs = [np.cumsum(arc, axis=0) * scale + shift for arc in topology["arcs"]]
    rings = []
    for polygon in topology["objects"]["land"]["geometries"][0]["arcs"]:
        for parts in polygon:
            ring = np.concatenate([arcs[part] if part >= 0 else arcs[~part][::-1] for part in parts])
            ring[:, 0] = np.unwrap(ring[:, 0], period=360)
            if abs(ring[0, 0] - ring[-1, 0]) > 180:  # Antarctica goes round the pole
                ring = np.vstack([ring, [ring[-1, 0], -90], [ring[0, 0], -90]])
            tenths = np.round(ring * 10).astype(int)
            tenths = tenths[np.append(True, np.diff(tenths, axis=0).any(axis=1))]
            if len(tenths) > 3:
                rings.append(tenths.ravel().tolist())
    TARGET.write_bytes(gzip.compress(json.dumps(rings, separators=(",", ":")).encode(), mtime=0))
    print(f"{len(rings)} rings, {TARGET.stat().st_size} bytes")


if __name__ == "__main__":
    main()
