"""Make core/geography/land.npz from Natural Earth's 1:10m land, which is in the public domain.

    npm pack world-atlas && tar xzf world-atlas-*.tgz
    pip install rasterio
    python tools/make_land.py package/land-10m.json

The globe is cut into square cells, and a cell is land if any land touches it, so that no small island is lost.
core/geography/land.py describes the arrays.
"""

import sys
from pathlib import Path

import numpy as np
from rasterio.features import rasterize
from rasterio.transform import Affine
from world_atlas import land_polygons

TARGET = Path(__file__).parent.parent / "core" / "geography" / "land.npz"
CELLS_PER_DEGREE = 25


def main() -> None:
    # Each polygon is also drawn a whole turn to the east and to the west, for the parts that lie beyond 180°.
    shapes = [
        {"type": "Polygon", "coordinates": [(ring + np.array([shift, 0])).tolist() for ring in rings]}
        for rings in land_polygons(Path(sys.argv[1]))
        if len(rings[0]) > 3
        for shift in (-360, 0, 360)
    ]
    size = 1 / CELLS_PER_DEGREE
    grid = (180 * CELLS_PER_DEGREE, 360 * CELLS_PER_DEGREE)
    is_land = rasterize(shapes, grid, transform=Affine(size, 0, -180, 0, size, -90), all_touched=True, dtype="uint8")
    rows, edges = np.nonzero(np.diff(is_land, axis=1, prepend=np.uint8(0), append=np.uint8(0)))
    row_starts = np.searchsorted(rows, np.arange(len(is_land) + 1))
    np.savez_compressed(TARGET, edges=edges.astype(np.int16), row_starts=row_starts.astype(np.int32))
    print(f"{len(edges) // 2} runs of land, {TARGET.stat().st_size} bytes")


if __name__ == "__main__":
    main()
