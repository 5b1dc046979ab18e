"""tollsplit audit"""

from collections.abc import Callable
from datetime import date
from functools import partial

import click

from models.study.shortfalls import DROP_BP, Shortfall, low_days, periods_around
from models.values.figures import percent
from models.values.periods import period_after
from models.values.wording import counted, dollars
from streams.errors import AccessDenied
from streams.memory import quieten_collector

from ..console.helpers import begun
from ..console.options import Command
from ..console.output import print_prose, print_rows
from ..console.terminal import say
from ..desk.arguments import PERIOD, POINTS, output_option
from ..desk.audit import Limits
from ..desk.findings import DEFAULT_LIMITS, FINDING_NAMES, all_findings
from ..desk.sources import Source, source_options
from ..desk.topic_reading import read_usage


def _limit(name: str, default_bp: int, about: str) -> Callable[[Command], Command]:
    return click.option(name, type=POINTS, default=percent(default_bp), show_default=True, help=about)


@click.command("audit")
@click.option("--period", type=PERIOD, required=True, help="The bill period.")
@_limit("--points", DEFAULT_LIMITS.piu_bp, "How far a PIU may be from the placed calls.")
@_limit("--jump", DEFAULT_LIMITS.jump_bp, "How many points a PVU may move at once.")
@_limit("--no-number", DEFAULT_LIMITS.no_number_bp, "The percentage of terminating minutes that may lack a number.")
@_limit("--drop", DROP_BP, "The percentage by which a day must fall below its weekday's usual to be named.")
@output_option()
@source_options(config_help="Gives the rates and rules that the splits don't show.", factors=True)
def command(period: str, points: int, jump: int, no_number: int, drop: int, output: str, source: Source) -> None:
    """Find factors, call detail and days that look wrong, largest stake first.

    It reports a PIU far from the interstate share of the customer's own placed calls, a PVU that jumped, traffic
    with no calling number, and each day on which an end office or a customer fell far below its usual.

    \b
    Example:
      tollsplit audit --period 2026-03 --points 15 --broker 127.0.0.1:9092
    """
    quieten_collector()
    periods, limits = (period_after(period, -1), period), Limits(points, jump, no_number)
    with begun(partial(_low_days, source, period, drop), is_long=source.is_large) as days:
        splits = source.splits(lambda key: key.period in periods).last.values()
        found = all_findings(period, splits, source.reports(), days, source.config, limits)
    if period not in source.periods:
        say(source.nothing_for(period))
    elif source.files and not (source.factor_files and source.config):
        say("--factors and --config would tell a reported PIU from the default, and whose PVU it was that moved.")
    if not all(each.finding.exact or each.day for each in found):
        say("Some stakes are estimates, since the splits lack a rate or a rule; the --config that rated them has it.")
    if output != "table":
        print_rows(output, FINDING_NAMES, (each.row(period) for each in found))
        return
    print(f"Audit of {period}: {counted(len(found), 'finding')}{', largest stake first' * (len(found) > 1)}.")
    width = max((len(dollars(abs(each.finding.cents))) for each in found), default=0)
    for each in found:
        print()
        lead = f"{dollars(abs(each.finding.cents)):>{width}}  "
        print_prose(each.title(source.names), lead)
        for sentence in each.finding.sentences:
            print_prose(sentence, " " * len(lead))


def _low_days(source: Source, period: str, drop_bp: int) -> list[Shortfall]:
    if source.files:
        say("Days weren't looked at, since a file of splits has none; --broker has them.")
        return []
    periods = periods_around(period)
    try:
        usage = source.ask(lambda cluster: read_usage(cluster, source.topics, lambda key: key.period in periods))
    except AccessDenied:
        say(f"Days weren't looked at: that needs Read on {source.topics.changelog('windows')}.")
        return []
    return low_days(usage, period, date.today(), drop_bp)
