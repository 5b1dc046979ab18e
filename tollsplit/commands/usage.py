"""tollsplit usage"""

import sys
from datetime import date

import click

from models.values.keys import SplitKey
from models.values.wording import customer_named

from ..console.output import Row, print_rows
from ..console.terminal import say
from ..desk.arguments import CUSTOMER, PERIOD, STATE, output_option
from ..desk.days import DAY_NAMES, Day, Narrowing, days_of, total_row
from ..desk.sources import Source, source_options
from ..desk.topic_reading import read_usage

_BAR_CELLS = 16
_EIGHTHS = " ▏▎▍▌▋▊▉"


@click.command("usage")
@click.option("--period", type=PERIOD, help="The bill period. By default the latest that has calls.")
@click.option("--customer", type=CUSTOMER, help="Only this customer.")
@click.option("--state", type=STATE, help="Only this state.")
@click.option("--end-office", "--office", "end_office", metavar="NAME", help="Only this end office.")
@output_option()
@source_options(config_help="Adds the customer's name.", takes_files=False)
def command(
    period: str | None, customer: str | None, state: str | None, end_office: str | None, output: str, source: Source
) -> None:
    """Show calls and minutes by day, and what their numbers show.

    Minutes are as the switches timed them, before any factor and any rounding for the bill. A terminal gets a chart.

    \b
    Example:
      tollsplit usage --period 2026-03 --end-office ALBYNYSSDS0
    """
    narrowing, newest = Narrowing(customer, state, end_office and end_office.strip()), ""

    def is_wanted(split: SplitKey) -> bool:
        nonlocal newest
        source.periods.add(split.period)
        newest = max(newest, split.period) if narrowing.has(split) else newest
        return narrowing.has(split) and split.period == (period or newest)

    usage = source.ask(lambda cluster: read_usage(cluster, source.topics, is_wanted))
    if not period and (period := max(usage.periods, default="")) != newest:
        # All the newest period's calls are gone, and the others were read only until it began.
        usage = source.ask(lambda cluster: read_usage(cluster, source.topics, narrowing.has))
        period = max(usage.periods, default="")
    parts = (customer and f"customer {customer_named(customer, source.names)}", end_office, state, period)
    what = ", ".join(filter(None, parts))
    if not (days := days_of(usage, period or "", narrowing.has, date.today())):
        held = f"periods {min(source.periods)} to {max(source.periods)}" if source.periods else "none at all"
        say(f"No calls{f' for {what}' * bool(what)}: the workers have {held}.")
    rows: list[Row] = [day.row for day in days]
    names = list(DAY_NAMES)
    if output == "table" and sys.stdout.isatty() and days:
        most = max(sum(day.evidence_ms) for day in days)
        names, rows = [*names, ""], [[*day.row, _bar(day, most)] for day in days]
    print_rows(output, names, rows, title=f"Minutes by day: {what}", total=total_row(days))


def _bar(day: Day, most_ms: int) -> str:
    whole, part = divmod(-(-8 * _BAR_CELLS * sum(day.evidence_ms) // (most_ms or 1)), 8)
    if not sys.stdout.encoding.lower().startswith("utf"):
        return "#" * (whole + bool(part))
    return "█" * whole + _EIGHTHS[part].strip()
