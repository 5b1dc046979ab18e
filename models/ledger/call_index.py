"""How the calls table keeps the record that stands for each call.

For each account period, the changelog holds a CallIndex and numbered chunks of calls. A store expands each chunk to
one key a call.
"""

from collections.abc import Iterator

import msgspec
import numpy as np
from numpy.typing import NDArray

from ..records.journal import ENTRY_BYTES, Rows, select
from ..values.arrays import distinct
from ..values.formats import MARK
from ..values.keys import AccountPeriod
from .standing import PACKED

INDEX_PREFIX = b"v|"
CHUNK_PREFIX = b"c|"
CALL_PREFIX = b"k|"

# Start time leads an identity, so calls that arrive together land in the same RocksDB block.
_IDENTITY = [("start_ms", ">i8"), ("id_hash", "<u8", 2)]
_STANDING = [("version", "<u2"), ("void", "u1"), ("duration_ms", "<u4"), ("traffic", "u1"), ("evidence", "u1")]
_DAY = [("day_in_period", "u1")]
CALL = np.dtype([*_IDENTITY, *_STANDING, *_DAY, ("office", "<u4")])
_IDENTITY_BYTES = np.dtype(_IDENTITY).itemsize


class CallIndex(msgspec.Struct, frozen=True):
    """The summary of an account period's stored calls.

    None starts after `latest_ms`, so later ones need no look-up. `late_ms` is when the first came, if the period was
    closed by then.
    """

    chunks: int = 0
    latest_ms: int = 0
    archived: bool = False
    late_ms: int = 0

    def encode(self) -> bytes:
        return MARK + msgspec.msgpack.encode(self)

    @staticmethod
    def decode(record: bytes) -> "CallIndex":
        return _decode_index(record[1:])


class _Chunk(msgspec.Struct, array_like=True):
    """Packed calls, whose `office` indexes `offices`."""

    offices: list[str]
    calls: bytes


_decode_index = msgspec.msgpack.Decoder(CallIndex).decode
_decode_chunk = msgspec.msgpack.Decoder(_Chunk).decode


def chunk_key(account_period: bytes, number: int) -> bytes:
    """A chunk's key in the changelog. It is never reused, or compaction would drop the earlier chunk."""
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


def _joined_rows(left: NDArray[np.uint8], right: NDArray[np.uint8]) -> list[bytes]:
    joined = np.hstack([left, right])
    return list(joined.view(f"V{joined.shape[1]}").ravel().tolist())


def call_keys(account_period: bytes, calls: Rows) -> list[bytes]:
    prefix = np.frombuffer(call_prefix(account_period), np.uint8)
    return _joined_rows(np.broadcast_to(prefix, (len(calls), len(prefix))), _byte_rows(calls)[:, :_IDENTITY_BYTES])


def encode_chunks(calls: Rows, offices: list[str]) -> Iterator[bytes]:
    """The calls, whose `office` indexes `offices`, as changelog values that each fit a message."""
    step = ENTRY_BYTES // (2 * CALL.itemsize)
    pending = [calls[at : at + step] for at in range(0, len(calls), step)]
    while pending:
        part = pending.pop(0)
        used, places = distinct(part["office"].astype(np.int64))
        own = select(part, np.arange(len(part)))
        own["office"] = places
        value = MARK + msgspec.msgpack.encode(_Chunk([offices[at] for at in used.tolist()], own.tobytes()))
        if len(value) <= ENTRY_BYTES:
            yield value
        else:
            pending += np.array_split(part, 2)


def expand_chunk(key: bytes, value: bytes) -> tuple[list[bytes], list[bytes]]:
    """The keys and values that a store keeps for a chunk."""
    chunk = _decode_chunk(value[1:])
    calls = np.frombuffer(chunk.calls, CALL)
    offices = np.array([office.encode() + b"\0" for office in chunk.offices])[calls["office"]]
    standing = _byte_rows(calls)[:, _IDENTITY_BYTES : _IDENTITY_BYTES + PACKED.size]
    account_period = key[len(CHUNK_PREFIX) : key.rindex(b"|")]
    return call_keys(account_period, calls), _joined_rows(standing, _byte_rows(offices))
