"""Reads the CDR topic for what undoes a load. A worker journals the result, and a preview only prices it."""

import logging
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator
from contextlib import suppress
from typing import Any

import msgspec

from models.ledger.call_index import INDEX_PREFIX, CallIndex
from models.meter.undoing import Undoing
from models.records.decision_messages import UndoDecision
from models.records.journal import CallBatch
from models.records.messages import Records
from models.records.rejects import decode_reject
from models.values.keys import AccountPeriod

from ..clock import now_ms
from ..errors import AccessDenied, BrokerError
from ..kafka.cluster import Cluster
from ..kafka.reader import OutOfRange, Positions, Reader
from ..kafka.record_batches import Fetched, records_in
from .latest import first_time
from .names import Topics
from .provision import read_manifest

log = logging.getLogger(__name__)

# Runs a function off the event loop.
Offload = Callable[..., Awaitable[Any]]


async def cdrs_kept_from_ms(cluster: Cluster, topics: Topics) -> int:
    """The CDR topic may lack what was sent before this time. It is 0 if the topic has all."""
    partitions = cluster.existing_partitions(topics.cdrs)
    starts, ends = await cluster.start_offsets(partitions), await cluster.end_offsets(partitions, committed=True)
    # What was deleted was sent before the first message that is left.
    times = [await first_time(cluster, each, start, ends) or now_ms() for each, start in starts.items() if start]
    manifest = await read_manifest(cluster, topics)
    return min(max([manifest.cdrs_from_ms if manifest else 0, *times]), now_ms())


class UndoScan:
    """Each scan goes on from where its last one ended, to where the topic ends now."""

    def __init__(self, cluster: Cluster, topics: Topics, undoing: Undoing, offload: Offload) -> None:
        self._cluster = cluster
        self._topics = topics
        self._topic = topics.cdrs
        self._undoing = undoing
        self._offload = offload
        self._load_read: Positions = {}
        self._rivals_read: Positions = {}
        self._rejects_read: Positions = {}

    async def retractions(self) -> AsyncIterator[list[CallBatch]]:
        """The load's own calls, a fetch at a time."""
        try:
            await self._read_rejects()
        except AccessDenied:
            if not self._load_read:
                log.warning("Without Read on %s, an undo takes rejected records for billed ones.", self._topics.rejects)
        async for fetched in self._read_on(self._load_read):
            is_there = any(label.load == self._undoing.undo.load for label in fetched.labels.values())
            yield await self._offload(self._batches, fetched, True) if is_there else []

    async def rivals(self) -> AsyncIterator[list[CallBatch]]:
        """Other sources' records of those calls, a fetch at a time."""
        async for fetched in self._read_on(self._rivals_read):
            yield await self._offload(self._batches, fetched, False)

    async def refusal(self) -> UndoDecision | None:
        """Why the load can't be undone, if it can't. Ask once its retractions have been read."""
        kept_from_ms = await cdrs_kept_from_ms(self._cluster, self._topics)
        return self._undoing.refusal(self._topic, kept_from_ms or None, await self._archived())

    async def _read_rejects(self) -> None:
        manifest = await read_manifest(self._cluster, self._topics)
        async for fetched in Reader(self._cluster, skips_damage=True).read_topic(
            self._topics.rejects, self._rejects_read
        ):
            await self._offload(self._note_rejects, fetched, manifest.restored_rejects if manifest else 0)
            self._rejects_read[fetched.partition] = fetched.next_offset

    def _note_rejects(self, fetched: Fetched, restored: int) -> None:
        for offset, value in zip(fetched.offsets, fetched.values, strict=True):
            with suppress(ValueError, msgspec.DecodeError, RecursionError):
                reject = decode_reject(value if isinstance(value, bytes) else b"")
                if reject["source"].get("topic", "").endswith(".cdrs"):
                    self._undoing.note_reject(reject, has_moved=offset < restored)

    async def _archived(self) -> list[AccountPeriod]:
        """Those of the load's account periods that are archived, whichever worker holds them."""
        keys = {INDEX_PREFIX + whose.encode(): whose for whose in self._undoing.account_periods}
        archived = set()
        async for fetched in Reader(self._cluster, detailed=True).read_topic(self._topics.changelog("calls")):
            for key, value in zip(fetched.keys, fetched.values, strict=True):
                if key in keys and isinstance(value, bytes) and CallIndex.decode(value).archived:
                    archived.add(keys[key])
        return list(archived)

    def _batches(self, fetched: Fetched, of_the_load: bool) -> list[CallBatch]:
        undoing = self._undoing
        wanted: Iterator[Records] = (
            records for records in records_in([fetched]) if (records.load == undoing.undo.load) == of_the_load
        )
        return [
            batch for batch in map(undoing.retraction if of_the_load else undoing.rivals, wanted) if len(batch.rows)
        ]

    async def _read_on(self, positions: Positions) -> AsyncIterator[Fetched]:
        await self._cluster.refresh()
        partitions = self._cluster.existing_partitions(self._topic)
        positions |= await self._cluster.start_offsets(each for each in partitions if each not in positions)
        try:
            ends = await self._cluster.end_offsets(partitions, committed=True)
            async for fetched in Reader(self._cluster, fetch_mib=5, skips_damage=True).read_to(positions, ends):
                yield fetched
        except OutOfRange as gap:
            raise BrokerError(f"records of {gap} were deleted while it was being read") from None
