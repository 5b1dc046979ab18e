"""Rejects that nobody has dealt with yet, summed up by reason and cause."""

import base64
import sqlite3
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from decimal import ROUND_HALF_UP, Decimal
from typing import Any, NamedTuple, Self

import msgspec
from xxhash import xxh3_128_digest

from models.records.cdr import parse_duration_ms, parse_flag
from models.records.labels import Label
from models.records.messages import decode_record
from models.records.rejects import decode_reject, place_of
from models.values.errors import BadRecord
from models.values.formats import require_known
from models.values.wording import counted
from streams.topics.names import Topics

# Our own causes number a few hundred at most. The bound is for messages that others wrote.
_CAUSES = 2_000
_ID_LENGTH = 10
_OTHER = ("other", "other causes")

_SCHEMA = """
PRAGMA journal_mode = OFF;
CREATE TABLE marks (key BLOB PRIMARY KEY, status TEXT, note TEXT) WITHOUT ROWID;
CREATE TABLE rejects (
    key BLOB UNIQUE, status TEXT, cause INTEGER, original BLOB, duration_ms INTEGER, message TEXT, place TEXT
);
CREATE INDEX by_cause ON rejects (cause) WHERE status = 'waiting';
CREATE INDEX by_original ON rejects (original, cause) WHERE status = 'waiting' AND original IS NOT NULL;
"""
# Marks are as they were in that format.
_FORMAT = 1


def replays_topic(topics: Topics) -> str:
    return topics.replays


class _Marks(msgspec.Struct, omit_defaults=True):
    """The keys of some rejects, and what was done with them."""

    format: int
    replayed: list[bytes] = []
    dismissed: list[bytes] = []
    restored: list[bytes] = []
    because: str = ""
    by: str = ""
    at: str = ""


_decode_marks = msgspec.json.Decoder(_Marks).decode


@dataclass(frozen=True)
class Suspended:
    """One reject. `original` is empty if it has none."""

    key: bytes
    reason: str
    cause: str
    record: str
    message: str
    place: str
    original: bytes
    label: Label = field(default_factory=Label)

    @classmethod
    def decode(cls, message: bytes) -> "Suspended | None":
        try:
            reject = decode_reject(message)
            original = reject.get("original", "").encode() or base64.b64decode(reject.get("original_base64", ""))
        except (ValueError, msgspec.DecodeError, RecursionError):
            return None
        source, reason, said = reject["source"], reject["reason"], reject["message"]
        # The source alone won't do: an array's records share a line, and each day's export has the same name.
        key = xxh3_128_digest(msgspec.json.encode(source, order="sorted") + (original or said.encode()))
        record = reject.get("record") or ("factor" if source.get("topic", "").endswith(".factors") else "cdr")
        lines = ((source["line"], 1),) if "line" in source else ()
        label = Label(reject.get("load", ""), source.get("file", ""), lines, key.hex()[:_ID_LENGTH])
        return cls(key, reason, reject.get("cause") or reason, record, said, place_of(source), original, label)

    @property
    def id(self) -> str:
        return self.key.hex()[:_ID_LENGTH]

    def duration_ms(self) -> int | None:
        """What the call would add to a bill, if that can be told."""
        if self.record == "cdr" and self.original:
            with suppress(BadRecord):
                fields = decode_record(self.original)
                duration_ms = parse_duration_ms(fields.get("seconds"))
                with suppress(BadRecord):
                    return 0 if parse_flag("void", fields.get("void")) else duration_ms
                return duration_ms
        return None


def replay_marks(keys: Iterable[bytes], by: str = "", at: str = "") -> bytes:
    """A message, or a line, that says that these rejects were sent again."""
    return msgspec.json.encode(_Marks(_FORMAT, list(keys), by=by, at=at))


def dismissal_marks(keys: Iterable[bytes], because: str, by: str, at: str) -> bytes:
    return msgspec.json.encode(_Marks(_FORMAT, dismissed=list(keys), because=because, by=by, at=at))


def restoring_marks(keys: Iterable[bytes], by: str, at: str) -> bytes:
    """A message that takes back the dismissal of these rejects."""
    return msgspec.json.encode(_Marks(_FORMAT, restored=list(keys), by=by, at=at))


def told_by_marks(message: object) -> tuple[str, str, str] | None:
    """Of a message of the replays topic: when, who, and what was done."""
    if (marks := _read_marks(message)) is None:
        return None
    done = {"Replayed": marks.replayed, "Dismissed": marks.dismissed, "Restored": marks.restored}
    what = ", ".join(f"{verb} {counted(len(keys), 'reject')}" for verb, keys in done.items() if keys)
    return marks.at, marks.by, f"{what}{f': {marks.because}' * bool(marks.because)}."


def _read_marks(message: object) -> _Marks | None:
    try:
        return _decode_marks(message if isinstance(message, bytes) else b"")
    except (ValueError, msgspec.DecodeError, RecursionError):
        return None


class Listed(NamedTuple):
    """A reject as a person looks through them."""

    id: str
    reason: str
    minutes: Decimal | None
    place: str
    message: str
    note: str


@dataclass
class Cause:
    """Like rejects. `timed` of them have a known duration, and `example` is the oldest one's message, at `place`."""

    reason: str
    cause: str
    count: int = 0
    replayable: int = 0
    timed: int = 0
    duration_ms: int = 0
    example: str = ""
    place: str = ""

    @property
    def minutes(self) -> Decimal | None:
        """The minutes at stake, if any are known."""
        return minutes_of(self.duration_ms) if self.timed else None

    def as_json(self) -> dict[str, Any]:
        return {
            "reason": self.reason,
            "cause": self.cause,
            "count": self.count,
            "replayable": self.replayable,
            "minutes": None if self.minutes is None else str(self.minutes),
            "minutes_unknown": self.count - self.timed,
            "example": self.example,
            "place": self.place,
        }


