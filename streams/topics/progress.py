"""How far the workers have come with what was sent, as the group's committed offsets tell."""

import asyncio
import time
from typing import NamedTuple

import msgspec
from aiokafka import TopicPartition
from aiokafka.structs import OffsetAndMetadata

from models.ledger.commit import Commit
from models.values.wording import counted, duration

from ..clock import now_ms
from ..errors import AccessDenied
from ..kafka.cluster import Cluster
from ..kafka.reader import Positions
from ..kafka.record_batches import Mark
from .latest import first_time
from .names import Topics

_LOOK_EVERY_S = 0.1


class Waiting(NamedTuple):
    """What has yet to be rated. `oldest_ms` is the timestamp of the message that has waited longest, if it is known."""

    messages: int
    oldest_ms: int | None
    has_workers: bool

    def __str__(self) -> str:
        age = "" if self.oldest_ms is None else f", the oldest for {duration(max(now_ms() - self.oldest_ms, 0) / 1000)}"
        waits = f"{counted(self.messages, 'message')} still to be rated{age}"
        return waits if self.has_workers else f"{waits}, and no worker is running"


class LedgerNote(msgspec.Struct, frozen=True):
    """What a ledger commits beside its journal offset.

    The journal is `priced` up to there. Of the partition's splits, `emitted` have a revision and `held` have no price.
    """

    priced: int
    emitted: int
    held: int = 0
    mark: Mark | None = None

    @classmethod
    def of(cls, commit: Commit, mark: Mark | None) -> "LedgerNote":
        return cls(commit.priced_offset, commit.emitted, commit.held, mark)

    @staticmethod
    def beside(commit: OffsetAndMetadata | None) -> "LedgerNote | None":
        """None for an offset that an earlier release committed, or that someone has reset."""
        try:
            return msgspec.json.decode(commit.metadata or "", type=LedgerNote) if commit else None
        except msgspec.DecodeError:
            return None

    def __str__(self) -> str:
        return msgspec.json.encode(self).decode()


def _done_up_to(commit: OffsetAndMetadata | None) -> int:
    return note.priced if (note := LedgerNote.beside(commit)) else int(commit.offset) if commit else 0


async def ledger_notes(cluster: Cluster, topics: Topics) -> list[LedgerNote]:
    commits = await cluster.group_commits(topics.prefix, cluster.partitions(topics.journal))
    return list(filter(None, map(LedgerNote.beside, commits.values())))


async def has_workers(cluster: Cluster, topics: Topics) -> bool:
    return bool((await cluster.group(topics.prefix)).members)


class Watermark:
    """All that the CDR and factors topics held when it was first asked, followed through the meter and the ledgers."""

    def __init__(self, cluster: Cluster, topics: Topics, *inputs: str) -> None:
        """It follows only the `inputs`, if any are named."""
        self._inputs = inputs or (topics.cdrs, topics.factors)
        self._cluster = cluster
        self._topics = topics
        self._input_ends: Positions = {}
        self._journal_ends: Positions = {}

    async def wait(self, patience_s: float | None) -> Waiting | None:
        """None once it is all rated and priced. With a `patience_s` it gives up after that, or with no worker."""
        deadline = None if patience_s is None else time.monotonic() + patience_s
        while behind := await self._behind():
            is_worked = await has_workers(self._cluster, self._topics)
            if deadline is not None and (time.monotonic() >= deadline or not is_worked):
                ends = self._journal_ends or self._input_ends
                count = sum(ends[partition] - at for partition, at in behind.items())
                return Waiting(count, await self._oldest_ms(behind, ends), is_worked)
            await asyncio.sleep(_LOOK_EVERY_S)
        return None

    async def _behind(self) -> Positions:
        """Where each partition stands that hasn't reached its mark."""
        topics = self._topics
        if not self._journal_ends:
            self._input_ends = self._input_ends or await self._ends(*self._inputs)
            if behind := await self._short_of(self._input_ends):
                return behind
            # There is no journal until the first worker has run, and then nothing was sent either.
            if not any(self._input_ends.values()):
                return {}
            # Only now does the journal hold all that came of the input.
            self._journal_ends = await self._ends(topics.journal)
        return await self._short_of(self._journal_ends)

    async def _ends(self, *names: str) -> Positions:
        await self._cluster.refresh()
        partitions = [partition for name in names for partition in self._cluster.existing_partitions(name)]
        return await self._cluster.end_offsets(partitions, committed=True)

    async def _short_of(self, ends: Positions) -> Positions:
        commits = await self._cluster.group_commits(self._topics.prefix, list(ends))
        done = {partition: _done_up_to(commits.get(partition)) for partition in ends}
        if short := [partition for partition, end in ends.items() if done[partition] < end]:
            starts = await self._cluster.start_offsets(short)
            return {partition: min(max(done[partition], starts[partition]), ends[partition] - 1) for partition in short}
        return {}

    async def _oldest_ms(self, behind: dict[TopicPartition, int], ends: Positions) -> int | None:
        try:
            times = [await first_time(self._cluster, partition, at, ends) for partition, at in behind.items()]
        except AccessDenied:
            return None
        return min(filter(None, times), default=None)
