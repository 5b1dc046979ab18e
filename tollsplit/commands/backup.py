"""tollsplit backup"""

from pathlib import Path

import click

from models.values.wording import counted
from streams.backup.folder import Index
from streams.backup.take import take_backup
from streams.kafka.cluster import connected
from streams.kafka.connection import Connection
from streams.topics.names import Topics

from ..console.options import kafka_options, run
from ..console.terminal import say, step, warn


@click.command("backup")
@click.argument("folder", type=click.Path(path_type=Path))
@click.option("--no-cdrs", is_flag=True, help="Leave out the CDRs that are rated. Their loads then can't be undone.")
@kafka_options
def command(folder: Path, no_cdrs: bool, connection: Connection, topics: Topics) -> None:
    """Copy all that a prefix holds to a new folder, while workers run.

    \b
    Example:
      tollsplit backup backups/2026-03-31 --broker 127.0.0.1:9092
    """

    async def taking() -> tuple[Index, list[str]]:
        async with connected(connection) as cluster:
            return await take_backup(cluster, topics, folder, step, with_cdrs=not no_cdrs)

    index, notes = run(taking())
    warn(notes)
    messages = counted(sum(section.messages for section in index.sections.values()), "message")
    size = counted(sum(section.size for section in index.sections.values()), "byte")
    say(f"Backed up prefix {topics.prefix} to {folder}: {messages} in {size}.")
