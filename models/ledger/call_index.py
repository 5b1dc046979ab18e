"""How the calls table keeps the record that stands for each call.

For each account period, the changelog holds a CallIndex and numbered chunks of calls. A store expands each chunk to
one key a call, and keeps a loose chunk as it is too, since chunking.py will merge it with others.
"""

import struct
from collections.abc import Iterator

import msgspec
import numpy as np
from numpy.typing import NDArray

from ..records.journal import ENTRY_BYTES, Rows, select
from ..values.arrays import cut_last_column, distinct
from ..values.formats import MARK
from ..values.keys import AccountPeriod
from ..values.memo import Numbering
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
# In the steady state a commit brings an account two or three calls, and for so few, numpy's own cost is ten times
# the work. These are the same layout for struct, with and without `numbers`.
_FEW_CALLS = 32
_STORED_PARTS = struct.Struct(f"<{_IDENTITY_BYTES}s{PACKED.size}sI")
_CALL_PARTS = struct.Struct(f"{_STORED_PARTS.format}4s")

_Cells = NDArray[np.uint8]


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
        return MARK + _encode(self)

    @staticmethod
    def decode(record: bytes) -> "CallIndex":
        return _decode_index(record[1:])


class _Chunk(msgspec.Struct, array_like=True):
    """Packed calls, whose `office` indexes `offices`."""

    offices: list[str]
    calls: bytes
    numbers: bytes = b""
    is_loose: bool = False


_encode = msgspec.msgpack.Encoder().encode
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


def _repeated(text: bytes, count: int) -> _Cells:
    return np.frombuffer(text * count, np.uint8).reshape(count, len(text))


def _joined_rows(*columns: _Cells) -> list[bytes]:
    """Each row's bytes. Copied a whole cell at a time, which is several times quicker than by np.hstack."""
    joined = np.empty(len(columns[0]), [(str(at), f"V{column.shape[1]}") for at, column in enumerate(columns)])
    for at, column in enumerate(columns):
        joined[str(at)] = column.view(f"V{column.shape[1]}")[:, 0]
    rows: list[bytes] = joined.view(f"V{joined.dtype.itemsize}").tolist()
    return rows


def call_keys(account_period: bytes, calls: Rows) -> list[bytes]:
    prefix = call_prefix(account_period)
    if len(calls) < _FEW_CALLS:
        packed = calls.tobytes()
        return [prefix + packed[at : at + _IDENTITY_BYTES] for at in range(0, len(packed), CALL.itemsize)]
    return _joined_rows(_repeated(prefix, len(calls)), _byte_rows(calls)[:, :_IDENTITY_BYTES])


def encode_chunks(calls: Rows, offices: list[str], *, is_loose: bool = False) -> Iterator[bytes]:
    """The calls, whose `office` indexes `offices`, as changelog values that each fit a message."""
    step = ENTRY_BYTES // (2 * CALL.itemsize)
    pending = [calls[at : at + step] for at in range(0, len(calls), step)]
    while pending:
        part = pending.pop(0)
        used, packed, numbers = (_packed_few if len(part) < _FEW_CALLS else _packed_many)(part)
        value = MARK + _encode(_Chunk([offices[at] for at in used], packed, numbers, is_loose))
        if len(value) <= ENTRY_BYTES:
            yield value
        else:
            pending += np.array_split(part, 2)


def _packed_many(calls: Rows) -> tuple[list[int], bytes, bytes]:
    """The offices that the calls use, the calls with their offices numbered among those, and their numbers."""
    used, places = distinct(calls["office"].astype(np.int64))
    own = select(calls, np.arange(len(calls)))
    own["office"] = places
    return used.tolist(), *cut_last_column(own)


def _packed_few(calls: Rows) -> tuple[list[int], bytes, bytes]:
    rows = list(_CALL_PARTS.iter_unpack(calls.tobytes()))
    used = sorted({office for _, _, office, _ in rows})
    packed = [_STORED_PARTS.pack(identity, standing, used.index(office)) for identity, standing, office, _ in rows]
    return used, b"".join(packed), b"".join([row[3] for row in rows])


def is_loose_chunk(value: bytes) -> bool:
    """Told without decoding it: the flag is its last field, and an older chunk has only two."""
    return value.startswith(_CHUNK_OPENING) and value.endswith(_TRUE)


def expand_chunk(key: bytes, value: bytes) -> tuple[list[bytes], list[bytes]]:
    """The keys and values that a store keeps for a chunk."""
    whose, chunk = key[len(CHUNK_PREFIX) : key.rindex(b"|")], _decode_chunk(value[1:])
    if not 0 < len(chunk.numbers) < 4 * _FEW_CALLS:
        cells = np.frombuffer(chunk.calls, np.uint8).reshape(-1, _STORED_PARTS.size)
        numbers = np.frombuffer(chunk.numbers or bytes(4 * len(cells)), np.uint8).reshape(-1, 4)
        return _expanded(whose, cells, numbers, chunk.offices)
    prefix, keys, values = call_prefix(whose), [], []
    for at, (identity, standing, office) in enumerate(_STORED_PARTS.iter_unpack(chunk.calls)):
        keys.append(prefix + identity)
        values.append(standing + HASH_MARK + chunk.numbers[4 * at : 4 * at + 4] + chunk.offices[office].encode())
    return keys, values


def expand_calls(account_period: bytes, calls: Rows, offices: list[str]) -> tuple[list[bytes], list[bytes]]:
    """The same for calls. A value may end in zeros, which mean nothing."""
    cells = _byte_rows(calls)
    return _expanded(account_period, cells[:, : _STORED_PARTS.size], cells[:, _STORED_PARTS.size :], offices)


def _expanded(whose: bytes, cells: _Cells, numbers: _Cells, offices: list[str]) -> tuple[list[bytes], list[bytes]]:
    places = np.ascontiguousarray(cells[:, -4:]).view("<u4").ravel()
    names = _byte_rows(np.array([office.encode() + b"\0" for office in offices])).take(places, axis=0)
    values = _joined_rows(cells[:, _IDENTITY_BYTES:-4], _repeated(HASH_MARK, len(cells)), numbers, names)
    return _joined_rows(_repeated(call_prefix(whose), len(cells)), cells[:, :_IDENTITY_BYTES]), values


def joined_chunks(values: list[bytes]) -> tuple[Rows, Numbering[str]]:
    """The calls of several chunks in their order, and the offices that they index."""
    offices, rows = Numbering[str](), []
    for chunk in (_decode_chunk(value[1:]) for value in values):
        numbered, numbers = [offices[name] for name in chunk.offices], chunk.numbers or bytes(len(chunk.calls))
        rows += [
            _CALL_PARTS.pack(identity, standing, numbered[office], numbers[4 * at : 4 * at + 4])
            for at, (identity, standing, office) in enumerate(_STORED_PARTS.iter_unpack(chunk.calls))
        ]
    return np.frombuffer(b"".join(rows), CALL), offices


def stored_calls(table: Table, account_period: bytes) -> Iterator[tuple[int, tuple[int, int], Standing]]:
    """Each call's start, its id's hash, and the record that stands."""
    for key, value in table.items(call_prefix(account_period)):
        start_ms, id_hash = np.frombuffer(key[-_IDENTITY_BYTES:], _IDENTITY)[0].item()
        yield start_ms, id_hash, Standing.decode(value)
