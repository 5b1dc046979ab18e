"""How the calls table keeps the record that stands for each call.

For each account period, the changelog holds a CallIndex and numbered chunks of calls. A store expands each chunk to
one key a call, and keeps a loose chunk as it is too, since chunking.py will merge it with others.
"""

from collections.abc import Iterator

import msgspec
import numpy as np
from numpy.typing import NDArray

from ..records.journal import ENTRY_BYTES, Rows, select
from ..values.arrays import cut_last_column, distinct, with_last_column
from ..values.formats import MARK
from ..values.keys import AccountPeriod
from .standing import HASH_MARK, PACKED, Standing
from .tables import Table

INDEX_PREFIX = b"v|"
CHUNK_PREFIX = b"c|"
CALL_PREFIX = b"k|"

# Start time leads an identity, so calls that arrive together land in the same RocksDB block.
_IDENTITY = [("start_ms", ">i8"), ("id_hash", "<u8", 2)]
_STANDING = [("version", "<u2"), ("void", "u1"), ("duration_ms", "<u4"), ("traffic", "u1"), ("evidence", "u1")]
_DAY = [("day_in_period", "u1")]
CALL = np.dtype([*_IDENTITY, *_STANDING, *_DAY, ("office", "<u4"), ("numbers", "<u4")])
_IDENTITY_BYTES = np.dtype(_IDENTITY).itemsize


class CallIndex(msgspec.Struct, frozen=True, omit_defaults=True):
    """The summary of an account period's stored calls.

    None starts after `latest_ms`, so later ones need no look-up. `late_ms` is when the first came, if the period was
    closed by then. `chunks` numbers were used: `loose` has those still to be merged, by level, and `free` those that
    may be used again. Once it is archived, the first `to_remove` are still in the changelog.
    """

    chunks: int = 0
    latest_ms: int = 0
    archived: bool = False
    late_ms: int = 0
    loose: list[list[int]] = []
    free: list[int] = []
    to_remove: int = 0

    def encode(self) -> bytes:
        return MARK + msgspec.msgpack.encode(self)

    @staticmethod
    def decode(record: bytes) -> "CallIndex":
        return _decode_index(record[1:])


class _Chunk(msgspec.Struct, array_like=True):
    """Packed calls, whose `office` indexes `offices`."""

    offices: list[str]
    calls: bytes
    numbers: bytes = b""
    is_loose: bool = False


_decode_index = msgspec.msgpack.Decoder(CallIndex).decode
_decode_chunk = msgspec.msgpack.Decoder(_Chunk).decode
_CHUNK_OPENING, _TRUE = MARK + msgspec.msgpack.encode(_Chunk([], b""))[:1], msgspec.msgpack.encode(True)


def chunk_key(account_period: bytes, number: int) -> bytes:
    """A chunk's key. Compaction keeps only its last chunk, so it is used again only once that one is merged."""
    return b"%s%s|%d" % (CHUNK_PREFIX, account_period, number)


def account_period_in(key: bytes) -> AccountPeriod:
    """Whose calls a changelog record is about, be it an index or a chunk."""
    return AccountPeriod(*key.decode().split("|")[1:4])


def call_prefix(account_period: bytes) -> bytes:
    return CALL_PREFIX + account_period + b"|"


def as_calls(rows: Rows, days_in_period: NDArray[np.integer]) -> Rows:
    calls = np.empty(len(rows), CALL)
    for column in CALL.names or ():
        calls[column] = days_in_period if column == "day_in_period" else rows[column]
    return calls


def _byte_rows(array: NDArray[np.generic]) -> NDArray[np.uint8]:
    return array.view(np.uint8).reshape(len(array), array.dtype.itemsize)


def _joined_rows(*columns: NDArray[np.uint8]) -> list[bytes]:
    joined = np.hstack(columns)
    return list(joined.view(f"V{joined.shape[1]}").ravel().tolist())


def call_keys(account_period: bytes, calls: Rows) -> list[bytes]:
    prefix = np.frombuffer(call_prefix(account_period), np.uint8)
    return _joined_rows(np.broadcast_to(prefix, (len(calls), len(prefix))), _byte_rows(calls)[:, :_IDENTITY_BYTES])


def encode_chunks(calls: Rows, offices: list[str], *, is_loose: bool = False) -> Iterator[bytes]:
    """The calls, whose `office` indexes `offices`, as changelog values that each fit a message."""
    step = ENTRY_BYTES // (2 * CALL.itemsize)
    pending = [calls[at : at + step] for at in range(0, len(calls), step)]
    while pending:
        part = pending.pop(0)
        used, places = distinct(part["office"].astype(np.int64))
        own = select(part, np.arange(len(part)))
        own["office"] = places
        chunk = _Chunk([offices[at] for at in used.tolist()], *cut_last_column(own), is_loose)
        value = MARK + msgspec.msgpack.encode(chunk)
        if len(value) <= ENTRY_BYTES:
            yield value
        else:
            pending += np.array_split(part, 2)


def is_loose_chunk(value: bytes) -> bool:
    """Told without decoding it: the flag is its last field, and an older chunk has only two."""
    return value.startswith(_CHUNK_OPENING) and value.endswith(_TRUE)


def chunk_calls(value: bytes) -> tuple[Rows, list[str]]:
    """A chunk's calls, and the offices that they index."""
    chunk = _decode_chunk(value[1:])
    return with_last_column(chunk.calls, chunk.numbers, CALL), chunk.offices


def expand_chunk(key: bytes, value: bytes) -> tuple[list[bytes], list[bytes]]:
    """The keys and values that a store keeps for a chunk."""
    calls, offices = chunk_calls(value)
    cells = _byte_rows(calls)
    marks = np.full((len(calls), 1), ord(HASH_MARK), np.uint8)
    names = _byte_rows(np.array([office.encode() + b"\0" for office in offices])[calls["office"]])
    standing, numbers = cells[:, _IDENTITY_BYTES : _IDENTITY_BYTES + PACKED.size], cells[:, -CALL["numbers"].itemsize :]
    return call_keys(key[len(CHUNK_PREFIX) : key.rindex(b"|")], calls), _joined_rows(standing, marks, numbers, names)


def stored_calls(table: Table, account_period: bytes) -> Iterator[tuple[int, tuple[int, int], Standing]]:
    """Each call's start, its id's hash, and the record that stands."""
    for key, value in table.items(call_prefix(account_period)):
        start_ms, id_hash = np.frombuffer(key[-_IDENTITY_BYTES:], _IDENTITY)[0].item()
        yield start_ms, id_hash, Standing.decode(value)
