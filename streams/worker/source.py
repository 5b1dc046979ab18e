"""A topic that others write and the meter reads at least once."""

import asyncio
import logging
from collections.abc import AsyncIterator, Awaitable, Callable, Mapping

from aiokafka import TopicPartition

from ..kafka.reader import OutOfRange, Positions, Reader
from ..kafka.record_batches import Fetched
from .context import Context
from .lag import Lag

log = logging.getLogger(__name__)

# A fetch costs much the same for ten records as for a hundred, so a trickle is left to gather.
_GATHER_S = 0.08

CommitOffsets = Callable[[Mapping[TopicPartition, int]], Awaitable[None]]


class Source:
    def __init__(
        self, stage: str, context: Context, reader: Reader, committed: Positions, commit: CommitOffsets
    ) -> None:
        self.reader = reader
        self.lag = Lag(stage, context.metrics, committed)
        self._lost = context.metrics.lost.labels(stage)
        self._positions = dict(committed)
        self._commit = commit
        self._backlog_ends: Positions = {}

    @property
    def caught_up(self) -> bool:
        """Whether all that was ever more than a fetch away has been metered."""
        return all(self.lag.committed[partition] >= end for partition, end in self._backlog_ends.items())

    async def fetches(self) -> AsyncIterator[list[Fetched]]:
        """Each fetch that moved on, with records or not: markers and aborted records fill offsets too."""
        handed_on = dict(self._positions)
        while self._positions:
            try:
                found = await self.reader.fetch(self._positions)
            except OutOfRange as gap:
                await self._skip_gap(gap.partition)
                continue
            self._backlog_ends |= {each.partition: each.end for each in found if not each.is_at_end}
            if moved := [fetched for fetched in found if fetched.next_offset != handed_on[fetched.partition]]:
                handed_on.update((fetched.partition, fetched.next_offset) for fetched in moved)
                yield moved
                if all(fetched.is_at_end for fetched in found):
                    await asyncio.sleep(_GATHER_S)

    async def commit(self, offsets: Mapping[TopicPartition, int], sent_ms: Mapping[TopicPartition, int]) -> None:
        await self._commit(offsets)
        for partition, offset in offsets.items():
            self.lag.advance(partition, offset, sent_ms[partition])

    async def _skip_gap(self, partition: TopicPartition) -> None:
        position = self._positions[partition]
        if (start := await self.reader.cluster.restart_offset(partition, position)) is None:
            return
        where = f"{partition.topic} partition {partition.partition}"
        if position < start:
            self._lost.inc(start - position)
            log.error(
                "Input lost: retention deleted offsets %d to %d of %s before they were read. "
                "Have them sent again; repeats are harmless.",
                *(position, start - 1, where),
            )
        else:
            log.error("%s ends before offset %d, so it was truncated or recreated; reading it again.", where, position)
        self._positions[partition] = start
        self._backlog_ends.pop(partition, None)
