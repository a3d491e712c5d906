"""The scoring step: a curve in; a score, an alert and changes of state out. It does no I/O."""

from typing import NamedTuple

import msgspec
from msgspec.structs import replace

from stormdepth.connectors import limits
from stormdepth.connectors.errors import Refusal, Unusable
from stormdepth.connectors.messages import decode, encode, with_channels_of
from stormdepth.connectors.readers.storms.tracks import atcf_id
from stormdepth.connectors.transport import Key, Stored
from stormdepth.core.model import Alert, Curve, Score, digest

from . import episodes, frozen
from .group import Entry, Group, GroupView, Opinions, notes_of
from .judges.base import Past, Progress
from .known_curves import Identity, KnownCurves
from .records import CurveRecord, Detail, GroupRecord, PastAlert, PastScore
from .settings import Settings

_PAST_SCORES = 200  # kept of one curve's life
_PAST_ALERTS = 10
_UNKNOWN = CurveRecord(order=0, digest="")


class Outcome(NamedTuple):
    """What one message led to. A repeat, a stale revision and history lead to nothing."""

    score: Score | None = None
    alert: Alert | None = None
    ranks: tuple[float, float] | None = None  # of a curve that has just finished, for the watch on drift


class Scorer:
    """All the groups of one store. It starts from the stored records, and hands back those that change."""

    def __init__(self, settings: Settings, stored: Stored, progress: Progress = None) -> None:
        self._settings = settings
        self._groups: dict[str, Group] = {}
        self._saved: dict[str, GroupRecord] = {}
        self._known = KnownCurves(self._groups)
        try:
            self._restore(stored, progress)
        except (msgspec.DecodeError, Refusal, KeyError) as error:
            raise Unusable(f"the stored state is damaged ({error!r}); restore it from a backup") from None

    def _restore(self, stored: Stored, progress: Progress) -> None:
        records: list[tuple[Identity, CurveRecord]] = []
        decoder = msgspec.json.Decoder(CurveRecord)
        for key, value in stored.items():
            if key[0] == "group":
                record = self._saved[key[1]] = msgspec.json.decode(value, type=GroupRecord)
                self._groups[key[1]] = Group(key[1], record, self._settings.rules(key[1]))
            elif key[0] == "curve":
                records.append(((key[1], key[2]), decoder.decode(value)))
        for identity, known in sorted(records, key=lambda pair: pair[1].order):
            self._known.restore(identity, known, decode(bytes(known.detail.message)) if known.detail else None)
        self._known.trim()
        for group in self._groups.values():
            members = sorted(
                (e.record.entered, id_) for id_, e in group.entries.items() if e.record.entered is not None
            )
            for _, identifier in members[: -group.rules.window]:  # the window is smaller than it was
                self._known.evict((group.name, identifier))
            group.restore([group.entries[identifier] for _, identifier in members[-group.rules.window :]], progress)
            self._save_peaks(group)
        self._known.touched |= self._groups.keys()

    def _save_peaks(self, group: Group) -> None:
        for member, peaks in group.peaks.drain().items():
            self._known.amend((group.name, member), peaks=peaks)

    def is_member(self, key: Identity) -> bool:
        return key[0] in self._groups and key[1] in self._groups[key[0]].members

    @property
    def pairs(self) -> int:
        return sum(group.shape.window.pairs for group in self._groups.values())

    def drain(self) -> tuple[dict[Key, object], set[str]]:
        """The records that have changed since the last call, and the groups that they are in."""
        changes, touched = self._known.changes, self._known.touched
        self._known.changes, self._known.touched = {}, set()
        for name in touched:
            if (record := self._groups[name].record()) != self._saved.get(name):
                changes["group", name] = self._saved[name] = record
        return changes, touched

    def view(self, group: str) -> GroupView:
        return self._groups[group].view()

    def expire(self, now: float) -> list[Identity]:
        """Drop the live curves that have been silent for too long. They are not learned."""
        expired = []
        for key in self._known.live:
            record = self._known.get(key)
            if record and record.detail and now - record.detail.seen < self._settings.expire_after:
                break
            expired.append(key)
        for key in expired:
            self._known.release(key)
        return expired

    def step(self, curve: Curve, now: float) -> Outcome:
        """Raises Refusal before it has changed anything."""
        key = curve.group, curve.id
        held = self._groups.get(curve.group)
        curve, known = (held.admission.conformed(curve), self._known.get(key)) if held else (curve, None)
        if held and held.rules.frozen and known and (apart := self._keep_apart(held, curve, known, now)):
            return apart
        version = curve.version.over(known.version if known else None)
        if version is None and curve.version.reference and self.is_member(key):
            self._lend_channels(self._groups[curve.group], curve)
        if version is None or (known is None and curve.geometry is None):
            return Outcome()
        count = len(curve.samples.times)
        shape = curve.samples_digest(count)
        said, without_channels = _digests(curve, shape)
        if known and said == known.digest:
            if version.revision != known.revision:
                self._known.amend(key, revision=version.revision)
            return Outcome()
        old, group, fresh = known or _UNKNOWN, self._admit(curve), known is None or key in self._known.live
        if not self._displace_copies(group, curve):
            return Outcome()
        entered, learned = self._learn(group, curve, old)
        score, alert, episode, detail = None, None, old.episode, Detail(msgspec.Raw(curve.raw), now)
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
            detail = _with_story(detail, old.detail, count, score, opinions, alert)
        record = CurveRecord(
            order=self._known.tick(),
            digest=said,
            count=count,
            shape=shape,
            revision=version.revision,
            reference=version.reference,
            learned=learned,
            entered=entered,
            episode=episode,
            detail=detail,
            excused=excused,
        )
        self._known.write(key, record, curve if curve.geometry else None)
        self._save_peaks(group)
        finished = fresh and curve.final if group.rules.frozen else entered not in (None, old.entered)
        if not finished or score is None or score.amplitude_depth is None:
            return Outcome(score, alert)
        return Outcome(score, alert, group.shape.ranks(score))

    def _keep_apart(self, group: Group, curve: Curve, known: CurveRecord, now: float) -> Outcome | None:
        """In a frozen group, history and other curves never replace each other. None if the curve is still to do."""
        member = group.members.get(curve.id)
        if curve.geometry is None or (member and frozen.is_copy(curve, member)):
            return None
        if curve.version.reference:
            return None if known.reference else self.step(frozen.set_apart(curve), now)
        if not member or (not known.reference and curve.version.over(known.version) is None):
            return None
        self._admit(curve)
        moved = frozen.set_apart(member)
        group.remove(curve.id)
        self._known.write(
            (group.name, curve.id), CurveRecord(self._known.tick(), "", episode=known.episode, excused=()), None
        )
        self.step(moved, now)
        return self.step(curve, now)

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

    def _lend_channels(self, group: Group, history: Curve) -> None:
        """History never overwrites a member that was watched, but fills in the channels that it was stored without."""
        curve, record = group.entries[history.id]
        if curve.channels is None and record.detail and (raw := with_channels_of(history, curve)):
            group.add(curve := decode(raw))
            group.entries[curve.id] = Entry(curve, record)
            self._known.amend(
                (group.name, curve.id), detail=replace(record.detail, message=msgspec.Raw(raw)), peaks=None
            )
            self._save_peaks(group)

    def _admit(self, curve: Curve) -> Group:
        if curve.geometry is None:
            return self._groups[curve.group]
        live = self._known.live
        if not curve.final and len(live) >= limits.LIVE_CURVES and (curve.group, curve.id) not in live:
            raise Refusal("limit", f"there are already {limits.LIVE_CURVES:,} live curves, which is the limit")
        if curve.group not in self._groups:
            if len(self._groups) >= limits.GROUPS:
                raise Refusal("limit", f"there are already {limits.GROUPS:,} groups, which is the limit")
            self._groups[curve.group] = Group(
                curve.group, GroupRecord(curve.geometry.name), self._settings.rules(curve.group)
            )
        group = self._groups[curve.group]
        if group.admission.dim is None and group.admission.shares_fields(curve):  # it has had only empty curves
            group, entries = Group(group.name, GroupRecord(curve.geometry.name), group.rules), group.entries
            group.entries, self._groups[group.name] = entries, group
        group.admission.admit(curve)
        return group

    def _learn(self, group: Group, curve: Curve, old: CurveRecord) -> tuple[int | None, bool]:
        """Put the curve in or out of its window. Returns when it entered, and whether it has been learned."""
        if group.rules.frozen and old.entered is not None and frozen.is_copy(curve, group.members[curve.id]):
            group.add(curve)
            return old.entered, True
        if not group.rules.learns(curve):
            if old.entered is not None:
                group.remove(curve.id)
            return None, False
        if old.learned and old.entered is None:  # its turn in the window is over
            return None, True
        if (evicted := group.add(curve)) is not None:
            self._known.evict((group.name, evicted))
        return old.entered or self._known.tick(), True


