"""Reads committed records a fetch at a time. The caller keeps the positions, so nothing is skipped behind its back."""

import asyncio
import random
import time
from collections.abc import AsyncIterator, Mapping

from aiokafka import TopicPartition
from aiokafka import errors as kafka

from ..errors import BrokerError, LogDamaged
from .cluster import Cluster
from .epochs import Marks, require_same_log
from .faults import as_our_error
from .fetching import Answer, Fetcher
from .record_batches import DamagedBatch, Fetched, first_mark, open_batches, skip_damaged

Positions = dict[TopicPartition, int]

# As a share of a topic's partitions.
WHOLE = slice(None)

_UNPACKED_BYTES = 24 * 2**20
_PATIENCE_S = 20
# How often an odd answer must come before it is believed.
_LOOKS = 3
_LOOK_AFTER_S = 0.25
_AWAY_S = 1.0
# A check fetches a batch of each partition again, and on a thin link every fetch looks like a pause.
_DOUBT_EVERY_S = 60.0


class OutOfRange(Exception):
    """A position is before its partition's first record, or past its end."""

    def __init__(self, partition: TopicPartition) -> None:
        super().__init__(f"{partition.topic} partition {partition.partition}")
        self.partition = partition


class Reader:
    """A reader of committed records.

    A fetch holds its connection while it waits, so a reader that follows a topic needs a Cluster of its own.
    """

    def __init__(
        self,
        cluster: Cluster,
        *,
        detailed: bool = False,
        wait_ms: int = 100,
        fetch_mib: int = 12,
        marks: Marks | None = None,
        skips_damage: bool = False,
    ) -> None:
        """Only a `detailed` reader gives each message's key and time.

        With `marks`, which it keeps up, it raises Diverged when a log has changed behind it. One that `skips_damage`
        gives a fault for each message of a damaged batch, where another raises LogDamaged.
        """
        self.cluster = cluster
        self.failing_since: float | None = None
        self.marks = marks
        self._detailed = detailed
        self._skips_damage = skips_damage
        self._fetch_bytes = fetch_mib * 2**20
        self._fetcher = Fetcher(cluster, wait_ms, self._fetch_bytes)
        self._unchecked = set[TopicPartition]()
        self._answered_at: float | None = None
        self._doubted_at = float("-inf")
        # The odd answer that a partition has given at one position, and how many times running.
        self._oddities: dict[TopicPartition, tuple[str, int, int]] = {}

    async def fetch(self, positions: Positions) -> list[Fetched]:
        """What each partition that answered has from its position on, which this moves past it."""
        partitions = random.sample(list(positions), len(positions))
        share = self._fetch_bytes // min(max(len(partitions), 1), 12)
        by_leader = await asyncio.gather(
            *(self._ask(leader, led, positions) for leader, led in self.cluster.by_leader(partitions).items())
        )
        answers = [answer for each in by_leader for answer in each]
        self._doubt_after_a_pause(partitions)
        is_all_empty = not any(answer.content for answer in answers)
        found: list[Fetched] = []
        room = _UNPACKED_BYTES
        for answer in answers:
            if fetched := await self._open(answer, positions[answer.partition], min(room, 6 * share), is_all_empty):
                found.append(fetched)
                room -= fetched.size
        if len(found) < len(partitions):
            await self._look_for_leaders(set(partitions) - {fetched.partition for fetched in found})
        else:
            self.failing_since = None
        self._answered_at = time.monotonic()
        positions.update((fetched.partition, fetched.next_offset) for fetched in found)
        if self.marks is not None:
            self.marks.update((fetched.partition, fetched.mark) for fetched in found if fetched.mark)
        return found

    def _doubt_after_a_pause(self, partitions: list[TopicPartition]) -> None:
        """A reader that was away may have missed each fault that a topic gives while it is made anew."""
        now = time.monotonic()
        if self._answered_at is None:
            self._unchecked.update(partitions)
        elif now > max(self._answered_at + _AWAY_S, self._doubted_at + _DOUBT_EVERY_S):
            self._unchecked.update(partitions)
            self._doubted_at = now

    async def _ask(self, leader: int | None, partitions: list[TopicPartition], positions: Positions) -> list[Answer]:
        return await self._fetcher.ask(leader, {partition: positions[partition] for partition in partitions})

    async def _open(self, answer: Answer, position: int, room: int, is_all_empty: bool) -> Fetched | None:
        """None if the partition must be asked again."""
        partition, fault = answer.partition, kafka.for_code(answer.code)
        if fault not in (kafka.NoError, kafka.OffsetOutOfRangeError, kafka.CorruptRecordException):
            if not isinstance(error := as_our_error(fault(partition.topic)), BrokerError):
                raise error
            return None
        if not await self._is_same_log(answer):
            return None
        if fault is kafka.OffsetOutOfRangeError:
            if await self._is_out_of_range(partition, position):
                raise OutOfRange(partition)
            return None
        fetched = Fetched(partition, position, max(answer.end, position), mark=(self.marks or {}).get(partition))
        try:
            if fault is kafka.CorruptRecordException:
                raise DamagedBatch
            open_batches(fetched, answer.content, answer.aborted, room, self._detailed)
        except DamagedBatch:
            return self._after_damage(fetched, answer)
        # Some brokers compact away a log's last commit markers, and then have nothing to give short of its end.
        if is_all_empty and not fetched.is_at_end and partition.topic in self.cluster.connection.compacted:
            if self._keeps_saying(partition, f"nothing before {answer.end}", position):
                fetched.next_offset = answer.end
        else:
            self._oddities.pop(partition, None)
        return fetched

    def _after_damage(self, fetched: Fetched, answer: Answer) -> Fetched | None:
        if not self._keeps_saying(fetched.partition, "damage", fetched.next_offset):
            return None
        # Where the broker itself can't read the log, there is no telling how much to skip.
        if answer.code or not self._skips_damage:
            raise LogDamaged(fetched.partition.topic, fetched.partition.partition, fetched.next_offset)
        skip_damaged(fetched, answer.content, self._detailed)
        return fetched

    def _keeps_saying(self, partition: TopicPartition, oddity: str, position: int) -> bool:
        last = self._oddities.get(partition, ("", 0, 0))
        times = last[2] + 1 if last[:2] == (oddity, position) else 1
        self._oddities[partition] = oddity, position, times
        return times >= _LOOKS

    async def _is_out_of_range(self, partition: TopicPartition, position: int) -> bool:
        """A leader that has only just taken over can say so wrongly, so it takes further looks."""
        for _ in range(_LOOKS - 1):
            await asyncio.sleep(_LOOK_AFTER_S)
            await self.cluster.refresh()
            if await self.cluster.restart_offset(partition, position) is None:
                return False
        return True

    async def _is_same_log(self, answer: Answer) -> bool:
        """False while that can't be told. It is looked into after a pause or a fault, and if a batch is out of line."""
        if (mark := (self.marks or {}).get(answer.partition)) is None:
            return True
        first = first_mark(answer.content)
        is_out_of_line = first and (first[0].epoch, first[0].base) != (mark.epoch, mark.end)
        if answer.code or answer.partition in self._unchecked or is_out_of_line:
            try:
                await require_same_log(self.cluster, answer.partition, mark)
            except BrokerError:
                return False
            self._unchecked.discard(answer.partition)
        return True

    async def read_to(self, positions: Positions, ends: Mapping[TopicPartition, int]) -> AsyncIterator[Fetched]:
        """Everything from `positions` to `ends`, and perhaps a little past them."""
        while behind := {partition: at for partition, at in positions.items() if at < ends[partition]}:
            for fetched in await self.fetch(behind):
                if fetched.next_offset > positions[fetched.partition]:
                    positions[fetched.partition] = fetched.next_offset
                    yield fetched

    async def read_topic(
        self, topic: str, since: Mapping[TopicPartition, int] = {}, *, settled: bool = False, share: slice = WHOLE
    ) -> AsyncIterator[Fetched]:
        """All that is committed to the topic now, or to a `share` of its partitions, or that from some offsets on.

        An open transaction hides all that follows it. With `settled`, those that are open now are waited for.
        """
        partitions = self.cluster.existing_partitions(topic)[share]
        starts = await self.cluster.start_offsets(partitions)
        positions = {partition: max(start, since.get(partition, 0)) for partition, start in starts.items()}
        ends = await self.cluster.end_offsets(partitions, committed=not settled)
        while True:
            try:
                async for fetched in self.read_to(positions, ends):
                    yield fetched
                return
            except OutOfRange as gap:
                positions |= await self.cluster.start_offsets([gap.partition])

    async def _look_for_leaders(self, silent: set[TopicPartition]) -> None:
        self._unchecked |= silent
        self.failing_since = self.failing_since or time.monotonic()
        if time.monotonic() - self.failing_since > _PATIENCE_S:
            raise BrokerError(f"no broker serves {', '.join(sorted({partition.topic for partition in silent}))}")
        await asyncio.sleep(0.1)
        await self.cluster.refresh()
