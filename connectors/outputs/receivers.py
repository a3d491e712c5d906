"""The receivers of notifications: webhooks for programs, and Apprise's services for people.

A receiver's URL may hold a secret in any of its parts, so no part of it ever goes into a name or an error message.
"""

import logging
import re
from collections import Counter
from collections.abc import Sequence
from hashlib import pbkdf2_hmac
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlsplit

import requests

from stormdepth.connectors.errors import Unavailable, Unusable, system_fault

TIMEOUT = 30  # The seconds for which a receiver may be silent.
# Apprise escapes text for these services, or they show it as it is. Others may turn parts of it into links or mentions.
_LITERAL_SERVICES = ("E-Mail", "Slack", "Telegram", "ntfy", "JSON", "XML", "Form")
_MARKUP = re.compile(r"@(?=\w)|\](?=\()|<(?=[!@#/A-Za-z])")
_NETWORK_ERROR = "Socket Exception:"
_LONGEST_REASON = 200  # characters

# These libraries' own logs can quote a URL.
for _library in ("apprise", "urllib3"):
    logging.getLogger(_library).addHandler(logging.NullHandler())
    logging.getLogger(_library).propagate = False
logging.getLogger("apprise").setLevel(logging.DEBUG)  # Only at this level does Apprise say why an email failed.


class Receiver:
    """Where notifications go.

    Attributes
    ----------
    kind : str
        "webhook", or the scheme of an Apprise URL, such as "mailto".
    name : str
        The kind and a number, as in "webhook-1". It is safe to show.
    fingerprint : str
        A slow hash of the URL, under which the receiver's position in the alert log is stored.
    """

    def __init__(self, url: str, kind: str, number: int) -> None:
        self.kind = kind
        self.name = f"{kind}-{number}"
        self.fingerprint = pbkdf2_hmac("sha256", url.encode(errors="replace"), b"stormdepth", 100_000, 12).hex()


class Webhook(Receiver):
    """A URL that gets each alert as JSON. A user name and a password in it are sent by basic authentication."""

    def __init__(self, url: str, number: int) -> None:
        super().__init__(url, "webhook", number)
        try:
            is_valid = urlsplit(url).scheme in ("http", "https") and requests.Request("POST", url).prepare()
        except ValueError:
            is_valid = False
        if not is_valid:
            raise Unusable(f"--webhook number {number} is not a URL that begins with http:// or https://")
        self._url = url

    def post(self, body: bytes) -> None:
        """Send JSON. Raise Unavailable unless the answer has a status from 200 to 299."""
        headers = {"Content-Type": "application/json", "User-Agent": f"stormdepth/{version('stormdepth')}"}
        try:
            # A redirect would turn the POST into a GET that seems to succeed. The answer's body is not read.
            with requests.post(
                self._url, body, headers=headers, timeout=TIMEOUT, allow_redirects=False, stream=True
            ) as response:
                status = response.status_code
        except requests.Timeout:
            raise Unavailable(f"it did not answer within {TIMEOUT} s") from None
        except requests.exceptions.SSLError:
            raise Unavailable("its TLS certificate or handshake was not accepted") from None
        except (OSError, ValueError):
            raise Unavailable("no connection could be made, or the connection broke") from None
        if not 200 <= status < 300:
            raise Unavailable(f"it answered with HTTP status {status}")


class Service(Receiver):
    """An email address, a chat or a phone, which Apprise reaches. Raises ValueError for a URL that it does not take."""

    def __init__(self, url: str, kind: str, number: int) -> None:
        import apprise

        super().__init__(url, kind, number)
        self._apprise: Any = apprise.Apprise(asset=apprise.AppriseAsset(app_id="stormdepth", app_desc="stormdepth"))
        service = apprise.Apprise.instantiate(url, asset=self._apprise.asset)
        if service is None or not self._apprise.add(service):
            raise ValueError
        self._is_literal = str(service.service_name) in _LITERAL_SERVICES
        self._is_mail = kind.startswith("mailto")
        parts = re.split(r"[:/@?&=,#]", url.partition("://")[2])
        secrets = {form for part in parts for form in (part, unquote(part)) if len(form) > 2}
        self._secrets = sorted(secrets, key=len, reverse=True)

    def tell(self, title: str, body: str) -> None:
        """Send plain text, or raise Unavailable."""
        if not self._is_literal:  # A space of no width keeps a name such as @everyone from being taken for markup.
            title, body = (_MARKUP.sub("\\g<0>\u200b", text) for text in (title, body))
        with self._apprise.notify(
            body, title, body_format="text", timeout=4 * TIMEOUT, log_level=logging.DEBUG
        ) as result:
            if result:
                return
            # Of the debugging lines, only the mail server's own error is used, since the others may quote the request.
            reason = " ".join(
                entry.message.removeprefix(_NETWORK_ERROR)
                for entry in result.logs()
                if entry.level in ("WARNING", "ERROR") or (self._is_mail and entry.message.startswith(_NETWORK_ERROR))
            )
        for secret in self._secrets:
            reason = re.sub(re.escape(secret), "***", reason, flags=re.IGNORECASE)
        raise Unavailable(f"Apprise could not send it ({reason[:_LONGEST_REASON].rstrip('.') or 'no reason is given'})")


def _services(path: str) -> list[Service]:
    """Read a file of Apprise URLs. Blank lines, lines that begin with # and repeated lines are passed over."""
    if not find_spec("apprise"):
        raise Unusable("--notify-file takes Apprise: pip install 'stormdepth[notify]'")
    try:
        lines = [line.strip() for line in Path(path).read_text(encoding="utf-8-sig").splitlines()]
    except OSError as error:
        # The value may be a URL that was given in place of a file's name, so it is not repeated.
        raise system_fault(error, f"--notify-file cannot be read: {error.strerror}") from None
    except UnicodeError:
        raise Unusable("--notify-file cannot be read: save it as UTF-8 text") from None
    services = []
    counts = Counter[str]()
    for number, url in enumerate(lines, 1):
        if not url or url.startswith("#") or url in lines[: number - 1]:
            continue
        kind = url.partition("://")[0].lower()
        counts[kind] += 1
        try:
            services.append(Service(url, kind, counts[kind]))
        except ValueError:
            raise Unusable(f"{path}:{number}: Apprise does not accept this line as a URL") from None
    if not services:
        raise Unusable(f"{path}: it has no Apprise URL")
    return services


def open_receivers(webhooks: Sequence[str], notify_file: str | None) -> list[Webhook | Service]:
    """Return the receivers that the options name, without contacting any. Raises Unusable for a wrong one."""
    hooks = [Webhook(url, number) for number, url in enumerate(dict.fromkeys(webhooks), 1)]
    return [*hooks, *(_services(notify_file) if notify_file else ())]
