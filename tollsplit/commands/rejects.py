"""tollsplit rejects, with replay, dismiss and restore"""

import functools
import sys
from dataclasses import fields
from typing import Any

import click
import msgspec

from models.records.rejects import REASONS
from models.values.wording import counted
from streams.kafka.connection import Connection
from streams.spool import Spool
from streams.topics.names import Topics
from streams.topics.provision import Sizing

from ..clerk.reject_acts import Choice, Rejects, say_what_was_passed_over
from ..console.asking import Asking, asking_options
from ..console.options import Command, WithActions, kafka_options, sizing_options
from ..console.output import Row, print_lines, print_rows, print_table, write_csv
from ..rejects.summary import Cause, Suspended, Suspense, minutes_of

_reason_option = click.option(
    "--reason",
    "reasons",
    multiple=True,
    type=click.Choice(REASONS, case_sensitive=False),
    metavar="REASON",
    help=f"Only these; repeatable. One of {', '.join(REASONS)}.",
)


def _choosing(command: Command) -> Command:
    """Gives the command `rejects`, `choice` and `asking`."""

    @click.argument("file", required=False, type=click.Path(exists=True, dir_okay=False))
    @_reason_option
    @click.option("--cause", "causes", multiple=True, metavar="TEXT", help="Only this cause, as `rejects` shows it.")
    @click.option("--id", "ids", multiple=True, help="Only this one, as `rejects --all` lists it; repeatable.")
    @click.option("--from-file", "files", multiple=True, metavar="NAME", help="Only those of this published file.")
    @click.option("--load", "loads", multiple=True, metavar="ID", help="Only those that a worker found in this load.")
    @asking_options
    @kafka_options
    @functools.wraps(command)
    def with_choice(*, file: str | None, connection: Connection, topics: Topics, **given: Any) -> Any:
        choice = Choice(*(given.pop(part.name) for part in fields(Choice)))
        return command(rejects=Rejects(file, connection, topics), choice=choice, **given)

    return with_choice


@click.command("replay")
@_choosing
@sizing_options
def replay(rejects: Rejects, choice: Choice, asking: Asking, partitions: int, replication_factor: int | None) -> None:
    """Publish the originals of rejects again, from the rejects topic or from FILE.

    Mend the configuration and restart the workers first. Each reject is sent once, however often this is run. A record
    that is rejected again becomes a new reject. FILE.replayed keeps the marks for a FILE. It asks nothing, and
    --dry-run shows what it would do to the bills.

    \b
    Example:
      tollsplit rejects replay --reason no_tariff --broker 127.0.0.1:9092
    """
    rejects.replay(choice, asking, Sizing(partitions, replication_factor))


@click.command("dismiss")
@click.option("--because", required=True, metavar="TEXT", help="Why they need no more work. It is kept with them.")
@_choosing
def dismiss(because: str, rejects: Rejects, choice: Choice, asking: Asking) -> None:
    """Clear rejects that were mended at their source, or that need no bill.

    It takes all that wait, unless options narrow them. `tollsplit rejects restore` takes a dismissal back.

    \b
    Example:
      tollsplit rejects dismiss --reason invalid --from-file march.csv --because "mended and published again"
    """
    if not because.strip():
        raise click.BadParameter("say why, for whoever looks at them later.", param_hint="--because")
    rejects.dismiss(choice, because, asking)


@click.command("restore")
@_choosing
def restore(rejects: Rejects, choice: Choice, asking: Asking) -> None:
    """Have dismissed rejects wait again.

    \b
    Example:
      tollsplit rejects restore --id 3f9c2a71d0
    """
    rejects.restore(choice, asking)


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
        Rejects(file, connection, topics).read(suspense, None, lambda reject: None)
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
    say_what_was_passed_over(suspense)


def _list_each(file: str | None, reasons: tuple[str, ...], output: str, connection: Connection, topics: Topics) -> None:
    def take(reject: Suspended) -> None:
        if not reasons or reject.reason in reasons:
            status, note = suspense.status_of(reject.key)
            minutes = None if (duration_ms := reject.duration_ms()) is None else minutes_of(duration_ms)
            rows.add([reject.id, status, reject.reason, minutes, reject.place, reject.message, note])

    with Suspense() as suspense, Spool[Row]() as rows:
        Rejects(file, connection, topics).read(suspense, None, take)
        print_rows(output, ("id", "status", "reason", "minutes", "place", "message", "note"), rows)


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
