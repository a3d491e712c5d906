"""The mathematics of elastic depth. This package does no I/O, and the functions named here are its public interface."""

from .batch.distances import depth_outliers, elastic_align, elastic_depths, elastic_distance, pairwise_distances

__all__ = ["depth_outliers", "elastic_align", "elastic_depths", "elastic_distance", "pairwise_distances"]
