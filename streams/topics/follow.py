"""Follows topics for as long as it runs, through outages, with no consumer group."""

import asyncio
import time
from collections.abc import AsyncGenerator, AsyncIterator, Awaitable, Callable, Sequence
from contextlib import aclosing
from typing import NamedTuple

from aiokafka import TopicPartition

from ..errors import BrokerError, LogDamaged, SetupError
from ..kafka.cluster import Cluster, connected
from ..kafka.connection import Connection
from ..kafka.reader import OutOfRange, Positions, Reader
from ..kafka.record_batches import Fetched
from .latest import Message, messages_in

_RETRY_S = 0.5
_SURVEY_EVERY_S = 5
# While a topic is still to come.
_EAGER_SURVEY_EVERY_S = 1
_FETCH_WAIT_MS = 500


class Gap(NamedTuple):
    """A partition no longer has the offset that was next. Reading goes on at `start`, or None if it is gone."""

    partition: TopicPartition
    position: int
    start: int | None


class Fetch(NamedTuple):
    """What the partitions gave. Unless it `is_whole`, some didn't answer."""

    found: list[Fetched]
    is_whole: bool


Event = Fetch | Gap | BrokerError | SetupError


async def events(
    connection: Connection, needed: Sequence[str], optional: Sequence[str], positions: Positions, *, detailed: bool
) -> AsyncGenerator[Event, None]:
    """Each fetch, gap and fault, for ever. It moves `positions` on, and reads any other partition from its start."""
    while True:
        try:
            async with connected(connection) as cluster:
                reader = Reader(cluster, detailed=detailed, wait_ms=_FETCH_WAIT_MS)
                while True:
                    if gone := next((each for each in positions if each not in cluster.partitions(each.topic)), None):
                        yield Gap(gone, positions[gone], None)
                    await _take_up_new_partitions(cluster, needed, optional, positions)
                    for_s = _SURVEY_EVERY_S if all(map(cluster.partitions, optional)) else _EAGER_SURVEY_EVERY_S
                    async for event in _read_until_next_survey(reader, positions, for_s):
                        yield event
                    await cluster.refresh()
        except LogDamaged as damage:
            yield BrokerError(str(damage))
            await asyncio.sleep(_SURVEY_EVERY_S)
        except (BrokerError, SetupError) as fault:
            yield fault
            await asyncio.sleep(_RETRY_S)


async def _take_up_new_partitions(
    cluster: Cluster, needed: Sequence[str], optional: Sequence[str], positions: Positions
) -> None:
    partitions = [partition for topic in needed for partition in cluster.existing_partitions(topic)]
    partitions += [partition for topic in optional for partition in cluster.partitions(topic)]
    positions |= await cluster.start_offsets(each for each in partitions if each not in positions)


async def _read_until_next_survey(reader: Reader, positions: Positions, for_s: float) -> AsyncIterator[Fetch | Gap]:
    until = time.monotonic() + for_s
    while time.monotonic() < until:
        try:
            # A copy, so that a fetch that fails part-way can't move the positions past what was handed on.
            found = await reader.fetch(dict(positions))
        except OutOfRange as missing:
            partition, position = missing.partition, positions[missing.partition]
            if (start := await reader.cluster.restart_offset(partition, position)) is not None:
                positions[partition] = start
                yield Gap(partition, position, start)
            return
        positions.update((fetched.partition, fetched.next_offset) for fetched in found)
        yield Fetch(found, is_whole=not reader.failing_since)


async def follow(
    connection: Connection, topic: str, positions: Positions, tell: Callable[[str], None]
) -> AsyncGenerator[list[Message], None]:
    """One topic's messages from `positions` on, once each. It tells of gaps and outages, and goes on."""
    away = False
    async with aclosing(events(connection, [], [topic], positions, detailed=True)) as all_events:
        async for event in all_events:
            if isinstance(event, SetupError):
                raise event
            if isinstance(event, Gap):
                _tell_of_gap(event, tell)
                continue
            if away != isinstance(event, BrokerError):
                tell("Kafka is back." if away else f"Waiting for Kafka: {event}")
                away = not away
            if isinstance(event, Fetch):
                yield messages_in(event.found)


def _tell_of_gap(gap: Gap, tell: Callable[[str], None]) -> None:
    where = f"{gap.partition.topic} partition {gap.partition.partition}"
    if gap.start is not None and gap.position < gap.start:
        tell(f"Offsets {gap.position} to {gap.start - 1} of {where} were deleted before they were read.")
    elif gap.start is not None:
        tell(f"{where} was truncated or recreated; reading it from its start.")


class Follower:
    """Keeps a copy of whole topics up to date, and starts over after any gap.

    `state` is "waiting" (never yet read), "catching_up", "live" or "lost", and `problem` says why it can't read.
    """

    def __init__(
        self,
        connection: Connection,
        topics: Sequence[str],
        optional: Sequence[str],
        take: Callable[[Fetched], Awaitable[None]],
        forget: Callable[[], None],
        *,
        detailed: bool = False,
    ) -> None:
        """`optional` topics are read once they exist. `forget` is called when what was read no longer holds."""
        self.state = "waiting"
        self.problem = ""
        self.behind = 0
        self._take = take
        self._forget = forget
        self._positions: Positions = {}
        self._events = events(connection, topics, optional, self._positions, detailed=detailed)

    async def run(self) -> None:
        async with aclosing(self._events):
            async for event in self._events:
                if isinstance(event, Gap):
                    self.state = "waiting"
                    self._positions.clear()
                    self._forget()
                elif isinstance(event, Exception):
                    self.state, self.problem = "lost" if self._positions else "waiting", str(event)
                else:
                    await self._take_all(*event)

    async def _take_all(self, found: list[Fetched], is_whole: bool) -> None:
        behind = sum(max(fetched.end - fetched.next_offset, 0) for fetched in found)
        if not is_whole:
            self.state, self.problem = "lost", "Kafka isn't serving every partition."
        elif behind or self.state != "live":
            # Until it is all taken, a copy that was incomplete still is.
            self.state, self.problem = "catching_up", ""
            self.behind = behind + sum(len(fetched.values) for fetched in found)
        for fetched in found:
            await self._take(fetched)
        if is_whole:
            self.state, self.behind = "catching_up" if behind else "live", behind
