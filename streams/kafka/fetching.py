"""One fetch request, as large as the link and the quota bear."""

import asyncio
import time
from collections.abc import Mapping
from typing import NamedTuple

from aiokafka import TopicPartition

from ..errors import BrokerError
from .cluster import Cluster, by_topic
from .internals import FetchRequest

_READ_COMMITTED = 1
_LEAST_BYTES = 2**17
# A fetch should take about this long at most, so that commits and heartbeats get their turns on a thin link.
_BRISK_S = 2.0


class Answer(NamedTuple):
    """What a broker said of one partition. `end` is where its committed records end."""

    partition: TopicPartition
    code: int
    end: int
    aborted: list[tuple[int, int]]
    content: bytes


class Fetcher:
    def __init__(self, cluster: Cluster, wait_ms: int, most_bytes: int) -> None:
        self._cluster = cluster
        self._wait_ms = wait_ms
        self._most_bytes = self._bytes = most_bytes

    async def ask(self, leader: int | None, positions: Mapping[TopicPartition, int]) -> list[Answer]:
        """The answers in the order of `positions`. There are none if the leader can't be reached."""
        while leader is not None:
            share, began = self._bytes // min(len(positions), 12), time.monotonic()
            wanted = by_topic((each, (each.partition, at, share)) for each, at in positions.items())
            try:
                response = await self._cluster.send(
                    leader, FetchRequest(self._wait_ms, 1, self._bytes, _READ_COMMITTED, wanted)
                )
            except BrokerError:
                break
            answers = [
                Answer(TopicPartition(topic, number), code, stable_end, aborted or [], content or b"")
                for topic, found in response.topics
                for number, code, _, stable_end, _, aborted, *_, content in found
            ]
            if answers or not response.throttle_time_ms:
                self._adapt(sum(len(answer.content) for answer in answers), time.monotonic() - began)
                return answers
            # A broker that throttles a fetch answers with nothing, and says how long to wait.
            self._bytes = max(self._bytes // 2, min(_LEAST_BYTES, self._most_bytes))
            await asyncio.sleep(response.throttle_time_ms / 1000)
        return []

    def _adapt(self, size: int, took_s: float) -> None:
        if size >= min(_LEAST_BYTES, self._bytes // 2):
            bearable = int(size * _BRISK_S / max(took_s, 0.001))
            self._bytes = min(max(bearable, _LEAST_BYTES), self._bytes * 2, self._most_bytes)
