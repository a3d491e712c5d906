"""Readers of the agencies' storm formats. All hand their fixes to `tracks.storm`."""
