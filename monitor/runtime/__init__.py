"""The loop that reads, scores and commits, and what keeps it running."""
