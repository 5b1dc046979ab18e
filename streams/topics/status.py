"""How a prefix is doing, as the broker alone can tell: its workers, their lag and the newest billing message."""

from dataclasses import dataclass, field

from ..kafka.cluster import Cluster, Group
from .latest import Message, first_time, latest
from .names import Topics
from .progress import ledger_notes
from .settings import Audit, audit


@dataclass(frozen=True)
class Backlog:
    """What a stage has yet to commit. `oldest_ms` is the Kafka timestamp of the message that has waited longest."""

    stage: str
    topic: str
    records: int
    oldest_ms: int | None


@dataclass(frozen=True)
class Status:
    group: Group
    backlogs: list[Backlog]
    newest_billing: Message | None
    audit: Audit = field(default_factory=lambda: Audit([], []))
    held_splits: int = 0


async def status_of(cluster: Cluster, topics: Topics) -> Status:
    billing = cluster.existing_partitions(topics.billing)
    group = await cluster.group(topics.prefix)
    stages = {"meter": topics.cdrs, "factors": topics.factors}
    # There is no journal until the first worker has run.
    if group.members or cluster.partitions(topics.journal):
        stages["ledger"] = topics.journal
    backlogs = [await _backlog(cluster, topics.prefix, stage, topic) for stage, topic in stages.items()]
    newest = await latest(cluster, await cluster.end_offsets(billing, committed=True), 1)
    held = sum(note.held for note in await ledger_notes(cluster, topics))
    return Status(group, backlogs, newest[0] if newest else None, await audit(cluster, topics), held)


async def _backlog(cluster: Cluster, group: str, stage: str, topic: str) -> Backlog:
    partitions = cluster.existing_partitions(topic)
    committed = await cluster.group_offsets(group, partitions)
    starts = await cluster.start_offsets(partitions)
    ends = await cluster.end_offsets(partitions, committed=True)
    positions = {partition: max(committed.get(partition, 0), start) for partition, start in starts.items()}
    records = sum(max(0, ends[partition] - position) for partition, position in positions.items())
    times = [await first_time(cluster, partition, position, ends) for partition, position in positions.items()]
    return Backlog(stage, topic, records, min(filter(None, times), default=None))
