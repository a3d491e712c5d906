"""The three tiers of tests, which say what a test may start.

A `unit` test runs in the test's own process. A `process` test may also start the stormdepth command, or Python. A
`services` test may also start other programs, such as Kafka, Prometheus, Dask and Chromium.
"""

import pytest

TIERS = ("unit", "process", "services")
_FIXTURES = {"process": {"programs", "daemon"}, "services": {"broker", "browser"}}

running = "services"  # the tier of the running test; scripts that borrow the helpers may start anything


def tier_of(item):
    """Return a test's tier: the tier that it is marked with, or else the lowest tier that its fixtures allow."""
    needed = "unit"
    for tier, fixtures in _FIXTURES.items():
        if fixtures & set(item.fixturenames):
            needed = tier
    marked = [tier for tier in TIERS if item.get_closest_marker(tier)]
    if len(marked) > 1:
        raise pytest.UsageError(f"{item.nodeid} is marked with several tiers: {', '.join(marked)}")
    if marked and TIERS.index(marked[0]) < TIERS.index(needed):
        raise pytest.UsageError(f"{item.nodeid} is marked {marked[0]}, but its fixtures need the tier {needed}")
    return marked[0] if marked else needed


def require(tier, program):
    """Fail the running test unless its tier is high enough to start a program."""
    if TIERS.index(running) < TIERS.index(tier):
        pytest.fail(f"a {running} test may not start {program}: mark the test with @pytest.mark.{tier}")
