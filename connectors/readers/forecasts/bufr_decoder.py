"""A script that decodes the tropical cyclone tracks in BUFR from standard input, with ecCodes. `bufr` runs it.

It prints a line of JSON for each BUFR message, which is one storm: either its tracks, or {"fault": why}.
It imports nothing from stormdepth, so that it starts quickly.
"""

import json
import sys
from typing import Any

import eccodes

_TRACKS_SEQUENCE = 316082  # WMO's template for the tracks of a tropical cyclone
_MISSING = (eccodes.CODES_MISSING_DOUBLE, eccodes.CODES_MISSING_LONG)


def _by_member(message: int, key: str, count: int) -> list[float | None]:
    """Return a key's value for each member. A value that all members share is stored only once."""
    values = [None if value in _MISSING else value for value in eccodes.codes_get_array(message, key).tolist()]
    return values * count if len(values) == 1 else values


def _tracks(message: int) -> dict[str, Any]:
    """Return a storm's tracks, or raise ValueError.

    The first position in a message is the observed centre. After it, each step has a centre and then the place of the
    strongest wind. Step 0 is the analysis, and has no timePeriod.
    """
    if _TRACKS_SEQUENCE not in eccodes.codes_get_array(message, "unexpandedDescriptors"):
        raise ValueError("it does not hold the tracks of a tropical cyclone")
    count = eccodes.codes_get(message, "numberOfSubsets")
    if count > 1 and not eccodes.codes_get(message, "compressedData"):
        raise ValueError("it has several members and is not compressed, as ECMWF's messages are")
    eccodes.codes_set(message, "skipExtraKeyAttributes", 1)
    eccodes.codes_set(message, "unpack", 1)
    steps: list[list[list[float | None]]] = []
    while not steps or eccodes.codes_is_defined(message, f"#{len(steps)}#timePeriod"):
        step = len(steps)
        centre = 2 * step + 2
        keys = (
            f"#{centre}#latitude",
            f"#{centre}#longitude",
            f"#{step + 1}#windSpeedAt10M",
            f"#{step + 1}#pressureReducedToMeanSeaLevel",
        )
        hours: list[float | None] = _by_member(message, f"#{step}#timePeriod", count) if step else [0] * count
        steps.append([hours, *(_by_member(message, key, count) for key in keys)])
    return {
        "centre": eccodes.codes_get(message, "bufrHeaderCentre", int),
        "id": eccodes.codes_get_string_array(message, "stormIdentifier")[0].strip(),
        "name": eccodes.codes_get_string_array(message, "longStormName")[0].strip(),
        "time": [_by_member(message, f"#1#{key}", 1)[0] for key in ("year", "month", "day", "hour", "minute")],
        "members": _by_member(message, "ensembleMemberNumber", count),
        "types": _by_member(message, "ensembleForecastType", count),
        "steps": steps,
    }


def main() -> None:
    while True:
        try:
            message = eccodes.codes_bufr_new_from_file(sys.stdin.buffer)
        except eccodes.CodesInternalError as error:
            is_cut = isinstance(error, eccodes.PrematureEndOfFileError)
            print(json.dumps({"fault": "it is cut off" if is_cut else f"it is damaged ({error})"}), flush=True)
            if is_cut:
                return
            continue
        if message is None:
            return
        try:
            result = _tracks(message)
        except eccodes.CodesInternalError as error:
            result = {"fault": f"it is damaged ({error})"}
        except ValueError as error:
            result = {"fault": str(error)}
        eccodes.codes_release(message)
        print(json.dumps(result), flush=True)


if __name__ == "__main__":
    main()
