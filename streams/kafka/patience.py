"""Mends how aiokafka's clients talk to a broker, for our clients alone. It uses private names, as internals.py does.

- A request times out when its connection has been silent, and not when it is merely slow or throttled.
- Asking about a topic never creates it, and no request asks about all of a cluster's topics.
- A write is tried again after each fault that Kafka calls retriable.
"""

import time
from collections.abc import Awaitable
from typing import Any

from aiokafka import AIOKafkaClient
from aiokafka import errors as kafka
from aiokafka.conn import AIOKafkaConnection
from aiokafka.protocol.metadata import MetadataRequest
from aiokafka.protocol.produce import ProduceRequest

from .connection import Connection
from .faults import RETRIABLE_CODES
from .tasks import unless_silent


def make_patient(owner: Any, connection: Connection) -> None:
    """Call it on a client, producer, consumer or admin client before that is started."""
    client = owner if isinstance(owner, AIOKafkaClient) else getattr(owner, "client", None) or owner._client
    client.__class__, client.ours = _Client, connection
    if client is owner:
        client._topics = set(connection.topics)
        # So that a topic that doesn't exist yet isn't logged as an error.
        client.cluster.need_all_topic_metadata = True


class _Client(AIOKafkaClient):  # type: ignore[misc]
    ours: Connection

    async def _get_conn(self, *arguments: Any, **options: Any) -> Any:
        socket = await super()._get_conn(*arguments, **options)
        if type(socket) is AIOKafkaConnection:
            socket.__class__, socket.ours = _Socket, self.ours
            socket.patience_s, socket._request_timeout = socket._request_timeout, None
        return socket


class _Socket(AIOKafkaConnection):  # type: ignore[misc]
    ours: Connection
    patience_s: float
    # A broker that throttles a connection reads nothing from it meanwhile.
    muted_until = float("-inf")

    def send(self, request: Any, expect_response: bool = True) -> Awaitable[Any]:
        if isinstance(request, MetadataRequest):
            request._allow_auto_topic_creation = False
            if request._topics is None and self.ours.topics:
                request._topics = list(self.ours.topics)
        return self._answer(request, super().send(request, expect_response))

    async def _answer(self, request: Any, coming: Awaitable[Any]) -> Any:
        seen, moved_at = self._progress(), time.monotonic()

        def has_waited_enough() -> bool:
            nonlocal seen, moved_at
            if (now := self._progress()) != seen:
                seen, moved_at = now, time.monotonic()
            return time.monotonic() > max(moved_at, self.muted_until) + self.patience_s

        async with unless_silent(has_waited_enough):
            response = await coming
        if throttle_ms := getattr(response, "throttle_time_ms", 0):
            self.muted_until = time.monotonic() + throttle_ms / 1000
            self.ours.quota.throttled_until = max(self.ours.quota.throttled_until, self.muted_until)
        if isinstance(request, ProduceRequest):
            response.topics = [(topic, list(map(_as_retriable, answers))) for topic, answers in response.topics]
        return response

    def _progress(self) -> tuple[object, ...]:
        """Something that changes while bytes move, either way."""
        if self._reader is None or self._writer is None or self._writer.is_closing():
            return ()
        return self._last_action, len(self._reader._buffer), self._writer.transport.get_write_buffer_size()


def _as_retriable(answer: tuple[int, ...]) -> tuple[int, ...]:
    partition, code, *rest = answer
    if code in RETRIABLE_CODES and not kafka.for_code(code).retriable:
        code = kafka.NotLeaderForPartitionError.errno
    return partition, code, *rest
