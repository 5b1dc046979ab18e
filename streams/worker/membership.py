"""The worker's place in its consumer group: a tenure for each assignment, begun anew after any passing fault."""

import asyncio
import logging
import time
from collections import Counter, deque
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path

from aiokafka import AIOKafkaConsumer, ConsumerRebalanceListener, TopicPartition

from ..errors import BrokerError, FatalError, StoreDamaged, WriteRefused
from ..kafka.faults import as_our_error
from ..kafka.patience import make_patient
from ..kafka.tasks import cancel, uninterrupted
from .context import Context
from .metrics import STAGES
from .tenure import Tenure
from .turn import Channels

log = logging.getLogger(__name__)

_HEARTBEAT_MS = 1_000
# Over a heartbeat, so that a worker that has lost its partitions hears of it before it fences their new owner.
_RETRY_AFTER_S = 2.0
_GRACE_S = 5.0
_REBUILDS = 3
_REFUSALS, _REFUSALS_WITHIN_S = 4, 120


class _Setbacks:
    """The faults of one assignment that are worth another try, until they keep coming."""

    def __init__(self) -> None:
        self._rebuilds = Counter[int]()
        self._refused_at = deque[float](maxlen=_REFUSALS)

    def note_damage(self, damage: StoreDamaged, folder: Path) -> None:
        self._rebuilds[damage.partition] += 1
        if self._rebuilds[damage.partition] > _REBUILDS:
            raise FatalError(f"The stores in {folder} keep failing: {damage}") from None

    def note_refusal(self, refusal: WriteRefused) -> None:
        self._refused_at.append(time.monotonic())
        if len(self._refused_at) == _REFUSALS and self._refused_at[-1] - self._refused_at[0] < _REFUSALS_WITHIN_S:
            raise FatalError(f"{refusal}, each time; the broker's log says why.") from None


