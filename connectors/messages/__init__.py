"""The JSON message format: decoding, validation and encoding."""
