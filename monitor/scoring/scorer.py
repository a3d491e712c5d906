"""The scoring step: a curve goes in, and a score, perhaps an alert, and changes of state come out."""

from collections import Counter
from collections.abc import Collection
from itertools import takewhile
from typing import NamedTuple

import msgspec
from msgspec.structs import replace

from stormdepth.connectors.messages.codec import decode, with_attributes_of
from stormdepth.connectors.transport import FORMAT_VERSION, Key, Stored
from stormdepth.core.model import Alert, Curve, Score
from stormdepth.core.reference.window import Window
from stormdepth.core.storms.identifiers import atcf_id
from stormdepth.monitor.judges.base import Past
from stormdepth.monitor.judges.reporting import lifetime_maxima
from stormdepth.monitor.policy import frozen
from stormdepth.monitor.policy.settings import Settings
from stormdepth.monitor.state.fair_queue import Identity
from stormdepth.monitor.state.records import DEGRADATION, NO_RECORD, CurveRecord, Detail, LifetimeMaxima
from stormdepth.monitor.state.store import CurveStore, Placement
from stormdepth.monitor.state.views import Entry

from . import capacity, episodes, recovery
from .assembly import assemble, waiting_with
from .group import Group, GroupView, JudgeResults, run_after
from .registry import GroupRegistry, LoadGroupDistances, RestoreProgress
from .resets import reset_records
from .timeline import with_timeline
from .update import Kind, Update, classify


class Outcome(NamedTuple):
    """What one message led to. A repeat, a stale revision and history lead to nothing."""

    score: Score | None = None
    alert: Alert | None = None
    ranks: tuple[float, float] | None = None  # The input of the drift detector, if the curve has just finished.
    recovery: Alert | None = None  # The withdrawal of a degradation, which belongs to an earlier curve.


