"""tollsplit audit"""

import click

from models.values.periods import add_months, period_days
from models.values.wording import counted, dollars

from ..console.output import Row, figure, print_prose, print_rows
from ..console.terminal import say
from ..desk.arguments import PERIOD, POINTS, output_option
from ..desk.audit import Finding, Limits, audit
from ..desk.sources import Source, source_options

_NAMES = ("period", "customer", "state", "finding", "found", "compared_with", "amount", "favours", "exact", "detail")
_TITLES = {"piu": "PIU against placed calls", "pvu_jump": "PVU jump", "no_calling_number": "no calling number"}


@click.command("audit")
@click.option("--period", type=PERIOD, required=True, help="The bill period.")
@click.option(
    "--points", type=POINTS, default="10", show_default=True, help="How far a PIU may be from the placed calls."
)
@click.option("--jump", type=POINTS, default="5", show_default=True, help="How many points a PVU may move at once.")
@click.option(
    "--no-number",
    type=POINTS,
    default="20",
    show_default=True,
    help="The percentage of terminating minutes that may lack a calling number.",
)
@output_option()
@source_options(config_help="Gives the rates and rules that the splits don't show.", factors=True)
def command(period: str, points: int, jump: int, no_number: int, output: str, source: Source) -> None:
    """Find factors and call detail that look wrong, largest stake first.

    It reports a PIU far from the interstate share of the customer's own placed calls, a PVU that jumped, and
    traffic with no calling number.

    \b
    Example:
      tollsplit audit --period 2026-03 --points 15 --broker 127.0.0.1:9092
    """
    before = f"{add_months(period_days(period, 1)[0], -1):%Y-%m}"
    splits = source.splits(lambda key: key.period in (before, period)).last.values()
    findings = audit(period, splits, source.reports(), source.config, Limits(points, jump, no_number))
    if period not in source.periods:
        say(source.nothing_for(period))
    elif source.files and not (source.factor_files and source.config):
        say("--factors and --config would tell a reported PIU from the default, and whose PVU it was that moved.")
    if not all(finding.exact for finding in findings):
        say("Some stakes are estimates, since the splits lack a rate or a rule; the --config that rated them has it.")
    if output != "table":
        print_rows(output, _NAMES, (_row(period, finding) for finding in findings))
        return
    print(f"Audit of {period}: {counted(len(findings), 'finding')}{', largest stake first' * (len(findings) > 1)}.")
    width = max((len(dollars(abs(finding.cents))) for finding in findings), default=0)
    for finding in findings:
        print()
        lead = f"{dollars(abs(finding.cents)):>{width}}  "
        print_prose(f"Customer {finding.customer} in {finding.state}: {_TITLES[finding.kind]}", lead)
        for sentence in finding.sentences:
            print_prose(sentence, " " * len(lead))


def _row(period: str, finding: Finding) -> Row:
    favours = "customer" if finding.cents > 0 else "company" if finding.cents else "neither"
    return [
        period,
        *finding[:5],
        figure(abs(finding.cents)),
        favours,
        "yes" if finding.exact else "no",
        " ".join(finding.sentences),
    ]
