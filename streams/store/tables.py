"""The ledger's four Faust tables. Their only way in is a committed changelog batch, live or in recovery."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple, cast

import faust
from faust.events import Event
from faust.stores import STORES
from faust.stores.base import SerializedStore
from faust.types import TP, EventT, Message

from models.ledger.tables import TABLES, Change, Tables

from ..topics.names import Topics
from .data_folder import DataFolder
from .rocks import RocksTable

# Without its query the URL would be falsy, and Faust would use its memory store in silence.
_STORE_URL = "tollsplit://?tables=1"

_HELP = {
    "factors": "Each customer's factor reports as they were sent, and the closes.",
    "windows": "Each split's daily windows of calls and durations.",
    "splits": "Each split's last revision, and the journal offset.",
    "calls": "The record that stands for each call.",
}


class LedgerStore(SerializedStore[bytes, bytes]):
    """The Faust store of one table: RocksDB, across the partitions that the worker holds."""

    @property
    def _folder(self) -> DataFolder:
        return cast(DataFolder, (self.options or {})["folder"])

    def partition(self, number: int) -> RocksTable:
        return self._folder.stores[number].by_name[self.table_name]

    def persisted_offset(self, tp: TP) -> int | None:
        return self.partition(tp.partition).offset

    def apply_changelog_batch(
        self, batch: Iterable[EventT[Any]], to_key: Callable[[Any], Any], to_value: Callable[[Any], Any]
    ) -> None:
        for event in batch:
            self.partition(event.message.partition).apply(cast(list[Change], event.value), event.message.offset)

    def _get(self, key: bytes) -> bytes | None:
        return next(filter(None, (self.partition(number).get_many([key])[0] for number in self._folder.stores)), None)

    def _iteritems(self) -> Iterator[tuple[bytes, bytes]]:
        return (item for number in self._folder.stores for item in self.partition(number).items())

    def _iterkeys(self) -> Iterator[bytes]:
        return (key for key, _ in self._iteritems())

    def _itervalues(self) -> Iterator[bytes]:
        return (value for _, value in self._iteritems())

    def _size(self) -> int:
        return sum(1 for _ in self._iteritems())

    def _contains(self, key: bytes) -> bool:
        return self._get(key) is not None

    def _refuse(self, *_: object, **__: object) -> Any:
        raise TypeError("The ledger's tables change only through a committed transaction.")

    _set = _del = _clear = reset_state = backup_partition = restore_backup = _refuse


class LedgerTable(faust.Table[bytes, bytes]):
    """A Faust table that can also be read a batch at a time, within one partition."""

    def get_many(self, partition: int, keys: list[bytes]) -> list[bytes | None]:
        return self._store_of(partition).get_many(keys)

    def scan(self, partition: int, prefix: bytes) -> Iterator[tuple[bytes, bytes]]:
        return self._store_of(partition).items(prefix)

    def _store_of(self, partition: int) -> RocksTable:
        return cast(LedgerStore, cast(Any, self).data).partition(partition)


class _OnePartition(NamedTuple):
    """What one ledger sees of a table."""

    table: LedgerTable
    partition: int

    def get_many(self, keys: list[bytes]) -> list[bytes | None]:
        return self.table.get_many(self.partition, keys)

    def items(self, prefix: bytes = b"") -> Iterator[tuple[bytes, bytes]]:
        return self.table.scan(self.partition, prefix)


class LedgerTables:
    """Declares the four tables on an app, where `app.tables["windows"][key]` then reads one record."""

    def __init__(self, app: faust.App, topics: Topics, folder: DataFolder) -> None:
        STORES.aliases["tollsplit"] = f"{__name__}:{LedgerStore.__name__}"
        self._app = app
        # What `next_offset` last gave or would give now, for those who can't wait for the ledger's thread.
        self.known_offsets: dict[TP, int] = {}
        self._tables = {
            topics.changelog(name): app.Table(
                name,
                help=_HELP[name],
                store=_STORE_URL,
                options={"folder": folder},
                key_type=bytes,
                value_type=bytes,
                changelog_topic=app.topic(topics.changelog(name), acks=False, allow_empty=True),
            )
            for name in TABLES
        }

    def of_partition(self, partition: int) -> Tables:
        """The tables as that partition's ledger reads them."""
        return Tables(*(_OnePartition(cast(LedgerTable, table), partition) for table in self._tables.values()))

    def next_offset(self, changelog: TP) -> int:
        offset = self._tables[changelog.topic].persisted_offset(changelog)
        self.known_offsets[changelog] = 0 if offset is None else offset + 1
        return self.known_offsets[changelog]

    def apply(self, changelog: TP, changes: Sequence[Change], last_offset: int) -> None:
        """Writes committed changelog records to their table, as one event: Faust's cost is for each."""
        message = Message(changelog.topic, changelog.partition, last_offset, 0.0, 0, None, None, None, None)
        self._tables[changelog.topic].apply_changelog_batch([Event(self._app, None, changes, None, message)])
        self.known_offsets[changelog] = last_offset + 1
