"""tollsplit rejects, and tollsplit rejects replay"""

import os
import sys
from collections.abc import Callable
from contextlib import closing
from typing import Any

import click
import msgspec

from models.records.rejects import REASONS
from models.values.wording import counted
from streams.kafka.cluster import connected
from streams.kafka.connection import Connection
from streams.topics.names import Topics
from streams.topics.outbox import sending
from streams.topics.provision import Sizing, create_public_topics

from ..console.options import kafka_options, run, sizing_options
from ..console.output import Row, print_lines, print_table, write_csv
from ..console.terminal import say
from ..rejects.files import marks_file, read_rejects
from ..rejects.replay import Replay, create_replays_topic, read_rejects_topic
from ..rejects.summary import Cause, Suspended, Suspense, minutes_of, replays_topic

_reason_option = click.option(
    "--reason",
    "reasons",
    multiple=True,
    type=click.Choice(REASONS, case_sensitive=False),
    metavar="REASON",
    help=f"Only these; repeatable. One of {', '.join(REASONS)}.",
)


@click.command("replay")
@click.argument("file", required=False, type=click.Path(exists=True, dir_okay=False))
@_reason_option
@kafka_options
@sizing_options
def replay(
    file: str | None,
    reasons: tuple[str, ...],
    connection: Connection,
    topics: Topics,
    partitions: int,
    replication_factor: int | None,
) -> None:
    """Publish the originals of rejects again, from the rejects topic or from FILE.

    Mend the configuration and restart the workers first. Each reject is sent once, however often this is run. A record
    that is rejected again becomes a new reject. FILE.replayed keeps the marks for a FILE.

    \b
    Example:
      tollsplit rejects replay --reason no_tariff --broker 127.0.0.1:9092
    """
    sizing = Sizing(partitions, replication_factor)

    async def send(chosen: Replay) -> None:
        async with connected(connection) as cluster:
            await create_public_topics(cluster, topics, sizing)
            if file is None:
                await create_replays_topic(cluster, topics, sizing)
            async with sending(cluster) as outbox:

                async def mark(marks: bytes) -> None:
                    if file is None:
                        await outbox.put(replays_topic(topics), marks)
                        return await outbox.flush()
                    with marks_file(file).open("ab") as kept:
                        # The line feed leads, in case the last line was torn.
                        kept.write(b"\n" + marks)

                await chosen.send(outbox, topics, mark)

    if file is not None and not (os.path.isfile(file) and os.access(marks_file(file).parent, os.W_OK)):
        raise click.UsageError(f"Replays can't be marked beside {file}; copy it to a folder that you may write.")
    with Suspense() as suspense, closing(Replay(reasons)) as chosen:
        _read(file, connection, topics, suspense, chosen.consider)
        if chosen.cdrs or chosen.factors:
            run(send(chosen))
    cdrs, factors = counted(len(chosen.cdrs), "CDR"), counted(len(chosen.factors), "factor event")
    say(f"Replayed {cdrs} to {topics.cdrs} and {factors} to {topics.factors}.")
    if chosen.left:
        why = ", ".join(f"{count:,} {reason}" for reason, count in chosen.left.most_common())
        say(f"Left {counted(chosen.left.total(), 'reject')} with no original ({why}).")
    _say_what_was_passed_over(suspense)


class _WithReplay(click.Command):
    """A click group can't take an optional FILE of its own."""

    def make_context(
        self, info_name: str | None, args: list[str], parent: click.Context | None = None, **extra: Any
    ) -> click.Context:
        valued = {name for each in replay.params if not getattr(each, "is_flag", True) for name in each.opts}
        for at, word in enumerate(args):
            if word == replay.name and (at == 0 or args[at - 1] not in valued):
                return replay.make_context(f"{info_name} {word}", args[:at] + args[at + 1 :], parent, **extra)
        return super().make_context(info_name, args, parent, **extra)


@click.command("rejects", cls=_WithReplay, options_metavar="[replay] [OPTIONS]")
@click.argument("file", required=False)
@_reason_option
@click.option(
    "--output", type=click.Choice(["table", "json", "csv"], case_sensitive=False), default="table", show_default=True
)
@kafka_options
def command(file: str | None, reasons: tuple[str, ...], output: str, connection: Connection, topics: Topics) -> None:
    """Sum up the rejects that wait, or replay them.

    It reads the rejects topic, or a FILE that `rate --rejects` wrote, and shows each reason and cause with its minutes
    at stake and an example. `tollsplit rejects replay --help` tells how to send them again.

    \b
    Examples:
      tollsplit rejects --broker 127.0.0.1:9092
      tollsplit rejects rejects.jsonl
      tollsplit rejects replay --reason no_tariff --broker 127.0.0.1:9092
    """
    with Suspense() as suspense:
        _read(file, connection, topics, suspense, lambda reject: None)
        causes = [cause for cause in suspense.summary() if not reasons or cause.reason in reasons]
    if output == "json":
        sys.stdout.buffer.writelines(msgspec.json.encode(cause.as_json()) + b"\n" for cause in causes)
    elif output == "csv":
        write_csv(
            ("reason", "cause", "count", "replayable", "minutes", "example", "place"),
            ([*_figures(cause), cause.example, cause.place] for cause in causes),
        )
    else:
        _print_summary(causes)
    _say_what_was_passed_over(suspense)


def _read(
    file: str | None,
    connection: Connection,
    topics: Topics,
    suspense: Suspense,
    take: Callable[[Suspended | None], None],
) -> None:
    async def from_topic() -> None:
        async with connected(connection) as cluster:
            async for message in read_rejects_topic(cluster, topics, suspense):
                take(suspense.add(message))

    if file is None:
        return run(from_topic())
    for line in read_rejects(file, suspense):
        take(suspense.add(line))


def _figures(cause: Cause) -> Row:
    return cause.reason, cause.cause, cause.count, cause.replayable, cause.minutes


def _print_summary(causes: list[Cause]) -> None:
    if not causes:
        return print_lines(["No rejects are waiting."])
    count, replayable, timed, duration_ms = (
        sum(getattr(cause, name) for cause in causes) for name in ("count", "replayable", "timed", "duration_ms")
    )
    total = ["Total", "", count, replayable, minutes_of(duration_ms) if timed else None]
    print_table(("Reason", "Cause", "Rejects", "Replayable", "Minutes"), map(_figures, causes), footer=total)
    if timed < count:
        print_lines([f"The minutes leave out {counted(count - timed, 'reject')} with no known duration."])
    print_lines(["", "An example of each:", *(f"  {cause.place}: {cause.example}" for cause in causes)])


def _say_what_was_passed_over(suspense: Suspense) -> None:
    if suspense.replayed:
        say(f"Not counted: {counted(suspense.replayed, 'reject')} replayed earlier.")
    if suspense.unreadable:
        say(f"Not counted: {counted(suspense.unreadable, 'message')} in some other form than a reject's.")
