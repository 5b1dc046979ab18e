"""tollsplit rejects, with replay, dismiss and restore"""

import functools
import sys
from collections import Counter
from collections.abc import Callable
from contextlib import AsyncExitStack, closing
from dataclasses import astuple, dataclass, fields
from typing import Any

import click
import msgspec

from models.records.rejects import REASONS
from models.values.wording import counted
from streams.clock import now_text
from streams.kafka.cluster import connected
from streams.kafka.connection import Connection
from streams.spool import Spool
from streams.topics.names import Topics
from streams.topics.outbox import sending
from streams.topics.provision import Sizing, create_public_topics

from ..console.asking import Asking, asking_options
from ..console.options import Command, WithActions, kafka_options, run, sizing_options
from ..console.output import Row, print_lines, print_rows, print_table, write_csv
from ..console.terminal import printable, say
from ..rejects.files import read_rejects
from ..rejects.marking import mark_all, marking_beside, marking_on
from ..rejects.replay import Replay, read_rejects_topic
from ..rejects.summary import Cause, Suspended, Suspense, dismissal_marks, minutes_of, restoring_marks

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

    beside = marking_beside(file) if file else None

    async def send(chosen: Replay) -> None:
        async with connected(connection) as cluster, AsyncExitStack() as stack:
            await create_public_topics(cluster, topics, sizing)
            mark = beside or await stack.enter_async_context(marking_on(cluster, topics, sizing))
            await chosen.send(await stack.enter_async_context(sending(cluster)), topics, mark)

    with Suspense() as suspense, closing(Replay(reasons)) as chosen:
        _read(file, connection, topics, suspense, "waiting", chosen.consider)
        if chosen.cdrs or chosen.factors:
            run(send(chosen))
    cdrs, factors = counted(len(chosen.cdrs), "CDR"), counted(len(chosen.factors), "factor event")
    say(f"Replayed {cdrs} to {topics.cdrs} and {factors} to {topics.factors}.")
    if chosen.left:
        why = ", ".join(f"{count:,} {reason}" for reason, count in chosen.left.most_common())
        say(f"Left {counted(chosen.left.total(), 'reject')} with no original ({why}).")
    _say_what_was_passed_over(suspense)


@dataclass(frozen=True)
class _Choice:
    """Which rejects a command is about. Each part that is given must match."""

    reasons: tuple[str, ...]
    ids: tuple[str, ...]
    files: tuple[str, ...]
    loads: tuple[str, ...]

    def has(self, reject: Suspended) -> bool:
        found = (reject.reason, reject.id, reject.label.file, reject.label.load)
        return all(not wanted or value in wanted for wanted, value in zip(astuple(self), found, strict=True))


def _choosing(command: Command) -> Command:
    """Gives the command `file`, `choice` and `asking`."""

    @click.argument("file", required=False, type=click.Path(exists=True, dir_okay=False))
    @_reason_option
    @click.option("--id", "ids", multiple=True, help="Only this one, as `rejects --all` lists it; repeatable.")
    @click.option("--from-file", "files", multiple=True, metavar="NAME", help="Only those of this published file.")
    @click.option("--load", "loads", multiple=True, metavar="ID", help="Only those that a worker found in this load.")
    @asking_options
    @functools.wraps(command)
    def with_choice(**given: Any) -> Any:
        return command(choice=_Choice(*(given.pop(part.name) for part in fields(_Choice))), **given)

    return with_choice


@click.command("dismiss")
@click.option("--because", required=True, metavar="TEXT", help="Why they need no more work. It is kept with them.")
@_choosing
@kafka_options
def dismiss(
    because: str, file: str | None, choice: _Choice, asking: Asking, connection: Connection, topics: Topics
) -> None:
    """Clear rejects that were mended at their source, or that need no bill.

    It takes all that wait, unless options narrow them. `tollsplit rejects restore` takes a dismissal back.

    \b
    Example:
      tollsplit rejects dismiss --reason invalid --from-file march.csv --because "mended and published again"
    """
    if not because.strip():
        raise click.BadParameter("say why, for whoever looks at them later.", param_hint="--because")
    marks = functools.partial(dismissal_marks, because=printable(because.strip()), by=asking.by, at=now_text())
    _change_status("waiting", "Dismiss", "Dismissed", marks, file, choice, asking, connection, topics)


