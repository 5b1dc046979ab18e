"""tollsplit preview"""

import sys
from pathlib import Path

import click

from models.ledger.factor_book import stored_factors
from models.meter.look_alikes import LookAlikes
from models.records.journal import Reports
from models.tariff.config_file import load_config
from models.tariff.doubts import doubts
from streams.kafka.cluster import connected
from streams.kafka.connection import Connection
from streams.topics.names import Topics
from streams.topics.stored import check_config

from ..clerk.acts import entries_of
from ..clerk.draft import Draft, Trial
from ..clerk.factors import passed_over
from ..clerk.money import print_changes
from ..cli import SOME_REJECTED
from ..console.options import config_option, kafka_options, run
from ..console.output import figure, print_rows
from ..console.terminal import say, warn
from ..desk.arguments import output_option
from ..desk.workers import ask_workers
from ..readers import FACTORS, FileSet, ReadOptions, file_options
from ..rejects.report import RejectReport

_NAMES = ("customer", "state", "period", "end_office", "status", "amount", "change")


@click.command("preview")
@config_option(required=False, help="A draft configuration. By default, the one that the workers run.")
@click.option("--factors", "factor_files", multiple=True, metavar="FILE", help="Draft factor events; repeatable.")
@output_option()
@file_options
@kafka_options
def command(
    config_file: Path | None,
    factor_files: tuple[str, ...],
    output: str,
    read_options: ReadOptions,
    connection: Connection,
    topics: Topics,
) -> None:
    """Show what a draft configuration or draft factors would do to the bills.

    It prices a copy of what the workers have stored, and changes nothing. It refuses what a worker would refuse, with
    status 2. CSV and JSON have a row for each split that would change.

    \b
    Example:
      tollsplit preview --config new-rates.toml
      tollsplit preview --factors carriers.xlsx --output json
    """
    drafted = load_config(config_file) if config_file else None
    warn([*doubts(drafted), *LookAlikes(drafted).take_warnings()] if drafted else ())
    events, report = FileSet(factor_files, FACTORS, read_options), RejectReport()

    async def trying() -> tuple[Trial, list[str], dict[str, str]]:
        async with connected(connection) as cluster:
            cluster.existing_partitions(topics.changelog("windows"))
            known = await ask_workers(cluster, topics)
            config = drafted or known.config
            if config is None:
                raise click.UsageError(" ".join([*known.unknown, "No worker's configuration is known; give --config."]))
            if drafted and not (known.config and known.config.fingerprint == drafted.fingerprint):
                warn(await check_config(cluster, topics, drafted))
            entries = [entry for records in events.records() for entry in entries_of(records, config, report.add)]
            with Draft() as draft:
                await draft.copy(cluster, topics, lambda _: True)
                trial = draft.try_out(known.config, config, entries)
                sent = [each.factor for entry in entries if isinstance(entry, Reports) for each in entry.reports]
                notes = [*passed_over(sent, stored_factors(draft.tables.factors)), *known.unknown, known.stale]
                return trial, notes, config.names

    trial, notes, names = run(trying())
    if output == "table":
        print_changes(trial.splits, names)
    else:
        rows = (
            [*split.key, "closed" if split.is_closed else "open", figure(split.after.totals.cents), figure(split.cents)]
            for split in trial.splits
            if split.before.totals != split.after.totals
        )
        print_rows(output, _NAMES, rows)
    sys.stdout.flush()
    for note in filter(
        None, (*events.notes, *trial.warnings, *(decision["message"] for decision in trial.decisions), *notes)
    ):
        say(note)
    for reject in trial.rejects:
        report.add(reject)
    report.tell("A worker would reject them too.")
    if report:
        sys.exit(SOME_REJECTED)
