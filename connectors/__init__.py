"""Connect stormdepth to the outside: message formats, file readers, feeds, Kafka, SQLite and Prometheus.

Nothing in this package is public API.
"""
