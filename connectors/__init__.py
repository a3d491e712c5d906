"""The edges: message formats, file readers, Kafka, SQLite and Prometheus. Nothing here is public."""
