"""The state that a daemon without Kafka keeps on its own disk."""
