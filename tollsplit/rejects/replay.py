"""Reads the rejects topic, and sends the originals of rejects again."""

from collections import Counter
from collections.abc import AsyncIterator, Awaitable, Callable, Collection
from dataclasses import dataclass, field
from itertools import islice

from streams.clock import now_text
from streams.kafka.cluster import Cluster
from streams.kafka.reader import Reader
from streams.spool import Spool
from streams.topics.names import Topics
from streams.topics.outbox import Outbox
from streams.topics.provision import Sizing, create_lasting_topic

from ..console.terminal import progress
from .summary import Suspended, Suspense, replay_marks

Mark = Callable[[bytes], Awaitable[None]]

MARKS_IN_MESSAGE = 5_000


async def read_rejects_topic(cluster: Cluster, topics: Topics, suspense: Suspense) -> AsyncIterator[object]:
    """Gives `suspense` the replay marks, and then yields the messages that the rejects topic holds now."""
    partitions, reader = cluster.existing_partitions(topics.rejects), Reader(cluster)
    if cluster.partitions(topics.replays):
        async for fetched in reader.read_topic(topics.replays):
            for value in fetched.values:
                suspense.add_replay(value)
    done = await cluster.start_offsets(partitions)
    with progress("Reading", sum((await cluster.end_offsets(partitions, committed=True)).values())) as advance:
        async for fetched in reader.read_topic(topics.rejects):
            for value in fetched.values:
                yield value
            done[fetched.partition] = fetched.next_offset
            advance(sum(done.values()))


async def create_replays_topic(cluster: Cluster, topics: Topics, sizing: Sizing) -> None:
    """Creates the topic of marks, which must last as long as their rejects."""
    await create_lasting_topic(cluster, topics, topics.replays, sizing)


@dataclass
class Replay:
    """The rejects that are to be sent again.

    All is chosen before any is sent, so it ends even if the records are rejected again.
    """

    reasons: Collection[str]
    left: Counter[str] = field(default_factory=Counter)
    cdrs: Spool[Suspended] = field(default_factory=Spool)
    factors: Spool[Suspended] = field(default_factory=Spool)

    def close(self) -> None:
        self.cdrs.close()
        self.factors.close()

    def consider(self, reject: Suspended | None) -> None:
        if reject is None or (self.reasons and reject.reason not in self.reasons):
            return
        if reject.original:
            (self.factors if reject.record == "factor" else self.cdrs).add(reject)
        else:
            self.left[reject.reason] += 1

    async def send(self, outbox: Outbox, topics: Topics, mark: Mark, by: str = "") -> None:
        """Sends the originals, and marks their rejects.

        A reject is marked only once the broker has its original. If this is stopped between, a repeat is sent.
        """
        done = 0
        with progress("Replaying", len(self.cdrs) + len(self.factors)) as advance:
            # CDRs first, so that a close among the factors covers them.
            for topic, chosen in ((topics.cdrs, iter(self.cdrs)), (topics.factors, iter(self.factors))):
                while True:
                    keys = []
                    # One a message, since an original may be anything, and would spoil those packed with it.
                    for reject in islice(chosen, MARKS_IN_MESSAGE):
                        await outbox.put(topic, reject.original, reject.label.encode() if reject.label.file else None)
                        keys.append(reject.key)
                    if not keys:
                        break
                    await outbox.flush()
                    await mark(replay_marks(keys, by, now_text()))
                    advance(done := done + len(keys))
