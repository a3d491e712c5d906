"""Which curves can be compared with each other."""

from dataclasses import dataclass

from stormdepth.connectors.errors import Refusal
from stormdepth.core.geometry import Geometry
from stormdepth.core.model import Curve


@dataclass
class Admission:
    """A group keeps the geometry of its first curve, and the dimension of its first sample."""

    group: str
    geometry: type[Geometry]
    dim: int | None = None

    def admit(self, curve: Curve) -> None:
        """Raise Refusal unless the curve is of the group's kind."""
        assert curve.geometry is not None
        count, dim = curve.samples.values.shape
        if curve.geometry is not self.geometry:
            held, sent = self.geometry.name, curve.geometry.name
            raise Refusal("geometry", f"group {self.group} holds the geometry {held}, and this is {sent}")
        if count and dim != (self.dim or dim):
            raise Refusal(
                "geometry", f"the points of group {self.group} have {self.dim} coordinates, and these have {dim}"
            )
        self.dim = dim if count else self.dim