class Membership(ConsumerRebalanceListener):  # type: ignore[misc]
    """A member of the group. Its consumer reads nothing: it takes assignments, and commits the stages' offsets."""

    def __init__(
        self, context: Context, channels: Channels, assignor: object, name: str, session_timeout_s: int
    ) -> None:
        self._context = context
        self._channels = channels
        self._assignor = assignor
        self._name = name
        self._session_timeout_ms = session_timeout_s * 1000
        self._consumer: AIOKafkaConsumer = None
        self._tenure: Tenure | None = None
        self._holding: asyncio.Task[None] | None = None
        self._fatal: BaseException | None = None
        self._trouble = ""

    def not_ready(self) -> str:
        if self._tenure is None:
            return self._trouble or "joining the group"
        return self._tenure.not_ready()

    async def run(self, stop: asyncio.Event) -> None:
        """Stays a member until `stop` is set, or a fault that waiting can't mend."""
        while not stop.is_set():
            try:
                await self._be_member(stop)
            except Exception as error:
                self._wait_out(self._fatal or error)
                with suppress(TimeoutError):
                    await asyncio.wait_for(stop.wait(), _RETRY_AFTER_S)

    async def on_partitions_revoked(self, revoked: Iterable[TopicPartition]) -> None:
        holding, self._holding = self._holding, None
        if holding:
            if self._tenure and self._tenure.is_open:
                self._tenure.finish()
                await asyncio.wait([holding], timeout=_GRACE_S)
            await cancel([holding])
        self._count_owned(set())

    async def on_partitions_assigned(self, assigned: Iterable[TopicPartition]) -> None:
        await self.on_partitions_revoked(())
        partitions = set(assigned)
        self._consumer.pause(*partitions)
        self._context.metrics.rebalances.inc()
        self._count_owned(partitions)
        self._holding = asyncio.create_task(self._hold(partitions))

    async def _be_member(self, stop: asyncio.Event) -> None:
        topics = self._context.topics
        self._consumer = consumer = AIOKafkaConsumer(
            **self._context.connection.options(self._name) | {"request_timeout_ms": self._session_timeout_ms + 25_000},
            group_id=topics.prefix,
            partition_assignment_strategy=[self._assignor],
            enable_auto_commit=False,
            session_timeout_ms=self._session_timeout_ms,
            rebalance_timeout_ms=self._session_timeout_ms + 20_000,
            heartbeat_interval_ms=_HEARTBEAT_MS,
            # How soon partitions added to the CDR topic are noticed.
            metadata_max_age_ms=5_000,
        )
        make_patient(consumer, self._context.connection)
        listening = asyncio.create_task(uninterrupted(self._listen(consumer)))
        try:
            while not (stop.is_set() or self._fatal or listening.done()):
                await asyncio.wait([listening], timeout=0.1)
            if self._fatal:
                raise self._fatal
            if listening.done():
                listening.result()
        finally:
            await cancel([listening])
            await self.on_partitions_revoked(())
            leaving = asyncio.create_task(consumer.stop())
            await asyncio.wait([leaving], timeout=2)
            await cancel([leaving])
            await self.on_partitions_revoked(())

    async def _listen(self, consumer: AIOKafkaConsumer) -> None:
        topics = self._context.topics
        await consumer.start()
        consumer.subscribe([topics.cdrs, topics.factors, topics.journal], listener=self)
        while True:
            # Every partition is paused. This is how the consumer reports its faults, and knows that we live.
            await consumer.getmany(timeout_ms=500)

    async def _hold(self, partitions: set[TopicPartition]) -> None:
        """Runs one tenure after another, for as long as this assignment lasts."""
        setbacks = _Setbacks()
        try:
            while self._is_still_held():
                await self._serve_tenure(partitions, setbacks)
            self._trouble = ""
        except Exception as error:
            self._fatal = error

    def _is_still_held(self) -> bool:
        return self._holding is asyncio.current_task()

    async def _serve_tenure(self, partitions: set[TopicPartition], setbacks: _Setbacks) -> None:
        self._tenure = tenure = Tenure(self._context, self._channels, partitions, self._commit)
        try:
            await uninterrupted(tenure.run())
        except StoreDamaged as damage:
            setbacks.note_damage(damage, self._context.folder.path)
            log.warning("Rebuilding the store of partition %d from the changelogs: %s", damage.partition, damage)
            await self._context.on_ledger_thread(self._context.folder.discard, damage.partition)
        except Exception as error:
            self._tenure = None
            if isinstance(error, WriteRefused):
                setbacks.note_refusal(error)
            await self._pause_after(error, was_open=tenure.is_open)
        finally:
            self._tenure = None

    async def _pause_after(self, error: Exception, *, was_open: bool) -> None:
        if was_open:
            # So this is a new outage, and is logged.
            self._trouble = ""
        if self._is_still_held():
            self._wait_out(error)
            await asyncio.sleep(_RETRY_AFTER_S)

    async def _commit(self, offsets: Mapping[TopicPartition, tuple[int, str]]) -> None:
        async with asyncio.timeout(30):
            await self._consumer.commit(dict(offsets))

    def _wait_out(self, error: BaseException) -> None:
        """Raises unless the fault may pass. An outage is logged once, however often it is met."""
        ours = as_our_error(error)
        if not isinstance(ours, BrokerError):
            raise ours
        self._context.metrics.restarts.inc()
        if not self._trouble:
            log.warning("Starting over from the last commit, as soon as Kafka allows: %s", ours)
        self._trouble = str(ours)

    def _count_owned(self, partitions: set[TopicPartition]) -> None:
        topics, metrics = self._context.topics, self._context.metrics
        metrics.forget_partitions()
        for stage, topic in zip(STAGES, (topics.cdrs, topics.factors, topics.journal), strict=True):
            metrics.owned.labels(stage).set(sum(partition.topic == topic for partition in partitions))
            metrics.lag_records.labels(stage).set(0)
            metrics.lag_seconds.labels(stage).set(0)