def minutes_of(duration_ms: int) -> Decimal:
    return (Decimal(duration_ms) / 60_000).quantize(Decimal("0.01"), ROUND_HALF_UP)


class Suspense:
    """Takes rejects and their marks in any order. What it has seen is kept on disk, so memory doesn't grow."""

    def __init__(self) -> None:
        self.unreadable = 0
        self.statuses = Counter[str]()
        self._numbers: dict[tuple[str, str], int] = {}
        self._causes: list[Cause] = []
        # With no name, SQLite uses a temporary file that goes when the process does.
        self._database = sqlite3.connect("", check_same_thread=False)
        self._database.executescript(_SCHEMA)
        self._run = self._database.execute

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._database.close()

    @property
    def replayed(self) -> int:
        return self.statuses["replayed"]

    @property
    def is_blank(self) -> bool:
        """Whether it has met no reject at all, waiting or not."""
        return not self.statuses.total()

    def add(self, message: object) -> Suspended | None:
        """Takes a message of the rejects topic. Returns the reject, if it waits and wasn't seen before."""
        reject = self.take(message)
        return reject if reject and self.status_of(reject.key)[0] == "waiting" else None

    def take(self, message: object) -> Suspended | None:
        """The same, but it returns a reject that was replayed or dismissed too."""
        reject = Suspended.decode(message) if isinstance(message, bytes) else None
        if reject is None:
            self.unreadable += 1
            return None
        if self._run("SELECT 1 FROM rejects WHERE key = ?", [reject.key]).fetchone():
            return None
        name = (reject.reason, reject.cause)
        if name not in self._numbers and len(self._causes) >= _CAUSES:
            name = _OTHER
        number = self._numbers.setdefault(name, len(self._causes))
        if number == len(self._causes):
            self._causes.append(Cause(*name))
        entry = (number, xxh3_128_digest(reject.original) if reject.original else None, reject.duration_ms())
        status = self.status_of(reject.key)[0]
        self._count(1, status, *entry)
        self._run(
            "INSERT INTO rejects VALUES (?, ?, ?, ?, ?, ?, ?)",
            [reject.key, status, *entry, reject.message, reject.place],
        )
        return reject

    def status_of(self, key: bytes) -> tuple[str, str]:
        """Whether the reject is "waiting", "replayed" or "dismissed", and what was said of that."""
        return self._run("SELECT status, note FROM marks WHERE key = ?", [key]).fetchone() or ("waiting", "")

    def add_replay(self, message: object) -> None:
        """Takes a message of the replays topic. One that is damaged marks nothing, so its rejects still count."""
        if (marks := _read_marks(message)) is None:
            return
        require_known(marks.format, "A record of replays")
        for key in marks.replayed:
            self._mark(key, "replayed", "")
        for key in marks.dismissed:
            self._mark(key, "dismissed", f"{marks.because} ({marks.by}, {marks.at})")
        for key in marks.restored:
            self._mark(key, "waiting", "")

    def summary(self) -> list[Cause]:
        """The causes of the rejects that wait: the most minutes first, then the most rejects."""
        found = []
        for number, cause in enumerate(self._causes):
            if cause.count:
                oldest = "SELECT message, place FROM rejects WHERE cause = ? AND status = 'waiting' ORDER BY rowid"
                example, place = self._run(f"{oldest} LIMIT 1", [number]).fetchone()
                found.append(replace(cause, example=example, place=place))
        return sorted(found, key=lambda cause: (-cause.duration_ms, -cause.count, cause.reason, cause.cause))

    def listed(self, status: str, cause: tuple[str, str] | None, first: int, count: int) -> list[Listed]:
        """Some of those that have the status, and the reason and cause if they are given, oldest first."""
        number = -1 if cause is None else self._numbers.get(cause, -2)
        found = self._run(
            "SELECT key, cause, duration_ms, place, message, note FROM rejects LEFT JOIN marks USING (key) "
            "WHERE rejects.status = ? AND ? IN (-1, cause) ORDER BY rejects.rowid LIMIT ? OFFSET ?",
            [status, number, count, first],
        )
        return [
            Listed(key.hex()[:_ID_LENGTH], self._causes[at].reason, ms and minutes_of(ms), place, message, note or "")
            for key, at, ms, place, message, note in found.fetchall()
        ]

    def _mark(self, key: bytes, status: str, note: str) -> None:
        # What has been sent again can't be taken back.
        if (before := self.status_of(key)[0]) == "replayed":
            return
        self._run("INSERT OR REPLACE INTO marks VALUES (?, ?, ?)", [key, status, note])
        if entry := self._run("SELECT cause, original, duration_ms FROM rejects WHERE key = ?", [key]).fetchone():
            self._run("UPDATE rejects SET status = NULL WHERE key = ?", [key])
            self._count(-1, before, *entry)
            self._count(1, status, *entry)
            self._run("UPDATE rejects SET status = ? WHERE key = ?", [status, key])

    def _count(self, sign: int, status: str, number: int, original: bytes | None, duration_ms: int | None) -> None:
        """Counts a reject in or out. It must not be among those that wait at the moment."""
        self.statuses[status] += sign
        if status != "waiting":
            return
        cause = self._causes[number]
        cause.count += sign
        cause.replayable += sign * (original is not None)
        if duration_ms is not None:
            cause.timed += sign
            # A CDR that was sent twice is billed once, so its minutes are at stake once.
            twin = "SELECT 1 FROM rejects WHERE original = ? AND cause = ? AND status = 'waiting'"
            if not self._run(twin, [original, number]).fetchone():
                cause.duration_ms += sign * duration_ms
