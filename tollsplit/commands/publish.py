"""tollsplit publish"""

import sys

import click

from streams.kafka.cluster import connected
from streams.kafka.connection import Connection
from streams.topics.names import Topics
from streams.topics.provision import Sizing

from ..clerk.parcel import Outgoing, Parcel
from ..clerk.publishing import Publication
from ..cli import FAILED, SOME_REJECTED
from ..console.asking import Asking, asking_options
from ..console.options import compression_option, kafka_options, run, sizing_options
from ..console.terminal import progress, say
from ..readers import CDRS, FACTORS, FileSet, ReadOptions, file_options

_KINDS = {"cdrs": CDRS, "factors": FACTORS}
# With one more record of the greatest size, still a fifth of what a broker takes by default.
MESSAGE_BYTES = 128 * 2**10
_SLOW_TO_READ_BYTES = 16 * 2**20


@click.command("publish")
@click.argument("what", type=click.Choice(list(_KINDS), case_sensitive=False))
@click.argument("files", metavar="FILE...", nargs=-1, required=True)
@click.option("--wait", is_flag=True, help="Wait until it is all rated, and exit 3 if a worker rejects any.")
@asking_options
@file_options
@kafka_options
@sizing_options
@compression_option
def command(
    what: str,
    files: tuple[str, ...],
    wait: bool,
    asking: Asking,
    read_options: ReadOptions,
    connection: Connection,
    topics: Topics,
    partitions: int,
    replication_factor: int | None,
    codec: int,
) -> None:
    """Send files of CDRs or of factor events to Kafka.

    It reads what `rate` reads, and sends nothing until every file has been read to its end. Bad records go to the
    rejects topic. Publishing a file again with the same options changes no bill. Each file of CDRs is recorded as a
    load, which `tollsplit loads undo` takes back. It ends by saying what the workers made of the records.

    \b
    Examples:
      tollsplit publish cdrs march.csv.gz --broker 127.0.0.1:9092
      tollsplit publish factors reports.xlsx --broker 127.0.0.1:9092
    """
    inputs, connection = FileSet(files, _KINDS[what], read_options), topics.only(connection, codec)
    if (inputs.stored_bytes or 0) > _SLOW_TO_READ_BYTES:
        run(_reach(connection))

    async def publish(parcel: Parcel) -> int:
        async with connected(connection) as cluster:
            publication = Publication(cluster, topics, parcel, Sizing(partitions, replication_factor))
            if not await publication.prepare(read_options, asking):
                parcel.report.tell("They would go to the rejects topic.")
                return SOME_REJECTED if parcel.report else 0
            await publication.send()
            is_rated = await publication.tell_outcome(to_the_end=wait)
        parcel.report.tell(f"They are on {topics.rejects}; to sum them up: tollsplit rejects")
        if wait and not is_rated:
            return FAILED
        # Without --wait, the status mustn't depend on whether a worker happened to be quick.
        return SOME_REJECTED if len(parcel.report) > (0 if wait else publication.rejected_by_workers) else 0

    with Outgoing() as outgoing:
        parcel = Parcel(_KINDS[what], topics, outgoing, MESSAGE_BYTES)
        with progress("Reading", inputs.stored_bytes) as advance:
            for path in files:
                parcel.add_file(path, read_options, advance)
        for note in parcel.notes:
            say(note)
        sys.exit(run(publish(parcel)))


async def _reach(connection: Connection) -> None:
    """Fails now, rather than after the files are read."""
    async with connected(connection):
        pass
