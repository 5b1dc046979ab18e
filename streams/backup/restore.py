"""Fills a prefix that holds no records from a backup. Workers refuse the prefix until its last step."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from functools import partial

import msgspec
from aiokafka import TopicPartition

from models.ledger.moving import Contents, owner_of
from models.ledger.tables import TABLES
from models.meter.routing import route_reports
from models.records.journal import CallBatch, Entry, Reports, decode_entry, encode_entry, partition_of
from models.values.formats import FORMAT
from models.values.keys import SplitKey

from ..errors import SetupError
from ..kafka.cluster import Cluster
from ..kafka.reader import Positions
from ..kafka.writer import Dated, Record, Writer, writing
from ..topics.names import Topics
from ..topics.progress import has_workers
from ..topics.provision import (
    Manifest,
    Sizing,
    check_internal_topics,
    create_internal_topics,
    create_lasting_topic,
    create_public_topics,
    read_manifest,
    write_manifest,
)
from ..topics.upkeep import Upkeep
from .folder import FolderReader, Progress, Saved

Routed = Iterable[tuple[int, Record | Dated]]


async def restore(
    cluster: Cluster,
    topics: Topics,
    backup: FolderReader,
    progress: Progress,
    partitions: int | None = None,
    replication_factor: int | None = None,
) -> Manifest:
    """By default with as many partitions as the prefix's journal has already, or else as the backup had."""
    await _require_unused(cluster, topics, partitions)
    backup.verify(progress)
    saved = backup.index.manifest
    sizing = Sizing(partitions or len(cluster.partitions(topics.journal)) or saved.partitions, replication_factor, True)
    await create_public_topics(cluster, topics, sizing)
    manifest = await read_manifest(cluster, topics) or await create_internal_topics(cluster, topics, sizing)
    await check_internal_topics(cluster, topics, manifest)
    carried = {"files": saved.files, "cdrs_from_ms": saved.cdrs_from_ms, "restored_rejects": backup.count("rejects")}
    manifest = msgspec.structs.replace(manifest, format=FORMAT, config="", is_restoring=False, **carried)
    await write_manifest(cluster, topics, msgspec.structs.replace(manifest, is_restoring=True))
    # A broker's default retention would delete old messages as soon as they were written.
    await Upkeep(topics).mend(cluster)
    for kind in ("loads", "replays", "invoices"):
        if backup.count(kind):
            await create_lasting_topic(cluster, topics, topics.named(kind), sizing)
    async with writing(cluster.connection) as writer:
        metered = await _Filling(cluster, topics, manifest, backup, writer, progress).fill()
    async with writing(cluster.connection, topics.transactional_id(0)) as writer:
        await writer.begin()
        for partition, offset in metered.items():
            await writer.add_offset(topics.prefix, partition, offset)
        await writer.commit()
    await write_manifest(cluster, topics, manifest)
    return manifest


async def _require_unused(cluster: Cluster, topics: Topics, partitions: int | None) -> None:
    existing = [each for name in topics.settings if name != topics.manifest for each in cluster.partitions(name)]
    ends = await cluster.end_offsets(existing, committed=False)
    if used := min((each.topic for each, end in ends.items() if end), default=None):
        raise SetupError(
            f"{used} has held records, so nothing was restored; give a new --prefix, or delete its topics."
        )
    if await has_workers(cluster, topics):
        raise SetupError(f"Workers are running on prefix {topics.prefix}, so nothing was restored; stop them first.")
    if partitions and (count := len(cluster.partitions(topics.journal))) not in (0, partitions):
        raise SetupError(f"{topics.journal} has {count} partitions already; give a new --prefix for {partitions}.")


class _Filling:
    def __init__(
        self,
        cluster: Cluster,
        topics: Topics,
        manifest: Manifest,
        backup: FolderReader,
        writer: Writer,
        progress: Progress,
    ) -> None:
        self._cluster = cluster
        self._topics = topics
        self._manifest = manifest
        self._backup = backup
        self._writer = writer
        self._progress = progress
        self._contents = Contents(backup.index.manifest.partitions)

    async def fill(self) -> Positions:
        """Returns how far each input is metered."""
        topics, metered = self._topics, Positions()
        for kind in ("cdrs", "factors"):
            metered |= await self._write(kind, topics.named(kind))
            await self._write(f"{kind}-waiting", topics.named(kind))
        for kind in ("decisions", "rejects", "replays", "loads", "invoices"):
            await self._write(kind, topics.named(kind))
        await self._write("billing", topics.billing, self._bills)
        for table in TABLES:
            await self._write(f"{table}-changelog", topics.changelog(table), partial(self._accounts_records, table))
        await self._write_common_records()
        await self._write("journal", topics.journal, self._entries)
        return {partition: last + 1 for partition, last in metered.items()}

    async def _write(self, section: str, topic: str, route: Callable[[list[Saved]], Routed] | None = None) -> Positions:
        """The offset of the last message written to each partition."""
        offsets, done, partitions = Positions(), 0, len(self._cluster.partitions(topic))
        if self._backup.count(section):
            with self._progress(f"Restoring {section}", self._backup.count(section)) as advance:
                for block in self._backup.blocks(section):
                    routed = route(block) if route else ((each.partition % partitions, _dated(each)) for each in block)
                    offsets |= await self._send(topic, routed)
                    advance(done := done + len(block))
        return offsets

    async def _send(self, topic: str, routed: Routed) -> Positions:
        outgoing: dict[TopicPartition, list[Record | Dated]] = defaultdict(list)
        for partition, record in routed:
            outgoing[TopicPartition(topic, partition)].append(record)
        return await self._writer.write(outgoing)

    def _bills(self, block: list[Saved]) -> Routed:
        for message in block:
            home = partition_of(SplitKey.decode(message.key or b"")[:2], self._manifest.partitions)
            yield home % self._manifest.billing_partitions, _dated(message)

    def _accounts_records(self, table: str, block: list[Saved]) -> Routed:
        changes = [(message.key or b"", message.value) for message in block]
        if table in ("factors", "splits"):
            self._contents.add(table, block[0].partition, changes)
        for key, value in changes:
            if account := owner_of(table, key):
                yield partition_of(account, self._manifest.partitions), (key, value)

    async def _write_common_records(self) -> None:
        blocks = (block for section in ("factors", "factors-waiting") for block in self._backup.blocks(section))
        old_offsets = [message.offset for block in blocks for message in block]
        records = self._contents.common_records(
            self._manifest.partitions,
            lambda offset: bisect_right(old_offsets, offset) - 1,
            resend=self._backup.index.lacks_bills,
        )
        by_table: dict[str, list[tuple[int, Record]]] = defaultdict(list)
        for table, partition, change in records:
            by_table[table].append((partition, change))
        for table, routed in by_table.items():
            await self._send(self._topics.changelog(table), routed)

    def _entries(self, block: list[Saved]) -> Routed:
        for message in block:
            for partition, entry in self._routed(decode_entry(message.value or b"")):
                yield from ((partition, (None, value)) for value in encode_entry(entry))

    def _routed(self, entry: Entry) -> Iterator[tuple[int, Entry]]:
        if isinstance(entry, CallBatch):
            yield from entry.by_partition(self._manifest.partitions)
        elif isinstance(entry, Reports):
            yield from route_reports((each for each in entry.reports if each.answers), self._manifest.partitions)


def _dated(message: Saved) -> Record | Dated:
    return (message.key, message.value, message.sent_ms) if message.sent_ms > 0 else (message.key, message.value)
