"""Looks on at a topic without joining a group: its latest committed messages, and those that follow."""

import asyncio
from collections.abc import AsyncGenerator, Callable, Iterable
from typing import NamedTuple

from aiokafka import TopicPartition

from ..errors import BrokerError
from ..kafka.cluster import Cluster, connected
from ..kafka.connection import Connection
from ..kafka.reader import OutOfRange, Positions, Reader
from ..kafka.record_batches import Fetched

_RETRY_AFTER_S = 0.5


class Message(NamedTuple):
    """`value` is None if it was too large to unpack."""

    sent_ms: int
    partition: int
    offset: int
    value: bytes | None


def messages_in(found: Iterable[Fetched]) -> list[Message]:
    """Of a detailed reader's fetches, in each partition's order. Tombstones are left out."""
    return [
        Message(sent_ms, fetched.partition.partition, offset, value if isinstance(value, bytes) else None)
        for fetched in found
        for sent_ms, offset, value in zip(fetched.timestamps_ms, fetched.offsets, fetched.values, strict=True)
        if value is not None
    ]


async def latest(cluster: Cluster, ends: Positions, count: int) -> list[Message]:
    """The last `count` messages before `ends`, oldest first."""
    if not count:
        return []
    stacks = [await _last_of(cluster, partition, end, count) for partition, end in ends.items()]
    # Taken from the top of each partition, so that clocks that disagree can't reorder a split's revisions.
    newest_first: list[Message] = []
    while len(newest_first) < count and any(stacks):
        newest_first.append(max(filter(None, stacks), key=lambda stack: stack[-1].sent_ms).pop())
    return newest_first[::-1]


async def _last_of(cluster: Cluster, partition: TopicPartition, end: int, count: int) -> list[Message]:
    """Markers, aborted records and compaction leave offsets empty, so it reaches further back until it has enough."""
    start = (await cluster.start_offsets([partition]))[partition]
    found: list[Message] = []
    reach = 2 * count
    while len(found) < count and end > start:
        first, earlier = max(start, end - reach), list[Message]()
        try:
            async for fetched in Reader(cluster, detailed=True).read_to({partition: first}, {partition: end}):
                earlier = (earlier + [each for each in messages_in([fetched]) if each.offset < end])[-count:]
        except OutOfRange:
            break
        found, end, reach = earlier + found, first, reach * 4
    return found[-count:]


async def follow(
    connection: Connection, topic: str, positions: Positions, tell: Callable[[str], None]
) -> AsyncGenerator[list[Message], None]:
    """Every message from `positions` on, once each, for ever. It waits out an outage, and tells of it."""
    away = False
    while True:
        try:
            async with connected(connection) as cluster:
                reader = Reader(cluster, detailed=True, wait_ms=500)
                while True:
                    positions |= {added: 0 for added in cluster.partitions(topic) if added not in positions}
                    try:
                        found = await reader.fetch(positions)
                    except OutOfRange as gap:
                        await _pass_gap(cluster, gap, positions, tell)
                        continue
                    if away and found:
                        tell("Kafka is back.")
                        away = False
                    yield messages_in(found)
        except BrokerError as error:
            if not away:
                tell(f"Waiting for Kafka: {error}")
            away = True
            await asyncio.sleep(_RETRY_AFTER_S)


async def _pass_gap(cluster: Cluster, gap: OutOfRange, positions: Positions, tell: Callable[[str], None]) -> None:
    position = positions[gap.partition]
    if (start := await cluster.restart_offset(gap.partition, position)) is None:
        return
    if position < start:
        tell(f"Offsets {position} to {start - 1} of {gap} were deleted before they were read.")
    else:
        tell(f"{gap} was truncated or recreated; reading it from its start.")
    positions[gap.partition] = start
