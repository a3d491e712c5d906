"""Load the detectors that release 1 pickled. Those pickles have no version, and name classes that no longer exist.

A pickle names the detector's class before any object inside the detector. Unpickling therefore imports the detector's
module, and with it this module, in time to register empty stand-ins under the old names.
"""

import sys
from types import GenericAlias, ModuleType
from typing import Any

# These names are overwritten in `sys.modules`, so no real module may take any of them.
_OLD_CLASSES = {
    "stormdepth.monitor.group": ["Group"],
    "stormdepth.monitor.settings": ["Rules"],
    "stormdepth.core.function": ["Function"],
    "stormdepth.core.track": ["Track"],
    "stormdepth.core.shape": ["Curve", "Outline"],
    "stormdepth.core.window": ["Window"],
    "stormdepth.core.ranks": ["RankedMatrix"],
}


class _StandIn:
    """Holds the attributes of an unpickled object, and has no behaviour."""

    __class_getitem__ = classmethod(GenericAlias)  # type: ignore[var-annotated]  # A pickle names `Window[str]`.


for _name, _classes in _OLD_CLASSES.items():
    sys.modules[_name] = ModuleType(_name)
    vars(sys.modules[_name]).update({name: type(name, (_StandIn,), {}) for name in _classes})


def from_release_1(state: dict[str, Any]) -> dict[str, Any]:
    """Convert a detector's attributes to version 2 of the pickled state.

    Release 1 kept a curve's samples only until it had encoded them, so most curves come back as encodings alone.
    """
    detector_attributes = {"window", "points", "_rules", "_group", "_learned", "_last"}
    upgraded = {
        "version": 2,
        "options": {"window": state["window"], "points": state["points"]},
        "attributes": {name: value for name, value in state.items() if name not in detector_attributes},
        "geometry": None,
    }
    group = state["_group"]
    if group is None:  # The detector had learned nothing.
        return upgraded
    window = vars(group.window)
    encoded = [{"encoded": encoding} for encoding in window["_bank"][window["_slots"]]]
    not_yet_encoded = [samples._asdict() for samples in window["_waiting"].values()]
    return upgraded | {
        "geometry": {"name": group.geometry, "dim": group._dim},
        "fitted": vars(window["geometry"]) if window["geometry"] else None,
        "curves": encoded + not_yet_encoded,
    }
