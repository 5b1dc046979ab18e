"""Follows topics from their start for as long as it runs, through outages, with no consumer group."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Sequence

from ..errors import BrokerError, SetupError
from ..kafka.cluster import Cluster, connected
from ..kafka.connection import Connection
from ..kafka.reader import OutOfRange, Positions, Reader
from ..kafka.record_batches import Fetched

_RETRY_S = 1
_SURVEY_EVERY_S = 5
_FETCH_WAIT_MS = 500


class Follower:
    """`state` is "waiting" (never yet read), "catching_up", "live" or "lost", and `problem` says why it can't read."""

    def __init__(
        self,
        connection: Connection,
        topics: Sequence[str],
        optional: Sequence[str],
        take: Callable[[Fetched], Awaitable[None]],
        forget: Callable[[], None],
    ) -> None:
        """`optional` topics are read once they exist. `forget` is called when what was read no longer holds."""
        self.state = "waiting"
        self.problem = ""
        self.behind = 0
        self._connection = connection
        self._topics = topics
        self._optional = optional
        self._take = take
        self._forget = forget
        self._positions: Positions = {}

    async def run(self) -> None:
        while True:
            try:
                async with connected(self._connection) as cluster:
                    await self._follow(cluster)
            except OutOfRange:
                self._start_over()
                continue
            except (BrokerError, SetupError) as error:
                self.state = "lost" if self._positions else "waiting"
                self.problem = str(error)
            await asyncio.sleep(_RETRY_S)

    def _start_over(self) -> None:
        if self._positions:
            self.state = "waiting"
            self._positions.clear()
            self._forget()

    async def _follow(self, cluster: Cluster) -> None:
        reader = Reader(cluster, wait_ms=_FETCH_WAIT_MS)
        ends, surveyed = await self._survey(cluster), time.monotonic()
        while reader.failing_since is None:
            self.behind = sum(max(ends[partition] - at, 0) for partition, at in self._positions.items())
            self.state, self.problem = "catching_up" if self.behind else "live", ""
            # A fetch that fails part-way must not move the positions past what was taken.
            for fetched in await reader.fetch(dict(self._positions)):
                await self._take(fetched)
                self._positions[fetched.partition], ends[fetched.partition] = fetched.next_offset, fetched.end
            if time.monotonic() > surveyed + _SURVEY_EVERY_S:
                await cluster.refresh()
                ends, surveyed = await self._survey(cluster, ends), time.monotonic()
        raise BrokerError(f"Kafka at {self._connection.broker} isn't serving every partition.")

    async def _survey(self, cluster: Cluster, ends: Positions | None = None) -> Positions:
        """Takes up new partitions, and gives every partition's end."""
        try:
            partitions = [partition for topic in self._topics for partition in cluster.existing_partitions(topic)]
        except SetupError:
            self._start_over()
            raise
        partitions += [partition for topic in self._optional for partition in cluster.partitions(topic)]
        if self._positions.keys() - partitions:
            self._start_over()
        self._positions |= await cluster.start_offsets(each for each in partitions if each not in self._positions)
        ends = ends or {}
        return ends | await cluster.end_offsets((each for each in partitions if each not in ends), committed=True)
