"""The ledger's side of Kafka: it posts the journal to each partition's ledger, and decides when to commit."""

import asyncio
import logging
import time
from collections import Counter
from collections.abc import AsyncIterator, Callable
from functools import partial

from aiokafka import TopicPartition

from models.ledger.ledger import Ledger
from models.records.journal import CallBatch, CloseOrder, decode_entry

from ..errors import FatalError
from ..kafka.reader import OutOfRange, Reader
from ..kafka.record_batches import Fetched
from ..kafka.tasks import all_or_none
from ..kafka.writer import Writer
from ..memory import give_back_heap
from .checkpoint import checkpoint
from .context import Context, now_ms
from .lag import Lag

log = logging.getLogger(__name__)

# Behind its input, the ledger prices only this often, and so prices each split once for many calls.
_PATIENT_S = 20.0
# Meanwhile it holds no more journal than this, over all its partitions.
_PENDING_BYTES = 32 * 2**20
# Settling a partition's calls takes several times their size.
_PARTITION_BYTES = 6 * 2**20
# One partition computes while another waits for Kafka. More would only add their memory.
_LARGE_AT_ONCE = 2
_ARCHIVE_EVERY_S = 60.0


class LedgerStage:
    def __init__(
        self,
        context: Context,
        reader: Reader,
        ledgers: dict[int, Ledger],
        writers: dict[int, Writer],
        meter_caught_up: Callable[[], bool],
    ) -> None:
        self.reader = reader
        self._context = context
        self._ledgers = ledgers
        self._writers = writers
        self._meter_caught_up = meter_caught_up
        self._positions = {self._journal(number): ledger.offset for number, ledger in ledgers.items()}
        self.lag = Lag("ledger", context.metrics, self._positions)
        self._caught_up = False
        self._posted = asyncio.Event()
        self._pending_bytes = Counter[int]()
        self._sent_ms = dict.fromkeys(ledgers, 0)
        self._began_at = self._archived_at = float("-inf")
        self._ended_at = time.monotonic()

    async def fetches(self) -> AsyncIterator[list[Fetched]]:
        """Empty fetches too: they are the ledger's clock."""
        while self._positions:
            # Asked first: what the meter writes during this fetch may not be in it.
            meter_caught_up = self._meter_caught_up()
            try:
                found = await self.reader.fetch(self._positions)
            except OutOfRange as gap:
                raise FatalError(
                    f"There is a gap in {gap}: offset {self._positions[gap.partition]} is the next to post, and isn't "
                    "there. Calls are missing; see 'A gap in the journal' in docs/guarantees.md."
                ) from None
            self._caught_up = meter_caught_up and all(fetched.is_at_end for fetched in found)
            self._posted.clear()
            yield found
            # No reading ahead: a fetch made during a commit would be stale, and the next commit would leave calls out.
            await self._posted.wait()

    async def post(self, found: list[Fetched]) -> None:
        for fetched in found:
            number = fetched.partition.partition
            for offset, value in zip(fetched.offsets, fetched.values, strict=True):
                if not (isinstance(value, bytes) and value):
                    raise fetched.foreign_record(offset)
                entry = decode_entry(value)
                self._ledgers[number].post(entry, offset + 1)
                self._sent_ms[number] = entry.sent_ms if isinstance(entry, CallBatch) else fetched.sent_ms
                if isinstance(entry, CloseOrder):
                    self._archived_at = float("-inf")
            self._pending_bytes[number] += fetched.size
        now = time.monotonic()
        due = now >= self._began_at + self._context.commit_interval_ms / 1000
        if due and (self._caught_up or now >= self._ended_at + _PATIENT_S):
            await self.commit()
            if time.monotonic() - self._archived_at >= _ARCHIVE_EVERY_S:
                self._archived_at = time.monotonic()
                await all_or_none(map(self._archive, self._ledgers))
        while self._holds_too_much:
            await self._store_fullest()
        self._posted.set()

    async def commit(self) -> None:
        if busy := [number for number, ledger in self._ledgers.items() if ledger.has_work]:
            self._began_at = time.monotonic()
            is_large = self._pending_bytes.total() > _PENDING_BYTES // 8
            self._pending_bytes.clear()
            turns = asyncio.Semaphore(_LARGE_AT_ONCE if is_large else len(busy))
            await all_or_none(self._commit(number, turns) for number in busy)
            if is_large:
                await self._context.at_books(give_back_heap)
            self._ended_at = time.monotonic()

    async def _commit(self, number: int, turns: asyncio.Semaphore) -> None:
        async with turns:
            while self._ledgers[number].has_work:
                await self._step(number, patient=False)

    @property
    def _holds_too_much(self) -> bool:
        held = self._pending_bytes
        return held.total() >= _PENDING_BYTES or max(held.values(), default=0) >= _PARTITION_BYTES

    async def _store_fullest(self) -> None:
        """One partition at a time: each batch is then larger for the memory, and their peaks don't add up."""
        ((number, _),) = self._pending_bytes.most_common(1)
        del self._pending_bytes[number]
        while self._ledgers[number].has_entries:
            await self._step(number, patient=True)

    async def _step(self, number: int, *, patient: bool) -> None:
        ledger, began = self._ledgers[number], time.monotonic()
        commit = await self._context.at_books(partial(ledger.next_commit, now_ms(), patient=patient))
        await checkpoint(self._context, self._writers[number], number, commit, began)
        # Splits that a commit left for a later one still count as lag.
        if not ledger.has_work:
            self.lag.advance(self._journal(number), commit.offset, self._sent_ms[number])

    async def _archive(self, number: int) -> None:
        while commit := await self._context.at_books(self._ledgers[number].archive, now_ms()):
            await checkpoint(self._context, self._writers[number], number, commit, time.monotonic())
            log.info("Archived the call ids of closed periods in partition %d.", number)

    def _journal(self, number: int) -> TopicPartition:
        return TopicPartition(self._context.topics.journal, number)
