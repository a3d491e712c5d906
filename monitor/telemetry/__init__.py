"""What a daemon reports about its committed state: its health, its log, and the values behind its metrics."""
