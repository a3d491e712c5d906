"""The address at which people reach the daemon's pages, for the links in notifications and in the feed."""

import socket
from urllib.parse import urlsplit


def page_url(given: str | None, listening: str) -> str:
    """Return the URL of the front page, which ends in a slash.

    `given` is the value of --page-url. By default the URL is the one that the daemon is `listening` on, or the
    machine's name if the daemon listens on all addresses.

    >>> page_url("https://storms.example/live", "http://0.0.0.0:9807/"), page_url(None, "http://127.0.0.1:9807/")
    ('https://storms.example/live/', 'http://127.0.0.1:9807/')
    """
    if given:
        return given.rstrip("/") + "/"
    parts = urlsplit(listening)
    if parts.hostname in (None, "0.0.0.0", "::"):
        return f"http://{socket.gethostname()}:{parts.port}/"
    return listening
