"""Download a file of history once, and keep it in the user's cache folder."""

import logging
import os
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import unquote, urlsplit

import platformdirs
import requests

from stormdepth.connectors import limits
from stormdepth.connectors.errors import Unavailable, Unusable, system_fault
from stormdepth.core.model import digest

log = logging.getLogger("stormdepth")

_TIMEOUT = 60  # The seconds for which a server may be silent.
_BLOCK_BYTES = 2**16

Progress = Callable[[int, int | None], object]  # It takes the bytes received so far, and the total if that is known.


def public_part(url: str) -> str:
    """Return a URL without its login and its query, which may be secret. Raise Unusable if it is malformed.

    >>> public_part("https://me:secret@example.org/data/storms.txt?token=1")
    'https://example.org/data/storms.txt'
    """
    try:
        parts = urlsplit(url)
        requests.Request("GET", url).prepare()
    except ValueError:
        raise Unusable("--reference begins like a URL, but is not a valid one") from None
    return f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}{parts.path}"


def _download(url: str, target: Path, progress: Progress) -> None:
    name = public_part(url)
    try:
        with requests.get(url, timeout=_TIMEOUT, stream=True) as response, target.open("wb") as file:
            status = response.status_code
            if status != requests.codes.ok:
                kind = Unusable if 400 <= status < 500 and status not in (408, 429) else Unavailable
                raise kind(f"{name}: the server answered with HTTP status {status}")
            length = response.headers.get("Content-Length", "")
            for block in response.iter_content(_BLOCK_BYTES):
                file.write(block)
                if file.tell() > limits.FILE_BYTES:
                    raise Unusable(f"{name}: it is larger than the limit of {limits.FILE_BYTES >> 20} MiB")
                progress(response.raw.tell(), int(length) if length.isdecimal() else None)
    except requests.RequestException as error:  # Its text would quote the whole URL.
        raise Unavailable(f"{name}: the download failed or broke off ({type(error).__name__})") from None


@contextmanager
def cached(url: str, progress: Progress) -> Iterator[Path]:
    """Provide the path of a URL's content.

    If the `with` block raises Unusable, the file is removed, so that an error page is not kept in place of the data.
    """
    name = public_part(url)
    file_name = re.sub(r"[^\w.-]", "_", unquote(name.rpartition("/")[2]))[-100:].lstrip(".") or "history"
    path = platformdirs.user_cache_path("stormdepth") / "history" / digest(url.encode(errors="replace")) / file_name
    if not path.is_file():
        log.info("Downloading %s", name)
        draft = path.with_name(f".{os.getpid()}.part")
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            try:
                _download(url, draft, progress)
                draft.replace(path)
            finally:
                draft.unlink(missing_ok=True)
        except OSError as error:
            message = f"{path.parent} cannot be written: {error.strerror}. XDG_CACHE_HOME moves the cache."
            raise system_fault(error, message) from None
    log.info("Reading %s from %s. Delete that file to download it again.", name, path)
    try:
        yield path
    except Unusable as error:
        path.unlink(missing_ok=True)
        raise type(error)(str(error).replace(str(path), name)) from None