def _digests(curve: Curve, shape: str) -> tuple[str, str]:
    """Of all that a message says, and of the part that release 1 read. Stored digests depend on this order."""
    geometry, reference = curve.geometry and curve.geometry.name, curve.version.reference
    first = encode([geometry, shape, curve.name, curve.final, reference, curve.dated, curve.strays])
    later = [*(part.tobytes() for part in curve.channels or ()), *(fault.encode() for fault in curve.ignored)]
    later += [curve.forecast.digest.encode()] if curve.forecast else []
    return digest(b"".join([first, *later])), digest(first)


def _with_story(
    detail: Detail, old: Detail | None, count: int, score: Score, opinions: Opinions, alert: Alert | None
) -> Detail:
    """The detail with this score and alert added to those that came before."""
    scores, alerts = (old.past_scores, old.past_alerts) if old else ((), ())
    others = {finding: round(one.now, 5) for finding, one in opinions.items() if one and one.now is not None}
    if score.p_value is not None or others:
        time = float(count) if score.time is None else score.time
        scores = scores[:-1] if scores and scores[-1].time == time else scores
        p_value, depth = (None if one is None else round(one, 5) for one in (score.p_value, score.amplitude_depth))
        latest = PastScore(time, p_value, depth, others or None)
        scores = (*(scores[::2] if len(scores) >= _PAST_SCORES else scores), latest)
    if alert:
        alerts = (*alerts[1 - _PAST_ALERTS :], PastAlert(alert.event, detail.seen, score.time))
    return replace(detail, score=score, past_scores=scores, past_alerts=alerts, notes=notes_of(opinions))
