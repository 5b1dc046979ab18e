"""Writes whole batches, and waits until every in-sync replica has them."""

import asyncio
import contextlib
import time
from collections.abc import AsyncIterator, Iterator, Mapping, Sequence

from aiokafka import AIOKafkaProducer, TopicPartition
from aiokafka.errors import BrokerResponseError, IllegalOperation

from ..errors import BrokerError, SetupError, WriteRefused
from .compression import GZIP, PLAIN, Batch
from .connection import Connection, Quota
from .faults import as_our_error, described
from .internals import BatchBuilder, abandon, sender_fault
from .patience import make_patient
from .tasks import all_or_none, unless_silent

Record = tuple[bytes | None, bytes | None]
# One that keeps the time when it was first sent.
Dated = tuple[bytes | None, bytes | None, int]
Outgoing = Mapping[TopicPartition, Sequence[Record | Dated]]

TRANSACTION_TIMEOUT_S = 60

# Under the 1 MB that a broker takes by default.
_BATCH_BYTES = 900 * 2**10
_PATIENCE_S = 40
_STALLED_AFTER_S = 5
_SLOW_FOR_S = 600


class WriteWatch:
    """Tells whether some writers are waiting on a broker that answers, but doesn't take their writes."""

    def __init__(self, quota: Quota | None = None) -> None:
        self._quota = quota or Quota()
        self._began: list[float] = []
        self._timed_out = False
        self._slow_at = float("-inf")

    @property
    def stalled(self) -> bool:
        return bool(self._began) and (self._timed_out or self._quota.quiet_for_s(self._began[0]) > _STALLED_AFTER_S)

    @property
    def is_slow(self) -> bool:
        """Whether a write has lately taken long, as on a thin link."""
        return time.monotonic() < self._slow_at + _SLOW_FOR_S

    @contextlib.asynccontextmanager
    async def waiting(self) -> AsyncIterator[None]:
        self._began.append(began := time.monotonic())
        try:
            async with unless_silent(lambda: self._quota.quiet_for_s(began) > _PATIENCE_S):
                yield
            self._timed_out = False
        except TimeoutError:
            self._timed_out = True
            raise
        finally:
            self._began.remove(began)
            if time.monotonic() - began > _STALLED_AFTER_S:
                self._slow_at = time.monotonic()


class Writer:
    """A producer of whole batches.

    After any fault it must be closed: what it had in hand may or may not have been written.
    """

    def __init__(
        self, producer: AIOKafkaProducer, transactional: bool, codecs: Mapping[str, int], watch: WriteWatch
    ) -> None:
        self._producer = producer
        self._transactional = transactional
        self._codecs = codecs
        self._watch = watch

    async def write(self, outgoing: Outgoing) -> dict[TopicPartition, int]:
        """The offset of the last record written to each partition."""
        partitions = [partition for partition, records in outgoing.items() if records]
        offsets = await all_or_none(self._write(partition, outgoing[partition]) for partition in partitions)
        return dict(zip(partitions, offsets, strict=True))

    async def begin(self) -> None:
        with self._ended_by_broker():
            await self._producer.begin_transaction()

    async def add_offset(self, group: str, partition: TopicPartition, offset: int, note: str = "") -> None:
        with self._ended_by_broker():
            async with self._watch.waiting():
                await self._producer.send_offsets_to_transaction({partition: (offset, note)}, group)

    async def commit(self) -> None:
        with self._ended_by_broker():
            async with self._watch.waiting():
                await self._producer.commit_transaction()

    async def _write(self, partition: TopicPartition, records: Sequence[Record | Dated]) -> int:
        done = last_offset = 0
        while done < len(records):
            # A split with hundreds of lines can outgrow a batch, and gzip is the codec that every consumer has.
            codec = GZIP if len(records[done][1] or b"") > _BATCH_BYTES else self._codecs.get(partition.topic, PLAIN)
            batch = Batch(_BATCH_BYTES, codec, is_transactional=self._transactional)
            while done < len(records) and _append(batch, *records[done]):
                done += 1
            # One at a time, so that none can be written after an earlier one failed.
            try:
                with self._ended_by_broker():
                    async with self._watch.waiting():
                        sent = await self._producer.send_batch(batch, partition.topic, partition=partition.partition)
                        last_offset = (await sent).offset + batch.record_count() - 1
            except BrokerResponseError as error:
                if isinstance(ours := as_our_error(error), SetupError):
                    raise ours from error
                if error.retriable:
                    raise
                raise WriteRefused(f"Kafka refuses a write to {partition.topic} ({described(error)})") from None
        return last_offset

    @contextlib.contextmanager
    def _ended_by_broker(self) -> Iterator[None]:
        """Gives the cause when aiokafka only complains of its transaction's state, which the broker has ended."""
        try:
            yield
        except (AssertionError, IllegalOperation) as error:
            if cause := sender_fault(self._producer):
                raise as_our_error(cause) from error
            raise BrokerError("the transaction was ended by the broker") from error


def _append(batch: BatchBuilder, key: bytes | None, value: bytes | None, sent_ms: int | None = None) -> bool:
    return batch.append(timestamp=sent_ms, key=key, value=value) is not None


@contextlib.asynccontextmanager
async def writing(
    connection: Connection,
    transactional_id: str | None = None,
    codecs: Mapping[str, int] | None = None,
    watch: WriteWatch | None = None,
) -> AsyncIterator[Writer]:
    """A writer to use.

    Starting a transactional writer fences every earlier one of its id, and settles their last transaction. `codecs` is
    by topic, and by default the connection's.
    """
    producer = AIOKafkaProducer(
        **connection.options(),
        acks="all",
        enable_idempotence=True,
        transactional_id=transactional_id,
        transaction_timeout_ms=TRANSACTION_TIMEOUT_S * 1000,
        retry_backoff_ms=50,
    )
    make_patient(producer, connection)
    try:
        async with asyncio.timeout(_PATIENCE_S):
            await producer.start()
        codecs = connection.codecs if codecs is None else codecs
        yield Writer(producer, transactional_id is not None, codecs, watch or WriteWatch(connection.quota))
    finally:
        await abandon(producer)
