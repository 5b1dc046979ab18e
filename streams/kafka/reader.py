"""Reads committed records a fetch at a time. The caller keeps the positions, so nothing is skipped behind its back."""

import asyncio
import random
import time
from collections.abc import AsyncIterator, Mapping

from aiokafka import TopicPartition
from aiokafka import errors as kafka

from ..errors import BrokerError
from .cluster import Cluster, by_topic
from .faults import as_our_error
from .internals import FetchRequest
from .record_batches import Fetched, open_batches

Positions = dict[TopicPartition, int]

_READ_COMMITTED = 1
_UNPACKED_BYTES = 24 * 2**20
_PATIENCE_S = 20


class OutOfRange(Exception):
    """A position is before its partition's first record, or past its end."""

    def __init__(self, partition: TopicPartition) -> None:
        super().__init__(f"{partition.topic} partition {partition.partition}")
        self.partition = partition


class Reader:
    """A reader of committed records.

    A fetch holds its connection while it waits, so a reader that follows a topic needs a Cluster of its own.
    """

    def __init__(self, cluster: Cluster, *, detailed: bool = False, wait_ms: int = 100, fetch_mib: int = 12) -> None:
        """Only a `detailed` reader gives each message's key and time."""
        self.cluster = cluster
        self.failing_since: float | None = None
        self._detailed = detailed
        self._wait_ms = wait_ms
        self._fetch_bytes = fetch_mib * 2**20

    async def fetch(self, positions: Positions) -> list[Fetched]:
        """What each partition that answered has from its position on, which this moves past it."""
        partitions = random.sample(list(positions), len(positions))
        share = self._fetch_bytes // min(max(len(partitions), 1), 12)
        answers = await asyncio.gather(
            *(self._ask(leader, led, positions, share) for leader, led in self.cluster.by_leader(partitions).items())
        )
        found: list[Fetched] = []
        room = _UNPACKED_BYTES
        for partition, code, end, aborted, content in (each for answer in answers for each in answer):
            if not code:
                found.append(Fetched(partition, positions[partition], end))
                open_batches(found[-1], content, aborted or [], min(room, 6 * share), self._detailed)
                room -= found[-1].size
            elif kafka.for_code(code) is kafka.OffsetOutOfRangeError:
                raise OutOfRange(partition)
            elif not isinstance(error := as_our_error(kafka.for_code(code)(partition.topic)), BrokerError):
                raise error
        if len(found) < len(partitions):
            await self._look_for_leaders(set(partitions) - {fetched.partition for fetched in found})
        else:
            self.failing_since = None
        positions.update((fetched.partition, fetched.next_offset) for fetched in found)
        return found

    async def read_to(self, positions: Positions, ends: Mapping[TopicPartition, int]) -> AsyncIterator[Fetched]:
        """Everything from `positions` to `ends`, and perhaps a little past them."""
        while behind := {partition: at for partition, at in positions.items() if at < ends[partition]}:
            for fetched in await self.fetch(behind):
                if fetched.next_offset > positions[fetched.partition]:
                    positions[fetched.partition] = fetched.next_offset
                    yield fetched

    async def read_topic(self, topic: str, since: Mapping[TopicPartition, int] = {}) -> AsyncIterator[Fetched]:
        """All that is committed to the topic now, or all of that from some offsets on."""
        partitions = self.cluster.existing_partitions(topic)
        starts = await self.cluster.start_offsets(partitions)
        positions = {partition: max(start, since.get(partition, 0)) for partition, start in starts.items()}
        ends = await self.cluster.end_offsets(partitions, committed=True)
        while True:
            try:
                async for fetched in self.read_to(positions, ends):
                    yield fetched
                return
            except OutOfRange as gap:
                positions |= await self.cluster.start_offsets([gap.partition])

    async def _ask(
        self, leader: int | None, partitions: list[TopicPartition], positions: Positions, share: int
    ) -> list[tuple[TopicPartition, int, int, list[tuple[int, int]] | None, bytes]]:
        if leader is None:
            return []
        wanted = by_topic((each, (each.partition, positions[each], share)) for each in partitions)
        try:
            response = await self.cluster.send(
                leader, FetchRequest(self._wait_ms, 1, self._fetch_bytes, _READ_COMMITTED, wanted)
            )
        except BrokerError:
            return []
        return [
            (TopicPartition(topic, number), code, stable_end, aborted, content or b"")
            for topic, answers in response.topics
            for number, code, _, stable_end, _, aborted, *_, content in answers
        ]

    async def _look_for_leaders(self, silent: set[TopicPartition]) -> None:
        self.failing_since = self.failing_since or time.monotonic()
        if time.monotonic() - self.failing_since > _PATIENCE_S:
            raise BrokerError(f"no broker serves {', '.join(sorted({partition.topic for partition in silent}))}")
        await asyncio.sleep(0.1)
        await self.cluster.refresh()
