"""The scoring step: a curve in; a score, an alert and changes of state out. It does no I/O."""

from collections import Counter
from collections.abc import Collection
from itertools import takewhile
from typing import NamedTuple

import msgspec
from msgspec.structs import replace

from stormdepth.connectors.messages.codec import decode, encode, with_attributes_of
from stormdepth.connectors.transport import Key, Stored
from stormdepth.core.geometry.function import Function
from stormdepth.core.model import Alert, Curve, Score, digest
from stormdepth.core.reference.window import Window
from stormdepth.core.storms.identifiers import atcf_id
from stormdepth.monitor.judges.base import Past
from stormdepth.monitor.policy import frozen
from stormdepth.monitor.policy.settings import Settings
from stormdepth.monitor.state import window_order
from stormdepth.monitor.state.fair_queue import Identity
from stormdepth.monitor.state.records import CurveRecord, Detail, GroupRecord
from stormdepth.monitor.state.store import CurveStore

from . import episodes, resets
from .assembly import assembled
from .capacity import Capacity
from .group import Group, GroupView
from .restoring import Recalls, Watcher, restore
from .timeline import with_timeline

_UNKNOWN = CurveRecord(order=0, digest="")


class Outcome(NamedTuple):
    """What one message led to. A repeat, a stale revision and history lead to nothing."""

    score: Score | None = None
    alert: Alert | None = None
    ranks: tuple[float, float] | None = None  # of a curve that has just finished, for the watch on drift


