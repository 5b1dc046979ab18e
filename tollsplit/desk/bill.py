"""A customer's whole bill for a period, explained in a page."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, NamedTuple

from models.invoices.documents import Heading
from models.rating.announcements import FACTOR_NAMES
from models.tariff.config import Config, names_in
from models.values.keys import SplitKey
from models.values.wording import (
    JURISDICTION_NAMES,
    UNIT_NAMES,
    counted,
    customer_named,
    days,
    dollars,
    minutes,
    of_bp,
    seconds,
)

from ..console.output import Row, Table, figure
from .explanation import changes_in_words
from .factor_reports import Reports
from .splits import Split, added, less, overall_status
from .statement import Account, accounts, days_of_period

_MOST_ROWS = 8
_STATUS = {
    "running": "The period is open, so these figures may still change.",
    "final": "The period is closed, and nothing has moved since.",
    "adjustment": "The bill has been adjusted since the period closed.",
}


class Part(NamedTuple):
    title: str
    sentences: list[str]
    table: Table | None = None


@dataclass(frozen=True)
class BillExplanation:
    """`splits` are those that have calls, or had at the close. With none of those, they are the empty ones."""

    splits: list[Split]
    title: str
    summary: list[str]
    parts: list[Part]

    def as_json(self) -> dict[str, Any]:
        def part(each: Part) -> dict[str, Any]:
            table = each.table or Table("", (), ())
            cells = ([f"{cell:f}" if isinstance(cell, Decimal) else cell for cell in row] for row in table.rows)
            rows = [dict(zip(table.header, row, strict=True)) for row in cells]
            return {"title": each.title, "sentences": each.sentences, "rows": rows}

        return {
            "customer": self.splits[0].key.customer,
            "period": self.splits[0].key.period,
            "status": overall_status(split.status for split in self.splits),
            **added(split.totals for split in self.splits).as_json(),
            "summary": self.summary,
            "parts": list(map(part, self.parts)),
        }


def explain_bill(
    splits: Sequence[Split],
    finals: Mapping[SplitKey, Split],
    reports: Reports,
    config: Config | None,
    invoiced: Sequence[tuple[Heading, int]] = (),
) -> BillExplanation:
    """`invoiced` has each document that bills some of this period, with those cents."""
    states = accounts(splits)
    splits = [split for account in states for split in account.splits] or list(splits)
    customer, _, period, _ = splits[0].key
    calls, interstate, voip, intrastate, cents = added(split.totals for split in splits)
    title = f"Customer {customer_named(customer, names_in(config))}, period {period}"
    summary = [
        f"{dollars(cents)} for {counted(calls, 'call')}: {minutes(interstate)} interstate, {minutes(voip)} VoIP and "
        f"{minutes(intrastate)} intrastate minutes.",
        _STATUS[overall_status(split.status for split in splits)],
    ]
    parts = [part for account in states if account.totals.calls for part in _of_state(account, reports, config)]
    parts += [_offices(splits), *_since_close(splits, finals), *_invoiced(invoiced, cents)]
    return BillExplanation(splits, f"{title} ({days(*days_of_period(splits, config))})", summary, parts)


def _of_state(account: Account, reports: Reports, config: Config | None) -> Iterator[Part]:
    evidence_ms, ids = [0, 0, 0], set[str]()
    for line in (line for split in account.splits for line in split.lines()):
        evidence_ms = [so_far + own for so_far, own in zip(evidence_ms, line.evidence_ms, strict=True)]
        ids.update(line.factors)
    interstate, intrastate, unknown = map(seconds, evidence_ms)
    rules = config.states[account.state].rules if config and account.state in config.states else None
    piu, pvu = (f" ({cited})" if rules and (cited := rules.citation(topic)) else "" for topic in ("piu", "formula"))
    said = [
        f"{counted(account.totals.calls, 'call')} lasted {seconds(sum(evidence_ms))} s. By their numbers, "
        f"{interstate} s are interstate, {intrastate} s are within the state and {unknown} s are unknown.",
        f"The PIU's share of the unknown time is interstate{piu}.",
        f"The PVU's share of all the time within the state is VoIP{pvu}.",
    ]
    used = [each.factor for each in reports.bearing_on(account.customer, account.state) if each.factor.id in ids]
    said += [
        f'Report "{each.id}", received {each.received}: {FACTOR_NAMES[each.factor]} {of_bp(each.percent_bp)}.'
        for each in sorted(used, key=lambda each: (each.factor, each.received))[:_MOST_ROWS]
    ]
    rows: list[Row] = [
        [
            f"{row.direction}{' toll-free' * (row.service == 'toll_free')}".capitalize(),
            *(days(row.first, row.through), f"{row.piu}%", f"{row.pvu}%", ", ".join(row.ids) or "None"),
        ]
        for row in account.factors()
    ]
    yield Part(f"Minutes in {account.state}", said, Table("", ("Traffic", "Days", "PIU", "PVU", "Reports"), rows))
    rows = [
        [
            *(f"{row.element} {direction}".strip(), days(first, through), JURISDICTION_NAMES[row.jurisdiction]),
            *(Decimal(row.quantity), UNIT_NAMES[unit], Decimal(row.rate), figure(row.cents)),
        ]
        for row, first, through, direction, unit in account.by_element_and_days()
    ]
    header = "Element", "Days", "Jurisdiction", "Quantity", "Unit", "Rate", "Amount"
    said = [
        "Minutes and cents are rounded at each end office, so a summed quantity times its rate may differ a little."
    ]
    total: Row = ["Total", *[""] * 5, figure(account.totals.cents)]
    yield Part(f"Charges in {account.state}", said, Table("", header, rows, total))


def _offices(splits: Sequence[Split]) -> Part:
    largest = sorted(splits, key=lambda split: (-split.totals.cents, split.key))
    rows: list[Row] = [
        [str(split.key), split.totals.calls, figure(split.totals.cents)] for split in largest[:_MOST_ROWS]
    ]
    if rest := largest[_MOST_ROWS:]:
        totals = added(split.totals for split in rest)
        rows.append([f"{len(rest):,} more", totals.calls, figure(totals.cents)])
    return Part("End offices", [], Table("", ("Split", "Calls", "Amount"), rows))


def _since_close(splits: Sequence[Split], finals: Mapping[SplitKey, Split]) -> Iterator[Part]:
    if adjusted := [split for split in splits if split.status == "adjustment"]:
        closed = [split for split in splits if split.billed]
        billed, now = added(each.billed for each in closed if each.billed), added(each.totals for each in closed)
        moved = less(now, billed)
        outcome = f"{'a credit' if moved.cents < 0 else 'a further charge'} of {dollars(abs(moved.cents))}"
        said = [f"Billed {dollars(billed.cents)}, now {dollars(now.cents)}: {outcome if moved.cents else 'no change'}."]
        said += [f"Calls went from {billed.calls:,} to {now.calls:,}."] * bool(moved.calls)
        known = ((finals[split.key].lines(), split.lines()) for split in adjusted if split.key in finals)
        changes = list(changes_in_words(known, terms_only=True))
        said += changes[:_MOST_ROWS] + [f"And {len(changes) - _MOST_ROWS:,} more."] * (len(changes) > _MOST_ROWS)
        yield Part("Since the close", said)


def _invoiced(invoiced: Sequence[tuple[Heading, int]], cents: int) -> Iterator[Part]:
    if invoiced:
        rows: list[Row] = [[heading.title, str(heading.date), figure(own)] for heading, own in invoiced]
        rest = cents - (so_far := sum(own for _, own in invoiced))
        said = f"{dollars(rest)} is still to be invoiced." if rest else "The documents add up to the bill."
        yield Part(
            "Invoiced", [said], Table("", ("Document", "Date", "For this period"), rows, ["Total", "", figure(so_far)])
        )
