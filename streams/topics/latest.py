"""A topic's latest committed messages."""

from collections.abc import Iterable
from typing import NamedTuple

from aiokafka import TopicPartition

from ..errors import LogDamaged
from ..kafka.cluster import Cluster
from ..kafka.reader import OutOfRange, Positions, Reader
from ..kafka.record_batches import Fetched


class Message(NamedTuple):
    """One Kafka message. `value` is None if it was too large to unpack."""

    sent_ms: int
    partition: int
    offset: int
    value: bytes | None


def messages_in(found: Iterable[Fetched]) -> list[Message]:
    """The messages of a detailed reader's fetches, in each partition's order. Tombstones are left out."""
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
    """The last messages of one partition.

    Markers, aborted records and compaction leave offsets empty, so it reaches further back until it has enough.
    """
    start = (await cluster.start_offsets([partition]))[partition]
    found: list[Message] = []
    reach = 2 * count
    while len(found) < count and end > start:
        first, earlier = max(start, end - reach), list[Message]()
        try:
            async for fetched in Reader(cluster, detailed=True).read_to({partition: first}, {partition: end}):
                earlier = (earlier + [each for each in messages_in([fetched]) if each.offset < end])[-count:]
        except (OutOfRange, LogDamaged):
            break
        found, end, reach = earlier + found, first, reach * 4
    return found[-count:]


async def first_time(cluster: Cluster, partition: TopicPartition, position: int, ends: Positions) -> int | None:
    """The timestamp of the first message from `position` on, if there is one."""
    try:
        async for fetched in Reader(cluster).read_to({partition: position}, ends):
            if fetched.values and fetched.sent_ms > 0:
                return fetched.sent_ms
            if fetched.values:
                break
    except (OutOfRange, LogDamaged):
        # It has been deleted since we asked, or can't be read.
        pass
    return None
