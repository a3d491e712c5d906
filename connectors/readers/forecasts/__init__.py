"""Readers of the forecast files that agencies publish."""
