"""tollsplit credits"""

import click

from models.values.wording import counted

from ..console.output import Row, figure, print_rows
from ..console.terminal import say
from ..desk.arguments import QUARTER, output_option
from ..desk.credits import credits_of, periods_of
from ..desk.last_run import read_last_run
from ..desk.sources import Source, source_options
from ..readers import FileError

_FIGURES = ("billed", "owed", "cumulative", "earlier", "amount")


@click.command("credits")
@click.option("--quarter", type=QUARTER, required=True, help="Such as 2026Q1.")
@click.option("--less", "last_run", metavar="FILE", help="The last run's CSV or JSON; its cumulative is taken off.")
@output_option()
@source_options(config_help="Adds the customers' names.")
def command(quarter: str, last_run: str | None, output: str, source: Source) -> None:
    """Show what a quarter's closed periods owe now, less what they were billed.

    A credit is negative. Post the amount column. Keep each run as CSV or JSON and give it to the next with --less,
    so that nothing is credited twice. `tollsplit invoice issue` remembers for itself what it has credited.

    \b
    Example:
      tollsplit credits --quarter 2026Q1 --output csv > run-1.csv
      tollsplit credits --quarter 2026Q1 --output csv --less run-1.csv > run-2.csv
    """
    periods = periods_of(quarter)
    splits = source.splits(lambda key: key.period in periods).last.values()
    # On the topic a close always follows an earlier revision, so closed first revisions come from `rate`.
    if source.files and source.periods and not source.has_later_revisions:
        raise FileError(
            f"{source} holds only first revisions, as the output of rate does, so it can't show what was billed at a "
            "close; credits needs saved billing messages, or --broker."
        )
    credits = credits_of(splits, {})
    if last_run:
        credits = credits_of(splits, read_last_run(last_run, quarter, {credit[:2] for credit in credits}))
    if not splits:
        say(source.nothing_for(quarter))
    elif still_open := [split.key.period for split in splits if split.billed is None and split.totals.calls]:
        say(f"Left out as not closed yet: {counted(len(still_open), 'split')} of {', '.join(sorted(set(still_open)))}.")
    rows: list[Row] = [
        [quarter, *credit[:2], *(figure(getattr(credit, name)) for name in _FIGURES)] for credit in credits
    ]
    total: Row = ["Total", None, None, *(figure(sum(getattr(credit, name) for credit in credits)) for name in _FIGURES)]
    print_rows(output, ["quarter", "customer", "state", *_FIGURES], rows, total=total, customers=source.names)