class Scorer:
    """Score the curves of all groups that share one stored state.

    Parameters
    ----------
    settings : Settings
        The scoring options.
    stored : mapping
        The stored records to start from. `drain` returns the records that have changed since.
    progress : callable, optional
        Reports how the restore of each group goes.
    load_distances : callable, optional
        Reads cached distances, which make the restore quicker and change no result.

    Attributes
    ----------
    dropped : dict
        By group, the stored references that no longer fit because the window has been made smaller.
    emptied : list of str
        The groups that have been forgotten. The caller removes each name when it has dealt with it.
    """

    def __init__(
        self,
        settings: Settings,
        stored: Stored,
        progress: RestoreProgress | None = None,
        load_distances: LoadGroupDistances | None = None,
    ) -> None:
        self._settings = settings
        self._store = CurveStore()
        self._registry = GroupRegistry(settings, self._store)
        self._groups = self._registry.groups
        self.emptied = self._registry.emptied
        self.dropped = self._registry.restore(stored, progress, load_distances)

    @property
    def pairs(self) -> int:
        """The number of pairs of curves that have been aligned so far."""
        return self._registry.pairs

    @property
    def groups(self) -> list[str]:
        return list(self._groups)

    def __contains__(self, group: str) -> bool:
        return group in self._groups

    def windows(self) -> list[tuple[str, Window[str]]]:
        """Return each group's name and its window of distances, for the distance cache."""
        return [(name, group.shape.window) for name, group in self._groups.items()]

    def view(self, group: str) -> GroupView:
        return self._groups[group].view(len(self._store.live_ids(group)), self._store.group_bytes(group))

    def live(self, group: str) -> Collection[str]:
        """Return the ids of a group's live curves."""
        return self._store.live_ids(group)

    def drain(self) -> tuple[dict[Key, object], set[str]]:
        """Return the records that have changed since the last call, and the names of the groups that have changed."""
        changes, names = self._store.drain()
        changes |= self._registry.changed_records(names)
        return changes, names

    def drain_displaced(self) -> Counter[str]:
        """Return, by group, how many curves of history the monitored curves have pushed out since the last call."""
        return self._store.drain_displaced()

    def silent(self, now: float) -> list[Identity]:
        """Return the live curves that have not changed for too long, the longest silent first."""

        def is_silent(key: Identity) -> bool:
            record = self._store.record(key)
            return not (record and record.detail) or now - record.detail.seen >= self._settings.silence

        return list(takewhile(is_silent, self._store.live))

    def expire(self, key: Identity) -> bool:
        """Drop a live curve without learning it. Return False if the curve is not live."""
        if key not in self._store.live:
            return False
        self._store.release(key)
        self._forget_if_empty(key[0])
        return True

    def reset(self, name: str) -> list[Alert]:
        """Forget a group wholly, and return the alerts that withdraw its open episodes."""
        records = self._store.records_of(name)
        kept, alerts = reset_records(name, records)
        for identifier in records:
            self._store.forget((name, identifier))
        for identifier, record in kept.items():
            self._store.write((name, identifier), record, None)
        self._registry.forget(name)
        return alerts

    def step(self, curve: Curve, now: float, rank: int | None = None) -> Outcome:
        """Handle one message.

        Parameters
        ----------
        curve : Curve
            The decoded message: a whole curve, an increment or a deletion.
        now : float
            The time by the wall clock, in seconds. It affects expiry and the page, and never a score.
        rank : int, optional
            The curve's index in history files that were loaded before; see `window_order.former_position`.

        Raises
        ------
        Refusal
            If the message cannot be used. Nothing has then been changed.
        """
        key = (curve.group, curve.id)
        group = self._registry.with_curves(curve.group)
        known = self._store.record(key)
        is_increment = curve.increment
        if is_increment:
            entry = self._store.entry(key)
            if group and entry and self._keep_waiting(group, entry, curve, now):
                return Outcome()
            whole = assemble(curve, entry.curve if entry else None, known, group.admission if group else None)
            if whole is None:
                return Outcome()
            curve = whole
        if group:
            curve = group.admission.conformed(curve)
            if group.rules.frozen and known and not self._protect_frozen_reference(group, curve, known, now):
                return Outcome()
        outcome = self._take_whole_curve(curve, now, rank, is_increment)
        if group or curve.geometry is None:
            self._forget_if_empty(curve.group)
        is_first_sample = is_increment and not curve.final and len(curve.samples.times) <= 1
        if is_first_sample and self._settings.rules(curve.group).score_every > 1 and not outcome.alert:
            return Outcome()
        return outcome

    def _keep_waiting(self, group: Group, entry: Entry, increment: Curve, now: float) -> bool:
        """Store a sample without a score, if --score-every allows that. Return whether it did."""
        # Waiting samples skip the checks on memory, so none may wait once a limit on memory could be near.
        if group.rules.score_every == 1 or capacity.is_near_a_limit(self._store, self._settings):
            return False
        samples = waiting_with(entry, increment, group.admission, group.rules.score_every)
        if samples:
            self._store.set_waiting((group.name, increment.id), samples, now)
        return bool(samples)

    def _forget_if_empty(self, name: str) -> None:
        if name in self._groups and not self._registry.with_curves(name):
            self._registry.forget(name)

    def _take_whole_curve(self, curve: Curve, now: float, rank: int | None, from_increments: bool) -> Outcome:
        """Classify a curve, update its window, score it and write its record."""
        key = (curve.group, curve.id)
        known = self._store.record(key)
        update = classify(curve, known)
        old = known or NO_RECORD
        if update.kind in (Kind.STALE, Kind.OVERRULED_HISTORY, Kind.REPEAT):
            if from_increments and old.detail and old.detail.waiting:  # The waiting samples were repeats too.
                self._store.set_waiting(key, (), old.detail.seen)
            self._take_without_change(curve, old, update, now)
            return Outcome()
        group = self._registry.admit(curve)
        if not self._evict_duplicates(group, curve):
            return Outcome()
        was_live = key in self._store.live
        placement = self._store.place(curve, old, group.rules, rank)
        self._registry.apply(group, placement.change)
        detail = Detail(msgspec.Raw(curve.raw), seen=now, from_increments=from_increments)
        record = _new_record(curve, old, update, placement, detail, self._store.next_order())
        if update.kind is Kind.HISTORY:
            self._store.write(key, record, curve if curve.geometry else None)
            return Outcome()
        score, alert, record, results = _score(group, curve, old, record, update, was_live)
        self._store.write(key, record, curve if curve.geometry else None)
        if group.rules.frozen:
            has_just_finished = curve.final and (was_live or update.kind is Kind.NEW)
        else:
            has_just_finished = placement.position not in (None, old.position)
        ranks = group.shape.drift_ranks(score) if has_just_finished and score.amplitude_depth is not None else None
        return Outcome(score, alert, ranks, self._follow_run(group, curve, score, results, now))

    def _follow_run(self, group: Group, curve: Curve, score: Score, results: JudgeResults, now: float) -> Alert | None:
        """Act on what the degradation judge has found. Return the withdrawal of a degradation that has ended."""
        standing = group.run.degradation
        if curve.geometry is None and not (standing and standing.owner == curve.id):
            return None
        group.run = run_after(results)
        for result in results.values():
            for identifier in result.withheld if result else ():
                reference = group.curves.references.get(identifier)
                if reference and not reference.version.reference:
                    self._registry.apply(group, self._store.evict((group.name, identifier)))
        if standing is None or group.run.degradation or standing.owner == curve.id:
            return None
        key = (group.name, standing.owner)
        record = self._store.record(key)
        if record is None:
            return None
        record, alert = recovery.withdrawn(record, standing, score, DEGRADATION in results, now)
        entry = self._store.entry(key)
        self._store.write(key, record, entry.curve if entry else None)
        return alert

    def _take_without_change(self, curve: Curve, known: CurveRecord, update: Update, now: float) -> None:
        """Handle a message that leaves its curve's samples as they are. History may still affect the window."""
        if update.kind is Kind.REPEAT:
            if update.version.revision != known.revision:
                self._store.set_revision((curve.group, curve.id), update.version.revision)
            if update.version.reference:
                self._return_to_window(curve, replace(known, revision=update.version.revision), now)
        elif update.kind is Kind.OVERRULED_HISTORY:
            if known.position is None:
                self._return_to_window(curve, known, now)
            else:
                self._fill_in_attributes(curve)
        if curve.version.reference and update.kind is not Kind.STALE:
            self._fill_in_maxima(curve)

    def _fill_in_maxima(self, history: Curve) -> None:
        """Give a storm that was learned without maxima, as in an earlier state format, those of its history."""
        key = (history.group, history.id)
        record = self._store.record(key)
        group = self._groups.get(history.group)
        if group and record and record.learned and record.maxima is None and not group.curves.duplicates_of(history):
            entry = self._store.entry(key)
            if maxima := (entry and lifetime_maxima(entry.curve)) or lifetime_maxima(history):
                self._store.set_maxima(key, maxima)

    def _fill_in_attributes(self, history: Curve) -> None:
        """Give a monitored reference the winds, stages and pressures of the same storm in the history."""
        group = self._groups[history.group]
        reference = group.curves.references[history.id]
        if reference.channels is None and (message := with_attributes_of(history, reference)):
            self._registry.apply(group, self._store.replace_reference(decode(message)))

    def _return_to_window(self, history: Curve, known: CurveRecord, now: float) -> None:
        """Put a curve that has left the window back, if the history has it and there is room."""
        key = (history.group, history.id)
        rules = self._settings.rules(history.group)
        if not known.learned or known.position is not None or not rules.learns(history):
            return
        entry = self._store.entry(key)
        curve = entry.curve if entry else history
        if not self._store.has_room_to_return(curve, known, rules):
            return
        group = self._registry.admit(curve)
        if not self._evict_duplicates(group, curve):
            return
        placement = self._store.place_history(curve, known, rules)
        self._registry.apply(group, placement.change)
        # An old open alert counts as seen long ago, so that it does not return to the metrics.
        detail = known.detail or Detail(msgspec.Raw(curve.raw), seen=0.0 if known.episode.level else now)
        order = self._store.next_order()
        record = replace(known, order=order, position=placement.position, former_position=None, detail=detail)
        self._store.write(key, record, curve)

    def _protect_frozen_reference(self, group: Group, curve: Curve, known: CurveRecord, now: float) -> bool:
        """Keep history and monitored curves that share an id from replacing each other in a frozen group.

        The history is given another id. Return False if that has dealt with the message.
        """
        reference = group.curves.references.get(curve.id)
        if curve.geometry is None or (reference and frozen.is_same_curve(curve, reference)):
            return True
        if curve.version.reference:
            if not known.is_history:
                self.step(frozen.rename_reference(curve), now)
            return known.is_history
        if reference and (known.is_history or curve.version.over(known.version)):
            self._registry.admit(curve)  # A curve that is refused must not cause a move.
            renamed = frozen.rename_reference(reference)
            self._registry.apply(group, self._store.vacate((group.name, curve.id)))
            self.step(renamed, now)
        return True

    def _evict_duplicates(self, group: Group, curve: Curve) -> bool:
        """Evict history that is the same storm as this curve under another id.

        Return False, and evict nothing, if the curve is itself history and its duplicate is the better one: a
        monitored curve, or one with an ATCF id.
        """
        duplicates = group.curves.duplicates_of(curve)
        history = [other for other in duplicates if group.curves.entries[other.id].record.is_history]
        if curve.version.reference:
            if len(history) < len(duplicates) or any(atcf_id(other.id) for other in history):
                return False
        elif group.rules.frozen:
            return True
        for other in history:
            key = (group.name, other.id)
            # The storm must count only once in the records. Empty maxima, unlike None, are never filled in again.
            self._store.set_maxima(key, LifetimeMaxima(other.name, {}))
            self._registry.apply(group, self._store.evict(key))
        return True


