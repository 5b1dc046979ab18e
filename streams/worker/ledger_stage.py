"""The steps of the ledger's agent. streams/app.py has their order, and commit_schedule.py their timing."""

import asyncio
import logging
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Mapping
from functools import partial

from aiokafka import TopicPartition
from aiokafka.structs import OffsetAndMetadata

from models.ledger.commit import Commit
from models.ledger.ledger import Ledger
from models.records.journal import CallBatch, CloseOrder

from ..clock import now_ms
from ..errors import FatalError, LogDamaged
from ..kafka.epochs import Diverged
from ..kafka.reader import OutOfRange, Reader
from ..kafka.record_batches import Fetched, Mark
from ..kafka.tasks import all_or_none
from ..kafka.writer import Writer
from ..memory import give_back_heap
from ..topics.progress import LedgerNote
from ..topics.stored import entries_in
from .checkpoint import checkpoint
from .commit_schedule import CommitSchedule
from .context import Context
from .lag import Lag
from .source import CommitOffsets

log = logging.getLogger(__name__)

# One partition computes while another waits for Kafka. More would only add their memory.
_BACKLOGS_AT_ONCE = 2


class LedgerPartition:
    """One journal partition's ledger, and the transactional writer that commits it."""

    def __init__(self, context: Context, journal: TopicPartition, ledger: Ledger, writer: Writer) -> None:
        self.ledger = ledger
        self.sent_ms = 0
        # The last commit's offset and note, until the group has them.
        self.untold: tuple[int, LedgerNote] | None = None
        self._context = context
        self._journal = journal
        self._writer = writer
        self._began = 0.0
        self._is_archiving = False

    @property
    def mark(self) -> Mark | None:
        return Mark(*self.ledger.mark) if self.ledger.mark else None

    async def price(self) -> Commit:
        """Settles what was posted, and prices the splits that it changes."""
        return await self._next_commit(patient=False)

    async def store_unpriced(self) -> Commit:
        """Settles what was posted, and leaves its pricing for a later commit unless a close needs it now."""
        return await self._next_commit(patient=True)

    async def _next_commit(self, *, patient: bool) -> Commit:
        self._began = time.monotonic()
        return await self._context.on_ledger_thread(partial(self.ledger.next_commit, now_ms(), patient=patient))

    async def checkpoint(self, commit: Commit) -> None:
        await checkpoint(self._context, self._writer, self._journal.partition, commit, self._began)
        self.untold = commit.offset, LedgerNote.of(commit, self.mark)

    async def archive(self) -> bool:
        """One step of archiving, so that billing goes on between them. Returns whether there was any to do."""
        if commit := await self._context.on_ledger_thread(self.ledger.archive, now_ms()):
            await checkpoint(self._context, self._writer, self._journal.partition, commit, time.monotonic())
        elif self._is_archiving and not self.ledger.has_work:
            log.info("Archived the call ids of closed periods in partition %d.", self._journal.partition)
        self._is_archiving = bool(commit)
        return self._is_archiving


