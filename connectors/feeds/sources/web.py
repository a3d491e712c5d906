"""Watch an HTTP directory listing, such as the folder in which an agency publishes its best tracks."""

import http.client
import re
import time
import urllib.error
import urllib.request
from collections.abc import Collection
from email.utils import parsedate_to_datetime
from html.parser import HTMLParser
from importlib.metadata import version
from typing import Any
from urllib.parse import unquote, urljoin, urlsplit

from stormdepth.connectors import limits
from stormdepth.connectors.errors import Unavailable, Unusable

from .base import IGNORED, MAX_PAUSE, Feed, Listing, Throttled, too_many_files

_DATA_FILE = re.compile(r"\.(dat|txt|csv|jsonl?|npy|gz|bufr4?|bin|xml|tcw|fstadv\.\d+)$", re.IGNORECASE)
_PLAIN_FILE_NAME = re.compile(r"[\w.%+=,~@()-]+", re.ASCII)  # has no slash, query or fragment
_MAX_BROKEN_DOWNLOADS = 3  # After this many downloads in a row have broken off, a poll requests no more files.

# By URL, the headers that make the next request conditional, so that an unchanged file is not downloaded again.
_Conditions = dict[str, dict[str, str]]


class _LinkParser(HTMLParser):
    """Collects the targets of a page's links."""

    def __init__(self, page: str) -> None:
        super().__init__()
        self.targets: list[str] = []
        self.feed(page)

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        if tag == "a":
            self.targets += [value for name, value in attrs if name == "href" and value]


class _SameHostRedirects(urllib.request.HTTPRedirectHandler):
    """Follows a redirect only within the same host, and never from HTTPS to HTTP."""

    def redirect_request(self, req: Any, fp: Any, code: int, msg: str, headers: Any, newurl: str) -> Any:
        old = urlsplit(req.full_url)
        new = urlsplit(newurl)
        if new.netloc != old.netloc or new.scheme not in (old.scheme, "https"):
            return None
        return super().redirect_request(req, fp, code, msg, headers, newurl)


