"""Takes a backup: the ledgers first, and then the public topics, less what the ledgers did after they were copied."""

import asyncio
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import msgspec
from aiokafka import TopicPartition

from models.records.billing import decode_summary
from models.records.decision_messages import DecisionMessage, read_decision, subject_of
from models.records.messages import decode_record
from models.records.rejects import decode_reject
from models.values.errors import BadRecord

from ..clock import now_ms, now_text
from ..errors import FatalError, SetupError
from ..kafka.cluster import Cluster
from ..kafka.epochs import Diverged, marks_in, require_same_log
from ..kafka.reader import OutOfRange, Positions, Reader
from ..spool import Spool
from ..topics.names import Topics
from ..topics.progress import has_workers
from ..topics.provision import Manifest, check_internal_topics, read_manifest
from ..topics.undo_scan import cdrs_kept_from_ms
from .folder import BACKUP_FORMAT, FolderWriter, Index, Progress, Saved
from .ledger_copy import LedgerCopy, saved_in

# For a close to wait for its CDRs, or for an undo to read them all.
_PATIENCE_S = 900

_NOT_OURS = (ValueError, msgspec.DecodeError, RecursionError, BadRecord)


async def take_backup(
    cluster: Cluster, topics: Topics, path: Path, progress: Progress, *, with_cdrs: bool = True
) -> tuple[Index, list[str]]:
    """The index of what was saved, and what its owner should be told."""
    cluster.existing_partitions(topics.manifest)
    manifest = await read_manifest(cluster, topics)
    if manifest is None or manifest.is_restoring:
        raise SetupError(f"Prefix {topics.prefix} isn't set up, or is being restored, so there is nothing to back up.")
    await check_internal_topics(cluster, topics, manifest)
    for name in topics.public:
        cluster.existing_partitions(name)
    folder = FolderWriter(path)
    try:
        backup = _Backup(cluster, topics, manifest, folder, progress)
        index = await backup.take(with_cdrs)
        folder.finish(index)
    except BaseException:
        folder.discard()
        raise
    return index, backup.notes


