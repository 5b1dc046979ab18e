"""The steps of the agent that meters factors and orders. streams/app.py has their order."""

import asyncio
import logging
import time
from collections.abc import AsyncIterator, Iterable, Iterator
from contextlib import suppress

import msgspec

from models.meter.routing import route_order, route_reports
from models.meter.undoing import Undoing
from models.records.journal import CallBatch, CloseOrder, FactorReport, Order, Postmark, UndoOrder
from models.records.rejects import Reject

from ..clock import now_ms
from ..errors import LogDamaged
from ..kafka.cluster import Cluster
from ..kafka.record_batches import Fetched, records_in
from ..kafka.writer import Writer
from ..spool import Spool
from ..topics.undo_scan import UndoScan
from .context import Context
from .meter_stage import MeterStage, Slice
from .source import Source, marks_of

log = logging.getLogger(__name__)

_TELL_OF_HOLD_AFTER_S = 5
_ROWS_IN_WRITE = 50_000


class Stopping(Exception):
    """The tenure is ending, so an order was left for the next one."""


class FactorStage(MeterStage):
    """From the factors topic, which has one partition, to the journal."""

    def __init__(self, context: Context, source: Source, writer: Writer, cluster: Cluster) -> None:
        super().__init__(context, source, writer)
        self.stopping = asyncio.Event()
        self._cluster = cluster
        self._partitions = context.manifest.partitions
        self._waited_for: Fetched | None = None

    def slices(self, found: list[Fetched]) -> Iterator[Slice]:
        """Each run of factors, and each order, as they were sent."""
        (fetched,), now = found, now_ms()
        timestamps = dict(zip(fetched.offsets, fetched.timestamps_ms, strict=True))
        # A load is of CDRs. A label that claimed one here would have its messages taken out of order.
        fetched.labels = {place: label for place, label in fetched.labels.items() if not label.load}
        for records in records_in(found):
            events: list[FactorReport | Reject] = []
            for index, offset in enumerate(records.sources["offset"].tolist()):
                timestamp_ms = timestamps[offset]
                event = self._meter.read_factor(records, index, timestamp_ms if 0 < timestamp_ms < now else now)
                if isinstance(event, FactorReport | Reject):
                    events.append(event)
                    continue
                yield self._reports(events)
                events = []
                # With the time as the producer set it, which is the same each time that the message is read.
                postmark = Postmark(offset, records.source(index).position, timestamp_ms)
                order = msgspec.structs.replace(event, postmark=postmark)
                yield self._routed(order)._replace(order=order, fetched_in=fetched)
            yield self._reports(events)

    async def commit_offsets(self, found: list[Fetched]) -> None:
        (fetched,) = found
        sent_ms = max(fetched.timestamps_ms, default=0)
        await self.source.commit(
            {fetched.partition: fetched.next_offset}, {fetched.partition: sent_ms}, marks_of(found)
        )

    async def wait_for_earlier_cdrs(self, close: Slice) -> None:
        """Holds a close until every meter has journalled all that the CDR topic holds now."""
        assert isinstance(close.order, CloseOrder)
        # One wait serves every close of a fetch, since all were acknowledged before it began.
        if self._waited_for is close.fetched_in:
            return
        await self._commit_up_to(close)
        topics, cluster = self._context.topics, self._cluster
        await cluster.refresh()
        partitions = cluster.existing_partitions(topics.cdrs)
        # An open transaction would hide the committed CDRs behind it.
        ends = await cluster.end_offsets(partitions, committed=False)
        tell_at: float | None = time.monotonic() + _TELL_OF_HOLD_AFTER_S
        while True:
            self._go_on_unless_stopping()
            metered = await cluster.group_offsets(topics.prefix, partitions)
            if not (behind := sum(max(0, end - metered.get(partition, 0)) for partition, end in ends.items())):
                self._waited_for = close.fetched_in
                return
            if tell_at and time.monotonic() > tell_at:
                log.info("The close of %s waits for %d earlier CDR messages.", close.order.close.period, behind)
                tell_at = None
            with suppress(TimeoutError):
                await asyncio.wait_for(self.stopping.wait(), 0.1)

    async def undo_load(self, asked: Slice) -> None:
        """Journals what undoes a load. The steps are numbered as in docs/architecture.md, and may all be repeated."""
        order = asked.order
        assert isinstance(order, UndoOrder)
        await self._commit_up_to(asked)
        undoing = Undoing(order.undo, self._context.config, now_ms())
        scan = UndoScan(self._cluster, self._context.topics, undoing, self._context.on_meter_thread)
        with Spool[CallBatch]() as batches:
            # 1. Find the load's calls, and refuse unless the topic still holds all records of them.
            try:
                await self._gather(scan.retractions(), batches)
                refusal = await scan.refusal()
            except LogDamaged as damage:
                refusal = undoing.failure(damage)
            if refusal:
                return await self.journal(self._routed(UndoOrder(order.undo, "refuse", refusal)))
            # 2. From here on the ledgers drop the load's calls. More of them may have come meanwhile.
            await self.journal(asked)
            await self._gather(scan.retractions(), batches)
            # 3. Take them out and enter their rivals again, close together so that bills hardly dip.
            await self._gather(scan.rivals(), batches)
            await self._journal_batches(batches)
        # 4. A rival that came during step 3 may have been taken out with the load's record.
        async for found in scan.rivals():
            await self._journal_batches(found)
        await self.journal(self._routed(UndoOrder(order.undo, "end", undoing.acceptance())))

    async def _gather(self, scan: AsyncIterator[list[CallBatch]], batches: Spool[CallBatch]) -> None:
        async for found in scan:
            self._go_on_unless_stopping()
            for batch in found:
                batches.add(batch)

    async def _journal_batches(self, batches: Iterable[CallBatch]) -> None:
        def slices() -> Iterator[Slice]:
            entries, rows = list[tuple[int, CallBatch]](), 0
            for batch in batches:
                entries += batch.by_partition(self._partitions)
                if (rows := rows + len(batch.rows)) >= _ROWS_IN_WRITE:
                    yield self._slice(entries, [])
                    entries, rows = [], 0
            yield self._slice(entries, [])

        remaining = slices()
        while metered := await self.meter(remaining):
            await self.journal(metered)

    def _go_on_unless_stopping(self) -> None:
        if self.stopping.is_set():
            raise Stopping

    async def _commit_up_to(self, held: Slice) -> None:
        """Commits what came before an order that may take long."""
        assert held.order and held.order.postmark and held.fetched_in
        factors, postmark = held.fetched_in.partition, held.order.postmark
        await self.source.commit(
            {factors: postmark.offset}, {factors: postmark.timestamp_ms}, marks_of([held.fetched_in])
        )

    def _routed(self, order: Order) -> Slice:
        return self._slice(route_order(order, self._partitions), [])

    def _reports(self, events: list[FactorReport | Reject]) -> Slice:
        reports = (event for event in events if isinstance(event, FactorReport))
        rejects = [event for event in events if isinstance(event, Reject)]
        return self._slice(route_reports(reports, self._partitions), rejects)
