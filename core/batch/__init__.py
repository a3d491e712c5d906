"""The public functions, which work on curves that are held in memory."""

from .distances import Alignment  # Pickled results of `elastic_align` look for the class in this package.

__all__ = ["Alignment"]