class LedgerStage:
    """From the journal to the billing topic, for the partitions that a worker holds."""

    def __init__(
        self,
        context: Context,
        reader: Reader,
        ledgers: dict[int, Ledger],
        writers: dict[int, Writer],
        meter_caught_up: Callable[[], bool],
        commit_offsets: CommitOffsets | None = None,
    ) -> None:
        journals = {number: TopicPartition(context.topics.journal, number) for number in ledgers}
        self._positions = {journals[number]: ledger.offset for number, ledger in ledgers.items()}
        self.reader = reader
        self.lag = Lag("ledger", context.metrics, self._positions)
        self._context = context
        self._commit_offsets = commit_offsets
        self._meter_caught_up = meter_caught_up
        self._schedule = CommitSchedule(context.commit_interval_ms / 1000, time.monotonic(), time.time())
        self._partitions = {
            number: LedgerPartition(context, journals[number], ledger, writers[number])
            for number, ledger in ledgers.items()
        }
        # The group's marks may be a commit behind the tables'.
        if reader.marks is not None:
            reader.marks |= {journals[number]: each.mark for number, each in self._partitions.items() if each.mark}

    async def fetches(self) -> AsyncIterator[list[Fetched]]:
        """Each fetch of the journal. Empty ones come too, and are the ledger's clock."""
        await self.tell_the_group()
        while self._partitions:
            # Asked first: what the meter writes during this fetch may not be in it.
            meter_caught_up = self._meter_caught_up()
            try:
                found = await (self.reader.fetch(self._positions) if self._positions else asyncio.sleep(1, []))
            except LogDamaged as damage:
                self._context.metrics.block(damage)
                del self._positions[TopicPartition(self._context.topics.journal, damage.partition)]
                continue
            except Diverged as parting:
                raise FatalError(
                    f"There is a gap in {parting}: it was truncated to offset {parting.offset} after it was read. "
                    "Calls may be missing; see 'A gap in the journal' in docs/guarantees.md."
                ) from None
            except OutOfRange as gap:
                raise FatalError(
                    f"There is a gap in {gap}: offset {self._positions[gap.partition]} is the next to post, and isn't "
                    "there. Calls are missing; see 'A gap in the journal' in docs/guarantees.md."
                ) from None
            self._schedule.caught_up = meter_caught_up and all(fetched.is_at_end for fetched in found)
            yield found

    def post(self, found: list[Fetched]) -> None:
        """Hands each ledger its entries, which it holds until its next commit."""
        for fetched in found:
            partition = self._partitions[fetched.partition.partition]
            partition.ledger.mark = tuple(fetched.mark or ())
            for offset, entry in entries_in(fetched):
                partition.ledger.post(entry, offset + 1)
                partition.sent_ms = entry.sent_ms if isinstance(entry, CallBatch) and entry.sent_ms else fetched.sent_ms
                if isinstance(entry, CloseOrder):
                    self._schedule.archive_soon()
            self._schedule.posted(fetched.partition.partition, fetched.size)

    def is_due(self) -> bool:
        return self._schedule.is_due(time.monotonic())

    def take_overfull(self) -> LedgerPartition | None:
        number = self._schedule.take_overfull()
        return None if number is None else self._partitions[number]

    async def in_each_busy_partition(self, work: Callable[[LedgerPartition], Awaitable[None]]) -> None:
        """Runs one round of commits, side by side."""
        if not (busy := [partition for partition in self._partitions.values() if partition.ledger.has_work]):
            return
        is_backlog = self._schedule.holds_a_backlog
        # On a thin link, transactions that shared it could all outlast their timeout.
        room = asyncio.Semaphore(1 if self._context.writes.is_slow else _BACKLOGS_AT_ONCE if is_backlog else len(busy))

        async def when_there_is_room(partition: LedgerPartition) -> None:
            async with room:
                await work(partition)

        self._schedule.began(time.monotonic())
        await all_or_none(map(when_there_is_room, busy))
        if is_backlog:
            await self._context.on_ledger_thread(give_back_heap)
        self._schedule.ended(time.monotonic())

    def tell_again(self, committed: Mapping[TopicPartition, OffsetAndMetadata]) -> None:
        """A worker that died just after a commit left the group behind its tables, and a review makes bills stale."""
        for journal, offset in self._positions.items():
            partition, told = self._partitions[journal.partition], committed.get(journal)
            note = LedgerNote(0 if partition.ledger.has_work else offset, partition.ledger.emitted, mark=partition.mark)
            if offset and (not told or (told.offset, told.metadata) != (offset, str(note))):
                partition.untold = offset, note

    async def tell_the_group(self) -> None:
        """Commits the partitions' offsets in one request. Only commands and alerts go by them, and no ledger."""
        journal = partial(TopicPartition, self._context.topics.journal)
        untold = {number: each.untold for number, each in self._partitions.items() if each.untold}
        if untold and self._commit_offsets:
            await self._commit_offsets({journal(number): (at, str(note)) for number, (at, note) in untold.items()})
        for number, (offset, note) in untold.items():
            self._partitions[number].untold = None
            # Splits that a commit left for a later one still count as lag.
            if note.priced == offset:
                self.lag.advance(journal(number), offset, self._partitions[number].sent_ms)

    async def archive_if_due(self) -> None:
        if self._schedule.take_archiving(time.monotonic()):
            went_on = await all_or_none(partition.archive() for partition in self._partitions.values())
            if any(went_on):
                self._schedule.archive_soon()