def _new_record(
    curve: Curve, old: CurveRecord, update: Update, placement: Placement, detail: Detail, order: int
) -> CurveRecord:
    """Return the record of a curve's new version, as it is before any scoring."""
    count = len(curve.samples.times)
    # Undated history gets no end time, because a new curve with the same id may count its times from the same start.
    has_end_time = count > 0 and curve.final and (curve.dated if update.version.reference else curve.timed)
    return CurveRecord(
        order=order,
        digest=update.digest,
        sample_count=count,
        samples_digest=update.samples_digest,
        revision=update.version.revision,
        is_history=update.version.reference,
        learned=placement.learned,
        position=placement.position,
        former_position=placement.former_position,
        episode=old.episode,
        detail=detail,
        excused=(),
        end_time=float(curve.samples.times[-1]) if has_end_time else None,
        maxima=lifetime_maxima(curve) if placement.learned else None,
        state_format=FORMAT_VERSION,
    )


def _score(
    group: Group, curve: Curve, old: CurveRecord, new: CurveRecord, update: Update, was_live: bool
) -> tuple[Score, Alert | None, CurveRecord, JudgeResults]:
    """Score a curve and advance its episode.

    Return the score, the alert if any, `new` completed with both, and the judges' results.
    """
    assert new.detail is not None
    detail = new.detail
    is_revised = old.episode.level > 0 and curve.samples_digest(old.sample_count) != old.samples_digest
    notes = old.detail.notes if old.detail else None
    known_findings = {*(old.episode.findings or ()), *(old.excused or ())}
    is_late_sample = detail.from_increments and not was_live and old.end_time is not None
    score, results = group.score(curve, Past(is_revised, notes or {}, known_findings, is_late_sample, group.run))
    excused = episodes.excused_findings(old, curve, results, update.adds_only_attributes)
    if update.adds_only_attributes:
        # Nothing has happened to the storm, so there is no alert, and an old alert does not return to the metrics.
        episode = old.episode
        alert = None
        detail = replace(detail, seen=old.detail.seen if old.detail else 0.0)
    else:
        unexcused = {finding: None if finding in excused else result for finding, result in results.items()}
        episode, alert = episodes.advance(old.episode, score, unexcused, episodes.is_only_revised(old, curve))
    detail = with_timeline(detail, old.detail, new.sample_count, score, results, alert)
    if curve.final and curve.is_dated_track and (was_live or (old.detail and old.detail.dormant)):
        detail = replace(detail, dormant=True)
    return score, alert, replace(new, episode=episode, detail=detail, excused=excused), results
