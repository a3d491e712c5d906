"""What a daemon says while it restores its state and loads its history, and the one line that sums that up."""

import logging
import time
from collections.abc import Iterable, Sequence
from dataclasses import asdict

from stormdepth.core.times import to_iso
from stormdepth.monitor.judges.base import Progress
from stormdepth.monitor.policy.settings import Rules, Settings
from stormdepth.monitor.scoring.scorer import Scorer
from stormdepth.monitor.state.views import Entry
from stormdepth.monitor.telemetry.health import Health

from .history import History

log = logging.getLogger("stormdepth")

_EVERY = 7.0  # seconds between lines of progress, so that the log's own limit drops none
_NAMED = 12  # groups in one line


def _some(parts: Sequence[str], otherwise: str = "") -> str:
    more = f", and {len(parts) - _NAMED:,} more groups" * (len(parts) > _NAMED)
    return ", ".join(parts[:_NAMED]) + more or otherwise


def _flags(values: Iterable[tuple[str, object]]) -> str:
    values = [(name, value) for name, value in values if name != "judge_budgets"]
    given = ((f"--{name.replace('_', '-')}", value) for name, value in values if value is not None)
    return " ".join(flag if value is True else f"{flag} {value}" for flag, value in given if value is not False)


def _hours(seconds: float) -> str:
    return "never" if seconds == float("inf") else f"{seconds / 3600:g}"


def options_in_force(settings: Settings) -> str:
    """As they would be typed. Those that are left to a group's geometry are left out.

    >>> options_in_force(Settings(groups={"WP": Rules(frozen=True)}))
    '--window 300 --warm-up 30 --k 2.0 --alert-on amplitude --expire-after 336 --memory 512; for WP --frozen'
    """
    common = asdict(settings.default)
    silence = "expire_after" if settings.finish_after is None else "finish_after"
    shared = {"warm_up": settings.default.references_needed, silence: _hours(settings.silence)}
    only = [("only_group", name) for name in sorted(settings.only)]
    text = _flags([*(common | shared | {"memory": settings.memory_limit}).items(), *only])

    def own(rules: Rules) -> str:
        changed = ((name, value) for name, value in asdict(rules).items() if value != common[name])
        return _flags((name, "false" if value is False else value) for name, value in changed)

    groups = _some([f"for {name} {own(rules)}" for name, rules in settings.groups.items() if own(rules)])
    return f"{text}; {groups}" if groups else text


def _title(entry: Entry) -> str:
    return entry.curve.id + ("" if entry.curve.end is None else f" of {to_iso(entry.curve.end)[:10]}")


class Start:
    """Follows one start of a loop. Only a `daemon` says how it goes."""

    def __init__(self, name: str, settings: Settings, health: Health, daemon: bool) -> None:
        self._name, self._settings, self._health, self._speaking = name, settings, health, daemon
        self._began = self._said = time.monotonic()
        self._restored, self._due = "", 0
        health.beat(name)
        health.wait(name, f"{name}: restoring the state")

    def _say_now_and_then(self, what: str, share: float, since: float) -> None:
        if self._speaking and (now := time.monotonic()) - self._said >= _EVERY and 0 < share < 1:
            self._said = now
            log.info("%s: %.0f%%, about %.0f s left", what, 100 * share, (now - since) * (1 - share) / share)
            self._health.wait(self._name, f"{self._name}: restoring the state. {what}: {share:.0%}")

    def restoring(self, group: str, members: int) -> Progress:
        done, since = 0, time.monotonic()

        def advance(pairs: int) -> None:
            nonlocal done
            done += pairs
            self._health.beat(self._name)
            share = done / max(members * (members - 1) // 2, 1)
            self._say_now_and_then(f"Restoring the {members:,} curves of group {group}", share, since)

        return advance

    def restored(self, scorer: Scorer, due: int) -> None:
        """`due` is how much history there is to load."""
        for name, dropped in scorer.dropped.items():
            log.warning(
                "--window %d drops the %d oldest curves of group %s, from %s to %s. %d of them are history, which "
                "comes back with a larger --window and --reference. The others come back only if they are in it.",
                *(self._settings.rules(name).window, len(dropped), name, _title(dropped[0]), _title(dropped[-1])),
                sum(entry.record.is_history for entry in dropped),
            )
        scorer.dropped.clear()
        views = map(scorer.view, sorted(scorer.groups))
        self._restored = _some([f"{v.name} ({len(v.references):,} in the window, {v.live:,} live)" for v in views])
        self._due, self._loading_since = due, time.monotonic()

    def loading(self, left: int, scorer: Scorer, history: History) -> None:
        """After each commit, with how much work is waiting."""
        if not self._speaking:
            return
        if left:
            self._say_now_and_then("Loading the history", 1 - left / max(self._due, left), self._loading_since)
            return
        self._speaking, loaded = False, []
        for name, curves in sorted(history.by_group.items()):
            held = scorer.view(name).history if name in scorer else 0
            when = "loaded" if name in history.loading else "loaded before"
            loaded.append(f"{name} ({len(curves):,} curves {when}, {held:,} in the window)")
        log.info(
            "Started%s in %.1f s. Restored: %s. History: %s. Options: %s",
            "" if self._name == "main" else f" {self._name}",
            time.monotonic() - self._began,
            *(self._restored or "nothing", _some(loaded, "none"), options_in_force(self._settings)),
        )
