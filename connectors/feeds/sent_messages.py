"""The stored record of which messages of a file have been sent.

Each message is remembered by a digest of its text, so it is known again wherever it turns up after the file has been
rewritten, renamed, copied or compressed. The digests are stored in small blocks, and a message's block is committed
together with the message's results. A list of digests only grows. A file whose content is replaced gets a new list.
"""

from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping
from hashlib import blake2b
from itertools import chain

import msgspec
from msgspec.structs import replace

from stormdepth.connectors.errors import Damaged
from stormdepth.connectors.transport import Record, Stored

from .sources.logs import LogPosition

_DIGEST_BYTES = 8
_BLOCK_BYTES = 64 * _DIGEST_BYTES
_MOST_REPLACED = 4  # The lists for this many earlier contents of a file are kept.
_KEPT_FOR = 600  # For this many seconds after a file has gone or been replaced, it is recognised under another name.


def message_digest(text: bytes) -> bytes:
    return blake2b(text, digest_size=_DIGEST_BYTES).digest()


class FileRecord(msgspec.Struct, frozen=True, omit_defaults=True):
    """The file that a list of digests belongs to. This record is stored, so its fields cannot be renamed."""

    file: str  # the path or URL
    first: bytes  # the digest of the file's first message
    position: LogPosition | None = None  # A log need not be read again up to here.
    count: int = 0  # the number of digests that the lines up to `position` have
    resets: dict[str, list[str]] = {}  # the groups that have been reset since, each with the ids of its live curves


class SentMessages:
    """The digests of the messages that have been sent from one file.

    Attributes
    ----------
    number : int
        Identifies the list in the stored state. Of several lists for one file, the highest is the present one.
    record : FileRecord
    absent : Counter
        The digests of the messages that have been sent, but that are not in what has been read of the file.
    """

    def __init__(self, number: int, record: FileRecord, digests: Iterable[bytes]) -> None:
        self.number = number
        self.record = record
        self.absent: Counter[bytes] = Counter()
        self._digests = bytearray().join(digests)

    @property
    def count(self) -> int:
        return len(self._digests) // _DIGEST_BYTES

    def digests(self, start: int = 0) -> Iterator[bytes]:
        data = bytes(self._digests[start * _DIGEST_BYTES :])
        return (data[at : at + _DIGEST_BYTES] for at in range(0, len(data), _DIGEST_BYTES))

    def has(self, digest: bytes) -> bool:
        return digest in self._digests  # A match that straddles two digests is as unlikely as a collision.

    def add(self, digest: bytes) -> Record:
        """Note that a new message is being sent, and return the record to commit with its results."""
        self._digests += digest
        return self._block((len(self._digests) - 1) // _BLOCK_BYTES)

    def _block(self, index: int) -> Record:
        block = self._digests[index * _BLOCK_BYTES : (index + 1) * _BLOCK_BYTES]
        return ("messages", str(self.number), str(index)), bytes(block)

    def update(self, **changes: object) -> Record:
        """Change fields of `record`, and return it for storing."""
        self.record = replace(self.record, **changes)
        return ("file", str(self.number)), self.record

    def creation(self) -> list[Record]:
        """Return the records that store a new list. The list counts only once the last of them is stored."""
        block_count = -(-len(self._digests) // _BLOCK_BYTES)
        return [*map(self._block, range(block_count)), self.update()]

    def deletion(self) -> list[Record]:
        """Return the records that delete the list. The list no longer counts once the first of them is stored."""
        return [(key, None) for key, _ in reversed(self.creation())]


def read_sent_messages(stored: Stored) -> tuple[list[SentMessages], list[Record]]:
    """Decode the stored lists, or raise Damaged.

    Returns
    -------
    lists : list of SentMessages
        The lists, from the oldest on.
    deletions : list of Record
        These delete the blocks that a crash has left without their list.
    """
    lists = []
    unused = {key for key in stored if key[0] == "messages"}
    try:
        for number in sorted(int(key[1]) for key in stored if key[0] == "file"):
            record = msgspec.json.decode(stored["file", str(number)], type=FileRecord)
            blocks: list[bytes] = []
            while (key := ("messages", str(number), str(len(blocks)))) in unused:
                blocks.append(msgspec.json.decode(stored[key], type=bytes))
                unused.remove(key)
            sent = SentMessages(number, record, blocks)
            if record.position:
                sent.absent.update(sent.digests(record.count))
            lists.append(sent)
    except (ValueError, KeyError) as error:
        raise Damaged("the stored state", f"the position in the feed: {error}") from None
    return lists, [(key, None) for key in sorted(unused)]


def note_reset(lists: Iterable[SentMessages], group: str, live: Collection[str]) -> list[Record]:
    """Have each file read again for a group's history and its `live` curves. Return the records to store."""
    return [
        sent.update(resets=sent.record.resets | {group: sorted({*live, *sent.record.resets.get(group, ())})})
        for sent in lists
    ]


class SentLists:
    """All the lists of a feed.

    Attributes
    ----------
    present : dict
        By file, the list for the file's present content, or for its last content if the file has gone.
    """

    def __init__(self, stored: Stored) -> None:
        self.present: dict[str, SentMessages] = {}
        self._replaced: dict[str, list[SentMessages]] = {}  # by file, the lists for its earlier contents
        self._unused_since: dict[SentMessages, float] = {}  # the lists whose files have gone or been replaced
        self._last_number = 0
        lists, self._deletions = read_sent_messages(stored)
        for sent in lists:
            self._take_up(sent)

    def _unused(self, files: Collection[str]) -> list[SentMessages]:
        gone = (sent for file, sent in self.present.items() if file not in files)
        return [*chain.from_iterable(self._replaced.values()), *gone]

    def moved(self, files: Collection[str], firsts: Mapping[str, bytes]) -> list[SentMessages]:
        """Return the lists whose messages may have moved to another file, because their own file has lost some.

        `files` are the names of all the feed's files, and `firsts` has the first digest of each that has changed.
        """
        changed = [
            sent
            for file, sent in self.present.items()
            if sent.absent or firsts.get(file, sent.record.first) != sent.record.first
        ]
        return self._unused(files) + changed

    def create(self, record: FileRecord, digests: Iterable[bytes]) -> SentMessages:
        """Start a file's new list. The caller must store its `creation`."""
        sent = SentMessages(self._last_number + 1, record, digests)
        self._take_up(sent)
        return sent

    def _take_up(self, sent: SentMessages) -> None:
        file = sent.record.file
        if file in self.present:
            self._replaced.setdefault(file, []).append(self.present.pop(file))
            if len(self._replaced[file]) > _MOST_REPLACED:
                self._delete(self._replaced[file][0])
        self.present[file] = sent
        self._last_number = sent.number

    def _delete(self, sent: SentMessages) -> None:
        self._deletions += sent.deletion()
        file = sent.record.file
        if self.present.get(file) is sent:
            del self.present[file]
        else:
            self._replaced[file].remove(sent)
            if not self._replaced[file]:
                del self._replaced[file]

    def forget_unused(self, files: Collection[str], now: float) -> None:
        """Delete the lists that none of the feed's `files` has used for long enough."""
        unused = self._unused(files)
        self._unused_since = {sent: self._unused_since.get(sent, now) for sent in unused}
        for sent in unused:
            if now - self._unused_since[sent] >= _KEPT_FOR:
                self._delete(sent)

    def take_deletions(self) -> list[Record]:
        """Return the records that delete the lists which have been forgotten since the last call."""
        deletions = self._deletions
        self._deletions = []
        return deletions
