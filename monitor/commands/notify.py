"""`stormdepth notify --test`: send one test alert to each receiver, and say what happened."""

import time

import click
import msgspec

from stormdepth.connectors.errors import Unavailable
from stormdepth.connectors.messages.codec import encode
from stormdepth.connectors.outputs.receivers import Webhook, open_receivers
from stormdepth.core.model import Alert
from stormdepth.core.times import to_iso
from stormdepth.monitor.page.addresses import page_url
from stormdepth.monitor.telemetry import logs
from stormdepth.monitor.terminal.options import NotifyOptions
from stormdepth.monitor.words import notices


def _test_alert() -> Alert:
    now = int(time.time())
    return Alert(
        id="test",
        group="test",
        name="Test",
        final=False,
        time=to_iso(now),
        status="unusual",
        reference_size=0,
        findings=("test",),
        priority="normal",
        headline="This is a test of stormdepth's notifications. No curve is unusual.",
        summary="Note: A real alert has its briefing here, and its link leads to the curve's own page.",
        event="raised",
        alert_id=f"test/test/raised/{now}",  # A receiver that drops repeats must still show a second test.
        finding="test",
    )


def main(options: NotifyOptions) -> None:
    """Try every receiver. Raises Unavailable at the end if any has failed."""
    logs.set_up(options.json_logs, daemon=False)
    if not options.test:
        raise click.UsageError("Give --test. Real alerts are sent by `stormdepth run`, with the same options.")
    receivers = open_receivers(options.webhook, options.notify_file)
    if not receivers:
        raise click.UsageError("Give --webhook URL or --notify-file FILE.")
    alert = _test_alert()
    link = page_url(options.page_url, f"http://{options.listen}/")
    failures = 0
    for receiver in receivers:
        try:
            if isinstance(receiver, Webhook):
                receiver.post(encode(msgspec.to_builtins(alert) | {"link": link}))
            else:
                receiver.tell(*notices.message(notices.notice_of(alert)._replace(link=""), link))
            print(f"{receiver.name}: the test alert was accepted.", flush=True)
        except Unavailable as error:
            print(f"{receiver.name}: the test alert failed, because {error}.", flush=True)
            failures += 1
    if failures:
        raise Unavailable(f"{failures} of {len(receivers)} receivers did not take the test alert")
