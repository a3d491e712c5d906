"""Which curves can be compared with each other."""

from dataclasses import dataclass, replace

import msgspec

from stormdepth.connectors.errors import Refusal
from stormdepth.connectors.messages.channels import ABSENT
from stormdepth.connectors.messages.codec import encode, lists_of, parse, with_changes
from stormdepth.core.geometry import Geometry
from stormdepth.core.geometry.shape import OpenCurve
from stormdepth.core.model import Curve


@dataclass
class Admission:
    """A group keeps the geometry of its first curve, the dimension of its first sample, and its first channel names."""

    group: str
    geometry: type[Geometry]
    dim: int | None = None
    names: tuple[str, ...] | None = None

    def conformed(self, curve: Curve) -> Curve:
        """The curve as this group holds such curves, where its message leaves room for that. Raises Refusal."""
        if curve.geometry and not len(curve.samples.times) and self.shares_fields(curve):
            return replace(curve, geometry=self.geometry)  # an empty list does not show what it would hold
        names = curve.channel_names
        if names and self.geometry is OpenCurve:  # release 1 read every table of several columns so
            return with_changes(curve, points=lists_of(parse(curve.raw))["values"], values=None, channel_names=ABSENT)
        if names and self.names and names != self.names and set(names) == set(self.names):
            order, rows = [names.index(name) for name in self.names], lists_of(parse(curve.raw))["values"]
            values = [row and [row[at] for at in order] for row in rows]
            return with_changes(curve, values=values, channel_names=msgspec.Raw(encode(self.names)))
        return curve

    def shares_fields(self, curve: Curve) -> bool:
        """Whether it is of another geometry, whose messages look the same for as long as they have no samples."""
        kind, held = curve.geometry, self.geometry
        return (
            kind is not None
            and kind is not held
            and (kind.fields.keys(), kind.closed) == (held.fields.keys(), held.closed)
        )

    def check(self, curve: Curve) -> None:
        """Raise Refusal unless the curve is of the group's kind."""
        assert curve.geometry is not None
        count, dim = curve.samples.values.shape
        if curve.geometry is not self.geometry:
            held, sent = self.geometry.name, curve.geometry.name
            raise Refusal("geometry", f"group {self.group} holds the geometry {held}, and this is {sent}")
        if count and self.names and curve.channel_names not in (None, self.names):
            held, sent = ", ".join(self.names), ", ".join(curve.channel_names or ())
            raise Refusal("geometry", f"group {self.group} has the channels {held}, and this has {sent}")
        if count and dim != (self.dim or dim):
            parts = "channels" if self.geometry.drawing == "panels" else "coordinates"
            raise Refusal("geometry", f"the points of group {self.group} have {self.dim} {parts}, and these have {dim}")

    def suits(self, curve: Curve) -> bool:
        try:
            if curve.geometry:
                self.check(curve)
        except Refusal:
            return False
        return True

    def admit(self, curve: Curve) -> None:
        """As `check`, and then keep what the curve shows of the group's kind."""
        self.check(curve)
        if len(curve.samples.times):
            self.dim, self.names = curve.samples.values.shape[1], self.names or curve.channel_names
