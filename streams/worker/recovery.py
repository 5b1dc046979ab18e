"""Brings local tables level with their changelogs, and stops where those have lost records."""

import asyncio
from collections.abc import Callable, Iterable

from aiokafka import TopicPartition

from models.ledger.tables import TABLES

from ..errors import FatalError, StoreDamaged
from ..kafka.cluster import Cluster
from ..kafka.reader import OutOfRange, Reader
from ..kafka.record_batches import Fetched
from ..topics.stored import changes_in
from .context import Context


async def recover(context: Context, cluster: Cluster, partitions: Iterable[int]) -> int:
    """Call it once the partitions' earlier writers are fenced. Returns how many offsets it had to read."""
    changelogs = [TopicPartition(context.topics.changelog(table), number) for number in partitions for table in TABLES]
    ends = await cluster.end_offsets(changelogs, committed=False)
    positions = await context.on_ledger_thread(lambda: {each: context.tables.next_offset(each) for each in changelogs})
    for changelog, position in positions.items():
        if position > ends[changelog]:
            raise StoreDamaged(changelog.partition, f"it is ahead of {changelog.topic}")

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
        raise FatalError(f"Records were deleted from {gap}, so its accounts can't be rebuilt; restore it.") from None
    finally:
        for task in restoring:
            task.cancel()
    return total


async def _after(
    earlier: list[asyncio.Task[None]], context: Context, restore: Callable[[Fetched], None], fetched: Fetched
) -> None:
    """Restores a fetch once the earlier ones are written.

    A batch is never written after one that failed, or the table's offset would pass over the hole.
    """
    await asyncio.gather(*earlier)
    await context.on_ledger_thread(restore, fetched)
