"""What the meter hands the ledger: batches of calls, factor reports, and orders."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from typing import Any, Literal, NamedTuple

import msgspec
import numpy as np
import xxhash
from numpy.typing import NDArray

from ..values.arrays import cut_last_column, distinct, with_last_column
from ..values.formats import MARK, body_of
from ..values.texts import Texts
from .decision_messages import UndoDecision
from .factors import Factor
from .labels import Label, Labels
from .orders import Close, Reopen, Undo
from .rejects import Source

# Half of what a broker takes by default.
ENTRY_BYTES = 512 * 2**10

# `account` and `office` index the batch's own lists. `id_hash` is a hash of direction, switch and id, and
# `numbers` is in number_hash.py.
ROW = np.dtype(
    [
        ("start_ms", "<i8"),
        ("id_hash", "<u8", 2),
        ("duration_ms", "<u4"),
        ("account", "<u4"),
        ("office", "<u4"),
        ("position", "<u4"),
        ("version", "<u2"),
        ("void", "u1"),
        ("traffic", "u1"),
        ("evidence", "u1"),
        ("day", "<u2"),
        ("partition", "<i4"),
        ("offset", "<i8"),
        ("numbers", "<u4"),
    ]
)
Rows = NDArray[np.void]
Account = tuple[str, str]


def select(rows: Rows, which: NDArray[np.integer] | NDArray[np.bool_]) -> Rows:
    """rows[which], copied as whole rows: numpy copies field by field otherwise, several times slower."""
    cells = rows.view(np.uint8).reshape(len(rows), rows.dtype.itemsize)
    chosen = cells.compress(which, axis=0) if which.dtype == np.bool_ else cells.take(which, axis=0)
    return chosen.reshape(-1).view(rows.dtype)


def id_hashes(terminating: Sequence[bool], switches: list[str], ids: list[str]) -> NDArray[np.uint64]:
    """The hashes that, with its account and start, make each call's identity. They are stored, so may never change."""
    # One text for all, cut again once it is bytes. No switch or id holds a control character.
    parts = ["\0"] * (4 * len(ids))
    parts[0::4], parts[1::4], parts[3::4] = ["\nT" if inward else "\nO" for inward in terminating], switches, ids
    return _hashes_of_lines("".join(parts).encode())


def column_id_hashes(terminating: NDArray[np.bool_], switches: Texts, ids: Texts) -> NDArray[np.uint64]:
    """The same, of columns."""
    marks = Texts.of(["\nO", "\nT"]).take(terminating.astype(np.int64))
    return _hashes_of_lines(Texts.side_by_side([marks, switches, "\0", ids]).content.tobytes())


def _hashes_of_lines(content: bytes) -> NDArray[np.uint64]:
    return np.frombuffer(b"".join(map(xxhash.xxh3_128_digest, content.split(b"\n")[1:])), "<u8").reshape(-1, 2)


def partition_of(account: Account, partitions: int) -> int:
    """The journal partition that owns an account. Stored data depends on this hash, so it may never change."""
    return xxhash.xxh3_64_intdigest("|".join(account).encode()) % partitions


class Placing(msgspec.Struct, frozen=True, array_like=True):
    """The settings by which a meter placed some calls: each state's time zone, and each end office's state or ""."""

    zones: dict[str, str]
    office_states: dict[str, str]


@dataclass(frozen=True)
class CallBatch:
    """Metered calls. `sent_ms` is the earliest Kafka timestamp among the messages that they came in.

    They are of one `load`, if of any. While the load `undoing` is undone, they are either its own calls, to be taken
    out, or other sources' records of those calls, to be entered again.
    `set_aside` counts the calls beside them that used no access trunk.
    """

    origin: str
    sent_ms: int
    accounts: list[Account]
    offices: list[str]
    rows: Rows
    load: str = ""
    labels: Labels = field(default_factory=dict)
    undoing: str = ""
    placing: Placing | None = None
    set_aside: int = 0

    @property
    def is_retraction(self) -> bool:
        return bool(self.undoing) and self.undoing == self.load

    def subset(self, rows: Rows) -> "CallBatch":
        """A batch of these rows, which it may alter, listing only the accounts and offices that they use."""
        lists = []
        for column in ("account", "office"):
            used, rows[column] = distinct(rows[column].astype(np.int64))
            lists.append(used.tolist())
        accounts, offices = [self.accounts[at] for at in lists[0]], [self.offices[at] for at in lists[1]]
        labels = _labels_of(rows, self.labels) if self.labels else {}
        placing = self.placing and Placing(self.placing.zones, {at: self.placing.office_states[at] for at in offices})
        return replace(self, accounts=accounts, offices=offices, rows=rows, labels=labels, placing=placing, set_aside=0)

    def by_partition(self, partitions: int) -> Iterator[tuple[int, "CallBatch"]]:
        homes = np.array([partition_of(account, partitions) for account in self.accounts], np.int64)
        row_homes = homes[self.rows["account"]]
        for partition in np.flatnonzero(np.bincount(row_homes)).tolist():
            yield partition, self.subset(select(self.rows, row_homes == partition))
        if self.set_aside:
            yield 0, replace(self.subset(self.rows[:0]), set_aside=self.set_aside)


