"""The meter's side of Kafka: CDRs and factor events go to the journal, and only then are their offsets committed."""

import asyncio
import logging
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import NamedTuple

import msgspec
from aiokafka import TopicPartition

from models.meter.meter import Meter
from models.records.journal import CloseOrder, Entry, FactorReport, Reports, encode_entry, partition_of
from models.records.messages import unpack
from models.records.rejects import Reject

from ..kafka.cluster import Cluster
from ..kafka.record_batches import Fetched
from ..kafka.writer import Outgoing, Record, Writer
from .context import Context, now_ms
from .source import Source

log = logging.getLogger(__name__)

_TELL_OF_HOLD_AFTER_S = 5


class _Step(NamedTuple):
    outgoing: Outgoing
    rejects: list[Reject]
    close: CloseOrder | None = None
    offset: int = 0


class _Stage:
    def __init__(self, context: Context, source: Source, writer: Writer) -> None:
        self.source = source
        self._context = context
        self._writer = writer
        self._meter = Meter(context.config)

    def _outgoing(self, entries: Iterable[tuple[int, Entry]], rejects: list[Reject]) -> Outgoing:
        topics = self._context.topics
        outgoing: dict[TopicPartition, list[Record]] = defaultdict(list)
        for partition, entry in entries:
            outgoing[TopicPartition(topics.journal, partition)] += [(None, message) for message in encode_entry(entry)]
        outgoing[TopicPartition(topics.rejects, 0)] = [(reject.key, reject.encode()) for reject in rejects]
        return outgoing


class CdrStage(_Stage):
    async def meter(self, found: list[Fetched]) -> None:
        slices = self._metered(found)
        while metered := await self._context.at_meter(next, slices, None):
            outgoing, rejects = metered
            await self._writer.write(outgoing)
            self._context.metrics.count_rejected_cdrs(rejects)
        await self.source.commit(
            {fetched.partition: fetched.next_offset for fetched in found},
            {fetched.partition: fetched.sent_ms for fetched in found},
        )

    def _metered(self, found: list[Fetched]) -> Iterator[tuple[Outgoing, list[Reject]]]:
        context, now = self._context, now_ms()
        sent_ms = min([now, *(fetched.sent_ms for fetched in found if fetched.sent_ms > 0)])
        for records in unpack(context.topics.cdrs, (fetched.messages for fetched in found)):
            calls, rejects = self._meter.read_cdrs(records, now, sent_ms)
            yield self._outgoing(calls.by_partition(context.manifest.partitions), rejects), rejects


class FactorStage(_Stage):
    def __init__(self, context: Context, source: Source, writer: Writer, cluster: Cluster) -> None:
        super().__init__(context, source, writer)
        self.stopping = asyncio.Event()
        self._cluster = cluster

    async def meter(self, found: list[Fetched]) -> None:
        (fetched,) = found
        partition, steps, cdrs_are_in = fetched.partition, self._steps(fetched), False
        while step := await self._context.at_meter(next, steps, None):
            # One wait serves every close of this fetch, since all were acknowledged before it began.
            if step.close and not cdrs_are_in:
                await self.source.commit({partition: step.offset}, {partition: step.close.sent_ms})
                if not (cdrs_are_in := await self._wait_for_earlier_cdrs(step.close)):
                    return
            await self._writer.write(step.outgoing)
            self._context.metrics.count_rejects(step.rejects)
        await self.source.commit({partition: fetched.next_offset}, {partition: max(fetched.timestamps_ms, default=0)})

    @property
    def _journals(self) -> range:
        return range(self._context.manifest.partitions)

    def _steps(self, fetched: Fetched) -> Iterator[_Step]:
        """Each run of factors, and each close, in their order."""
        now = now_ms()
        # A close is judged by when it was sent, however long it then waited.
        sent = {at: ms if 0 < ms < now else now for at, ms in zip(fetched.offsets, fetched.timestamps_ms, strict=True)}
        for records in unpack(fetched.partition.topic, [fetched.messages]):
            events: list[FactorReport | Reject] = []
            for index, offset in enumerate(records.sources["offset"].tolist()):
                event = self._meter.read_factor(records, index, sent[offset])
                if isinstance(event, CloseOrder):
                    yield self._reports(events)
                    events = []
                    orders = ((at, msgspec.structs.replace(event, answers=at == 0)) for at in self._journals)
                    yield _Step(self._outgoing(orders, []), [], event, offset)
                else:
                    events.append(event)
            yield self._reports(events)

    def _reports(self, events: list[FactorReport | Reject]) -> _Step:
        reports: dict[int, list[FactorReport]] = defaultdict(list)
        for event in events:
            if isinstance(event, FactorReport):
                home = partition_of((event.factor.customer, event.factor.state), len(self._journals))
                for partition in [home] if event.factor.customer else self._journals:
                    reports[partition].append(msgspec.structs.replace(event, answers=partition == home))
        rejects = [event for event in events if isinstance(event, Reject)]
        entries = ((partition, Reports(each)) for partition, each in reports.items())
        return _Step(self._outgoing(entries, rejects), rejects)

    async def _wait_for_earlier_cdrs(self, order: CloseOrder) -> bool:
        """Holds a close until every meter has journalled all that the CDR topic holds now. False if told to stop."""
        topics, cluster = self._context.topics, self._cluster
        await cluster.refresh()
        partitions = cluster.existing_partitions(topics.cdrs)
        # An open transaction would hide the committed CDRs behind it.
        ends = await cluster.end_offsets(partitions, committed=False)
        tell_at: float | None = time.monotonic() + _TELL_OF_HOLD_AFTER_S
        while not self.stopping.is_set():
            metered = await cluster.group_offsets(topics.prefix, partitions)
            behind = sum(max(0, end - metered.get(partition, 0)) for partition, end in ends.items())
            if not behind:
                return True
            if tell_at and time.monotonic() > tell_at:
                log.info("The close of %s waits for %d earlier CDR messages.", order.close.period, behind)
                tell_at = None
            with suppress(TimeoutError):
                await asyncio.wait_for(self.stopping.wait(), 0.1)
        return False
