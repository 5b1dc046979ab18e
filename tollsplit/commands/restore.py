"""tollsplit restore"""

from pathlib import Path

import click

from models.values.wording import counted
from streams.backup.folder import FolderReader
from streams.backup.restore import restore
from streams.kafka.cluster import connected
from streams.kafka.connection import Connection
from streams.topics.names import Topics
from streams.topics.provision import Manifest

from ..console.options import kafka_options, replication_option, run, shared
from ..console.terminal import say, step


@click.command("restore")
@click.argument("folder", type=click.Path(exists=True, file_okay=False, path_type=Path))
@shared("--partitions", type=click.IntRange(1, 4096), help="By default, as many as the backup had.")
@replication_option
@click.option("--dry-run", is_flag=True, help="Only check the backup's files. It needs no broker.")
@kafka_options
def command(
    folder: Path,
    partitions: int | None,
    replication_factor: int | None,
    dry_run: bool,
    connection: Connection,
    topics: Topics,
) -> None:
    """Fill a prefix that holds no records from a backup.

    It may be on any cluster, and have another number of partitions. Start its workers afterwards.

    \b
    Example:
      tollsplit restore backups/2026-03-31 --prefix tollsplit-2 --partitions 16
    """
    backup = FolderReader(folder)
    what = f"the backup of prefix {backup.index.prefix}, taken at {backup.index.taken_at}"
    if dry_run:
        backup.verify(step)
        say(f"{folder} is whole: it is {what}. Nothing was restored.")
        return

    async def restoring() -> Manifest:
        async with connected(connection) as cluster:
            return await restore(cluster, topics, backup, step, partitions, replication_factor)

    size = counted(run(restoring()).partitions, "partition")
    say(f"Restored {what}, to prefix {topics.prefix} with {size}.")
    say("Start its workers, and have what was sent since then sent again; repeats are harmless.")
