"""A worker's hold on its partitions: the stages and their clients, from an assignment to a revocation or a fault.

Nothing in memory outlives a tenure. The next one starts from what Kafka has committed.
"""

import asyncio
import logging
import time
from collections.abc import AsyncIterator, Coroutine
from contextlib import AsyncExitStack
from typing import Any

from aiokafka import TopicPartition
from aiokafka.structs import OffsetAndMetadata
from faust.types import ChannelT

from models.ledger.ledger import Ledger
from models.rating.priced_lines import PricedLines

from ..kafka.cluster import Cluster, connected
from ..kafka.epochs import marks_in
from ..kafka.reader import Reader
from ..kafka.record_batches import Fetched
from ..kafka.tasks import all_or_none, cancel, uninterrupted
from ..kafka.writer import Writer, writing
from ..topics.provision import publish_config
from ..topics.upkeep import keep_trimming
from .context import Context
from .factor_stage import FactorStage
from .ledger_stage import LedgerStage
from .meter_stage import CdrStage
from .recovery import recover_sound, require_agreement
from .source import CommitOffsets, Source
from .turn import Channels, Turn

log = logging.getLogger(__name__)

_LOOK_EVERY_S = 1.0
_SILENT_AFTER_S = 5.0


class Tenure:
    """The fetching for one assignment. It sends each fetch to an agent as a Turn."""

    cdrs: CdrStage
    factors: FactorStage
    ledger: LedgerStage

    def __init__(
        self, context: Context, channels: Channels, assigned: set[TopicPartition], commit: CommitOffsets
    ) -> None:
        self._context = context
        self._channels = channels
        self._assigned = assigned
        self._commit_offsets = commit
        self._feeders: set[asyncio.Task[Any]] = set()
        self._turns: list[Turn[Any]] = []
        self._fault: BaseException | None = None
        self._ending = asyncio.Event()
        self._heard_at: float | None = None

    @property
    def is_open(self) -> bool:
        return self._heard_at is not None

    def not_ready(self) -> str:
        if self._heard_at is None:
            return "recovering"
        readers = (self.cdrs.source.reader, self.factors.source.reader, self.ledger.reader)
        silent_since = min([self._heard_at, *filter(None, (reader.failing_since for reader in readers))])
        if self._context.connection.quota.quiet_for_s(silent_since) > _SILENT_AFTER_S:
            return "Kafka doesn't answer"
        return "Kafka doesn't take writes" if self._context.writes.stalled else ""

    def finish(self) -> None:
        """Has `run` commit what it holds, and return."""
        # A second call must not drop the turn that makes the last commit.
        if not self._ending.is_set():
            self._end()

    async def run(self) -> None:
        """Feeds the agents until `finish`, or the first fault, which it raises."""
        async with AsyncExitStack() as clients:
            try:
                await self._open(clients)
                await self._ending.wait()
                if self._fault is None:
                    await self._wind_down()
                if self._fault:
                    raise self._fault
            finally:
                self._end()
                await cancel(self._feeders)
                await asyncio.gather(*(turn.interrupt() for turn in self._turns))

    async def _wind_down(self) -> None:
        self.factors.stopping.set()
        await cancel(self._feeders)
        waits = {asyncio.create_task(turn.over.wait()) for turn in self._turns}
        self._feeders |= waits
        # One at a time, so that a fault in one turn isn't kept waiting by another that hangs.
        while waits and self._fault is None:
            _, waits = await asyncio.wait(waits, return_when=asyncio.FIRST_COMPLETED)
        if self._fault is None:
            await self.cdrs.commit_offsets([])
            last = await self._send(Turn(self.ledger, [], self._end, is_last=True), self._channels.journal)
            await last.over.wait()

    def _end(self, fault: BaseException | None = None) -> None:
        """Ends the tenure. No turn may begin afterwards: it could commit offsets past a fetch that failed."""
        self._fault = self._fault or fault
        self._ending.set()
        for turn in self._turns:
            turn.drop_unless_begun()

    def _spawn(self, work: Coroutine[Any, Any, None]) -> None:
        def ended(task: asyncio.Task[None]) -> None:
            if not task.cancelled() and task.exception():
                self._end(task.exception())

        task = asyncio.create_task(uninterrupted(work))
        task.add_done_callback(ended)
        self._feeders.add(task)

    def _owned(self, topic: str) -> list[TopicPartition]:
        return sorted(partition for partition in self._assigned if partition.topic == topic)

    async def _open(self, clients: AsyncExitStack) -> None:
        context, topics = self._context, self._context.topics
        cluster, *own = await all_or_none(clients.enter_async_context(connected(context.connection)) for _ in range(4))
        context.metrics.forget_partitions()
        await context.upkeep.check(cluster, context.manifest)
        # One worker speaks for all, and again at each assignment, so what it says is never of a worker that has gone.
        if TopicPartition(topics.journal, 0) in self._assigned:
            await publish_config(cluster, topics, context.config)
        ledgers, writers, told = await self._open_ledgers(clients, cluster)
        writer = await clients.enter_async_context(writing(context.connection, watch=context.writes))

        inputs = self._owned(topics.cdrs) + self._owned(topics.factors)
        committed = await cluster.group_commits(topics.prefix, inputs)

        def source(stage: str, topic: str, client: Cluster, **options: Any) -> Source:
            known = {partition: commit for partition, commit in committed.items() if partition.topic == topic}
            # From 0 and not from the topic's start, so that what retention took before the first read is reported.
            positions = dict.fromkeys(self._owned(topic), 0) | {each: known[each].offset for each in known}
            reader = Reader(client, marks=marks_in(known), skips_damage=True, **options)
            return Source(stage, context, reader, positions, self._commit_offsets)

        # Small, since several copies of a fetch are in memory at once.
        cdrs = source("meter", topics.cdrs, own[0], fetch_mib=5)
        factors = source("factors", topics.factors, own[1], detailed=True, wait_ms=500)
        self.cdrs = CdrStage(context, cdrs, writer)
        self.factors = FactorStage(context, factors, writer, cluster)
        journal = Reader(own[2], marks=marks_in(told))
        self.ledger = LedgerStage(context, journal, ledgers, writers, lambda: cdrs.caught_up, self._commit_offsets)
        self.ledger.tell_again(told)
        self._spawn(self._feed(self.cdrs, cdrs.fetches(), self._channels.cdrs))
        self._spawn(self._feed(self.factors, factors.fetches(), self._channels.factors))
        # A journal fetch made during a commit would be stale, and the next commit would leave calls out.
        self._spawn(self._feed(self.ledger, self.ledger.fetches(), self._channels.journal, reads_ahead=False))
        self._spawn(self._watch(cluster))
        self._spawn(keep_trimming(cluster, self.ledger.lag.committed))
        self._spawn(context.upkeep.keep_mending(cluster))
        self._heard_at = time.monotonic()

    async def _open_ledgers(
        self, clients: AsyncExitStack, cluster: Cluster
    ) -> tuple[dict[int, Ledger], dict[int, Writer], dict[TopicPartition, OffsetAndMetadata]]:
        context, topics = self._context, self._context.topics
        numbers = [partition.partition for partition in self._owned(topics.journal)]
        began = time.monotonic()
        # Fence first: until then the last owner could still add to the changelogs.
        writers = await all_or_none(
            clients.enter_async_context(
                writing(context.connection, topics.transactional_id(number), watch=context.writes)
            )
            for number in numbers
        )
        await context.on_ledger_thread(context.folder.keep_open, set(numbers))
        sound, restored = await recover_sound(context, cluster, numbers)
        journals = [TopicPartition(topics.journal, number) for number in sound]
        committed = await cluster.group_commits(topics.prefix, journals)

        lately = PricedLines()

        def ledger_of(journal: TopicPartition) -> Ledger:
            require_agreement(context, journal.partition, committed.get(journal))
            return Ledger(context.config, context.tables.of_partition(journal.partition), tolerant=True, lately=lately)

        ledgers = {journal.partition: await context.on_ledger_thread(ledger_of, journal) for journal in journals}
        took_s = time.monotonic() - began
        context.metrics.recovery_duration.set(took_s)
        log.info("Ready with journal partitions %s; restored %d changelog offsets in %.1f s.", sound, restored, took_s)
        return ledgers, dict(zip(numbers, writers, strict=True)), committed

    async def _feed(
        self, stage: object, fetches: AsyncIterator[list[Fetched]], channel: ChannelT[Any], *, reads_ahead: bool = True
    ) -> None:
        async for found in fetches:
            if self._ending.is_set():
                return
            turn = await self._send(Turn(stage, found, self._end), channel)
            if not reads_ahead:
                await turn.over.wait()

    async def _send(self, turn: Turn[Any], channel: ChannelT[Any]) -> Turn[Any]:
        self._turns = [each for each in self._turns if not each.over.is_set()] + [turn]
        await channel.send(value=turn)
        return turn

    async def _watch(self, cluster: Cluster) -> None:
        """Measures lag apart from the stages, so that it grows when they stall."""
        lags = (self.cdrs.source.lag, self.factors.source.lag, self.ledger.lag)
        # A worker with no partitions still needs something to ask about.
        partitions = self._assigned or {TopicPartition(self._context.topics.manifest, 0)}
        while True:
            ends = await cluster.end_offsets(partitions, committed=True)
            self._heard_at = time.monotonic()
            for lag in lags:
                lag.measure(ends)
            await asyncio.sleep(_LOOK_EVERY_S)
