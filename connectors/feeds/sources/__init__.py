"""Fetch the changed files of a feed, from a folder on disk or from an HTTP directory listing."""
