"""tollsplit tail"""

import json
import sys
import time
from contextlib import aclosing

import click
from rich.console import Console
from rich.text import Text

from streams.kafka.cluster import connected
from streams.kafka.connection import Connection
from streams.kafka.reader import Reader
from streams.topics.follow import follow
from streams.topics.latest import Message, latest, messages_in
from streams.topics.names import Topics

from ..console.message_lines import KINDS, decoded, line_of
from ..console.options import kafka_options, run, was_given
from ..console.terminal import say


@click.command("tail")
@click.argument("kind", type=click.Choice(KINDS, case_sensitive=False))
@click.option(
    "-n",
    "--last",
    type=click.IntRange(0, 100_000),
    default=10,
    show_default=True,
    metavar="COUNT",
    help="Start with the last COUNT messages; 0 shows only new ones.",
)
@click.option("--from-beginning", is_flag=True, help="Start with all that the topic holds.")
@click.option("--no-follow", is_flag=True, help="Stop at the end, instead of waiting for more.")
@click.option(
    "--output", type=click.Choice(["text", "json"]), help="By default text on a terminal, and JSON Lines in a pipe."
)
@kafka_options
def command(
    kind: str,
    last: int,
    from_beginning: bool,
    no_follow: bool,
    output: str | None,
    connection: Connection,
    topics: Topics,
) -> None:
    """Watch the billing, decisions or rejects topic.

    It shows committed messages only, joins no consumer group, and waits for a broker that goes away.

    \b
    Examples:
      tollsplit tail billing --broker 127.0.0.1:9092
      tollsplit tail rejects --from-beginning --no-follow > rejects.jsonl
    """
    if from_beginning and was_given("last"):
        raise click.UsageError("--from-beginning and --last both say where to start; give one.")
    topic = topics.named(kind)
    printer = _Printer(kind, topic, as_text=output == "text" if output else sys.stdout.isatty())

    async def watch() -> None:
        async with connected(connection) as cluster:
            partitions = cluster.existing_partitions(topic)
            if from_beginning and no_follow:
                async for fetched in Reader(cluster, detailed=True).read_topic(topic):
                    printer.show(messages_in([fetched]))
                return
            if from_beginning:
                positions = await cluster.start_offsets(partitions)
            else:
                positions = await cluster.end_offsets(partitions, committed=True)
                printer.show(await latest(cluster, positions, last))
        if not no_follow:
            say(f"Watching {topic}; Ctrl-C stops.")
            async with aclosing(follow(connection, topic, positions, say)) as arrivals:
                async for messages in arrivals:
                    printer.show(messages)

    run(watch())


class _Printer:
    def __init__(self, kind: str, topic: str, as_text: bool) -> None:
        self._kind = kind
        self._topic = topic
        self._console = Console(soft_wrap=True) if as_text else None
        self._on_terminal = sys.stdout.isatty()

    def show(self, messages: list[Message]) -> None:
        for message in messages:
            if not message.value or (content := decoded(message)) is None:
                where = f"{self._topic} partition {message.partition}, offset {message.offset}"
                say(f"Skipped {where}: it isn't a JSON object.")
            elif self._console:
                when = time.strftime("%m-%d %H:%M:%S", time.localtime(min(message.sent_ms / 1000, time.time())))
                self._console.print(Text(when, "dim"), line_of(self._kind, content))
            elif self._on_terminal:
                # Escaped, since JSON may hold characters that steer a terminal.
                print(json.dumps(content))
            else:
                # In JSON a line break can only be white space.
                sys.stdout.buffer.write(message.value.translate(None, b"\r\n") + b"\n")
        sys.stdout.flush()
