"""Each private name of aiokafka that we use. tests/streams/kafka/test_record_batches.py fails when one moves."""

import asyncio
import contextlib

from aiokafka import AIOKafkaProducer

# The client hides why it couldn't connect, and a single connection tells.
from aiokafka.conn import collect_hosts, create_conn

# The producer has one codec for all topics, and a batch can have its own.
from aiokafka.producer.message_accumulator import BatchBuilder

# The consumer builds a Python object for each record, unpacks without a limit and keeps positions of its own.
from aiokafka.protocol.fetch import FetchRequest
from aiokafka.protocol.offset import OffsetRequest
from aiokafka.record.default_records import DefaultRecordBatch
from aiokafka.record.util import decode_varint

__all__ = [
    "BatchBuilder",
    "DefaultRecordBatch",
    "FetchRequest",
    "OffsetRequest",
    "abandon",
    "collect_hosts",
    "create_conn",
    "decode_varint",
]


async def abandon(producer: AIOKafkaProducer) -> None:
    """Closes a producer at once. Its own stop() flushes first, which takes for ever when the broker is away."""
    producer._closed = True
    sender = producer._sender.sender_task
    while sender is not None and not sender.done():
        # The first cancellation only makes the sender wait for its requests.
        sender.cancel()
        await asyncio.wait([sender], timeout=0.01)
    with contextlib.suppress(Exception):
        await producer.client.close()
