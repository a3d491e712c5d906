"""Log a daemon's progress while it restores its state and loads its history, and then one line that sums it up."""

import logging
import math
import shlex
import time
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

from stormdepth.core.times import to_iso
from stormdepth.monitor.judges.base import Progress
from stormdepth.monitor.policy.settings import Rules, Settings
from stormdepth.monitor.scoring.scorer import Scorer
from stormdepth.monitor.state.views import Entry
from stormdepth.monitor.telemetry.health import Health

from .history import History

log = logging.getLogger("stormdepth")

_EVERY = 7.0  # The seconds between two lines of progress. At this pace the log's rate limit drops none of them.
_MOST_GROUPS = 12  # One line of the log names no more than this many groups.


def _join_groups(phrases: Sequence[str]) -> str:
    """Join one phrase for each group, and give only the number of the groups that do not fit."""
    text = ", ".join(phrases[:_MOST_GROUPS])
    if len(phrases) > _MOST_GROUPS:
        text += f", and {len(phrases) - _MOST_GROUPS:,} more groups"
    return text


def _as_flags(options: Mapping[str, Any]) -> list[str]:
    """Return options as they would be typed. An option that is None or False is left out."""
    flags = []
    for name, value in options.items():
        flag = f"--{name.replace('_', '-')}"
        if name == "judge_budgets":
            flags += [f"--judge-budget {finding}={budget}" for finding, budget in value.items()]
        elif name == "places":
            flags += [f"--place {shlex.quote(f'{place.name}={place.lat:g},{place.lon:g}')}" for place in value]
        elif value is True:
            flags.append(flag)
        elif value is not None and value is not False:
            flags.append(f"{flag} {value}")
    return flags


def _differences(rules: Rules, default: Rules) -> dict[str, Any]:
    """Return the options in which a group's rules differ from the default rules."""
    default_options = asdict(default)
    differences: dict[str, Any] = {}
    for name, value in asdict(rules).items():
        if value == default_options[name]:
            continue
        if name == "judge_budgets":
            differences[name] = {
                finding: budget for finding, budget in value.items() if budget != default.judge_budgets.get(finding)
            }
        elif value is False:
            differences[name] = "false"  # The group turns off a switch that is on for the other groups.
        else:
            differences[name] = value
    return differences


def options_in_force(settings: Settings) -> str:
    """Return the options as they would be typed, followed by those that differ for single groups.

    An option whose value is left to each group's geometry is not listed.

    >>> options_in_force(Settings(groups={"WP": Rules(frozen=True)}))
    '--window 300 --warm-up 30 --k 2.0 --alert-on amplitude --expire-after 336 --memory 512; for WP --frozen'
    >>> default = Rules(judge_budgets={"motion": 0.05})
    >>> pacific = Rules(judge_budgets={"motion": 0.05, "intensity": 0.0})
    >>> print(options_in_force(Settings(default, {"WP": pacific})).replace("; ", "\\n"))
    --window 300 --warm-up 30 --k 2.0 --alert-on amplitude --judge-budget motion=0.05 --expire-after 336 --memory 512
    for WP --judge-budget intensity=0.0
    """
    options = asdict(settings.default)
    options["warm_up"] = settings.default.references_needed
    if settings.default.score_every == 1:
        del options["score_every"]
    silence_option = "expire_after" if settings.finish_after is None else "finish_after"
    options[silence_option] = "never" if settings.silence == math.inf else f"{settings.silence / 3600:g}"
    options["memory"] = settings.memory_limit
    flags = _as_flags(options) + [f"--only-group {name}" for name in sorted(settings.only)]
    text = " ".join(flags)

    phrases = []
    for name, rules in settings.groups.items():
        if group_flags := _as_flags(_differences(rules, settings.default)):
            phrases.append(f"for {name} {' '.join(group_flags)}")
    return f"{text}; {_join_groups(phrases)}" if phrases else text


