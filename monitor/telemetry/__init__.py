"""What a daemon reports about its committed state: health, logs and the figures behind its metrics."""
