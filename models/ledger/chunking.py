"""Keeps an account period's chunks few, however many commits bring its calls, and removes them in bounded steps.

A small chunk is loose. Up to sixteen loose chunks of one level are merged into one of the next, and their keys are
used again, so that compaction drops them. A chunk that is large enough, or past the last level, is never rewritten.
"""

import msgspec
import numpy as np
import xxhash

from ..records.journal import Rows, select
from .call_index import CALL, INDEX_PREFIX, CallIndex, chunk_key, encode_chunks, expand_calls, joined_chunks
from .tables import Change, Table

_MERGED_AT_ONCE = 16
_LEVELS = 3
# So few always fit one message, whatever their offices. More cost a rebuild less than merging them would.
_LOOSE_CALLS = 128


def store_calls(table: Table, whose: bytes, index: CallIndex, calls: Rows, offices: list[str]) -> list[Change]:
    """The changelog records that add these calls, which are in the order of their starts."""
    latest_ms = max(index.latest_ms, int(calls["start_ms"][-1]))
    loose = [list(numbers) for numbers in index.loose or [[]] * _LEVELS]
    free, level = list(index.free), 0
    # Accounts differ in this, or one commit would merge for them all, and hold all those calls at once.
    at_once = _MERGED_AT_ONCE - xxhash.xxh3_64_intdigest(whose) % (_MERGED_AT_ONCE // 2)
    while len(calls) < _LOOSE_CALLS and level < _LEVELS and len(loose[level]) >= at_once - 1:
        keys = {number: chunk_key(whose, number) for number in loose[level]}
        # A store that an earlier release filled lacks them, and they then stay as they are.
        found = {
            number: value for number, value in zip(keys, table.get_many(list(keys.values())), strict=True) if value
        }
        calls, offices = _after_those_standing(table, whose, list(found.values()), calls, offices)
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


def _after_those_standing(
    table: Table, whose: bytes, chunks: list[bytes], calls: Rows, offices: list[str]
) -> tuple[Rows, list[str]]:
    """The chunks' records and then these, since of two records of one call a store keeps the later.

    Those that were displaced since are left out: written again, they would come after those that stand.
    """
    if not chunks:
        return calls, offices
    earlier, numbered = joined_chunks(chunks)
    keys, values = expand_calls(whose, earlier, list(numbered))
    stored = table.get_many(keys)
    stands = [(now or b"").rstrip(b"\0") == then.rstrip(b"\0") for now, then in zip(stored, values, strict=True)]
    own = select(calls, np.arange(len(calls)))
    own["office"] = [numbered[offices[at]] for at in own["office"].tolist()]
    return np.frombuffer(select(earlier, np.array(stands)).tobytes() + own.tobytes(), CALL), list(numbered)


def remove_chunks(whose: bytes, index: CallIndex, most: int) -> list[Change]:
    """The records that mark the account period as archived, and remove at most so many of its chunks."""
    end = index.to_remove if index.archived else index.chunks
    first = max(end - most, 0)
    now = msgspec.structs.replace(index, archived=True, loose=[], free=[], to_remove=first)
    return [(INDEX_PREFIX + whose, now.encode()), *((chunk_key(whose, number), None) for number in range(first, end))]
