"""Reads the invoices topic, and appends to it so that no two clerks take one number.

All who issue share one transactional id. Starting a writer fences the one before and settles its transaction, so what
is then read is all that there will be until this writer commits, or is fenced in turn.
"""

import asyncio
import random
import time
from collections.abc import Callable, Sequence
from contextlib import suppress

from aiokafka import TopicPartition

from ..errors import BrokerError
from ..kafka.cluster import Cluster
from ..kafka.faults import raising_ours
from ..kafka.reader import OutOfRange, Positions, Reader
from ..kafka.writer import Record, writing
from .names import Topics
from .provision import Sizing, create_lasting_topic

_PATIENCE_S = 90
_LONGEST_PAUSE_S = 3


async def message_at(cluster: Cluster, partition: TopicPartition, offset: int) -> bytes:
    """Empty if it is no longer there."""
    with suppress(OutOfRange):
        async for fetched in Reader(cluster, fetch_mib=1).read_to({partition: offset}, {partition: offset + 1}):
            for at, value in zip(fetched.offsets, fetched.values, strict=True):
                if at == offset and isinstance(value, bytes):
                    return value
    return b""


class InvoiceLog:
    """Each reading goes on from the last."""

    def __init__(self, cluster: Cluster, topics: Topics) -> None:
        self._cluster = cluster
        self._topics = topics
        self._positions: Positions = {}

    async def read(self, take: Callable[[bytes], object], *, settled: bool = False) -> None:
        """A topic that is hidden from this user is an error, since it would pass for one with no documents."""
        topic = self._topics.invoices
        if not self._cluster.partitions(topic):
            await self._cluster.require_not_hidden([topic])
            await self._cluster.refresh()
        if self._cluster.partitions(topic):
            async for fetched in Reader(self._cluster, wait_ms=10).read_topic(topic, self._positions, settled=settled):
                for value in fetched.values:
                    take(value if isinstance(value, bytes) else b"")
                self._positions[fetched.partition] = fetched.next_offset

    async def append(self, take: Callable[[bytes], object], records: Callable[[], Sequence[Record]]) -> None:
        """Writes `records`, as they are once all that came before was taken, until there are none.

        What was written is taken too. So a commit whose answer was lost is found, and not made again.
        """
        await create_lasting_topic(self._cluster, self._topics, self._topics.invoices, Sizing())
        deadline, pause_s = time.monotonic() + _PATIENCE_S, 0.1
        while True:
            try:
                with raising_ours():
                    return await self._append_once(take, records)
            except BrokerError as fault:
                if time.monotonic() > deadline:
                    raise BrokerError(
                        f"The documents may not have been issued ({fault}); run it again, which bills nothing twice."
                    ) from None
            # At random, so that two clerks stop fencing each other.
            await asyncio.sleep(random.uniform(0, pause_s := min(2 * pause_s, _LONGEST_PAUSE_S)))

    async def _append_once(self, take: Callable[[bytes], object], records: Callable[[], Sequence[Record]]) -> None:
        async with writing(self._cluster.connection, self._topics.invoices) as writer:
            await self.read(take, settled=True)
            if outgoing := records():
                await writer.begin()
                await writer.write({TopicPartition(self._topics.invoices, 0): outgoing})
                await writer.commit()
        await self.read(take, settled=True)
