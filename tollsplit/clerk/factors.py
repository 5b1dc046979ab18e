"""The events that add, amend and withdraw a report, given those that stand, and their trial and sending."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress

import click
import msgspec

from models.records.factors import Factor, parse_event, parse_factor, replaces
from models.values.errors import BadRecord, quoted
from models.values.keys import AccountPeriod
from models.values.wording import counted, customer_named, listed, of_bp
from streams.errors import AccessDenied
from streams.kafka.cluster import Cluster
from streams.kafka.reader import Reader
from streams.kafka.record_batches import Fetched, records_in
from streams.topics.names import Topics

from ..console.asking import Asking
from ..console.output import print_lines
from ..console.terminal import printable, say
from ..desk.factor_reports import Reports
from .acts import Clerk, Heard, print_expected
from .answers import read_decisions
from .draft import Draft
from .money import net_change, print_changes


async def known_reports(cluster: Cluster, topics: Topics) -> Reports:
    """Those that were decided, and those that wait for a worker."""
    reports = Reports()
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


def sheet_amendments(rows: Sequence[Factor], reports: Reports) -> Iterator[Factor]:
    """Each report as a sheet now gives it. It says what the sheet leaves standing that its sender may not expect."""
    for row in rows:
        earlier = standing(reports, row)
        given = {name: value for name, value in row.as_json().items() if (name, value) != ("kind", "update")}
        wanted = with_fields(earlier, {"by": None} | given) if earlier else row
        if not (earlier and earlier.void):
            yield wanted
        elif set(earlier.differences(wanted)) <= {"void", "version"}:
            say(f"{_named(row)} was withdrawn, and stays so; tollsplit factor amend {row.id} brings it back.")
        else:
            say(f"{_named(row)} was withdrawn. The sheet now gives it differently, which brings it back.")
            yield wanted
    listed_ids, days = set(map(_identity, rows)), {(row.customer, row.state, row.received) for row in rows}
    for factor in (report.factor for report in reports if not report.factor.void):
        if (factor.customer, factor.state, factor.received) in days and _identity(factor) not in listed_ids:
            say(f"{_named(factor)} isn't in the sheet, and stands; tollsplit factor withdraw takes it back.")


def passed_over(sent: Sequence[Factor], standing_events: Iterable[Factor]) -> Iterator[str]:
    """A warning for each report that was sent with other content than the later version, or void, that stands."""
    by_identity = defaultdict(list)
    for factor in sent:
        by_identity[_identity(factor)].append(factor)
    for stands in standing_events:
        own = by_identity.get(_identity(stands))
        if own and all(replaces(stands, each) and set(stands.differences(each)) - {"version"} for each in own):
            fate = "was withdrawn" if stands.void else f"stands as version {stands.version}, {of_bp(stands.percent_bp)}"
            yield (
                f"WARNING: {_named(stands)} {fate}, so this file's {of_bp(own[-1].percent_bp)} changes nothing. "
                "To make it count, use tollsplit factor amend."
            )


def _identity(factor: Factor) -> tuple[str, str, str]:
    return factor.customer, factor.state, factor.id


def _named(factor: Factor) -> str:
    return f"Report {quoted(factor.id)} of {_owner(factor)}"


async def send_factors(clerk: Clerk, factors: Sequence[Factor], reports: Reports, verb: str, asking: Asking) -> Heard:
    accounts = {(factor.customer, factor.state) for factor in factors}

    def is_touched(whose: AccountPeriod) -> bool:
        return (whose.customer, whose.state) in accounts or ("", whose.state) in accounts

    events = [msgspec.structs.replace(factor, by=factor.by or asking.by).as_json() for factor in factors]
    with Draft() as draft:
        waiting = [report.factor.as_json() for report in reports if report.decision is None]
        trial = await clerk.try_events(draft, events, is_touched, waiting)
    # A sheet may hold only new reports.
    verb = "Add" if verb == "Amend" and not any(factor.version for factor in factors) else verb
    what = f"report {quoted(factors[0].id)}" if len(factors) == 1 else counted(len(factors), "report")
    if trial:
        if trial.rejects:
            return Heard.rejected(trial.rejects)
        print_changes(trial.splits, clerk.names)
        print_lines(_cautions(clerk, factors, {split.key[:2] for split in trial.splits}))
        print_expected(trial)
        what += f", which changes the bills by {net_change(trial.splits)}"
    return await clerk.send(events) if asking.agrees(f"{verb} {what}?", events) else Heard([], [])


def _cautions(clerk: Clerk, factors: Sequence[Factor], with_calls: set[tuple[str, str]]) -> Iterator[str]:
    accounts = {(factor.customer, factor.state) for factor in factors if factor.customer and not factor.void}
    for customer, state in sorted(accounts - with_calls):
        yield f"Customer {customer_named(customer, clerk.names)} has no calls in {state} so far; check its code."
    if clerk.stale:
        yield clerk.stale