@click.command("restore")
@_choosing
@kafka_options
def restore(file: str | None, choice: _Choice, asking: Asking, connection: Connection, topics: Topics) -> None:
    """Have dismissed rejects wait again.

    \b
    Example:
      tollsplit rejects restore --id 3f9c2a71d0
    """
    marks = functools.partial(restoring_marks, by=asking.by, at=now_text())
    _change_status("dismissed", "Restore", "Restored", marks, file, choice, asking, connection, topics)


def _change_status(
    status: str,
    verb: str,
    done: str,
    marks: Callable[[list[bytes]], bytes],
    file: str | None,
    choice: _Choice,
    asking: Asking,
    connection: Connection,
    topics: Topics,
) -> None:
    causes, duration_ms = Counter[str](), 0

    def take(reject: Suspended) -> None:
        nonlocal duration_ms
        if choice.has(reject):
            keys.add(reject.key)
            causes[f"{reject.reason}: {reject.cause}"] += 1
            duration_ms += reject.duration_ms() or 0

    async def write() -> None:
        if file:
            return await mark_all(keys, marks, marking_beside(file))
        async with connected(connection) as cluster, marking_on(cluster, topics, Sizing()) as mark:
            await mark_all(keys, marks, mark)

    with Suspense() as suspense, Spool[bytes]() as keys:
        _read(file, connection, topics, suspense, status, take)
        if not keys:
            raise click.ClickException(f"No such reject is {status}; tollsplit rejects --all lists them.")
        print_table(("Cause", "Rejects"), causes.most_common())
        what = f"{counted(len(keys), 'reject')}, with {minutes_of(duration_ms):,} known minutes"
        if asking.agrees(f"{verb} {what}?"):
            run(write())
            say(f"{done} {what}.")


@click.command("rejects", cls=WithActions, actions=[replay, dismiss, restore])
@click.argument("file", required=False)
@_reason_option
@click.option("--all", "each_one", is_flag=True, help="List each reject, and whether it waits or was dealt with.")
@click.option(
    "--output", type=click.Choice(["table", "json", "csv"], case_sensitive=False), default="table", show_default=True
)
@kafka_options
def command(
    file: str | None, reasons: tuple[str, ...], each_one: bool, output: str, connection: Connection, topics: Topics
) -> None:
    """Sum up the rejects that wait, and replay or dismiss them.

    It reads the rejects topic, or a FILE that `rate --rejects` wrote, and shows each reason and cause with its minutes
    at stake and an example. Each of replay, dismiss and restore has its own --help.

    \b
    Examples:
      tollsplit rejects --broker 127.0.0.1:9092
      tollsplit rejects rejects.jsonl
      tollsplit rejects replay --reason no_tariff --broker 127.0.0.1:9092
    """
    if each_one:
        return _list_each(file, reasons, output, connection, topics)
    with Suspense() as suspense:
        _read(file, connection, topics, suspense, None, lambda reject: None)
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


def _list_each(file: str | None, reasons: tuple[str, ...], output: str, connection: Connection, topics: Topics) -> None:
    def take(reject: Suspended) -> None:
        if not reasons or reject.reason in reasons:
            status, note = suspense.status_of(reject.key)
            minutes = None if (duration_ms := reject.duration_ms()) is None else minutes_of(duration_ms)
            rows.add([reject.id, status, reject.reason, minutes, reject.place, reject.message, note])

    with Suspense() as suspense, Spool[Row]() as rows:
        _read(file, connection, topics, suspense, None, take)
        print_rows(output, ("id", "status", "reason", "minutes", "place", "message", "note"), rows)


def _read(
    file: str | None,
    connection: Connection,
    topics: Topics,
    suspense: Suspense,
    status: str | None,
    take: Callable[[Suspended], None],
) -> None:
    """Hands on each reject that has the status, or each of any."""

    def consider(message: object) -> None:
        if (reject := suspense.take(message)) and status in (None, suspense.status_of(reject.key)[0]):
            take(reject)

    async def from_topic() -> None:
        async with connected(connection) as cluster:
            async for message in read_rejects_topic(cluster, topics, suspense):
                consider(message)

    if file is None:
        return run(from_topic())
    for line in read_rejects(file, suspense):
        consider(line)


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
    if dismissed := suspense.statuses["dismissed"]:
        say(f"Not counted: {counted(dismissed, 'reject')} dismissed.")
    if suspense.unreadable:
        say(f"Not counted: {counted(suspense.unreadable, 'message')} in some other form than a reject's.")
