"""The ledger's own record in the splits table: how far it has come, and what its other tables must hold by then."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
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
    start. `emitted` counts the splits that have a revision. `mark` is the worker's, of the journal's last batch.
    """

    offset: int = 0
    priced_under: str = ""
    emitted: int | None = None
    is_resending: bool = False
    witnesses: dict[str, Witness] = {}
    mark: tuple[int, ...] = ()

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


def lacking_table(
    progress: Progress | None, filled: Collection[str], holds: Callable[[str, Witness], bool], billed: Iterable[bool]
) -> str | None:
    """A table that lacks what the others say was committed with them, if any does.

    `filled` names the tables that have any record, and `billed` says of each split whether it has been billed.
    """
    if progress is None:
        return "splits" if filled else None
    for name, witness in progress.witnesses.items():
        if not holds(name, witness):
            return name
    # An earlier release left no witnesses. But no call is stored without a window, nor a split billed without a close.
    if ("calls" in filled) != ("windows" in filled):
        return "windows" if "calls" in filled else "calls"
    return "factors" if "factors" not in filled and any(billed) else None


def table_at_odds(tables: Tables) -> str | None:
    """The lacking table of a store."""

    def holds(name: str, witness: Witness) -> bool:
        return xxhash.xxh3_64_intdigest(getattr(tables, name).get_many([witness.key])[0] or b"") == witness.digest

    filled = [name for name in TABLES if first_record(tables, name)]
    billed = (bool(decode_state(record).billed) for key, record in tables.splits.items() if SplitKey.is_one(key))
    return lacking_table(Progress.stored_in(tables.splits), filled, holds, billed)
