"""Read state format 2, which release 2 wrote.

Format 3 only adds fields, so an old record decodes as it is. What the record lacks is worked out as follows:

- The strength judge calibrates each restored reference that has no calibration score against all the others.
- A restore works out the `maxima` of the storms that are held whole. Older storms get theirs from the history, which
  is loaded once more because its record names the old format.
"""

from stormdepth.monitor.state.records import CurveRecord

NEW_FINDINGS = ("stall", "strength")  # These judges came with format 3.


def lacked_new_judges(record: CurveRecord) -> bool:
    """Return whether a curve's last message came before format 3. A record with no digest holds only an episode."""
    return bool(record.digest) and record.state_format < 3
