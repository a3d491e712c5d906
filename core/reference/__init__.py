"""Sets of reference curves, and the scoring of one curve against such a set."""
