"""tollsplit resend"""

import click
import msgspec
from aiokafka import TopicPartition

from models.records.orders import Resend
from models.values.wording import counted
from streams.kafka.cluster import connected
from streams.kafka.connection import Connection
from streams.kafka.writer import writing
from streams.topics.names import Topics
from streams.topics.progress import ledger_notes

from ..clerk.answers import Answers
from ..console.asking import Asking, asking_options
from ..console.options import kafka_options, run
from ..console.terminal import say


@click.command("resend")
@asking_options
@kafka_options
def command(asking: Asking, connection: Connection, topics: Topics) -> None:
    """Emit each split's last revision again, to repair the billing topic.

    No bill changes. Each message has its old revision number, a change of nothing, and "resent": true.

    \b
    Example:
      tollsplit resend --broker 127.0.0.1:9092
    """

    async def resending() -> None:
        async with connected(connection) as cluster:
            cluster.existing_partitions(topics.factors)
            cluster.existing_partitions(topics.journal)
            if not asking.agrees(f"Send each split's last revision to {topics.billing} again?"):
                return
            async with writing(connection) as writer:
                order = msgspec.json.encode(Resend(asking.by).as_json())
                await writer.write({TopicPartition(topics.factors, 0): [(None, order)]})
            if waiting := await Answers(cluster, topics, topics.factors).wait_to_the_end():
                raise click.ClickException(f"Ordered, but not done: {waiting}. The next worker will do it.")
            notes = await ledger_notes(cluster, topics)
            if not notes:
                raise click.ClickException(
                    "No worker took the order: those of release 0.1.0 don't know it; upgrade them."
                )
        say(f"The workers sent the last revision of {counted(sum(note.emitted for note in notes), 'split')} again.")
        if held := sum(note.held for note in notes):
            raise click.ClickException(f"The configuration can't price {counted(held, 'split')}; mend it, and resend.")

    run(resending())
