"""What the meter hands the ledger: batches of calls, factor reports, and closes."""

from collections.abc import Iterator
from dataclasses import dataclass

import msgspec
import numpy as np
import xxhash
from numpy.typing import NDArray

from ..values.arrays import distinct
from ..values.formats import MARK, body_of
from .factors import Close, Factor
from .rejects import Source

# Half of what a broker takes by default.
ENTRY_BYTES = 512 * 2**10

# `account` and `office` index the batch's own lists. `id_hash` is a hash of direction, switch and id.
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
    ]
)
Rows = NDArray[np.void]
Account = tuple[str, str]


def select(rows: Rows, which: NDArray[np.integer] | NDArray[np.bool_]) -> Rows:
    """rows[which], copied as whole rows: numpy copies field by field otherwise, several times slower."""
    cells = rows.view(np.uint8).reshape(len(rows), rows.dtype.itemsize)
    chosen = cells.compress(which, axis=0) if which.dtype == np.bool_ else cells.take(which, axis=0)
    return chosen.reshape(-1).view(rows.dtype)


def id_hashes(terminating: list[bool], switches: list[str], ids: list[str]) -> NDArray[np.uint64]:
    """The hashes that, with its account and start, make each call's identity. They are stored, so may never change."""
    # One text for all, cut again once it is bytes. No switch or id holds a control character.
    parts = ["\0"] * (4 * len(ids))
    parts[0::4], parts[1::4], parts[3::4] = ["\nT" if inward else "\nO" for inward in terminating], switches, ids
    texts = "".join(parts).encode().split(b"\n")[1:]
    return np.frombuffer(b"".join(map(xxhash.xxh3_128_digest, texts)), "<u8").reshape(-1, 2)


def partition_of(account: Account, partitions: int) -> int:
    """The journal partition that owns an account. Stored data depends on this hash, so it may never change."""
    return xxhash.xxh3_64_intdigest("|".join(account).encode()) % partitions


@dataclass(frozen=True)
class CallBatch:
    """Metered calls. `sent_ms` is the earliest Kafka timestamp among the messages that they came in."""

    origin: str
    sent_ms: int
    accounts: list[Account]
    offices: list[str]
    rows: Rows

    def subset(self, rows: Rows) -> "CallBatch":
        """A batch of these rows, which it may alter, listing only the accounts and offices that they use."""
        lists = []
        for column in ("account", "office"):
            used, rows[column] = distinct(rows[column].astype(np.int64))
            lists.append(used.tolist())
        accounts, offices = [self.accounts[at] for at in lists[0]], [self.offices[at] for at in lists[1]]
        return CallBatch(self.origin, self.sent_ms, accounts, offices, rows)

    def by_partition(self, partitions: int) -> Iterator[tuple[int, "CallBatch"]]:
        homes = np.array([partition_of(account, partitions) for account in self.accounts], np.int64)
        row_homes = homes[self.rows["account"]]
        for partition in np.flatnonzero(np.bincount(row_homes)).tolist():
            yield partition, self.subset(select(self.rows, row_homes == partition))


class FactorReport(msgspec.Struct, frozen=True):
    """A factor on its way to a ledger. Of the partitions that get it, the one that `answers` publishes its decision."""

    factor: Factor
    source: Source
    original: bytes
    answers: bool = True


class Reports(msgspec.Struct, frozen=True, tag="factors"):
    reports: list[FactorReport]


class CloseOrder(msgspec.Struct, frozen=True, tag="close"):
    """A close on its way to a ledger, with the time of its message."""

    close: Close
    sent_ms: int
    answers: bool = True


class _PackedCalls(msgspec.Struct, tag="calls"):
    origin: str
    sent_ms: int
    accounts: list[Account]
    offices: list[str]
    rows: bytes


Entry = CallBatch | Reports | CloseOrder

_decode = msgspec.msgpack.Decoder(_PackedCalls | Reports | CloseOrder).decode


def encode_entry(entry: Entry) -> Iterator[bytes]:
    """The entry as journal messages, halved until each fits."""
    packed: object = entry
    if isinstance(entry, CallBatch):
        packed = _PackedCalls(entry.origin, entry.sent_ms, entry.accounts, entry.offices, entry.rows.tobytes())
    message = MARK + msgspec.msgpack.encode(packed)
    if len(message) <= ENTRY_BYTES or isinstance(entry, CloseOrder):
        yield message
    elif isinstance(entry, CallBatch):
        for half in np.array_split(np.arange(len(entry.rows)), 2):
            yield from encode_entry(entry.subset(select(entry.rows, half)))
    else:
        middle = len(entry.reports) // 2
        yield from encode_entry(Reports(entry.reports[:middle]))
        yield from encode_entry(Reports(entry.reports[middle:]))


def decode_entry(message: bytes) -> Entry:
    entry: _PackedCalls | Reports | CloseOrder = _decode(body_of(message, "A journal message"))
    if isinstance(entry, _PackedCalls):
        return CallBatch(entry.origin, entry.sent_ms, entry.accounts, entry.offices, np.frombuffer(entry.rows, ROW))
    return entry