class Web(Feed):
    """A feed that downloads the files of an HTTP directory listing.

    It makes one conditional request at a time, and follows no link that leads out of the listing's own folder.

    Parameters
    ----------
    url : str
        The address of the listing. It may not hold a user name or a password.
    timeout : float, default 20
        The seconds for which a server may be silent. A whole download may take six times as long.
    """

    interval = 300.0

    def __init__(self, url: str, timeout: float = 20) -> None:
        try:
            parts = urlsplit(url)
            valid = parts.hostname and parts.port != 0 and not parts.username and not parts.password
        except ValueError:
            valid = False
        if not valid:
            raise Unusable("the URL to watch needs a host, and may not hold a user name or password")
        self.name = parts._replace(query="", fragment="").geturl()
        self._url = url
        self._timeout = timeout
        self._opener = urllib.request.build_opener(_SameHostRedirects)
        self._opener.addheaders = [("User-Agent", f"stormdepth/{version('stormdepth')}")]
        self._conditions: _Conditions = {}
        self._file_urls: list[str] = []
        self._failure_counts: dict[str, int] = {}  # by URL, how many downloads in a row have broken off
        self._throttled: Throttled | None = None
        self._resume_at = 0.0  # when the pause that the server asked for ends, by the monotonic clock
        self._to_read_again: list[str] = []  # Another thread may add to this during a poll.

    def read_again(self, names: Collection[str]) -> None:
        self._to_read_again += names

    def poll(self) -> Listing:
        """Download the files that have changed. Raise Unavailable if the listing fails, or every file does."""
        while self._to_read_again:
            self._conditions.pop(self._to_read_again.pop(), None)
        if self._throttled:
            remaining = self._resume_at - time.monotonic()
            if remaining > 0:
                raise Throttled(str(self._throttled), remaining)
            self._throttled = None
        # The new conditions are kept only if the poll returns. Otherwise content that was never delivered would count
        # as unchanged in the next poll.
        conditions: _Conditions = {}
        page, page_url = self._get(self._url, conditions)
        if isinstance(page, Unavailable):
            raise page
        file_urls = self._file_urls if page is None else self._linked_files(page.decode(errors="replace"), page_url)
        listing = self._download(file_urls, conditions)
        failures = [outcome for outcome in listing.values() if isinstance(outcome, Unavailable)]
        if failures and len(failures) == len(listing):
            raise failures[0]
        self._file_urls = file_urls
        self._conditions = conditions
        return listing

    def _download(self, urls: list[str], conditions: _Conditions) -> Listing:
        """Request each file, unless the server asks for a pause or several downloads in a row break off.

        A file whose download broke off is requested last in the next poll, so that it cannot starve the others.
        """
        listing: Listing = dict.fromkeys(urls)
        errors_in_a_row: list[Unavailable] = []
        broken_urls: set[str] = set()
        for url in sorted(urls, key=lambda url: self._failure_counts.get(url, 0)):
            if self._throttled or len(errors_in_a_row) == _MAX_BROKEN_DOWNLOADS:
                listing[url] = Unavailable(f"{url} was not asked for, after {self._throttled or errors_in_a_row[-1]}")
                continue
            try:
                listing[url], _ = self._get(url, conditions)
                errors_in_a_row = []
            except Unavailable as error:
                listing[url] = error
                errors_in_a_row.append(error)
                broken_urls.add(url)
                if isinstance(error, Throttled) and error.seconds:
                    self._throttled = error
                    self._resume_at = time.monotonic() + min(error.seconds, MAX_PAUSE)
        self._failure_counts = {
            url: self._failure_counts.get(url, 0) for url in urls if isinstance(listing[url], Unavailable)
        }
        for url in broken_urls:
            self._failure_counts[url] += 1
        return listing

    def _linked_files(self, page: str, page_url: str) -> list[str]:
        """Return the URLs that a page links to in its own folder. Raise Unavailable if the page is no listing."""
        folder = urljoin(page_url, ".")
        urls: set[str] = set()
        for target in _LinkParser(page).targets:
            try:
                url = urljoin(page_url, target)
            except ValueError:
                continue
            name = url.removeprefix(folder)
            if _PLAIN_FILE_NAME.fullmatch(name) and not IGNORED.search(unquote(name)):
                urls.add(url)
        # A maintenance page must not be mistaken for a folder from which all the storms have gone.
        if not any(map(_DATA_FILE.search, urls)) and not re.search(r"(?i)index of|directory listing", page):
            raise Unavailable(f"{self.name} did not answer with a directory listing")
        self.overflow = too_many_files(self.name, len(urls), "come last by name")
        return sorted(urls)[-limits.FEED_FILES :]

    def _get(self, url: str, conditions: _Conditions) -> tuple[bytes | Unavailable | None, str]:
        """Make one conditional request, and add the condition for the next request to `conditions`.

        Returns
        -------
        content : bytes, Unavailable or None
            The body, the error for an HTTP status that concerns only this URL, or None if the content is unchanged.
        url : str
            The address from which the body came, after any redirects.

        Raises
        ------
        Unavailable
            If the connection failed or the server is overloaded, which may affect other URLs too.
        """
        shown_url = url.partition("?")[0]  # The query might hold a token.
        request = urllib.request.Request(url, headers=self._conditions.get(url, {}))
        try:
            with self._opener.open(request, timeout=self._timeout) as response:
                body = self._read_body(response)
                conditions[url] = _conditional_headers(response.headers)
                return body, response.url
        except urllib.error.HTTPError as error:
            error.close()
            if error.code == 304:
                conditions[url] = self._conditions.get(url, {})
                return None, url
            if error.code in (429, 503):
                retry_after = error.headers.get("Retry-After", "")
                seconds = int(retry_after) if retry_after.isdecimal() else 0
                raise Throttled(f"{shown_url}: HTTP {error.code}", seconds) from None
            return Unavailable(f"{shown_url}: HTTP {error.code}"), url
        except (http.client.InvalidURL, ValueError):
            raise Unavailable(f"{shown_url}: the URL or the answer is not well formed") from None
        except (OSError, http.client.HTTPException) as error:
            cause = getattr(error, "reason", None) or error
            raise Unavailable(f"{shown_url}: {cause!r}") from None

    def _read_body(self, response: Any) -> bytes:
        """Read a body, stopping just past the limit on file size. Raise if it comes too slowly or is cut short."""
        body = bytearray()
        deadline = time.monotonic() + 6 * self._timeout
        while len(body) <= limits.FILE_BYTES and (block := response.read1(2**20)):
            body += block
            if time.monotonic() > deadline:
                raise TimeoutError("the answer came too slowly")
        if response.length and len(body) <= limits.FILE_BYTES:  # `length` counts the promised bytes that never came.
            raise http.client.IncompleteRead(b"", response.length)
        return bytes(body)


def _conditional_headers(headers: Any) -> dict[str, str]:
    """Return the request headers that ask for a file only if it has changed since the response with these headers."""
    if headers["ETag"]:
        return {"If-None-Match": headers["ETag"]}
    # Last-Modified counts whole seconds. It is safe to use only if that second was over when the server answered.
    try:
        settled = parsedate_to_datetime(headers["Last-Modified"]) < parsedate_to_datetime(headers["Date"])
    except (TypeError, ValueError):
        return {}
    return {"If-Modified-Since": headers["Last-Modified"]} if settled else {}