class _Backup:
    def __init__(
        self, cluster: Cluster, topics: Topics, manifest: Manifest, folder: FolderWriter, progress: Progress
    ) -> None:
        self.notes: list[str] = []
        self._cluster = cluster
        self._topics = topics
        self._manifest = manifest
        self._folder = folder
        self._progress = progress
        self._ledgers = LedgerCopy(cluster, topics, manifest.partitions, folder)
        # The input before these offsets is in the ledgers' copy. The rest will be read again, which changes nothing.
        self._metered: Positions = {}
        self._billed: set[bytes] = set()

    async def take(self, with_cdrs: bool) -> Index:
        topics, taken_at = self._topics, now_text()
        decision_ends = await self._copy_ledgers()
        await self._copy("decisions", topics.decisions, self._is_decided, ends=decision_ends)
        await self._copy("billing", topics.billing, self._is_billed)
        await self._copy("rejects", topics.rejects, self._stays_rejected)
        await self._copy("replays", topics.replays)
        # Before the inputs, so that all that a document bills is in the backup.
        await self._copy("invoices", topics.invoices)
        cdrs_from_ms = await cdrs_kept_from_ms(self._cluster, topics) if with_cdrs else now_ms()
        for kind in ("factors", "cdrs"):
            if kind == "factors" or with_cdrs:
                await self._copy(kind, topics.named(kind), ends=self._metered)
            await self._copy(f"{kind}-waiting", topics.named(kind), since=self._metered)
        # After the CDRs, so that each of their loads is there.
        await self._copy("loads", topics.loads)
        lost = sum(revision > 0 for revision in self._ledgers.contents.revisions.values()) > len(self._billed)
        if lost:
            self.notes.append(f"{topics.billing} has lost bills. A restored prefix gets each last revision again.")
        manifest = msgspec.structs.replace(self._manifest, cdrs_from_ms=cdrs_from_ms)
        return Index(BACKUP_FORMAT, topics.prefix, taken_at, manifest, lost, self._folder.sections)

    async def _copy_ledgers(self) -> Positions:
        """Returns where the decisions topic ended at the point that it came to."""
        cluster, topics, deadline = self._cluster, self._topics, None
        with self._progress("Copying the changelogs", await self._ledgers.size()) as advance:
            while deadline is None or (time.monotonic() < deadline and await has_workers(cluster, topics)):
                self._metered = await self._metered_now()
                decided = await cluster.end_offsets(cluster.partitions(topics.decisions), committed=True)
                with Spool[list[Saved]]() as journal:
                    is_whole = await self._ledgers.copy(
                        advance, journal, self._metered[TopicPartition(topics.factors, 0)]
                    )
                    ends = await cluster.end_offsets(decided, committed=False)
                    if is_whole and not await self._has_an_order_between(decided, ends):
                        self._keep(journal)
                        return ends
                deadline = deadline or time.monotonic() + _PATIENCE_S
                await asyncio.sleep(0.1)
        raise FatalError(
            "A close, reopen, undo or resend is part-way through the ledgers, so no backup was made; "
            "let a worker finish it, and try again."
        )

    async def _metered_now(self) -> Positions:
        """Where a worker would go on in each input, which is earlier in a log that has changed since it was read."""
        cluster, topics = self._cluster, self._topics
        inputs = cluster.partitions(topics.cdrs) + cluster.partitions(topics.factors)
        committed = await cluster.group_commits(topics.prefix, inputs)
        ends = await cluster.end_offsets(inputs, committed=False)
        metered = {each: commit.offset for each, commit in committed.items() if commit.offset <= ends[each]}
        for partition, mark in marks_in(committed).items():
            try:
                await require_same_log(cluster, partition, mark)
            except Diverged as parting:
                metered[partition] = min(parting.offset, committed[partition].offset)
        return dict.fromkeys(ends, 0) | metered

    def _keep(self, journal: Spool[list[Saved]]) -> None:
        for block in journal:
            self._folder.add("journal", block)
        if self._ledgers.has_gap:
            self._metered = dict.fromkeys(self._metered, 0)
            self.notes.append(f"{self._topics.journal} has a gap, so a restored prefix will read all its input again.")

    async def _has_an_order_between(self, starts: Positions, ends: Positions) -> bool:
        async for fetched in Reader(self._cluster).read_to(dict(starts), ends):
            if any((decision := _decision_in(each)) and subject_of(decision) != "factor" for each in fetched.values):
                return True
        return False

    async def _copy(
        self,
        section: str,
        topic: str,
        is_wanted: Callable[[Saved], bool] = lambda _: True,
        *,
        since: Positions | None = None,
        ends: Positions | None = None,
    ) -> None:
        await self._cluster.refresh()
        starts = await self._cluster.start_offsets(self._cluster.partitions(topic))
        # Open transactions are waited for where they are the ledgers', but mediation's may never end.
        is_input = topic in (self._topics.cdrs, self._topics.factors)
        stops = await self._cluster.end_offsets(starts, committed=is_input)
        stops |= {each: min(ends.get(each, 0), end) for each, end in stops.items()} if ends else {}
        positions = {each: max(start, (since or {}).get(each, 0)) for each, start in starts.items()}
        first, left_out = sum(positions.values()), 0
        if (size := sum(max(stops[each] - at, 0) for each, at in positions.items())) == 0:
            return
        reader = Reader(self._cluster, detailed=True, fetch_mib=4, skips_damage=topic != self._topics.billing)
        with self._progress(f"Copying {section}", size) as advance:
            while any(at < stops[each] for each, at in positions.items()):
                try:
                    async for fetched in reader.read_to(positions, stops):
                        found, end = saved_in(fetched), stops[fetched.partition]
                        left_out += len(fetched.values) - len(found)
                        self._folder.add(section, [each for each in found if each.offset < end and is_wanted(each)])
                        advance(sum(positions.values()) - first)
                except OutOfRange as gap:
                    # Retention has taken the oldest meanwhile.
                    start = (await self._cluster.start_offsets([gap.partition]))[gap.partition]
                    positions[gap.partition] = start if start > positions[gap.partition] else stops[gap.partition]
        if left_out:
            self.notes.append(f"Left out {left_out:,} of the messages of {topic}, as damaged or too large to unpack.")

    def _is_decided(self, message: Saved) -> bool:
        return (decision := _decision_in(message.value)) is None or self._ledgers.contents.has_decided(decision)

    def _is_billed(self, message: Saved) -> bool:
        with suppress(*_NOT_OURS):
            last = self._ledgers.contents.revisions.get(key := message.key or b"", 0)
            if (revision := decode_summary(message.value or b"").revision) == last:
                self._billed.add(key)
            return revision <= last
        return False

    def _stays_rejected(self, message: Saved) -> bool:
        """False for the reject of a record that will be read again, and so rejected again."""
        with suppress(*_NOT_OURS):
            source = decode_reject(message.value or b"")["source"]
            metered = self._metered.get(TopicPartition(source.get("topic", ""), source.get("partition", 0)))
            # With nothing metered, the offsets were lost, and the topic may no longer have the record.
            return not metered or source.get("offset", 0) < metered
        return True


def _decision_in(value: object) -> DecisionMessage | None:
    with suppress(*_NOT_OURS):
        return read_decision(decode_record(value if isinstance(value, bytes) else b""))
    return None
