"""Sends a command's messages in large writes, dealing each topic's over its partitions."""

import contextlib
import random
from collections import defaultdict
from collections.abc import AsyncIterator, Iterator
from itertools import cycle

from aiokafka import TopicPartition

from ..kafka.cluster import Cluster
from ..kafka.writer import Record, Writer, writing

_HELD_BYTES = 4 * 2**20


class Outbox:
    """Messages on their way to Kafka. A topic of one partition gets its messages in order."""

    def __init__(self, cluster: Cluster, writer: Writer) -> None:
        self._cluster = cluster
        self._writer = writer
        self._turns: dict[str, Iterator[TopicPartition]] = {}
        self._held: dict[TopicPartition, list[Record]] = defaultdict(list)
        self._held_bytes = 0

    async def put(self, topic: str, message: bytes, key: bytes | None = None) -> None:
        if topic not in self._turns:
            # Shuffled, or every small file would go to the first partition.
            partitions = self._cluster.existing_partitions(topic)
            self._turns[topic] = cycle(random.sample(partitions, len(partitions)))
        self._held[next(self._turns[topic])].append((key, message))
        self._held_bytes += len(message)
        if self._held_bytes >= _HELD_BYTES:
            await self.flush()

    async def flush(self) -> None:
        """Returns once the broker has acknowledged all that was put."""
        held, self._held, self._held_bytes = self._held, defaultdict(list), 0
        await self._writer.write(held)


@contextlib.asynccontextmanager
async def sending(cluster: Cluster) -> AsyncIterator[Outbox]:
    async with writing(cluster.connection) as writer:
        outbox = Outbox(cluster, writer)
        yield outbox
        await outbox.flush()
