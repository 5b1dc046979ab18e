"""Which documents an issue makes: for each closed split, what it comes to now less what was invoiced for it."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date, timedelta
from typing import Literal, NamedTuple, Protocol

import msgspec

from ..rating.line_changes import line_changes
from ..records.billing import Line, Totals
from ..tariff.config import Config
from ..tariff.parties import Customer
from ..values.figures import hundredths, percent, trimmed
from ..values.keys import SplitKey
from ..values.periods import period_days
from ..values.wording import listed
from .book import InvoiceBook
from .documents import REASON_NAMES, BilledLine, Document, Item, Kind, Reason

_CITED = {"formula": "PVU", "piu": "PIU", "credits": "adjustments"}


class Revised(Protocol):
    """A split's revision. `billed` is None while its period is open."""

    @property
    def key(self) -> SplitKey: ...

    @property
    def revision(self) -> int: ...

    @property
    def totals(self) -> Totals: ...

    @property
    def billed(self) -> Totals | None: ...

    def lines(self) -> list[Line]: ...


class Issue(NamedTuple):
    """What a clerk asks for. An `opening` balance is what the period was "billed" at its close, or is "owed" now."""

    period: str
    today: date
    customer: str = ""
    opening: Literal["", "billed", "owed"] = ""
    by: str = ""
    ignores_strays: bool = False


@dataclass
class Drafts:
    """Documents that have no number yet, and by customer what was left out of them.

    `uninvoiced` has the cents of earlier periods that were never invoiced here, and `waiting` those that have moved
    but that this issue doesn't bill. Of a period that was billed by other means, the `recorded` have a document and the
    `unrecorded` are about to be billed in full. Those `invoiced_earlier` get no opening balance unless they are named.
    """

    documents: list[Document] = field(default_factory=list)
    open_states: dict[str, set[str]] = field(default_factory=lambda: defaultdict(set))
    reopened: dict[str, set[str]] = field(default_factory=lambda: defaultdict(set))
    lacking: dict[str, list[str]] = field(default_factory=dict)
    recorded: set[str] = field(default_factory=set)
    unrecorded: set[str] = field(default_factory=set)
    invoiced_earlier: set[str] = field(default_factory=set)
    uninvoiced: dict[str, dict[str, int]] = field(default_factory=lambda: defaultdict(lambda: defaultdict(int)))
    waiting: dict[str, dict[str, int]] = field(default_factory=lambda: defaultdict(lambda: defaultdict(int)))


def has_moved(split: Revised, book: InvoiceBook) -> bool:
    """Whether a document might show it, and so needs its lines. One that is new shows even at no charge."""
    before = book.invoiced.get(split.key)
    return split.billed is not None and (split.totals.cents != before.cents if before else split.totals.calls > 0)


def draft(
    issue: Issue, splits: Iterable[Revised], finals: Mapping[SplitKey, Revised], book: InvoiceBook, config: Config
) -> Drafts:
    """`splits` are the last revisions, and `finals` those of the close that are still at hand."""
    drafts, closed = Drafts(), defaultdict(list)
    for split in sorted(splits, key=lambda split: split.key):
        customer, state, period, _ = split.key
        if issue.customer not in ("", customer):
            continue
        if split.billed is not None:
            closed[customer].append(split)
        elif period == issue.period and (split.totals.calls or split.key in book.invoiced):
            drafts.open_states[customer].add(state)
        elif period < issue.period and split.key in book.invoiced:
            drafts.reopened[customer].add(period)
    for customer, own in closed.items():
        current = [split for split in own if split.key.period == issue.period]
        if customer in drafts.open_states and not any(split.totals.calls for split in current):
            continue
        if issue.opening and current and not issue.customer and book.first_sent.get(customer, "9") < issue.period:
            drafts.invoiced_earlier.add(customer)
            continue
        if issue.opening:
            items = _opening_items(issue, current, finals, book, config, drafts)
        else:
            items = [_item(split, issue, book, config) for split in _due(issue, own, book, drafts)]
        # Usage that a credit cancels is still billed, or its period would never count as invoiced.
        has_usage = any(item.cents and not book.has(customer, item.period) for item in items)
        if items and (issue.opening or has_usage or sum(item.cents for item in items)):
            if lacking := [] if issue.opening else customer_lacks(customer, config):
                drafts.lacking[customer] = lacking
            else:
                drafts.documents.append(_document(issue, customer, items, config))
    return drafts


def company_lacks(config: Config) -> list[str]:
    return [f"company.{key}" for key in ("name", "address") if not getattr(config.company, key)]


def customer_lacks(customer: str, config: Config) -> list[str]:
    known = config.customers.get(customer, Customer())
    return [f"customers.{customer}.{key}" for key in ("name", "address") if not getattr(known, key)]


def _due(issue: Issue, splits: list[Revised], book: InvoiceBook, drafts: Drafts) -> Iterator[Revised]:
    """Of one customer's closed splits."""
    were_billed = {split.key[:3] for split in splits if split.billed and split.billed.cents}
    for split in (split for split in splits if has_moved(split, book)):
        customer, _, period, _ = split.key
        cents = split.totals.cents - book.invoiced.get(split.key, Totals()).cents
        if period > issue.period:
            if book.has(customer, period):
                drafts.waiting[period][customer] += cents
        elif book.takes_in(split.key, was_billed=split.key[:3] in were_billed):
            yield split
        elif period == issue.period:
            drafts.unrecorded.update([customer] * (period in book.opened_periods))
            yield split
        else:
            drafts.uninvoiced[period][customer] += cents


