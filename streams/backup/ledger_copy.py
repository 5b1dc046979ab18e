"""Copies each ledger's changelogs up to one of its commits, and the journal from there on, while workers run."""

from collections.abc import Callable

from aiokafka import TopicPartition

from models.ledger.moving import Contents
from models.ledger.tables import TABLES
from models.records.journal import CallBatch, Reports

from ..errors import LogDamaged, SetupError
from ..kafka.cluster import Cluster
from ..kafka.epochs import Diverged, Marks, marks_in, require_same_log
from ..kafka.reader import OutOfRange, Reader
from ..kafka.record_batches import Fetched
from ..spool import Spool
from ..topics.names import Topics
from ..topics.progress import LedgerNote
from ..topics.stored import changes_in, entries_in
from .folder import FolderWriter, Saved


def saved_in(fetched: Fetched) -> list[Saved]:
    """Of a detailed reader's fetch. What can't be unpacked is left out."""
    columns = zip(fetched.offsets, fetched.timestamps_ms, fetched.keys, fetched.values, strict=True)
    return [
        Saved(fetched.partition.partition, offset, sent_ms, key, value)
        for offset, sent_ms, key, value in columns
        if value is None or isinstance(value, bytes)
    ]


class LedgerCopy:
    """Each round goes on from the last. After one, `has_gap` if a journal had lost entries that weren't posted."""

    def __init__(self, cluster: Cluster, topics: Topics, partitions: int, folder: FolderWriter) -> None:
        self.contents = Contents(partitions)
        self.has_gap = False
        self._cluster = cluster
        self._topics = topics
        self._folder = folder
        self._reader = Reader(cluster, detailed=True, wait_ms=10)
        self._tables = {topics.changelog(table): table for table in TABLES}
        self._positions = [{TopicPartition(name, number): 0 for name in self._tables} for number in range(partitions)]

    async def size(self) -> int:
        changelogs = [changelog for positions in self._positions for changelog in positions]
        return sum((await self._cluster.end_offsets(changelogs, committed=True)).values())

    async def copy(self, advance: Callable[[int], None], journal: Spool[list[Saved]], factors_metered: int) -> bool:
        """One round. Returns whether it came to a point at which no close, reopen or undo is part-way."""
        has_orders = self.has_gap = False
        for number in range(len(self._positions)):
            has_orders |= await self._copy_partition(number, advance, journal)
        return not (has_orders or self.contents.has_an_order_part_way(factors_metered))

    async def _copy_partition(self, number: int, advance: Callable[[int], None], journal: Spool[list[Saved]]) -> bool:
        """Returns whether its journal has an order that isn't posted."""
        posted, partition = None, TopicPartition(self._topics.journal, number)
        while True:
            committed = await self._cluster.group_commits(self._topics.prefix, [partition])
            await self._catch_up(number, advance)
            before, posted = posted, self.contents.progress(number).offset
            is_behind = LedgerNote.beside(committed.get(partition)) and committed[partition].offset > posted
            if table := self.contents.table_at_odds(number) or (is_behind and "splits"):
                raise self._lost(TopicPartition(self._topics.changelog(table), number))
            try:
                return await self._copy_journal(partition, posted, marks_in(committed), journal)
            except (OutOfRange, Diverged, LogDamaged):
                # Mostly the ledger has moved on, and trimmed what it posted. Entries that were saved do no harm.
                if posted == before:
                    self.has_gap = True
                    return False

    async def _catch_up(self, number: int, advance: Callable[[int], None]) -> None:
        """Reads until all four changelogs are seen to end where they were read to, which is between two commits."""
        positions = self._positions[number]
        while (ends := await self._cluster.end_offsets(positions, committed=False)) != positions:
            if short := next((each for each in positions if ends[each] < positions[each]), None):
                raise self._lost(short)
            try:
                async for fetched in self._reader.read_to(positions, ends):
                    table = self._tables[fetched.partition.topic]
                    self.contents.add(table, number, changes_in(fetched))
                    self._folder.add(f"{table}-changelog", saved_in(fetched))
                    advance(sum(sum(each.values()) for each in self._positions))
            except OutOfRange as gap:
                raise self._lost(gap.partition) from None

    async def _copy_journal(
        self, partition: TopicPartition, posted: int, marks: Marks, journal: Spool[list[Saved]]
    ) -> bool:
        has_orders, reader = False, Reader(self._cluster, detailed=True)
        ends = await self._cluster.end_offsets([partition], committed=False)
        if marks:
            await require_same_log(self._cluster, partition, marks[partition])
        if ends[partition] < posted:
            raise OutOfRange(partition)
        async for fetched in reader.read_to({partition: posted}, ends):
            has_orders |= not all(isinstance(entry, CallBatch | Reports) for _, entry in entries_in(fetched))
            journal.add(saved_in(fetched))
        return has_orders

    def _lost(self, changelog: TopicPartition) -> SetupError:
        return SetupError(
            f"{changelog.topic} partition {changelog.partition} has lost records, so no backup was made: it would "
            "bill calls twice. See 'A lost changelog' in the runbook."
        )