def _labels_of(rows: Rows, labels: Labels) -> Labels:
    """The labels of the messages that the rows came in."""
    begins = np.ones(len(rows), np.bool_)
    begins[1:] = (np.diff(rows["offset"]) != 0) | (np.diff(rows["partition"]) != 0)
    places = zip(rows["partition"][begins].tolist(), rows["offset"][begins].tolist(), strict=True)
    return {place: labels[place] for place in places if place in labels}


class FactorReport(msgspec.Struct, frozen=True):
    """A factor on its way to a ledger. Of the partitions that get it, the one that `answers` publishes its decision."""

    factor: Factor
    source: Source
    original: bytes
    answers: bool = True
    sent_on: date | None = None
    label: Label | None = None


class Reports(msgspec.Struct, frozen=True, tag="factors"):
    reports: list[FactorReport]


class Postmark(NamedTuple):
    """Where and when the factors topic took an order, by which one that is read again is known."""

    offset: int
    position: int
    timestamp_ms: int


class CloseOrder(msgspec.Struct, frozen=True, tag="close"):
    """A close on its way to a ledger, with the time by which it is judged."""

    close: Close
    sent_ms: int
    answers: bool = True
    postmark: Postmark | None = None


class ReopenOrder(msgspec.Struct, frozen=True, tag="reopen"):
    """A reopen on its way to a ledger."""

    reopen: Reopen
    answers: bool = True
    postmark: Postmark | None = None


class UndoOrder(msgspec.Struct, frozen=True, tag="undo"):
    """A step in undoing a load. Its batches come between "begin" and "end", and the last step has its `decision`."""

    undo: Undo
    step: Literal["begin", "end", "refuse"] = "begin"
    decision: UndoDecision | None = None
    answers: bool = True
    postmark: Postmark | None = None


class ResendOrder(msgspec.Struct, frozen=True, tag="resend"):
    """The order to emit each split's last revision again. It has no decision, so none `answers`."""

    answers: bool = True
    postmark: Postmark | None = None


Order = CloseOrder | ReopenOrder | UndoOrder | ResendOrder


class _PackedCalls(msgspec.Struct, tag="calls", omit_defaults=True):
    origin: str
    sent_ms: int
    accounts: list[Account]
    offices: list[str]
    rows: bytes
    load: str = ""
    labels: Labels = {}
    undoing: str = ""
    placing: Placing | None = None
    numbers: bytes = b""
    set_aside: int = 0


class _PackedUndoing(_PackedCalls, tag="undoing"):
    """It has a tag of its own, so that a ledger that knows no undo stops and doesn't bill these calls."""


Entry = CallBatch | Reports | Order

_decode = msgspec.msgpack.Decoder(_PackedCalls | _PackedUndoing | Reports | Order).decode


def encode_entry(entry: Entry) -> Iterator[bytes]:
    """The entry as journal messages, halved until each fits."""
    packed: object = entry
    if isinstance(entry, CallBatch):
        parts: dict[str, Any] = vars(entry) | dict(zip(("rows", "numbers"), cut_last_column(entry.rows), strict=True))
        packed = (_PackedUndoing if entry.undoing else _PackedCalls)(**parts)
    message = MARK + msgspec.msgpack.encode(packed)
    if len(message) <= ENTRY_BYTES or isinstance(entry, Order):
        yield message
    elif isinstance(entry, CallBatch):
        for half in np.array_split(np.arange(len(entry.rows)), 2):
            yield from encode_entry(entry.subset(select(entry.rows, half)))
    else:
        middle = len(entry.reports) // 2
        yield from encode_entry(Reports(entry.reports[:middle]))
        yield from encode_entry(Reports(entry.reports[middle:]))


def decode_entry(message: bytes) -> Entry:
    entry: _PackedCalls | Reports | Order = _decode(body_of(message, "A journal message"))
    if isinstance(entry, _PackedCalls):
        parts: dict[str, Any] = msgspec.structs.asdict(entry)
        parts["rows"] = with_last_column(entry.rows, parts.pop("numbers"), ROW)
        return CallBatch(**parts)
    return entry
