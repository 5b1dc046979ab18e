"""The private names of aiokafka that we use, beside those in patience.py. tests/streams/kafka fails when one moves."""

import asyncio
import contextlib

from aiokafka import AIOKafkaClient, AIOKafkaProducer

# The client hides why it couldn't connect, and a single connection tells.
from aiokafka.conn import collect_hosts, create_conn

# The producer has one codec for all topics, and a batch can have its own. compression.py overrides its `_build`.
from aiokafka.producer.message_accumulator import BatchBuilder

# For the requests in requests.py.
from aiokafka.protocol.api import Request, RequestStruct, Response

# The consumer builds a Python object for each record, unpacks without a limit and keeps positions of its own.
from aiokafka.protocol.fetch import FetchRequest
from aiokafka.protocol.offset import OffsetRequest
from aiokafka.protocol.types import Array, Boolean, Int8, Int16, Int32, Int64, Schema, String
from aiokafka.record.default_records import DefaultRecordBatch
from aiokafka.record.util import decode_varint

__all__ = [
    "Array",
    "BatchBuilder",
    "Boolean",
    "DefaultRecordBatch",
    "FetchRequest",
    "Int8",
    "Int16",
    "Int32",
    "Int64",
    "OffsetRequest",
    "Request",
    "RequestStruct",
    "Response",
    "Schema",
    "String",
    "abandon",
    "collect_hosts",
    "create_conn",
    "decode_varint",
    "replica_counts",
    "sender_fault",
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


def sender_fault(producer: AIOKafkaProducer) -> BaseException | None:
    """What ended a producer's sending, if something has. Its later calls fail without saying."""
    sender = producer._sender.sender_task
    return sender.exception() if sender and sender.done() and not sender.cancelled() else None


def replica_counts(client: AIOKafkaClient, topic: str) -> list[int]:
    return [len(partition.replicas) for partition in client.cluster._partitions[topic].values()]