def _id_and_date(entry: Entry) -> str:
    curve = entry.curve
    return curve.id if curve.end is None else f"{curve.id} of {to_iso(curve.end)[:10]}"


class StartupLog:
    """Follow one start of a loop, from the restore until the history has been loaded.

    Only a `daemon` logs its progress and the summary. Every loop warns of references that a smaller window drops.
    """

    def __init__(self, name: str, settings: Settings, health: Health, daemon: bool) -> None:
        self._name = name
        self._settings = settings
        self._health = health
        self._is_logging = daemon  # This turns False once the summary has been logged.
        self._began = time.monotonic()
        self._last_logged = self._began
        self._loading_began = self._began
        self._restored_groups = ""
        self._history_size = 0
        health.beat(name)
        health.wait(name, f"{name}: restoring the state")

    def restore_progress(self, group: str, references: int) -> Progress:
        """Return a function for the restore of one group to call with each number of pairs that it has aligned."""
        began = time.monotonic()
        total_pairs = max(references * (references - 1) // 2, 1)
        aligned_pairs = 0

        def advance(pairs: int) -> None:
            nonlocal aligned_pairs
            aligned_pairs += pairs
            self._health.beat(self._name)
            activity = f"Restoring the {references:,} curves of group {group}"
            self._log_progress(activity, aligned_pairs / total_pairs, began)

        return advance

    def after_restore(self, scorer: Scorer, history_size: int) -> None:
        """Note what has been restored, and how many messages of history are now waiting to be loaded."""
        for name, dropped in scorer.dropped.items():
            log.warning(
                "--window %d drops the %d oldest curves of group %s, from %s to %s. %d of them are history, which "
                "comes back with a larger --window and --reference. The others come back only if they are in it.",
                self._settings.rules(name).window,
                len(dropped),
                name,
                _id_and_date(dropped[0]),
                _id_and_date(dropped[-1]),
                sum(entry.record.is_history for entry in dropped),
            )
        scorer.dropped.clear()
        phrases = []
        for name in sorted(scorer.groups):
            view = scorer.view(name)
            phrases.append(f"{name} ({len(view.references):,} in the window, {view.live:,} live)")
        self._restored_groups = _join_groups(phrases)
        self._history_size = history_size
        self._loading_began = time.monotonic()

    def after_commit(self, pending: int, scorer: Scorer, history: History) -> None:
        """Log how much of the history is loaded, or log the summary the first time that no message is `pending`."""
        if not self._is_logging:
            return
        if pending:
            share_done = 1 - pending / max(self._history_size, pending)
            self._log_progress("Loading the history", share_done, self._loading_began)
        else:
            self._is_logging = False
            self._log_summary(scorer, history)

    def _log_progress(self, activity: str, share_done: float, began: float) -> None:
        """Log a line of progress, unless the last one was too recent."""
        now = time.monotonic()
        if self._is_logging and now - self._last_logged >= _EVERY and 0 < share_done < 1:
            self._last_logged = now
            seconds_left = (now - began) * (1 - share_done) / share_done
            log.info("%s: %.0f%%, about %.0f s left", activity, 100 * share_done, seconds_left)
            self._health.wait(self._name, f"{self._name}: restoring the state. {activity}: {share_done:.0%}")

    def _log_summary(self, scorer: Scorer, history: History) -> None:
        phrases = []
        for name, curves in sorted(history.by_group.items()):
            in_window = scorer.view(name).history if name in scorer else 0
            loaded = "loaded" if name in history.loading else "loaded before"
            phrases.append(f"{name} ({len(curves):,} curves {loaded}, {in_window:,} in the window)")
        log.info(
            "Started%s in %.1f s. Restored: %s. History: %s. Options: %s",
            "" if self._name == "main" else f" {self._name}",
            time.monotonic() - self._began,
            self._restored_groups or "nothing",
            _join_groups(phrases) or "none",
            options_in_force(self._settings),
        )
