"""Decode, validate and encode messages in the JSON message format."""