class Scorer:
    """All the groups of one store. It starts from the stored records, and hands back those that change."""

    def __init__(
        self, settings: Settings, stored: Stored, watcher: Watcher | None = None, recall: Recalls | None = None
    ) -> None:
        self.emptied: list[str] = []  # the groups that it has forgotten, for the caller to take
        self._settings, self._pairs_of_the_gone = settings, 0
        self._groups: dict[str, Group] = {}
        self._known = CurveStore(self._groups)
        self._places, self._capacity = (
            window_order.WindowOrder(self._known),
            Capacity(settings, self._groups, self._known),
        )
        self._saved, self.dropped = restore(stored, settings, self._groups, self._known, watcher, recall)
        for group in self._groups.values():
            self._save_peaks(group)

    def _save_peaks(self, group: Group) -> None:
        for member, peaks in group.peaks.drain().items():
            self._known.amend((group.name, member), peaks=peaks)

    @property
    def pairs(self) -> int:
        return self._pairs_of_the_gone + sum(group.shape.window.pairs for group in self._groups.values())

    @property
    def groups(self) -> list[str]:
        return list(self._groups)

    def windows(self) -> list[tuple[str, Window[str]]]:
        return [(name, group.shape.window) for name, group in self._groups.items()]

    def __contains__(self, group: str) -> bool:
        return group in self._groups

    def drain(self) -> tuple[dict[Key, object], set[str]]:
        """The records that have changed since the last call, and the groups that they are in or were."""
        changes, touched = self._known.changes, self._known.touched
        self._known.changes, self._known.touched = {}, set()
        for name in touched:
            if name not in self._groups:
                if self._saved.pop(name, None):
                    changes["group", name] = None
            elif (record := self._groups[name].record()) != self._saved.get(name):
                changes["group", name] = self._saved[name] = record
        return changes, touched

    def drain_displaced(self) -> Counter[str]:
        """By group, how much history other curves have pushed out since the last call."""
        displaced, self._places.displaced = self._places.displaced, Counter()
        return displaced

    def view(self, group: str) -> GroupView:
        return self._groups[group].view(self._known.live_counts.share(group), self._known.held.share(group))

    def live(self, group: str) -> Collection[str]:
        return self._known.live_counts.of(group).keys()

    def silent(self, now: float) -> list[Identity]:
        """The live curves that have not changed for too long, the longest silent first."""

        def is_silent(key: Identity) -> bool:
            record = self._known.get(key)
            return not (record and record.detail) or now - record.detail.seen >= self._settings.silence

        return list(takewhile(is_silent, self._known.live))

    def expire(self, key: Identity) -> bool:
        """Drop a curve, unlearned, if it is live."""
        if key not in self._known.live:
            return False
        self._known.release(key)
        if not self._groups[key[0]].entries:
            self._forget(key[0])
        return True

    def reset(self, name: str) -> list[Alert]:
        """Forget a group wholly, and withdraw its alerts."""
        records = self._known.of(name)
        kept, alerts = resets.forgotten(name, records)
        for identifier in records:
            self._known.forget((name, identifier))
        for identifier, record in kept.items():
            self._known.write((name, identifier), record, None)
        self._forget(name)
        return alerts

    def _forget(self, name: str) -> None:
        for identifier in list(self._groups[name].entries if name in self._groups else ()):
            self._known.release((name, identifier))
        self._put(name, None)
        self.emptied.append(name)

    def _put(self, name: str, group: Group | None) -> None:
        if old := self._groups.pop(name, None):
            self._pairs_of_the_gone += old.shape.window.pairs
        if group:
            self._groups[name] = group
        self._known.touched.add(name)

    def step(self, curve: Curve, now: float, rank: int | None = None) -> Outcome:
        """Raises Refusal before it has changed anything. For `rank`, see `former_place`."""
        key, pieced = (curve.group, curve.id), curve.increment
        held, known = self._holding(curve.group), self._known.get(key)
        if pieced:
            entry, admission = self._known.entry(key), held.admission if held else None
            if (whole := assembled(curve, entry.curve if entry else None, known, admission)) is None:
                return Outcome()
            curve = whole
        curve = held.admission.conformed(curve) if held else curve
        if held and held.rules.frozen and known and not self._keep_apart(held, curve, known, now):
            return Outcome()
        outcome = self._replace(curve, self._known.get(key), now, rank, pieced)
        if (held or curve.geometry is None) and curve.group in self._groups and not self._holding(curve.group):
            self._forget(curve.group)
        return outcome

    def _holding(self, name: str) -> Group | None:
        """A group that holds no curve is bound by nothing that it chose."""
        group = self._groups.get(name)
        return group if group and group.entries else None

    def _replace(self, curve: Curve, known: CurveRecord | None, now: float, rank: int | None, pieced: bool) -> Outcome:
        """Put a whole curve in the place of what is known of its id."""
        key, count = (curve.group, curve.id), len(curve.samples.times)
        version = curve.version.over(known.version if known else None)
        if version is None and known and curve.version.reference and not known.reference:
            self._heed_history(curve, known, now)
        if version is None or (known is None and curve.geometry is None):
            return Outcome()
        shape = curve.samples_digest(count)
        said, without_channels = _digests(curve, shape)
        if known and said == known.digest:
            if version.revision != known.revision:
                self._known.amend(key, revision=version.revision)
            if version.reference:
                self._bring_back(curve, replace(known, revision=version.revision), now)
            return Outcome()
        old, group, was_live = known or _UNKNOWN, self._admit(curve), key in self._known.live
        if not self._displace_copies(group, curve):
            return Outcome()
        seat = self._places.learn(group, curve, old, rank)
        score, alert, episode, detail = None, None, old.episode, Detail(msgspec.Raw(curve.raw), now, pieced=pieced)
        excused: tuple[str, ...] = ()
        if not version.reference:
            revised = bool(episode.level) and curve.samples_digest(old.count) != old.shape
            score, opinions = group.score(curve, Past(revised, (old.detail and old.detail.notes) or {}))
            only_channels = curve.final and old.digest == without_channels != said
            excused = episodes.old_news(old, curve, score, only_channels)
            if only_channels:  # its old alert must not return to the metrics either
                detail = replace(detail, seen=old.detail.seen if old.detail else 0.0)
            else:
                news = {finding: None if finding in excused else one for finding, one in opinions.items()}
                episode, alert = episodes.advance(episode, score, news)
            detail = with_timeline(detail, old.detail, count, score, opinions, alert)
            if curve.final and curve.is_dated_track and (was_live or (old.detail and old.detail.dormant)):
                detail = replace(detail, dormant=True)
        timed = curve.dated if version.reference else curve.timed  # new curves' counters may start where history's did
        record = CurveRecord(
            order=self._known.tick(),
            digest=said,
            count=count,
            shape=shape,
            revision=version.revision,
            reference=version.reference,
            learned=seat.learned,
            entered=seat.entered,
            was=seat.was,
            episode=episode,
            detail=detail,
            excused=excused,
            until=float(curve.samples.times[-1]) if count and curve.final and timed else None,
        )
        self._known.write(key, record, curve if curve.geometry else None)
        self._save_peaks(group)
        fresh = was_live or not old.digest
        finished = fresh and curve.final if group.rules.frozen else seat.entered not in (None, old.entered)
        if not finished or score is None or score.amplitude_depth is None:
            return Outcome(score, alert)
        return Outcome(score, alert, group.shape.ranks(score))

    def _keep_apart(self, group: Group, curve: Curve, known: CurveRecord, now: float) -> bool:
        """In a frozen group, history and other curves never replace each other. False if the curve is dealt with."""
        member = group.members.get(curve.id)
        if curve.geometry is None or (member and frozen.is_copy(curve, member)):
            return True
        if curve.version.reference:
            if not known.reference:
                self.step(frozen.rename_reference(curve), now)
            return known.reference
        if member and (known.reference or curve.version.over(known.version)):
            self._admit(curve)
            moved = frozen.rename_reference(member)
            group.remove(curve.id)
            vacant = CurveRecord(self._known.tick(), "", episode=known.episode, excused=())
            self._known.write((group.name, curve.id), vacant, None)
            self.step(moved, now)
        return True

    def _displace_copies(self, group: Group, curve: Curve) -> bool:
        """A storm takes the place of its copy in the history. False if it is itself such a copy, come later."""
        copies = [(one, group.entries[one.id].record.reference) for one in group.copies.of(curve)]
        if curve.version.reference and any(not history or atcf_id(one.id) for one, history in copies):
            return False
        for one, history in copies:
            if history and (curve.version.reference or not group.rules.frozen):
                group.remove(one.id)
                self._known.evict((group.name, one.id))
        return True

    def _heed_history(self, history: Curve, known: CurveRecord, now: float) -> None:
        """History never overwrites a watched curve. It can fill in its channels, or its place in the window."""
        key = history.group, history.id
        if known.entered is None:
            self._bring_back(history, known, now)
            return
        group = self._groups[history.group]
        member = group.members[history.id]
        if member.channels is None and known.detail and (raw := with_attributes_of(history, member)):
            group.add(curve := decode(raw))
            self._known.amend(key, curve, detail=replace(known.detail, message=msgspec.Raw(raw)), peaks=None)
            self._save_peaks(group)

    def _bring_back(self, history: Curve, known: CurveRecord, now: float) -> None:
        """A curve that has left the window is in the history again, and enters if there is room for it."""
        if not known.learned or known.entered is not None or not self._settings.rules(history.group).learns(history):
            return
        key, former = (history.group, history.id), window_order.former_place(known)
        curve = entry.curve if (entry := self._known.entry(key)) else history
        if (held := self._holding(curve.group)) and window_order.position(held, curve, former) is None:
            return
        group = self._admit(curve)
        if self._displace_copies(group, curve) and (at := window_order.position(group, curve, former)) is not None:
            entered = self._places.enter(group, curve, at, former).entered
            detail = known.detail or Detail(msgspec.Raw(curve.raw), 0.0 if known.episode.level else now)
            record = replace(known, order=self._known.tick(), entered=entered, was=None, detail=detail)
            self._known.write(key, record, curve)
            self._save_peaks(group)

    def _admit(self, curve: Curve) -> Group:
        """The curve's group, made if need be. Raises Refusal."""
        name, held = curve.group, self._holding(curve.group)
        # A group that has had only curves with no samples has yet to show what it holds.
        unshown = held is not None and held.admission.dim is None and held.admission.shares_fields(curve)
        if held and not unshown and (self._is_in_use(name) or held.admission.suits(curve)):
            group = held
        else:
            group = Group(name, GroupRecord((curve.geometry or Function).name), self._settings.rules(name))
        if curve.geometry:
            group.admission.check(curve)
            self._capacity.check(group, curve)
            for idle in () if self._capacity.has_room_for_group(name) else self._capacity.idle_groups():
                self._forget(idle)
            group.admission.admit(curve)
        if held and unshown:
            group.entries = held.entries
        elif held and group is not held:
            self._forget(name)
        if group is not held:
            self._put(name, group)
        return group

    def _is_in_use(self, name: str) -> bool:
        """Whether it has a member or a live curve. The finished ones that it keeps beside those bind it to nothing."""
        return self._known.held.share(name) > 0


def _digests(curve: Curve, shape: str) -> tuple[str, str]:
    """Of all that a message says, and of the part that release 1 read. Stored digests depend on this order."""
    geometry, reference = curve.geometry and curve.geometry.name, curve.version.reference
    first = encode([geometry, shape, curve.name, curve.final, reference, curve.dated, curve.strays])
    later = [*(part.tobytes() for part in curve.channels or ()), *(fault.encode() for fault in curve.ignored)]
    later += [curve.forecast.digest.encode()] if curve.forecast else []
    return digest(b"".join([first, *later])), digest(first)
