"""What the workers make of something that is about to be sent."""

import asyncio
import math
import time
from collections import Counter
from collections.abc import AsyncIterator, Collection
from contextlib import suppress

import msgspec

from models.ledger.load_book import LoadState, load_key
from models.records.decision_messages import DecisionMessage, read_decision
from models.records.messages import decode_record
from models.records.rejects import RejectMessage, decode_reject
from models.values.errors import BadRecord
from streams.kafka.cluster import Cluster
from streams.kafka.reader import Positions, Reader
from streams.topics.names import Topics
from streams.topics.progress import Waiting, Watermark, has_workers

from ..console.listener import LISTENER
from ..console.terminal import say

# Of a command that needn't wait. A worker that keeps up rates a million calls in about this time.
PATIENCE_S = 15

_SILENT_FOR_S = 5
# Long enough for a worker to start, or to take over from one that died.
_WORKER_DUE_S = 30


class Answers:
    """Call `listen` before sending to `topic`, and the rest afterwards. Each raises AccessDenied without its ACLs."""

    def __init__(self, cluster: Cluster, topics: Topics, topic: str) -> None:
        self._cluster = cluster
        self._topics = topics
        self._topic = topic
        self._watermark = Watermark(cluster, topics, topic)
        self._since: Positions = {}

    async def listen(self) -> None:
        topics = self._topics
        # The changelog is missing until a worker has run, and is then read from its start.
        names = (topics.decisions, topics.rejects, topics.changelog("splits"))
        partitions = [partition for name in names for partition in self._cluster.partitions(name)]
        self._since = await self._cluster.end_offsets(partitions, committed=True)

    async def wait(self, patience_s: float) -> Waiting | None:
        """None once the workers have rated it all. It gives up at once if none is running."""
        waiting = await self._watermark.wait(min(patience_s, _SILENT_FOR_S))
        if waiting and waiting.has_workers and patience_s > _SILENT_FOR_S:
            if listener := LISTENER.get():
                listener.advance(f"Waiting for the workers: {waiting}", 0, None)
            else:
                say(f"Waiting for the workers: {waiting}. Ctrl-C stops the waiting, and not the rating.")
            waiting = await self._watermark.wait(patience_s - _SILENT_FOR_S)
        return waiting

    async def wait_to_the_end(self) -> Waiting | None:
        """The same for as long as it takes, unless no worker runs for a while."""
        while waiting := await self.wait(math.inf):
            say(f"No worker is running; waiting up to {_WORKER_DUE_S} s for one.")
            if not await self._a_worker_comes():
                break
        return waiting

    async def _a_worker_comes(self) -> bool:
        deadline = time.monotonic() + _WORKER_DUE_S
        while not (found := await has_workers(self._cluster, self._topics)) and time.monotonic() < deadline:
            await asyncio.sleep(0.2)
        return found

    async def decisions(self) -> list[DecisionMessage]:
        """All that were published since `listen`, whoever asked."""
        return [decision async for decision in read_decisions(self._cluster, self._topics, self._since)]

    async def rejects(self) -> AsyncIterator[RejectMessage]:
        """Each that a worker found in the topic since `listen`, once."""
        seen = set()
        async for fetched in Reader(self._cluster).read_topic(self._topics.rejects, self._since):
            for value in fetched.values:
                with suppress(ValueError, msgspec.DecodeError, RecursionError):
                    source = (reject := decode_reject(value if isinstance(value, bytes) else b""))["source"]
                    place = source.get("partition"), source.get("offset"), source.get("index")
                    if source.get("topic") == self._topic and place not in seen:
                        seen.add(place)
                        yield reject

    async def outcomes(self, loads: Collection[str]) -> Counter[str]:
        """How many of these loads' records the ledgers rated, and took as corrections and as voids."""
        keys, last = set(map(load_key, loads)), {}
        await self._cluster.refresh()
        reader = Reader(self._cluster, detailed=True)
        async for fetched in reader.read_topic(self._topics.changelog("splits"), self._since):
            for key, value in zip(fetched.keys, fetched.values, strict=True):
                if key in keys and isinstance(value, bytes):
                    last[fetched.partition, key] = LoadState.decode(value)
        return sum((Counter(state.outcomes) for state in last.values()), Counter[str]())


async def read_decisions(
    cluster: Cluster, topics: Topics, since: Positions | None = None
) -> AsyncIterator[DecisionMessage]:
    """The decisions topic. What no worker can have written is passed over."""
    async for fetched in Reader(cluster).read_topic(topics.decisions, since or {}):
        for value in fetched.values:
            with suppress(BadRecord):
                yield read_decision(decode_record(value if isinstance(value, bytes) else b""))
