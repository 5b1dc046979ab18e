"""Adding, amending and withdrawing factors."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress

import click
import msgspec

from models.records.factors import Factor, parse_event, parse_factor
from models.values.errors import BadRecord, quoted
from models.values.keys import AccountPeriod
from models.values.wording import counted, listed
from streams.errors import AccessDenied
from streams.kafka.reader import Reader
from streams.kafka.record_batches import Fetched, records_in

from ..console.asking import Asking
from ..console.output import print_lines
from ..console.terminal import printable
from ..desk.factor_reports import Reports
from .acts import Clerk, Heard, print_expected
from .answers import read_decisions
from .draft import Draft
from .money import net_change, print_changes


async def known_reports(clerk: Clerk) -> Reports:
    """Those that were decided, and those that wait for a worker."""
    reports, cluster, topics = Reports(), clerk.cluster, clerk.topics
    # Before the decisions, so that nothing is decided unseen between the two.
    read_up_to = None
    with suppress(AccessDenied):
        read_up_to = await cluster.group_offsets(topics.prefix, cluster.existing_partitions(topics.factors))
    async for decision in read_decisions(cluster, topics):
        with suppress(BadRecord):
            reports.add_decision(decision)
    if read_up_to is not None:
        with suppress(AccessDenied):
            async for fetched in Reader(cluster).read_topic(topics.factors, read_up_to):
                for factor in _factors_in(fetched):
                    reports.add_event(factor)
    return reports


def _factors_in(fetched: Fetched) -> Iterator[Factor]:
    for records in records_in([fetched]):
        for index in range(len(records.texts)):
            with suppress(BadRecord):
                if isinstance(event := parse_event(records.fields(index)), Factor):
                    yield event


def standing(reports: Reports, like: Factor) -> Factor | None:
    """The event that stands under another's id."""
    return next((each.factor for each in reports.sent_by(like.customer, like.state) if each.factor.id == like.id), None)


def find(reports: Reports, report_id: str, customer: str | None, state: str | None) -> Factor:
    """The one report that a person means. The customer "" is the company."""
    named = [report.factor for report in reports if report.factor.id == report_id.strip()]
    found = [each for each in named if customer in (None, each.customer) and state in (None, each.state)]
    if len(found) == 1:
        return found[0]
    where = listed([_owner(each) for each in (found or named)[:10]])
    if found:
        problem = f"Several reports have the id {quoted(report_id)}: those of {where}; give --customer and --state."
    elif named:
        problem = (
            f"The report {quoted(report_id)} is that of {where}. To move a report to another customer or state, "
            "withdraw it and add a new one."
        )
    else:
        problem = f"No report has the id {quoted(report_id)}; tollsplit factor list --all shows each one's."
    raise click.UsageError(printable(problem))


def _owner(factor: Factor) -> str:
    return f"{f'customer {factor.customer}' if factor.customer else 'the company'} in {factor.state}"


def as_new(factor: Factor, reports: Reports) -> Factor:
    """The event that adds it. Where its id was withdrawn, that is the next version."""
    earlier = standing(reports, factor)
    if earlier is None or factor.version > earlier.version:
        return factor
    # At the standing version, it is a repeat or a conflict, and never passed over in silence.
    return msgspec.structs.replace(factor, version=earlier.version + earlier.void)


def as_amendment(factor: Factor, reports: Reports) -> Factor | None:
    """The event that makes the report read so. None if it already does."""
    if (earlier := standing(reports, factor)) is None:
        return factor
    if not earlier.differences(msgspec.structs.replace(factor, version=earlier.version)):
        return None
    return msgspec.structs.replace(factor, version=earlier.version + 1)


def with_fields(factor: Factor, changes: Mapping[str, object]) -> Factor:
    """The report with other values in some fields. None empties a field."""
    return parse_factor(factor.as_json() | {"void": False} | dict(changes))


def keeping_the_rest(row: Factor, reports: Reports) -> Factor:
    """A sheet's report, with what the sheet leaves empty as it stands."""
    if (earlier := standing(reports, row)) is None:
        return row
    given = {name: value for name, value in row.as_json().items() if (name, value) != ("kind", "update")}
    return with_fields(earlier, {"by": None} | given)


async def send_factors(clerk: Clerk, factors: Sequence[Factor], verb: str, asking: Asking) -> Heard:
    accounts = {(factor.customer, factor.state) for factor in factors}

    def is_touched(whose: AccountPeriod) -> bool:
        return (whose.customer, whose.state) in accounts or ("", whose.state) in accounts

    events = [msgspec.structs.replace(factor, by=factor.by or asking.by).as_json() for factor in factors]
    with Draft() as draft:
        trial = await clerk.try_events(draft, events, is_touched)
    what = f"report {quoted(factors[0].id)}" if len(factors) == 1 else counted(len(factors), "report")
    if trial:
        if trial.rejects:
            return Heard.rejected(trial.rejects)
        print_changes(trial.splits)
        print_lines(_cautions(clerk, factors, {split.key[:2] for split in trial.splits}))
        print_expected(trial)
        what += f", which changes the bills by {net_change(trial.splits)}"
    return await clerk.send(events) if asking.agrees(f"{verb} {what}?") else Heard([], [])


def _cautions(clerk: Clerk, factors: Sequence[Factor], with_calls: set[tuple[str, str]]) -> Iterator[str]:
    accounts = {(factor.customer, factor.state) for factor in factors if factor.customer and not factor.void}
    for customer, state in sorted(accounts - with_calls):
        yield f"Customer {customer} has no calls in {state} so far; check its code."
    if clerk.stale:
        yield clerk.stale
