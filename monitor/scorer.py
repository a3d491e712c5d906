"""The scoring step: a curve in; a score, an alert and changes of state out. It does no I/O."""

from collections.abc import Callable
from typing import NamedTuple

import msgspec
from msgspec.structs import replace

from stormdepth.connectors import limits
from stormdepth.connectors.errors import Refusal, Unusable
from stormdepth.connectors.link import Key, Stored
from stormdepth.connectors.messages import Curve, decode, digest, encode
from stormdepth.connectors.results import Alert, Event, Score

from . import episodes
from .episodes import Announcement
from .group import Group, GroupView
from .ledger import Identity, Ledger
from .records import CurveRecord, Detail, GroupRecord, Look, Notice
from .settings import Settings

_LOOKS = 200  # kept of one curve's life
_NOTICES = 10
_UNKNOWN = CurveRecord(order=0, digest="")


class Outcome(NamedTuple):
    score: Score | None = None
    alert: Alert | None = None
    centrality: float | None = None  # for a curve new to the window, the share of members less deep


class Scorer:
    def __init__(self, settings: Settings, stored: Stored, progress: Callable[[int], object] | None = None) -> None:
        self._settings = settings
        self._groups: dict[str, Group] = {}
        self._saved: dict[str, GroupRecord] = {}
        self._ledger = Ledger(self._groups)
        try:
            self._restore(stored, progress)
        except (msgspec.DecodeError, Refusal, KeyError) as error:
            raise Unusable(f"the stored state is damaged ({error!r}); restore it from a backup") from None

    def _restore(self, stored: Stored, progress: Callable[[int], object] | None) -> None:
        records: list[tuple[Identity, CurveRecord]] = []
        decoder = msgspec.json.Decoder(CurveRecord)
        for key, value in stored.items():
            if key[0] == "group":
                record = self._saved[key[1]] = msgspec.json.decode(value, type=GroupRecord)
                self._groups[key[1]] = Group(key[1], record, self._settings.rules(key[1]))
            elif key[0] == "curve":
                records.append(((key[1], key[2]), decoder.decode(value)))
        for identity, known in sorted(records, key=lambda pair: pair[1].order):
            self._ledger.restore(identity, known, decode(bytes(known.detail.message)) if known.detail else None)
        self._ledger.trim()
        for group in self._groups.values():
            places = sorted((e.record.place, id_) for id_, e in group.entries.items() if e.record.place is not None)
            for _, identifier in places[: -group.rules.window]:  # the window is smaller than it was
                self._ledger.evict((group.name, identifier))
            group.fill([group.entries[identifier].curve for _, identifier in places[-group.rules.window :]], progress)
        self._ledger.touched |= self._groups.keys()

    @property
    def pairs(self) -> int:
        return sum(group.window.pairs for group in self._groups.values())

    def drain(self) -> tuple[dict[Key, object], set[str]]:
        """The records that have changed since the last call, and the groups that they are in."""
        changes, touched = self._ledger.changes, self._ledger.touched
        self._ledger.changes, self._ledger.touched = {}, set()
        for name in touched:
            if (record := self._groups[name].record()) != self._saved.get(name):
                changes["group", name] = self._saved[name] = record
        return changes, touched

    def view(self, group: str) -> GroupView:
        return self._groups[group].view()

    def expire(self, now: float) -> list[Identity]:
        """Drop the live curves that have been silent for too long. They are not learned."""
        expired = []
        for key in self._ledger.live:
            record = self._ledger.get(key)
            if record and record.detail and now - record.detail.seen < self._settings.expire_after:
                break
            expired.append(key)
        for key in expired:
            self._ledger.release(key)
        return expired

    def step(self, curve: Curve, now: float) -> Outcome:
        """Raises Refusal before it has changed anything."""
        key = curve.group, curve.id
        known = self._ledger.get(key) if curve.group in self._groups else None
        if known is None and curve.geometry is None:
            return Outcome()
        count = len(curve.samples.times)
        shape = curve.samples_digest(count)
        said = digest(
            encode([curve.geometry, shape, curve.name, curve.final, curve.reference, curve.dated, curve.strays])
        )
        if known:
            stale = curve.revision is not None and known.revision is not None and curve.revision < known.revision
            if stale or (curve.reference and not known.reference):
                return Outcome()
            if said == known.digest:
                if curve.revision not in (None, known.revision):
                    self._ledger.amend(key, revision=curve.revision)
                return Outcome()
        old, group = known or _UNKNOWN, self._admit(curve)
        place, learned = self._place(group, curve, old)
        record = replace(
            old,
            order=self._ledger.tick(),
            digest=said,
            count=count,
            shape=shape,
            revision=old.revision if curve.revision is None else curve.revision,
            reference=curve.reference,
            learned=learned,
            place=place,
            detail=Detail(msgspec.Raw(curve.raw), now),
        )
        if curve.reference:
            self._ledger.write(key, record, curve if curve.geometry else None)
            return Outcome()
        score, news = self._judge(group, curve, old)
        alert = news.alert if news else None
        self._ledger.write(key, _with_story(record, old, score, news, now), curve if curve.geometry else None)
        if place is None or place == old.place or score.amplitude_depth is None:
            return Outcome(score, alert)
        less_deep = int((group.window.standing().amplitude < score.amplitude_depth).sum())
        return Outcome(score, alert, less_deep / len(group.window))

    def _admit(self, curve: Curve) -> Group:
        if curve.geometry is None:
            return self._groups[curve.group]
        live = self._ledger.live
        if not curve.final and len(live) >= limits.LIVE_CURVES and (curve.group, curve.id) not in live:
            raise Refusal("limit", f"there are already {limits.LIVE_CURVES:,} live curves, which is the limit")
        if curve.group not in self._groups:
            if len(self._groups) >= limits.GROUPS:
                raise Refusal("limit", f"there are already {limits.GROUPS:,} groups, which is the limit")
            self._groups[curve.group] = Group(
                curve.group, GroupRecord(curve.geometry), self._settings.rules(curve.group)
            )
        self._groups[curve.group].admit(curve)
        return self._groups[curve.group]

    def _place(self, group: Group, curve: Curve, old: CurveRecord) -> tuple[int | None, bool]:
        """Put the curve in or out of its window. Returns its place, and whether it has been learned."""
        if curve.geometry is None or not curve.final or group.too_short(curve):
            if old.place is not None:
                group.window.remove(curve.id)
            return None, False
        if old.learned and old.place is None:  # its turn in the window is over
            return None, True
        if (evicted := group.window.put(curve.id, curve.samples)) is not None:
            self._ledger.evict((group.name, evicted))
        return old.place or self._ledger.tick(), True

    @staticmethod
    def _judge(group: Group, curve: Curve, old: CurveRecord) -> tuple[Score, Announcement | None]:
        if curve.geometry is None:
            score = group.blank(curve, "too_short", "Deleted by its sender.")
            event: Event | None = "withdrawn" if old.episode.level else None
        else:
            score = group.score(curve)
            revised = bool(old.episode.level) and curve.samples_digest(old.count) != old.shape
            event = episodes.next_event(old.episode, score, group, revised)
        return score, episodes.announce(old.episode, score, event) if event else None


def _with_story(
    record: CurveRecord, old: CurveRecord, score: Score, news: Announcement | None, now: float
) -> CurveRecord:
    """The record with this score and alert added to those that came before."""
    assert record.detail is not None
    looks, notices = (old.detail.looks, old.detail.notices) if old.detail else ((), ())
    if score.p_value is not None and score.amplitude_depth is not None:
        look = Look(
            float(record.count) if score.time is None else score.time,
            round(score.p_value, 5),
            round(score.amplitude_depth, 5),
        )
        looks = looks[:-1] if looks and looks[-1].time == look.time else looks
        looks = (*(looks[::2] if len(looks) >= _LOOKS else looks), look)
    if news:
        notices = (*notices[1 - _NOTICES :], Notice(news.alert.event, now, score.time))
    detail = Detail(record.detail.message, now, score, looks, notices)
    return replace(record, detail=detail, episode=news.episode if news else record.episode)
