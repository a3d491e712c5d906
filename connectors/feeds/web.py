"""An HTTP directory listing, as a feed."""

import http.client
import re
import time
import urllib.error
import urllib.request
from email.utils import parsedate_to_datetime
from html.parser import HTMLParser
from importlib.metadata import version
from typing import Any
from urllib.parse import unquote, urljoin, urlsplit

from stormdepth.connectors import limits
from stormdepth.connectors.errors import Unavailable, Unusable

from .base import IGNORED, Feed, Listing, Throttled

_DATA = re.compile(r"\.(dat|txt|csv|jsonl?|npy|gz)$", re.IGNORECASE)
_BREAKS = 3  # downloads running that break off, after which a poll gives up


class _Links(HTMLParser):
    """Collects the targets of a page's links."""

    def __init__(self, page: str) -> None:
        super().__init__()
        self.targets: list[str] = []
        self.feed(page)

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        self.targets += [value for name, value in attrs if tag == "a" and name == "href" and value]


class _SameHost(urllib.request.HTTPRedirectHandler):
    """Follows a redirect only within the host, and never from HTTPS to HTTP."""

    def redirect_request(self, req: Any, fp: Any, code: int, msg: str, headers: Any, newurl: str) -> Any:
        old, new = urlsplit(req.full_url), urlsplit(newurl)
        if new.netloc != old.netloc or new.scheme not in (old.scheme, "https"):
            return None
        return super().redirect_request(req, fp, code, msg, headers, newurl)


class Web(Feed):
    """One request at a time, each conditional, and none outside the listing's own folder."""

    interval = 300.0

    def __init__(self, url: str, timeout: float = 20) -> None:
        try:
            parts = urlsplit(url)
            sound = parts.hostname and parts.port != 0 and not parts.username and not parts.password
        except ValueError:
            sound = False
        if not sound:
            raise Unusable("the URL to watch needs a host, and may not hold a user name or password")
        self._url, self._timeout, self.name = url, timeout, parts._replace(query="", fragment="").geturl()
        self._opener = urllib.request.build_opener(_SameHost)
        self._opener.addheaders = [("User-Agent", f"stormdepth/{version('stormdepth')}")]
        self._conditions: dict[str, dict[str, str]] = {}
        self._files: list[str] = []
        self._failed: dict[str, int] = {}  # by file, how many times running
        self._throttled: Throttled | None = None
        self._resume_at = 0.0

    def poll(self) -> Listing:
        if self._throttled and (left := self._resume_at - time.monotonic()) > 0:
            raise Throttled(str(self._throttled), left)
        self._throttled = None
        conditions: dict[str, dict[str, str]] = {}  # kept only if the poll returns
        page, base = self._get(self._url, conditions)
        if isinstance(page, Unavailable):
            raise page
        files = self._files if page is None else self._links(page.decode(errors="replace"), base)
        listing = self._download(files, conditions)
        failures = [outcome for outcome in listing.values() if isinstance(outcome, Unavailable)]
        if failures and len(failures) == len(listing):
            raise failures[0]
        self._files, self._conditions = files, conditions
        return listing

    def _download(self, files: list[str], conditions: dict[str, dict[str, str]]) -> Listing:
        """A file that fails waits alone, and goes last next time. The rest wait only if the server seems to fail."""
        listing: Listing = dict.fromkeys(files)
        broken, failed = list[Unavailable](), set[str]()
        for url in sorted(files, key=lambda url: self._failed.get(url, 0)):
            if self._throttled or len(broken) == _BREAKS:
                listing[url] = Unavailable(f"{url} was not asked for, after {self._throttled or broken[-1]}")
                continue
            try:
                listing[url], broken = self._get(url, conditions)[0], []
            except Unavailable as error:
                listing[url] = error
                broken.append(error)
                failed.add(url)
                if isinstance(error, Throttled) and error.seconds:
                    self._throttled, self._resume_at = error, time.monotonic() + min(error.seconds, 3600)
        waiting = [url for url in files if isinstance(listing[url], Unavailable)]
        self._failed = {url: self._failed.get(url, 0) + (url in failed) for url in waiting}
        return listing

    def _links(self, page: str, base: str) -> list[str]:
        folder, files = urljoin(base, "."), set[str]()
        for target in _Links(page).targets:
            try:
                url = urljoin(base, target)
            except ValueError:
                continue
            name = url.removeprefix(folder)
            if re.fullmatch(r"[\w.%+=,~@()-]+", name, re.ASCII) and not IGNORED.search(unquote(name)):
                files.add(url)
        if not any(map(_DATA.search, files)) and not re.search(r"(?i)index of|directory listing", page):
            raise Unavailable(f"{self.name} did not answer with a directory listing")
        return sorted(files)

    def _get(self, url: str, conditions: dict[str, dict[str, str]]) -> tuple[bytes | Unavailable | None, str]:
        shown = url.partition("?")[0]
        request = urllib.request.Request(url, headers=self._conditions.get(url, {}))
        try:
            with self._opener.open(request, timeout=self._timeout) as response:
                body = self._body(response)
                conditions[url] = _conditions(response.headers)
                return body, response.url
        except urllib.error.HTTPError as error:
            error.close()
            if error.code == 304:
                conditions[url] = self._conditions.get(url, {})
                return None, url
            if error.code in (429, 503):
                wait = error.headers.get("Retry-After", "")
                raise Throttled(f"{shown}: HTTP {error.code}", int(wait) if wait.isdecimal() else 0) from None
            return Unavailable(f"{shown}: HTTP {error.code}"), url
        except (http.client.InvalidURL, ValueError):
            raise Unavailable(f"{shown}: the URL or the answer is not well formed") from None
        except (OSError, http.client.HTTPException) as error:
            raise Unavailable(f"{shown}: {getattr(error, 'reason', None) or error!r}") from None

    def _body(self, response: Any) -> bytes:
        body, deadline = bytearray(), time.monotonic() + 6 * self._timeout
        while len(body) <= limits.FILE_BYTES and (part := response.read1(2**20)):
            body += part
            if time.monotonic() > deadline:
                raise TimeoutError("the answer came too slowly")
        if response.length and len(body) <= limits.FILE_BYTES:
            raise http.client.IncompleteRead(b"", response.length)
        return bytes(body)


def _conditions(headers: Any) -> dict[str, str]:
    if headers["ETag"]:
        return {"If-None-Match": headers["ETag"]}
    try:  # a file can change again within the second of its Last-Modified
        settled = parsedate_to_datetime(headers["Last-Modified"]) < parsedate_to_datetime(headers["Date"])
    except (TypeError, ValueError):
        return {}
    return {"If-Modified-Since": headers["Last-Modified"]} if settled else {}
