"""Store a daemon's state and its cached distances on the local disk."""
