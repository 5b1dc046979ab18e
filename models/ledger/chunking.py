"""Keeps an account period's chunks few, however many commits bring its calls, and removes them in bounded steps.

A small chunk is loose. Sixteen loose chunks of one level are merged into one of the next, and their keys are used
again, so that compaction drops them. A chunk that is large enough, or past the last level, is never rewritten.
"""

import msgspec
import numpy as np

from ..records.journal import Rows, select
from ..values.memo import Numbering
from .call_index import INDEX_PREFIX, CallIndex, chunk_calls, chunk_key, encode_chunks, expand_chunk
from .tables import Change, Table

_MERGED_AT_ONCE = 16
_LEVELS = 3
# So few always fit one message, whatever their offices.
_LOOSE_CALLS = 512


def store_calls(table: Table, whose: bytes, index: CallIndex, calls: Rows, offices: list[str]) -> list[Change]:
    """The changelog records that add these calls, which are in the order of their starts."""
    latest_ms = max(index.latest_ms, int(calls["start_ms"][-1]))
    loose = [list(numbers) for numbers in index.loose or [[]] * _LEVELS]
    free, level = list(index.free), 0
    while len(calls) < _LOOSE_CALLS and level < _LEVELS and len(loose[level]) == _MERGED_AT_ONCE - 1:
        keys = {number: chunk_key(whose, number) for number in loose[level]}
        # A store that an earlier release filled lacks them, and they then stay as they are.
        found = {
            number: value for number, value in zip(keys, table.get_many(list(keys.values())), strict=True) if value
        }
        parts = [_still_standing(table, keys[number], value) for number, value in found.items()]
        calls, offices = _joined([*parts, (calls, offices)])
        free += found
        loose[level], level = [], level + 1
    is_loose = len(calls) < _LOOSE_CALLS and level < _LEVELS
    changes: list[Change] = []
    used = index.chunks
    for chunk in encode_chunks(calls, offices, is_loose=is_loose):
        number, used = (free.pop(), used) if free else (used, used + 1)
        changes.append((chunk_key(whose, number), chunk))
        if is_loose:
            loose[level].append(number)
    now = msgspec.structs.replace(index, chunks=used, latest_ms=latest_ms, loose=loose * any(loose), free=free)
    return [*changes, (INDEX_PREFIX + whose, now.encode())]


def _still_standing(table: Table, key: bytes, chunk: bytes) -> tuple[Rows, list[str]]:
    """Without the records that were displaced since: written again, they would come after those that stand."""
    keys, values = expand_chunk(key, chunk)
    stored = table.get_many(keys)
    stands = [(now or b"").rstrip(b"\0") == then.rstrip(b"\0") for now, then in zip(stored, values, strict=True)]
    calls, offices = chunk_calls(chunk)
    return select(calls, np.array(stands)), offices


def _joined(parts: list[tuple[Rows, list[str]]]) -> tuple[Rows, list[str]]:
    """In the same order, since of two records of one call a store keeps the later."""
    offices, renumbered = Numbering[str](), bytearray()
    for calls, names in parts:
        own = select(calls, np.arange(len(calls)))
        own["office"] = np.array([offices[name] for name in names])[own["office"]]
        renumbered += own.tobytes()
    return np.frombuffer(renumbered, parts[0][0].dtype), list(offices)


def remove_chunks(whose: bytes, index: CallIndex, most: int) -> list[Change]:
    """The records that mark the account period as archived, and remove at most so many of its chunks."""
    end = index.to_remove if index.archived else index.chunks
    first = max(end - most, 0)
    now = msgspec.structs.replace(index, archived=True, loose=[], free=[], to_remove=first)
    return [(INDEX_PREFIX + whose, now.encode()), *((chunk_key(whose, number), None) for number in range(first, end))]
