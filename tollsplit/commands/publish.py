"""tollsplit publish"""

import sys
from collections.abc import Iterator

import click

from models.records.cdr import parse_cdr
from models.records.factors import parse_event
from models.records.messages import Records
from models.records.rejects import Reject
from models.values.errors import BadRecord
from models.values.wording import counted
from streams.errors import BrokerError
from streams.kafka.cluster import connected
from streams.kafka.connection import Connection
from streams.topics.names import Topics
from streams.topics.outbox import sending
from streams.topics.provision import Sizing, create_public_topics

from ..cli import SOME_REJECTED
from ..console.options import kafka_options, run, sizing_options
from ..console.terminal import progress, say
from ..readers import CDRS, FACTORS, FileSet, Kind, ReadOptions, file_options
from ..rejects.report import RejectReport
from ..spool import Spool

_KINDS = {"cdrs": CDRS, "factors": FACTORS}
# With one more record of the greatest size, still a fifth of what a broker takes by default.
MESSAGE_BYTES = 128 * 2**10
_SLOW_TO_READ_BYTES = 16 * 2**20

Outgoing = Spool[tuple[str, bytes, bytes | None]]


@click.command("publish")
@click.argument("what", type=click.Choice(list(_KINDS), case_sensitive=False))
@click.argument("files", metavar="FILE...", nargs=-1, required=True)
@file_options
@kafka_options
@sizing_options
def command(
    what: str,
    files: tuple[str, ...],
    read_options: ReadOptions,
    connection: Connection,
    topics: Topics,
    partitions: int,
    replication_factor: int | None,
) -> None:
    """Send files of CDRs or of factor events to Kafka.

    It reads what `rate` reads, and sends nothing until every file has been read to its end. Bad records go to the
    rejects topic. Publishing a file again changes no bill.

    \b
    Examples:
      tollsplit publish cdrs march.csv.gz --broker 127.0.0.1:9092
      tollsplit publish factors reports.xlsx --broker 127.0.0.1:9092
    """
    kind, topic = _KINDS[what], topics.named(what)
    inputs = FileSet(files, kind, read_options)
    if (inputs.stored_bytes or 0) > _SLOW_TO_READ_BYTES:
        run(_reach(connection))
    report, sound_count = RejectReport(), 0
    with Outgoing() as outgoing:
        with progress("Reading", inputs.stored_bytes) as advance:
            for records in inputs.records(advance):
                sound, rejects = _screened(records, kind)
                sound_count += len(sound)
                for message in _packed(sound) if kind == CDRS else sound:
                    outgoing.add((topic, message, None))
                for reject in rejects:
                    report.add(reject)
                    outgoing.add((topics.rejects, reject.encode(), reject.key))
        run(_send(outgoing, connection, topics, Sizing(partitions, replication_factor)))
    for note in inputs.notes:
        say(note)
    say(f"Published {counted(sound_count, kind.noun)} to {topic}.")
    report.tell(f"They are on {topics.rejects}; to sum them up: tollsplit rejects")
    if report:
        sys.exit(SOME_REJECTED)


def _screened(records: Records, kind: Kind) -> tuple[list[bytes], list[Reject]]:
    """The records that are sound by themselves, each on one line. Only a worker knows the configuration."""
    parse = parse_cdr if kind == CDRS else parse_event
    sound, rejects = [], []
    for index, text in enumerate(records.texts):
        try:
            parse(records.fields(index))
        except BadRecord as fault:
            rejects.append(records.reject("cdr" if kind == CDRS else "factor", index, fault))
        else:
            sound.append(text.replace(b"\n", b" "))
    return sound, rejects


def _packed(texts: list[bytes]) -> Iterator[bytes]:
    first = size = 0
    for end, text in enumerate(texts, 1):
        size += len(text) + 1
        if size >= MESSAGE_BYTES or end == len(texts):
            yield b"\n".join(texts[first:end])
            first, size = end, 0


async def _reach(connection: Connection) -> None:
    """Fails now, rather than after the files are read."""
    async with connected(connection):
        pass


async def _send(outgoing: Outgoing, connection: Connection, topics: Topics, sizing: Sizing) -> None:
    sent = 0
    try:
        async with connected(connection) as cluster:
            await create_public_topics(cluster, topics, sizing)
            async with sending(cluster) as outbox:
                with progress("Publishing", len(outgoing)) as advance:
                    for sent, (topic, message, key) in enumerate(outgoing, 1):
                        await outbox.put(topic, message, key)
                        advance(sent)
    except BrokerError as error:
        if not sent:
            raise
        raise BrokerError(
            f"Publishing stopped part-way ({error}); run it again, since repeats change no bill."
        ) from None
