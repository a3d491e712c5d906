"""Read the forecast files that agencies publish."""
