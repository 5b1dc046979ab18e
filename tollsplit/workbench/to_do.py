"""What needs doing this month, as the first screen says it."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import NamedTuple

from models.invoices.drafting import company_lacks, customer_lacks
from models.records.billing import Totals
from models.study.daily import DailyUsage
from models.study.shortfalls import low_days
from models.tariff.config import Config
from models.values.keys import SplitKey
from models.values.periods import period_days
from models.values.traffic import DIRECTIONS
from models.values.wording import counted, dollars, listed, month_name

from ..desk.factor_reports import Reports, in_force
from ..desk.splits import Split
from ..page.listing import Link

_MOST_PERIODS = 3


class Task(NamedTuple):
    """Anyone may follow `look`, and a clerk `act`."""

    words: str
    look: Link | None = None
    act: Link | None = None


@dataclass(frozen=True)
class Situation:
    """Copies of what the page knows, for another thread."""

    splits: Sequence[Split]
    invoiced: Mapping[SplitKey, Totals]
    reports: Reports
    usage: DailyUsage
    config: Config | None
    rejects: int
    today: date

    def tasks(self) -> list[Task]:
        """In the order in which a month's end takes them."""
        running, due = self._running(), self._due()
        ended = sorted(
            period for period, customers in running.items() if any(self._has_ended(period, c) for c in customers)
        )
        tasks = []
        if not self.splits:
            tasks.append(Task("No calls have been rated yet.", act=Link.to("Upload calls", "/do/publish")))
        if self.rejects:
            tasks.append(
                Task(
                    f"Rejects that wait, and aren't billed: {self.rejects:,}.", Link.to("Look through them", "/rejects")
                )
            )
        for period in sorted({*ended[-1:], *sorted(running)[-1:]}):
            tasks += self._shortfalls(period)
        if running:
            tasks += self._unreported((ended or sorted(running))[-1])
        for period in ended[-_MOST_PERIODS:]:
            customers = {code: cents for code, cents in running[period].items() if self._has_ended(period, code)}
            words = f"{month_name(period)} has ended, and is open for {_sum(customers)}."
            look, act = (
                Link.to("Audit", "/audit", period=period),
                Link.to("Check and close", "/do/close", period=period),
            )
            tasks.append(Task(words, look, act))
        for period in sorted(due)[-_MOST_PERIODS:]:
            words = (
                f"{month_name(period)} is closed, with {dollars(sum(due[period].values()))} still to invoice or credit"
            )
            act = Link.to("Issue", "/do/issue", period=period)
            tasks.append(Task(f"{words} for {counted(len(due[period]), 'customer')}.", act=act))
        if earlier := {*ended[:-_MOST_PERIODS], *sorted(due)[:-_MOST_PERIODS]}:
            count = counted(len(earlier), "earlier period")
            words = f"Also open, or not invoiced: {count}, from {month_name(min(earlier))}."
            tasks.append(Task(words, Link.to("See the first", "/", period=min(earlier))))
        return [*tasks, *self._unnamed({code for period in due for code in due[period]})]

    def _running(self) -> dict[str, Counter[str]]:
        """By period and customer, the cents of the splits that are open."""
        found: dict[str, Counter[str]] = defaultdict(Counter)
        for split in self.splits:
            if split.billed is None and split.totals.calls:
                found[split.key.period][split.key.customer] += split.totals.cents
        return found

    def _due(self) -> dict[str, dict[str, int]]:
        """The same for what closed splits come to, less what was invoiced, where that isn't nothing."""
        found: dict[str, Counter[str]] = defaultdict(Counter)
        for split in self.splits:
            if split.billed is not None:
                before = self.invoiced.get(split.key)
                found[split.key.period][split.key.customer] += split.totals.cents - (before.cents if before else 0)
        moved = {period: {code: cents for code, cents in own.items() if cents} for period, own in found.items()}
        return {period: own for period, own in moved.items() if own}

    def _has_ended(self, period: str, customer: str) -> bool:
        return period_days(period, self.config.bill_day(customer) if self.config else 1)[1] < self.today

    def _shortfalls(self, period: str) -> Iterator[Task]:
        if days := {each.day for each in low_days(self.usage, period, self.today)}:
            count = counted(len(days), "day")
            words = f"{month_name(period)} has {count} far below the usual. A file of calls may be lost."
            yield Task(words, Link.to("See the days", "/days", period=period), Link.to("Upload calls", "/do/publish"))

    def _unreported(self, period: str) -> Iterator[Task]:
        day = min(period_days(period, 1)[1], self.today)
        accounts = {split.key[:2] for split in self.splits if split.key.period == period and split.totals.calls}
        lacking = {
            customer
            for customer, state in accounts
            if not any(in_force(self.reports.sent_by(customer, state), "piu", each, day) for each in DIRECTIONS)
        }
        if lacking:
            count = counted(len(lacking), "customer")
            words = f"On the default PIU in {month_name(period)}, having reported none: {count}."
            yield Task(words, Link.to("See who", "/in-force", on=day), Link.to("Enter a factor", "/do/factor-add"))

    def _unnamed(self, customers: set[str]) -> Iterator[Task]:
        if customers and (config := self.config):
            keys = company_lacks(config) + [key for code in sorted(customers) for key in customer_lacks(code, config)]
            if keys:
                named = listed(keys[:4] + [f"{len(keys) - 4:,} more"] * (len(keys) > 4))
                yield Task(f"Before invoices can go out, the configuration needs {named}.")


def _sum(cents: Mapping[str, int]) -> str:
    return f"{counted(len(cents), 'customer')}, at {dollars(sum(cents.values()))}"
