"""Brings local tables level with their changelogs, and stops where those have lost records."""

import asyncio
from collections.abc import Callable, Iterable

from aiokafka import TopicPartition
from aiokafka.structs import OffsetAndMetadata

from models.ledger.progress import Progress, table_at_odds
from models.ledger.tables import TABLES

from ..errors import FatalError, LogDamaged, SetupError
from ..kafka.cluster import Cluster
from ..kafka.reader import OutOfRange, Positions, Reader
from ..kafka.record_batches import Fetched
from ..topics.progress import LedgerNote
from ..topics.stored import changes_in
from .context import Context

_LOOKS = 3


def lost_records(context: Context, changelog: TopicPartition, sign: str) -> SetupError:
    return SetupError(
        f"{changelog.topic} partition {changelog.partition} has lost records: {sign}. Going on could bill calls twice, "
        f"so this worker stops, and keeps its store in {context.folder.path}; see 'A lost changelog' in the runbook."
    )


async def recover_sound(context: Context, cluster: Cluster, partitions: list[int]) -> tuple[list[int], int]:
    """Recovers all but those with a damaged changelog. Returns them, and how many offsets it had to read."""
    while True:
        try:
            return partitions, await recover(context, cluster, partitions)
        except LogDamaged as damage:
            context.metrics.block(damage)
            partitions = [number for number in partitions if number != damage.partition]


async def recover(context: Context, cluster: Cluster, partitions: Iterable[int]) -> int:
    """Call it once the partitions' earlier writers are fenced. Returns how many offsets it had to read."""
    changelogs = [TopicPartition(context.topics.changelog(table), number) for number in partitions for table in TABLES]
    positions = await context.on_ledger_thread(lambda: {each: context.tables.next_offset(each) for each in changelogs})
    ends = await _ends_past(context, cluster, positions)

    def remaining() -> int:
        return sum(max(0, ends[changelog] - position) for changelog, position in positions.items())

    def restore(fetched: Fetched) -> None:
        context.tables.apply(fetched.partition, changes_in(fetched), fetched.next_offset - 1)

    total = remaining()
    context.metrics.recovery_remaining.set(total)
    restoring: list[asyncio.Task[None]] = []
    try:
        # The next fetch goes on while the last ones are written.
        async for fetched in Reader(cluster, detailed=True).read_to(positions, ends):
            earlier = restoring[-1:]
            restoring.append(asyncio.create_task(_after(earlier, context, restore, fetched)))
            if len(restoring) > len(TABLES) * 2:
                await restoring.pop(0)
            context.metrics.recovery_remaining.set(remaining())
        await asyncio.gather(*restoring)
    except OutOfRange as gap:
        raise FatalError(
            f"Records were deleted from {gap}, so its accounts can't be rebuilt; see 'A lost changelog' in the runbook."
        ) from None
    except LogDamaged:
        # The other partitions are then recovered again, from what is written.
        await asyncio.gather(*restoring)
        raise
    finally:
        for task in restoring:
            task.cancel()
    return total


async def _ends_past(context: Context, cluster: Cluster, positions: Positions) -> Positions:
    """The changelogs' ends. A store that is ahead of one may be the only copy of what that held."""
    for looks_left in reversed(range(_LOOKS)):
        ends = await cluster.end_offsets(positions, committed=False)
        if not (short := [changelog for changelog, position in positions.items() if position > ends[changelog]]):
            break
        if not looks_left:
            raise lost_records(context, short[0], "it ends before the store does")
        # A leader that has only just taken over may not know its end yet.
        await asyncio.sleep(1)
        await cluster.refresh()
    return ends


def require_agreement(context: Context, partition: int, committed: OffsetAndMetadata | None) -> None:
    """Raises unless the recovered tables are those of one commit, the last. `committed` is the group's offset."""
    tables = context.tables.of_partition(partition)
    posted = (Progress.stored_in(tables.splits) or Progress()).offset
    # An offset with no note may be one that someone has reset.
    is_behind = committed and LedgerNote.beside(committed) and committed.offset > posted
    if table := table_at_odds(tables) or (is_behind and "splits"):
        changelog = TopicPartition(context.topics.changelog(table), partition)
        raise lost_records(context, changelog, "it lacks what was committed along with the other changelogs")


async def _after(
    earlier: list[asyncio.Task[None]], context: Context, restore: Callable[[Fetched], None], fetched: Fetched
) -> None:
    """Restores a fetch once the earlier ones are written.

    A batch is never written after one that failed, or the table's offset would pass over the hole.
    """
    await asyncio.gather(*earlier)
    await context.on_ledger_thread(restore, fetched)
