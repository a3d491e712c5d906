"""The mathematics of elastic depth. This package does no I/O, and the functions named here are its public interface."""

from .batch.boxplot import depth_boxplot
from .batch.depths import depth_outliers, depths_from_distances, elastic_depths
from .batch.distances import elastic_align, elastic_distance, pairwise_distances
from .batch.mean import elastic_mean

__all__ = [
    "depth_boxplot",
    "depth_outliers",
    "depths_from_distances",
    "elastic_align",
    "elastic_depths",
    "elastic_distance",
    "elastic_mean",
    "pairwise_distances",
]