def _item(split: Revised, issue: Issue, book: InvoiceBook, config: Config) -> Item:
    key, lines = split.key, _billed_lines(split, config)
    before, old = book.invoiced.get(key, Totals()), book.lines.get(key, [])
    reasons: list[Reason] = []
    if key not in book.invoiced and not (split.billed and not split.billed.calls):
        reasons = ["not_invoiced"] if key.period < issue.period else []
    elif key.period < issue.period or book.has(key.customer, key.period):
        reasons = _reasons(before, old, split.totals, lines)
    were, are = ({line.identity for line in each} for each in (old, lines))
    added, gone = [line for line in lines if line.identity not in were], [e for e in old if e.identity not in are]
    return _balance(split, config, before, split.totals, reasons, added, gone)


def _reasons(before: Totals, old: Sequence[Line], now: Totals, lines: Sequence[Line]) -> list[Reason]:
    found: set[str] = set()
    if old or not before.calls:
        found = {change.cause for change in line_changes(old, lines)}
    # An opening balance with no lines shows only its totals.
    elif now.calls != before.calls:
        found = {"late_calls" if now.calls > before.calls else "corrected_calls"}
    elif now[1:4] != before[1:4]:
        found = {"factor"}
    # What is left is a rule of the tariff, such as its rounding.
    return [reason for reason in REASON_NAMES if reason in found] or ["rate"]


def _opening_items(
    issue: Issue,
    splits: list[Revised],
    finals: Mapping[SplitKey, Revised],
    book: InvoiceBook,
    config: Config,
    drafts: Drafts,
) -> list[Item]:
    """Of one customer's closed splits of the period, less those of each state that has a document."""
    known, items = {split.key.state for split in splits if split.key in book.invoiced}, []
    for split in splits:
        if split.key.state in known:
            drafts.recorded.add(split.key.customer)
            continue
        totals = split.totals if issue.opening == "owed" else split.billed or Totals()
        drafts.waiting[issue.period][split.key.customer] += split.totals.cents - totals.cents
        shown = split if issue.opening == "owed" else finals.get(split.key)
        lines = _billed_lines(shown, config) if shown and shown.totals == totals and totals.calls else []
        if totals.calls or split.totals.calls:
            items.append(_balance(split, config, Totals(), totals, [], lines, []))
    return items


def _balance(
    split: Revised,
    config: Config,
    before: Totals,
    now: Totals,
    reasons: list[Reason],
    lines: list[BilledLine],
    gone: list[BilledLine],
) -> Item:
    customer, state, period, end_office = split.key
    first, through = period_days(period, config.bill_day(customer))
    return Item(
        state=state,
        period=period,
        first=first,
        through=through,
        end_office=end_office,
        revision=split.revision,
        amount=hundredths(now.cents - before.cents),
        reasons=reasons,
        invoiced=before.as_figures(),
        now=now.as_figures(),
        lines=lines,
        reversed=gone,
    )


def _billed_lines(split: Revised, config: Config) -> list[BilledLine]:
    """The miles are those that were charged. The configuration only parts them from the billing percent."""
    lines = [BilledLine(*msgspec.structs.astuple(line)) for line in split.lines()]
    for line in lines:
        for element in (charge.element for charge in line.charges if charge.unit == "minute_mile"):
            miles_e8, office = line.miles_e8(element), config.office(split.key.end_office).on(line.first)
            line.miles = trimmed(miles_e8, 8)
            if office.billed_miles_e8 == miles_e8:
                line.miles, line.billing_percent = f"{office.miles:f}", percent(office.billing_bp)
            break
    return lines


def _document(issue: Issue, customer: str, items: list[Item], config: Config) -> Document:
    cents, (first, through) = sum(item.cents for item in items), period_days(issue.period, config.bill_day(customer))
    kind: Kind = "opening_balance" if issue.opening else "invoice" if cents >= 0 else "credit_memo"
    return Document(
        number=0,
        kind=kind,
        customer=customer,
        period=issue.period,
        first=first,
        through=through,
        amount=hundredths(cents),
        date=issue.today,
        due=issue.today + timedelta(config.company.payment_days) if kind == "invoice" else None,
        company=config.company,
        bill_to=config.customers.get(customer, Customer()),
        tariffs={state: _citation(state, config) for state in sorted({item.state for item in items})},
        by=issue.by,
        at="",
        for_every_customer=not issue.customer,
        items=sorted(items, key=lambda item: (item.period != issue.period, bool(item.reasons), item.period)),
    )


def _citation(state: str, config: Config) -> str:
    if state not in config.states:
        return ""
    rules = config.states[state].rules
    cited = [f"{name} under {rules.cites[topic]}" for topic, name in _CITED.items() if topic in rules.cites]
    return ": ".join(filter(None, (rules.tariff, listed(cited))))
