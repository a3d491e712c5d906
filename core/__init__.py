"""The mathematics of elastic depth. Only the functions named here are public."""

from .batch.distances import depth_outliers, elastic_align, elastic_depths, elastic_distance, pairwise_distances

__all__ = ["depth_outliers", "elastic_align", "elastic_depths", "elastic_distance", "pairwise_distances"]
