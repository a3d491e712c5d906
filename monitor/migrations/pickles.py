"""Load the detectors that release 1 pickled. Those have no version, and name the inner classes of that release.

A pickle names the detector's class before anything inside it. So importing the detector, which imports
this file, is soon enough to put stand-ins under the old names.
"""

import sys
from types import ModuleType
from typing import Any

_OLD_CLASSES = {
    "stormdepth.monitor.group": ["Group"],
    "stormdepth.monitor.settings": ["Rules"],
    "stormdepth.core.function": ["Function"],
    "stormdepth.core.track": ["Track"],
    "stormdepth.core.shape": ["Curve", "Outline"],
    "stormdepth.core.window": ["Window"],
    "stormdepth.core.ranks": ["RankedMatrix"],
}

for _name, _classes in _OLD_CLASSES.items():
    sys.modules[_name] = ModuleType(_name)
    vars(sys.modules[_name]).update({name: type(name, (), {}) for name in _classes})


def from_release_1(state: dict[str, Any]) -> dict[str, Any]:
    """The same detector as version 2. Release 1 kept a curve's samples only until it had encoded them."""
    own = {"window", "points", "_rules", "_group", "_learned", "_last"}
    upgraded = {
        "version": 2,
        "options": {"window": state["window"], "points": state["points"]},
        "attributes": {name: value for name, value in state.items() if name not in own},
        "geometry": None,
    }
    if (group := state["_group"]) is None:
        return upgraded
    window = vars(group.window)
    return upgraded | {
        "geometry": {"name": group.geometry, "dim": group._dim},
        "fitted": window["geometry"] and vars(window["geometry"]),
        "curves": [{"encoded": encoded} for encoded in window["_bank"][window["_slots"]]]
        + [samples._asdict() for samples in window["_waiting"].values()],
    }
