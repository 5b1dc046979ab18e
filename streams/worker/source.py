"""A topic that others write and the meter reads at least once."""

import asyncio
import logging
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Mapping

from aiokafka import TopicPartition

from ..errors import LogDamaged
from ..kafka.epochs import Diverged, Marks, note_of
from ..kafka.reader import OutOfRange, Positions, Reader
from ..kafka.record_batches import Fetched
from .commit_schedule import until_next_tick_s
from .context import Context
from .lag import Lag

log = logging.getLogger(__name__)

CommitOffsets = Callable[[Mapping[TopicPartition, tuple[int, str]]], Awaitable[None]]


def marks_of(found: list[Fetched]) -> Marks:
    return {fetched.partition: fetched.mark for fetched in found if fetched.mark}


class Source:
    def __init__(
        self, stage: str, context: Context, reader: Reader, committed: Positions, commit: CommitOffsets
    ) -> None:
        self.reader = reader
        self.lag = Lag(stage, context.metrics, committed)
        self._metrics = context.metrics
        self._interval_s = context.commit_interval_ms / 1000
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
            except Diverged as parting:
                found = [await self._rewind(parting)]
            except LogDamaged as damage:
                self._metrics.block(damage)
                self._positions = {each: at for each, at in self._positions.items() if each[1] != damage.partition}
                self._backlog_ends = {each: at for each, at in self._backlog_ends.items() if each in self._positions}
                continue
            self._tell_of_damage(found)
            self._backlog_ends |= {each.partition: each.end for each in found if not each.is_at_end}
            if moved := [fetched for fetched in found if fetched.next_offset != handed_on[fetched.partition]]:
                handed_on.update((fetched.partition, fetched.next_offset) for fetched in moved)
                yield moved
                if all(fetched.is_at_end for fetched in found):
                    await asyncio.sleep(until_next_tick_s(self._interval_s, time.time()))

    async def commit(
        self, offsets: Mapping[TopicPartition, int], sent_ms: Mapping[TopicPartition, int], marks: Marks | None = None
    ) -> None:
        await self._commit({each: (at, note_of((marks or {}).get(each))) for each, at in offsets.items()})
        for partition, offset in offsets.items():
            self.lag.advance(partition, offset, sent_ms[partition])

    async def _rewind(self, parting: Diverged) -> Fetched:
        """An empty fetch, so that the earlier offset is committed in its turn."""
        partition, position = parting.partition, self._positions[parting.partition]
        start = (await self.reader.cluster.start_offsets([partition]))[partition]
        self._positions[partition] = again = max(min(parting.offset, position), start)
        self._forget_log(partition)
        log.error(
            "%s was truncated or recreated after it was read up to offset %d; reading it again from %d. "
            "Have what was sent just before sent again; repeats are harmless.",
            *(parting, position, again),
        )
        return Fetched(partition, again, again)

    def _forget_log(self, partition: TopicPartition) -> None:
        self._backlog_ends.pop(partition, None)
        (self.reader.marks or {}).pop(partition, None)

    def _tell_of_damage(self, found: list[Fetched]) -> None:
        for fetched in found:
            if skipped := fetched.skipped:
                self._lost.inc(len(skipped))
                log.error(
                    "Input lost: offsets %d to %d of %s partition %d are in a damaged batch, and are rejected. "
                    "Have them sent again; repeats are harmless.",
                    *(skipped[0], skipped[-1], *fetched.partition),
                )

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
        self._forget_log(partition)
