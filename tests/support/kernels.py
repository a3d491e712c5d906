"""Fill Numba's cache, so that the test processes and their daemons do not all compile the same kernels at once.

`make test` and `make quick` run this script first. With a full cache it takes a few seconds.
"""

import numpy as np

from stormdepth.core import elastic_align, elastic_depths, elastic_mean, pairwise_distances
from stormdepth.core.geometry import GEOMETRIES
from stormdepth.monitor.runtime.warm import warm_up


def main():
    warm_up()
    random = np.random.default_rng(0)
    for geometry in GEOMETRIES:
        curves = random.random((5, 9) if geometry == "function" else (5, 9, 2))
        elastic_depths(curves, geometry)
        pairwise_distances(curves[:2], geometry, against=curves[2:])
    elastic_align(*random.random((2, 9)))
    elastic_mean(random.random((2, 9)))


if __name__ == "__main__":
    main()
