"""tollsplit loads"""

import shlex
from decimal import Decimal

import click
import msgspec

from models.records.loads import Load
from streams.kafka.cluster import connected
from streams.kafka.connection import Connection
from streams.topics.names import Topics

from ..clerk.loads import read_loads, status_of, undo_load, undone_loads
from ..console.asking import Asking, asking_options
from ..console.options import WithActions, kafka_options, run
from ..console.output import Cell, print_rows
from ..console.terminal import say
from ..desk.arguments import output_option

_FOR_A_PERSON = (
    "id",
    "at",
    "by",
    "file",
    "records",
    "rejected",
    "seconds",
    "first_day",
    "last_day",
    "status",
    "options",
)


@click.command("undo")
@click.argument("load_id", metavar="ID")
@asking_options
@kafka_options
def undo(load_id: str, asking: Asking, connection: Connection, topics: Topics) -> None:
    """Take back all that one load sent.

    The totals become what they would be had it never been sent. What other sources sent of the same calls stays, and
    publishing the file again bills it again.

    \b
    Example:
      tollsplit loads undo 20260402-7f3a9c
    """
    run(undo_load(connection, topics, load_id, asking)).exit()


@click.command("loads", cls=WithActions, actions=[undo])
@output_option()
@kafka_options
def command(output: str, connection: Connection, topics: Topics) -> None:
    """List the files of CDRs that were published, or undo one.

    `tollsplit loads undo --help` tells how. CSV and JSON have each file's SHA-256 too.

    \b
    Examples:
      tollsplit loads
      tollsplit loads undo 20260402-7f3a9c
    """

    async def reading() -> list[dict[str, Cell]]:
        async with connected(connection) as cluster:
            undone = await undone_loads(cluster, topics)
            if not (loads := await read_loads(cluster, topics)):
                say(f"No load is recorded on {topics.loads}, or that topic is hidden from this user.")
            return [_row(load, undone) for load in loads.values()]

    names = _FOR_A_PERSON if output == "table" else (*_FOR_A_PERSON, "sha256", "undone_by")
    print_rows(output, names, ([row[name] for name in names] for row in run(reading())))


def _row(load: Load, undone: dict[str, str]) -> dict[str, Cell]:
    return msgspec.structs.asdict(load) | {
        "seconds": Decimal(load.seconds),
        "status": status_of(load, undone),
        "options": shlex.join(load.options),
        "undone_by": undone.get(load.id),
    }
