"""The commit of one journal partition. The steps are numbered as in docs/architecture.md."""

import logging
import time

import msgspec
from aiokafka import TopicPartition

from models.ledger.commit import Commit
from models.records.decision_messages import decision_key, subject_of
from models.values.wording import dollars, signed

from ..kafka.writer import Outgoing, Writer
from .context import Context
from .recovery import lost_records

log = logging.getLogger(__name__)


async def checkpoint(context: Context, writer: Writer, partition: int, commit: Commit, began: float) -> None:
    try:
        # 1. Begin.
        await writer.begin()
        # 2. Billing messages, decisions, rejects and changelog records. One of those holds the journal offset.
        offsets = await writer.write(_outgoing(context, partition, commit))
        _require_appended(context, partition, commit, offsets)
        # 3. Commit. If this fails its outcome is unknown, and only the changelogs can tell.
        await writer.commit()
    except Exception:
        context.metrics.commit_failures.inc()
        raise
    context.metrics.count_commit(commit)
    context.metrics.note_held(partition, commit.held)
    # 4. The local tables, by the same door as recovery.
    await context.on_ledger_thread(_apply, context, partition, commit, offsets)
    context.metrics.commit_duration.observe(time.monotonic() - began)
    for warning in commit.warnings:
        log.warning("%s", warning)
    for decision in commit.decisions:
        if subject_of(decision) != "factor" and decision["status"] == "accepted":
            log.info("%s", decision["message"])
    for period, cents in sorted(commit.repriced_cents.items()):
        log.info("Re-priced closed period %s by %s, in partition %d.", period, signed(dollars(cents)), partition)


def _outgoing(context: Context, partition: int, commit: Commit) -> Outgoing:
    topics = context.topics
    # By the count in the manifest, so that a split's revisions stay in one partition when others are added.
    billing = TopicPartition(topics.billing, partition % context.manifest.billing_partitions)
    return {
        billing: [(revision.key, revision.message) for revision in commit.revisions],
        TopicPartition(topics.decisions, 0): [
            (decision_key(decision), msgspec.json.encode(decision)) for decision in commit.decisions
        ],
        TopicPartition(topics.rejects, 0): [(reject.key, reject.encode()) for reject in commit.rejects],
        **{TopicPartition(topics.changelog(table), partition): changes for table, changes in commit.changes.items()},
    }


def _require_appended(context: Context, partition: int, commit: Commit, offsets: dict[TopicPartition, int]) -> None:
    """Stops before a commit into a changelog that was made anew, which would then look whole."""
    for table, changes in commit.changes.items():
        changelog = TopicPartition(context.topics.changelog(table), partition)
        if changes and offsets[changelog] + 1 - len(changes) < context.tables.known_offsets[changelog]:
            raise lost_records(context, changelog, "it ends before the store does")


def _apply(context: Context, partition: int, commit: Commit, offsets: dict[TopicPartition, int]) -> None:
    for table, changes in commit.changes.items():
        if changes:
            changelog = TopicPartition(context.topics.changelog(table), partition)
            context.tables.apply(changelog, changes, offsets[changelog])
