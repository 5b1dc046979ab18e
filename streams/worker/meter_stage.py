"""The steps of the two agents that meter. streams/app.py has their order."""

import asyncio
import logging
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import NamedTuple

from aiokafka import TopicPartition

from models.meter.meter import Meter
from models.meter.routing import route_close, route_reports
from models.records.journal import CloseOrder, Entry, FactorReport, encode_entry
from models.records.messages import unpack
from models.records.rejects import Reject

from ..clock import now_ms
from ..kafka.cluster import Cluster
from ..kafka.record_batches import Fetched
from ..kafka.writer import Outgoing, Record, Writer
from .context import Context
from .source import Source

log = logging.getLogger(__name__)

_TELL_OF_HOLD_AFTER_S = 5


class HeldClose(NamedTuple):
    """A close, its offset on the factors topic, and the fetch that brought it."""

    order: CloseOrder
    offset: int
    fetched: Fetched


class Slice(NamedTuple):
    """A part of a fetch, metered: its journal messages and rejects, ready to write."""

    outgoing: Outgoing
    rejects: list[Reject]
    close: HeldClose | None = None


class _Stage:
    def __init__(self, context: Context, source: Source, writer: Writer) -> None:
        self.source = source
        self._context = context
        self._writer = writer
        self._meter = Meter(context.config)

    async def meter(self, slices: Iterator[Slice]) -> Slice | None:
        """The next slice. Reading it is all the meter's work, so that is done on the meter's thread."""
        return await self._context.on_meter_thread(next, slices, None)

    async def journal(self, metered: Slice) -> None:
        """Returns once the broker has it."""
        await self._writer.write(metered.outgoing)
        self._count(metered.rejects)

    def _count(self, rejects: list[Reject]) -> None:
        self._context.metrics.count_rejects(rejects)

    def _slice(self, entries: Iterable[tuple[int, Entry]], rejects: list[Reject]) -> Slice:
        topics = self._context.topics
        outgoing: dict[TopicPartition, list[Record]] = defaultdict(list)
        for partition, entry in entries:
            outgoing[TopicPartition(topics.journal, partition)] += [(None, message) for message in encode_entry(entry)]
        outgoing[TopicPartition(topics.rejects, 0)] = [(reject.key, reject.encode()) for reject in rejects]
        return Slice(outgoing, rejects)


class CdrStage(_Stage):
    """From the CDR topic to the journal."""

    def slices(self, found: list[Fetched]) -> Iterator[Slice]:
        context, now = self._context, now_ms()
        sent_ms = min([now, *(fetched.sent_ms for fetched in found if fetched.sent_ms > 0)])
        for records in unpack(context.topics.cdrs, (fetched.messages for fetched in found)):
            calls, rejects = self._meter.read_cdrs(records, now, sent_ms)
            yield self._slice(calls.by_partition(context.manifest.partitions), rejects)

    def _count(self, rejects: list[Reject]) -> None:
        self._context.metrics.count_rejected_cdrs(rejects)

    async def commit_offsets(self, found: list[Fetched]) -> None:
        await self.source.commit(
            {fetched.partition: fetched.next_offset for fetched in found},
            {fetched.partition: fetched.sent_ms for fetched in found},
        )


class FactorStage(_Stage):
    """From the factors topic, which has one partition, to the journal."""

    def __init__(self, context: Context, source: Source, writer: Writer, cluster: Cluster) -> None:
        super().__init__(context, source, writer)
        self.stopping = asyncio.Event()
        self._cluster = cluster
        self._waited_for: Fetched | None = None

    def slices(self, found: list[Fetched]) -> Iterator[Slice]:
        """Each run of factors, and each close, in their order."""
        (fetched,), now = found, now_ms()
        # A close is judged by when it was sent, however long it then waited.
        sent = {at: ms if 0 < ms < now else now for at, ms in zip(fetched.offsets, fetched.timestamps_ms, strict=True)}
        for records in unpack(fetched.partition.topic, [fetched.messages]):
            events: list[FactorReport | Reject] = []
            for index, offset in enumerate(records.sources["offset"].tolist()):
                event = self._meter.read_factor(records, index, sent[offset])
                if isinstance(event, CloseOrder):
                    yield self._reports(events)
                    events = []
                    entries = route_close(event, self._context.manifest.partitions)
                    yield self._slice(entries, [])._replace(close=HeldClose(event, offset, fetched))
                else:
                    events.append(event)
            yield self._reports(events)

    async def commit_offsets(self, found: list[Fetched]) -> None:
        (fetched,) = found
        sent_ms = max(fetched.timestamps_ms, default=0)
        await self.source.commit({fetched.partition: fetched.next_offset}, {fetched.partition: sent_ms})

    async def wait_for_earlier_cdrs(self, close: HeldClose) -> bool:
        """Holds a close until every meter has journalled all that the CDR topic holds now. False if told to stop."""
        # One wait serves every close of a fetch, since all were acknowledged before it began.
        if self._waited_for is close.fetched:
            return True
        topics, cluster, factors = self._context.topics, self._cluster, close.fetched.partition
        await self.source.commit({factors: close.offset}, {factors: close.order.sent_ms})
        await cluster.refresh()
        partitions = cluster.existing_partitions(topics.cdrs)
        # An open transaction would hide the committed CDRs behind it.
        ends = await cluster.end_offsets(partitions, committed=False)
        tell_at: float | None = time.monotonic() + _TELL_OF_HOLD_AFTER_S
        while not self.stopping.is_set():
            metered = await cluster.group_offsets(topics.prefix, partitions)
            if not (behind := sum(max(0, end - metered.get(partition, 0)) for partition, end in ends.items())):
                self._waited_for = close.fetched
                return True
            if tell_at and time.monotonic() > tell_at:
                log.info("The close of %s waits for %d earlier CDR messages.", close.order.close.period, behind)
                tell_at = None
            with suppress(TimeoutError):
                await asyncio.wait_for(self.stopping.wait(), 0.1)
        return False

    def _reports(self, events: list[FactorReport | Reject]) -> Slice:
        reports = (event for event in events if isinstance(event, FactorReport))
        rejects = [event for event in events if isinstance(event, Reject)]
        return self._slice(route_reports(reports, self._context.manifest.partitions), rejects)
