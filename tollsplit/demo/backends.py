"""Where the story plays: on Kafka with a real worker, or in this process."""

import contextlib
import io
import os
import subprocess
import sys
from collections.abc import AsyncIterator, Iterator, Mapping, Sequence
from itertools import cycle
from pathlib import Path
from typing import Protocol

import msgspec
from aiokafka import TopicPartition

from models.invoices.book import InvoiceBook
from models.invoices.drafting import Issue, draft
from models.invoices.numbering import Numbering
from models.records.billing import BillingMessage, decode_billing
from models.records.messages import Records
from models.tariff.config import Config
from streams.clock import now_ms, now_text
from streams.errors import FatalError
from streams.kafka.cluster import Cluster, connected
from streams.kafka.connection import Connection
from streams.kafka.reader import Reader
from streams.kafka.writer import Writer, writing
from streams.topics.names import Topics
from streams.topics.provision import Sizing, create_public_topics

from ..batch.rater import Rater
from ..clerk.acts import Clerk
from ..console.asking import Asking
from ..desk.splits import Shelf, Split
from ..invoices.issuing import issue_documents
from ..invoices.shelf import read_documents
from .switch import MadeUpSwitch
from .traffic import Record, is_made_up


class Venue(Protocol):
    async def send_cdrs(self, records: Sequence[Record]) -> None: ...

    async def send_factors(self, records: Sequence[Record]) -> None: ...

    async def billing(self) -> list[BillingMessage]:
        """The billing messages since the last call."""

    async def issue(self, issue: Issue, config: Config) -> list[bytes]:
        """Issues a period's documents, and gives all that there are so far."""


class InProcess:
    def __init__(self, rater: Rater) -> None:
        self._rater = rater
        self._shelf = Shelf()
        self._documents: list[bytes] = []

    async def send_cdrs(self, records: Sequence[Record]) -> None:
        self._rater.add_cdrs(_as_records(records))

    async def send_factors(self, records: Sequence[Record]) -> None:
        self._rater.add_factors(_as_records(records))

    async def billing(self) -> list[BillingMessage]:
        messages = [revision.message for revision in self._rater.revisions()]
        for message in messages:
            self._shelf.add(Split.decode(message))
        return list(map(decode_billing, messages))

    async def issue(self, issue: Issue, config: Config) -> list[bytes]:
        book = InvoiceBook(self._shelf.last)
        for message in self._documents:
            book.add(message)
        drafts = draft(issue, self._shelf.last.values(), self._shelf.final, book, config)
        self._documents += [message for _, message in Numbering(book, drafts.documents, now_text()).records()]
        return self._documents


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

    async def issue(self, issue: Issue, config: Config) -> list[bytes]:
        messages: list[bytes] = []
        # The story tells of the documents in its own words.
        with contextlib.redirect_stdout(io.StringIO()):
            await issue_documents(
                Clerk(self._cluster, self._topics, config, ""), issue, config, Asking(issue.by, yes=True)
            )
        await read_documents(self._cluster, self._topics, lambda _, message: messages.append(message))
        return messages

    async def _send(self, partition: TopicPartition, records: Sequence[Record]) -> None:
        await self._writer.write({partition: [(None, msgspec.json.encode(record)) for record in records]})


@contextlib.asynccontextmanager
async def on_kafka(connection: Connection, topics: Topics) -> AsyncIterator[OnKafka]:
    async with connected(connection) as cluster:
        await create_public_topics(cluster, topics, Sizing())
        async with writing(connection) as writer:
            yield OnKafka(cluster, writer, topics)
