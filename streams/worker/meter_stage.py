"""The steps of the agent that meters CDRs. streams/app.py has their order."""

import logging
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from aiokafka import TopicPartition

from models.meter.meter import Meter
from models.records.journal import Entry, Order, encode_entry
from models.records.rejects import Reject

from ..clock import now_ms
from ..kafka.record_batches import Fetched, records_in
from ..kafka.writer import Outgoing, Record, Writer
from .context import Context
from .source import Source, marks_of

log = logging.getLogger(__name__)

_BACKLOG_COMMIT_S = 1.0


class Slice(NamedTuple):
    """A part of a fetch, metered: its journal messages and rejects, ready to write. An order is a slice alone."""

    outgoing: Outgoing
    rejects: list[Reject]
    order: Order | None = None
    fetched_in: Fetched | None = None


class MeterStage:
    """What both metering agents do with a slice."""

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


class CdrStage(MeterStage):
    """From the CDR topic to the journal."""

    def __init__(self, context: Context, source: Source, writer: Writer) -> None:
        super().__init__(context, source, writer)
        self._uncommitted: dict[TopicPartition, Fetched] = {}
        self._committed_at = float("-inf")

    def slices(self, found: list[Fetched]) -> Iterator[Slice]:
        context, now = self._context, now_ms()
        sent_ms = min([now, *(fetched.sent_ms for fetched in found if fetched.sent_ms > 0)])
        for records in records_in(found):
            calls, rejects = self._meter.read_cdrs(records, now, sent_ms)
            context.look_alikes.look_at(calls)
            for warning in context.look_alikes.take_warnings():
                log.warning("%s", warning)
            yield self._slice(calls.by_partition(context.manifest.partitions), rejects)

    def _count(self, rejects: list[Reject]) -> None:
        self._context.metrics.count_rejected_cdrs(rejects)

    async def commit_offsets(self, found: list[Fetched]) -> None:
        """Commits these and any earlier ones. Within a backlog it does so only now and then, since metering waits."""
        for each in found:
            # Without its records, which are megabytes.
            self._uncommitted[each.partition] = Fetched(
                each.partition, each.next_offset, each.end, sent_ms=each.sent_ms, mark=each.mark
            )
        is_due = all(each.is_at_end for each in found) or time.monotonic() > self._committed_at + _BACKLOG_COMMIT_S
        if is_due and (done := list(self._uncommitted.values())):
            offsets = {each.partition: each.next_offset for each in done}
            await self.source.commit(offsets, {each.partition: each.sent_ms for each in done}, marks_of(done))
            self._uncommitted, self._committed_at = {}, time.monotonic()
