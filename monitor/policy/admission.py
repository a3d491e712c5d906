"""Decide whether a curve can be compared with the curves of a group."""

from dataclasses import dataclass, replace

import msgspec

from stormdepth.connectors.errors import Refusal
from stormdepth.connectors.messages.channels import ABSENT
from stormdepth.connectors.messages.codec import encode, lists_of, parse, with_changes
from stormdepth.connectors.messages.named_values import in_order_of
from stormdepth.core.geometry import Geometry
from stormdepth.core.geometry.function import Function
from stormdepth.core.geometry.multivariate import Multivariate
from stormdepth.core.geometry.shape import OpenCurve
from stormdepth.core.model import Curve


@dataclass
class Admission:
    """The kind of curve that a group holds.

    A group takes its geometry from its first curve, its dimension from the first curve that has a sample, and the
    names of its variables from the first curve that names them.
    """

    group: str
    geometry: type[Geometry]
    dim: int | None = None
    names: tuple[str, ...] | None = None

    def conformed(self, curve: Curve) -> Curve:
        """Return the curve in the group's own form, where its message can be read in that form. Raises Refusal."""
        if not len(curve.samples.times) and self.has_same_fields(curve):
            # An empty list of values does not show whether it would hold numbers or rows of numbers.
            return replace(curve, geometry=self.geometry)
        if curve.channel_names and self.geometry is OpenCurve:
            # Release 1 read every table of several columns as open curves, and such a group must keep working.
            rows = lists_of(parse(curve.raw))["values"]
            return with_changes(curve, points=rows, values=None, channel_names=ABSENT)
        if self.dim == 1 == curve.samples.values.shape[1] and self.has_same_fields(curve):
            # A table with one sensor gives functions, and a message that names its one sensor is multivariate.
            entries = lists_of(parse(curve.raw))["values"]
            if self.geometry is Function:
                return with_changes(curve, values=[row[0] if row else None for row in entries], channel_names=ABSENT)
            if self.geometry is Multivariate:
                return with_changes(curve, values=[[number] for number in entries])
        names = curve.channel_names
        if names and self.names and names != self.names and self._has_place_for(names, curve.increment):
            rows = [row and in_order_of(self.names, names, row) for row in lists_of(parse(curve.raw))["values"]]
            return with_changes(curve, values=rows, channel_names=msgspec.Raw(encode(self.names)))
        return curve

    def _has_place_for(self, names: tuple[str, ...], is_one_sample: bool) -> bool:
        """Return whether these are the group's variables in some order. A single sample may lack some of them."""
        wanted = set(self.names or ())
        return set(names) <= wanted if is_one_sample else set(names) == wanted

    def has_same_fields(self, curve: Curve) -> bool:
        """Return whether a curve has another geometry, but one whose messages use the same fields as the group's."""
        other = curve.geometry
        if other is None or other is self.geometry:
            return False
        return other.fields.keys() == self.geometry.fields.keys() and other.closed == self.geometry.closed

    def check(self, curve: Curve) -> None:
        """Raise Refusal unless the curve is of the group's kind. Nothing is changed."""
        assert curve.geometry is not None
        count, dim = curve.samples.values.shape
        if curve.geometry is not self.geometry:
            raise Refusal(
                "geometry",
                f"group {self.group} holds the geometry {self.geometry.name}, and this is {curve.geometry.name}",
            )
        if count and self.names and curve.channel_names not in (None, self.names):
            expected = ", ".join(self.names)
            sent = ", ".join(curve.channel_names or ())
            raise Refusal("geometry", f"group {self.group} has the channels {expected}, and this has {sent}")
        if count and self.dim and dim != self.dim:
            parts = "channels" if self.geometry.drawing == "panels" else "coordinates"
            raise Refusal("geometry", f"the points of group {self.group} have {self.dim} {parts}, and these have {dim}")

    def accepts(self, curve: Curve) -> bool:
        """Return whether `check` would pass. A deletion is always accepted."""
        try:
            if curve.geometry:
                self.check(curve)
        except Refusal:
            return False
        return True

    def admit(self, curve: Curve) -> None:
        """Check a curve, and take the dimension and the variables' names from it if the group has none yet."""
        self.check(curve)
        if len(curve.samples.times):
            self.dim = curve.samples.values.shape[1]
            self.names = self.names or curve.channel_names
