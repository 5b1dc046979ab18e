"""tollsplit publish"""

import os
import sys
from pathlib import Path

import click

from streams.kafka.connection import Connection
from streams.topics.names import Topics
from streams.topics.provision import Sizing

from ..clerk.parcel import MESSAGE_BYTES
from ..clerk.parcel import Outgoing as Outgoing
from ..clerk.publishing import publish_files
from ..console.asking import Asking, asking_options
from ..console.logs import start_logging
from ..console.options import compression_option, kafka_options, run, shared, sizing_options
from ..console.terminal import say
from ..follow.bookmarks import Bookmarks
from ..readers import CDRS, FACTORS, ReadOptions, file_options
from ..readers.switches import layouts_named

_KINDS = {"cdrs": CDRS, "factors": FACTORS}


@click.command("publish")
@click.argument("what", type=click.Choice(list(_KINDS), case_sensitive=False))
@click.argument("files", metavar="FILE...", nargs=-1, required=True)
@click.option("--wait", is_flag=True, help="Wait until it is all rated, and exit 3 if a worker rejects any.")
@click.option(
    "--follow", is_flag=True, help="Stay, and send what is appended to the files or dropped into the folders."
)
@shared(
    "--data-dir", type=click.Path(path_type=Path), default="tollsplit-data", help="With --follow: for its bookmarks."
)
@shared("--host", default="127.0.0.1", help="With --follow: where to serve /metrics, /healthz and /readyz.")
@click.option("--port", type=click.IntRange(1, 65535), default=6067, show_default=True, help="Their port.")
@shared("--log-format", type=click.Choice(["text", "json"]), default="text", help="With --follow: for standard error.")
@asking_options
@file_options
@kafka_options
@sizing_options
@compression_option
def command(
    what: str,
    files: tuple[str, ...],
    wait: bool,
    follow: bool,
    data_dir: Path,
    host: str,
    port: int,
    log_format: str,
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
    load, which `tollsplit loads undo` takes back. It ends by saying what the workers made of the records, and
    --dry-run shows what they would do to the bills.

    With --follow it runs until it is stopped, and what it sends is no load. A FILE may then be a folder.

    \b
    Examples:
      tollsplit publish cdrs march.csv.gz --broker 127.0.0.1:9092
      tollsplit publish cdrs --follow /var/log/asterisk/cdr-csv/Master.csv --set customer=288 --set direction=orig
      tollsplit publish factors reports.xlsx --broker 127.0.0.1:9092
    """
    connection, sizing = topics.only(connection, codec), Sizing(partitions, replication_factor)
    if follow:
        # aiohttp is slow to import, and only this needs it.
        from ..follow.follower import Follower

        _require_followable(what, files, read_options, wait or asking.dry_run)
        start_logging(log_format)
        follower = Follower(files, read_options, Bookmarks(data_dir, topics.prefix), connection, topics, sizing)
        return run(follower.run(host, port))
    kind = _KINDS[what]
    sys.exit(
        publish_files(
            kind, files, read_options, connection, topics, sizing, asking, wait=wait, message_bytes=MESSAGE_BYTES
        )
    )


def _require_followable(what: str, paths: tuple[str, ...], options: ReadOptions, would_end: bool) -> None:
    if what != "cdrs" or would_end:
        raise click.UsageError("--follow is for cdrs, and goes with neither --wait nor --dry-run.")
    options.require_fields_of(CDRS)
    layouts_named(options.format)
    for path in paths:
        # A switch makes its file at its first call, so only the folder need be there.
        is_to_come = not os.path.lexists(path) and os.path.isdir(os.path.dirname(path) or ".")
        if path == "-" or not (os.path.isfile(path) or os.path.isdir(path) or is_to_come):
            raise click.UsageError(f"{path!r} can't be followed; give a file, or a folder that exists.")
        if is_to_come:
            say(f"{path} doesn't exist yet; waiting for it.")
