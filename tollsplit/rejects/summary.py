"""Rejects that nobody has dealt with yet, summed up by reason and cause."""

import base64
import sqlite3
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from decimal import ROUND_HALF_UP, Decimal
from typing import Any, Self

import msgspec
from xxhash import xxh3_128_digest

from models.records.cdr import parse_duration_ms, parse_flag
from models.records.messages import decode_record
from models.records.rejects import decode_reject, place_of
from models.values.errors import BadRecord
from models.values.formats import FORMAT, require_known
from streams.topics.names import Topics

# Our own causes number a few hundred at most. The bound is for messages that others wrote.
_CAUSES = 2_000
_OTHER = ("other", "other causes")

_SCHEMA = """
PRAGMA journal_mode = OFF;
CREATE TABLE seen (key BLOB PRIMARY KEY, waiting INTEGER) WITHOUT ROWID;
CREATE TABLE waiting (cause INTEGER, original BLOB, duration_ms INTEGER, message TEXT, place TEXT);
CREATE INDEX by_cause ON waiting (cause);
CREATE INDEX by_original ON waiting (original, cause) WHERE original IS NOT NULL;
"""


def replays_topic(topics: Topics) -> str:
    """Where replays are marked. It exists from the first replay on."""
    return topics.named("replays")


class _Marks(msgspec.Struct):
    format: int
    replayed: list[bytes] = []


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
        return cls(key, reason, reject.get("cause") or reason, record, said, place_of(source), original)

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


def replay_marks(keys: Iterable[bytes]) -> bytes:
    """A message, or a line, that says that these rejects were sent again."""
    return msgspec.json.encode(_Marks(FORMAT, list(keys)))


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
    """Takes rejects and replay marks in any order. What it has seen is kept on disk, so memory doesn't grow."""

    def __init__(self) -> None:
        self.unreadable = 0
        self.replayed = 0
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
    def is_blank(self) -> bool:
        """Whether it has met no reject at all, replayed or not."""
        return not (self._causes or self.replayed)

    def add(self, message: object) -> Suspended | None:
        """Takes a message of the rejects topic. Returns the reject, unless it was seen before or replayed."""
        reject = Suspended.decode(message) if isinstance(message, bytes) else None
        if reject is None:
            self.unreadable += 1
            return None
        if seen := self._run("SELECT waiting FROM seen WHERE key = ?", [reject.key]).fetchone():
            if seen[0] is None:
                self._settle(reject.key)
            return None
        name = (reject.reason, reject.cause)
        if name not in self._numbers and len(self._causes) >= _CAUSES:
            name = _OTHER
        number = self._numbers.setdefault(name, len(self._causes))
        if number == len(self._causes):
            self._causes.append(Cause(*name))
        entry = (number, xxh3_128_digest(reject.original) if reject.original else None, reject.duration_ms())
        self._count(1, *entry)
        row = self._run("INSERT INTO waiting VALUES (?, ?, ?, ?, ?)", [*entry, reject.message, reject.place])
        self._run("INSERT INTO seen VALUES (?, ?)", [reject.key, row.lastrowid])
        return reject

    def add_replay(self, message: object) -> None:
        """Takes a message of the replays topic. One that is damaged marks nothing, so its rejects still count."""
        try:
            marks = _decode_marks(message if isinstance(message, bytes) else b"")
        except (ValueError, msgspec.DecodeError, RecursionError):
            return
        require_known(marks.format, "A record of replays")
        # In `seen`, waiting is NULL for a mark whose reject is yet to come, and 0 once the two have met.
        for key in marks.replayed:
            seen = self._run("SELECT waiting FROM seen WHERE key = ?", [key]).fetchone()
            if seen is None:
                self._run("INSERT INTO seen VALUES (?, NULL)", [key])
            elif seen[0]:
                entry = self._run("SELECT cause, original, duration_ms FROM waiting WHERE rowid = ?", seen).fetchone()
                self._run("DELETE FROM waiting WHERE rowid = ?", seen)
                self._count(-1, *entry)
                self._settle(key)

    def summary(self) -> list[Cause]:
        """The most minutes first, then the most rejects."""
        found = []
        for number, cause in enumerate(self._causes):
            if cause.count:
                oldest = "SELECT message, place FROM waiting WHERE cause = ? ORDER BY rowid LIMIT 1"
                example, place = self._run(oldest, [number]).fetchone()
                found.append(replace(cause, example=example, place=place))
        return sorted(found, key=lambda cause: (-cause.duration_ms, -cause.count, cause.reason, cause.cause))

    def _settle(self, key: bytes) -> None:
        self._run("UPDATE seen SET waiting = 0 WHERE key = ?", [key])
        self.replayed += 1

    def _count(self, sign: int, number: int, original: bytes | None, duration_ms: int | None) -> None:
        """Counts in or out a reject that is not in `waiting` at the moment."""
        cause = self._causes[number]
        cause.count += sign
        cause.replayable += sign * (original is not None)
        if duration_ms is not None:
            cause.timed += sign
            # A CDR that was sent twice is billed once, so its minutes are at stake once.
            if not self._run("SELECT 1 FROM waiting WHERE original = ? AND cause = ?", [original, number]).fetchone():
                cause.duration_ms += sign * duration_ms
