"""The ledger's own record in the splits table: how far it has come, and what its other tables must hold by then."""

from collections.abc import Mapping, Sequence
from itertools import islice
from typing import NamedTuple

import msgspec
import xxhash

from ..rating.splits import decode_state
from ..values.formats import MARK
from ..values.keys import SplitKey
from .call_index import CHUNK_PREFIX, INDEX_PREFIX
from .tables import TABLES, Change, Table, Tables

# It holds no "|", so it is no split's key.
PROGRESS_KEY = b"progress"
WITNESSED = ("factors", "windows", "calls")


class Witness(NamedTuple):
    """The last record that was written to a table. A changelog that was made anew or cut short no longer has it."""

    key: bytes
    digest: int


class Progress(msgspec.Struct, frozen=True, omit_defaults=True):
    """One partition's, as of its last commit.

    `priced_under` is the configuration's fingerprint, or "" while splits wait or something is to be warned of at each
    start. `emitted` counts the splits that have a revision.
    """

    offset: int = 0
    priced_under: str = ""
    emitted: int | None = None
    is_resending: bool = False
    witnesses: dict[str, Witness] = {}

    @staticmethod
    def stored_in(splits: Table) -> "Progress | None":
        record = splits.get_many([PROGRESS_KEY])[0]
        return Progress.decode(record) if record else None

    @staticmethod
    def decode(record: bytes) -> "Progress":
        return msgspec.msgpack.decode(record[1:], type=Progress)

    def as_change(self) -> Change:
        return PROGRESS_KEY, MARK + msgspec.msgpack.encode(self)


def witnesses_of(changes: Mapping[str, Sequence[Change]]) -> dict[str, Witness]:
    found = {}
    for table in WITNESSED:
        for key, value in reversed(changes.get(table, ())):
            # A store keeps no chunk for good.
            if value and not (table == "calls" and key.startswith(CHUNK_PREFIX)):
                found[table] = Witness(key, xxhash.xxh3_64_intdigest(value))
                break
    return found


def first_record(tables: Tables, name: str) -> list[Change]:
    """One record that the table keeps for good, if it has any. Written again, it can be the table's witness."""
    return list(islice(getattr(tables, name).items(INDEX_PREFIX if name == "calls" else b""), 1))


def table_at_odds(tables: Tables) -> str | None:
    """A table that lacks what the others say was committed with them, if any does."""
    has_any = {name: bool(first_record(tables, name)) for name in TABLES}
    if (progress := Progress.stored_in(tables.splits)) is None:
        return "splits" if any(has_any.values()) else None
    for name, (key, digest) in progress.witnesses.items():
        if xxhash.xxh3_64_intdigest(getattr(tables, name).get_many([key])[0] or b"") != digest:
            return name
    # An earlier release left no witnesses. But no call is stored without a window, nor a split billed without a close.
    if has_any["calls"] != has_any["windows"]:
        return "windows" if has_any["calls"] else "calls"
    states = (decode_state(record) for key, record in tables.splits.items() if SplitKey.is_one(key))
    return "factors" if not has_any["factors"] and any(state.billed for state in states) else None
