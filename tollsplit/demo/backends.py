"""Where the story plays: on Kafka with a real worker, or in this process."""

import contextlib
import os
import subprocess
import sys
from collections.abc import AsyncIterator, Iterator, Mapping, Sequence
from itertools import cycle
from pathlib import Path
from typing import Protocol

import msgspec
from aiokafka import TopicPartition

from models.records.billing import BillingMessage, decode_billing
from models.records.messages import Records
from models.tariff.config import Config
from streams.clock import now_ms
from streams.errors import FatalError
from streams.kafka.cluster import Cluster, connected
from streams.kafka.connection import Connection
from streams.kafka.reader import Reader
from streams.kafka.writer import Writer, writing
from streams.topics.names import Topics
from streams.topics.provision import Sizing, create_public_topics

from ..batch.rater import Rater
from .switch import MadeUpSwitch
from .traffic import Record, is_made_up


class Venue(Protocol):
    async def send_cdrs(self, records: Sequence[Record]) -> None: ...

    async def send_factors(self, records: Sequence[Record]) -> None: ...

    async def billing(self) -> list[BillingMessage]:
        """The billing messages since the last call."""


class InProcess:
    def __init__(self, rater: Rater) -> None:
        self._rater = rater

    async def send_cdrs(self, records: Sequence[Record]) -> None:
        self._rater.add_cdrs(_as_records(records))

    async def send_factors(self, records: Sequence[Record]) -> None:
        self._rater.add_factors(_as_records(records))

    async def billing(self) -> list[BillingMessage]:
        return [decode_billing(revision.message) for revision in self._rater.revisions()]


def _as_records(records: Sequence[Record]) -> Records:
    return Records.from_file("demo", range(len(records)), [msgspec.json.encode(record) for record in records])


@contextlib.contextmanager
def in_process(config: Config) -> Iterator[InProcess]:
    with Rater(config, now_ms(), lambda _: None, lambda _: None) as rater:
        yield InProcess(rater)


class Child:
    """Another tollsplit command, run for as long as the demo."""

    def __init__(self, arguments: Sequence[object], environment: Mapping[str, str], log_file: Path) -> None:
        self._name = arguments[0]
        self._log_file = log_file
        own = {name: value for name, value in os.environ.items() if not name.startswith("TOLLSPLIT_")}
        with log_file.open("w") as log:
            self._process = subprocess.Popen(
                [sys.executable, "-m", "tollsplit", *map(str, arguments)],
                env=own | dict(environment),
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )

    def require_alive(self) -> None:
        if self._process.poll() is not None:
            last_line = ["", *self._log_file.read_text().splitlines()][-1]
            raise FatalError(f"tollsplit {self._name} exited with status {self._process.returncode}: {last_line}")

    def close(self) -> None:
        self._process.terminate()
        try:
            self._process.wait(10)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()


class OnKafka:
    def __init__(self, cluster: Cluster, writer: Writer, topics: Topics) -> None:
        self.children: list[Child] = []
        # With one, calls go to its files and not straight to Kafka.
        self.switch: MadeUpSwitch | None = None
        self._cluster = cluster
        self._writer = writer
        self._topics = topics
        self._partitions = cycle(cluster.partitions(topics.cdrs))
        self._reader = Reader(cluster, wait_ms=10)
        self._positions = dict.fromkeys(cluster.partitions(topics.billing), 0)

    async def is_unused(self) -> bool:
        partitions = [each for name in self._topics.public for each in self._cluster.partitions(name)]
        return not any((await self._cluster.end_offsets(partitions, committed=False)).values())

    async def holds_only_the_demo(self) -> bool:
        """Whether the prefix is unused, or has calls of which all are the demo's."""
        has_calls = False
        async for fetched in Reader(self._cluster).read_topic(self._topics.cdrs):
            if not all(map(is_made_up, fetched.values)):
                return False
            has_calls |= bool(fetched.values)
        return has_calls or await self.is_unused()

    async def send_cdrs(self, records: Sequence[Record]) -> None:
        if self.switch:
            self.switch.write(records)
        else:
            await self._send(next(self._partitions), records)

    async def send_factors(self, records: Sequence[Record]) -> None:
        await self._send(TopicPartition(self._topics.factors, 0), records)

    async def billing(self) -> list[BillingMessage]:
        for child in self.children:
            child.require_alive()
        found = await self._reader.fetch(self._positions)
        return [decode_billing(value) for fetched in found for value in fetched.values if isinstance(value, bytes)]

    async def _send(self, partition: TopicPartition, records: Sequence[Record]) -> None:
        await self._writer.write({partition: [(None, msgspec.json.encode(record)) for record in records]})


@contextlib.asynccontextmanager
async def on_kafka(connection: Connection, topics: Topics) -> AsyncIterator[OnKafka]:
    async with connected(connection) as cluster:
        await create_public_topics(cluster, topics, Sizing())
        async with writing(connection) as writer:
            yield OnKafka(cluster, writer, topics)
