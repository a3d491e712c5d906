"""The public functions, which work on curves that are held in memory."""

from .distances import Alignment  # Pickled results of `elastic_align` name this class here.

__all__ = ["Alignment"]
