"""The words of a logged alert, for the list of alerts, the feed and the messages to people."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple
from urllib.parse import quote, urlencode

from stormdepth.connectors.messages.headings import Heading
from stormdepth.core.model import PRIORITIES, Alert, Priority
from stormdepth.core.storms.basins import BASINS

from . import briefing, cycles, listing, when

_MOST_LISTED = 20  # A summary quotes no more than this many alerts.
_MOST_GROUPS = 5
# Control characters, line separators, the characters that change the text's direction, and those that XML forbids.
_UNSAFE = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069\ufffe\uffff]")


class Notice(NamedTuple):
    """An alert as people read it. Each text is one line."""

    group: str
    event: str
    priority: Priority | None
    headline: str
    lines: list[briefing.Line]
    link: str  # The URL of the curve's page, relative to the front page.


def curve_url(group: str, identifier: str) -> str:
    """Return the URL of a curve's page.

    The URL is relative, so that it works behind a proxy. The id goes in the query, where even ".." is only text.
    """
    return "curve?" + urlencode({"group": group, "id": identifier}, quote_via=quote)


def plain(text: str) -> str:
    """Return a user's text with a space in place of each character that could forge a line or break XML."""
    return _UNSAFE.sub(" ", text)


def first_line(alert: Alert | Heading) -> str:
    """Return an alert's headline, or a sentence in its place for a withdrawal or an alert of an earlier release."""
    if alert.headline and alert.event != "withdrawn":
        return alert.headline
    as_of = f", as of {when(alert.time)}" if isinstance(alert.time, str) else ""
    if alert.event == "withdrawn" and alert.finding == "degradation":
        return f"{cycles.machine_name(alert.group)} is no longer degraded{as_of}."
    subject = f"{alert.name} ({alert.id})" if alert.name else alert.id
    return f"{subject} {'no longer alerts' if alert.event == 'withdrawn' else 'is unusual'}{as_of}."


def notice_of(alert: Alert | Heading) -> Notice:
    lines = [line._replace(text=plain(line.text)) for line in briefing.split(alert.summary)]
    link = curve_url(alert.group, alert.id)
    return Notice(plain(alert.group), plain(alert.event), alert.priority, plain(first_line(alert)), lines, link)


def _urgent_headline(notice: Notice) -> str:
    return f"High priority: {notice.headline}" if notice.priority == "high" else notice.headline


def message(notice: Notice, page_url: str) -> tuple[str, str]:
    """Return the title and the body of a message about one alert. The body repeats the title, which not all show."""
    lines = [f"{label}: {text}" if label else text for label, text in notice.lines]
    return _urgent_headline(notice), "\n\n".join([notice.headline, *lines, page_url + notice.link])


def summary(notices: Sequence[Notice], page_url: str) -> tuple[str, str]:
    """Return the title and the body of one message about many alerts. It quotes the most urgent of them."""
    priorities = Counter(notice.priority for notice in notices)
    title = f"{len(notices):,} alerts from stormdepth"
    if priorities["high"]:
        title += f", {priorities['high']:,} of them with high priority"
    groups = Counter(BASINS.get(notice.group, notice.group) for notice in notices)
    counts = [f"{count:,} in {group}" for group, count in groups.most_common(_MOST_GROUPS)]
    if len(groups) > _MOST_GROUPS:
        counts.append(f"the rest in {len(groups) - _MOST_GROUPS:,} other groups")
    paragraphs = [f"So many alerts came together that they are sent as one message: {listing(counts)}."]
    by_urgency = sorted(notices, key=lambda notice: -PRIORITIES.index(notice.priority or "low"))
    for notice in by_urgency[:_MOST_LISTED]:
        paragraphs.append(f"{_urgent_headline(notice)}\n{page_url}{notice.link}")
    more = f"{len(notices) - _MOST_LISTED:,} more are not quoted here. " * (len(notices) > _MOST_LISTED)
    return title, "\n\n".join([*paragraphs, f"{more}All alerts are listed at {page_url}alerts"])
