"""The public functions, which work on curves that are held in memory."""

# Pickled results look for their classes in this package.
from .distances import Alignment
from .mean import ElasticMean

__all__ = ["Alignment", "ElasticMean"]
