"""What the page shows, kept summed as messages arrive so that no request goes through every split."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field

from models.records.billing import Totals
from models.tariff.config import Config
from models.values.keys import SplitKey

from ..desk.factor_reports import Reports
from ..desk.splits import Shelf, Split, added, less, overall_status
from ..rejects.summary import Suspense


@dataclass
class Tally:
    """The sum of some splits. `moved_cents` is what the closed ones owe now, less what they were billed."""

    totals: Totals = field(default_factory=Totals)
    moved_cents: int = 0
    statuses: Counter[str] = field(default_factory=Counter)
    by_state: Counter[str] = field(default_factory=Counter)

    def count(self, split: Split, sign: int) -> None:
        self.totals = added((self.totals, split.totals)) if sign > 0 else less(self.totals, split.totals)
        self.moved_cents += sign * split.moved_cents
        self.statuses[split.status] += sign
        self.by_state[split.key.state] += sign

    @property
    def status(self) -> str:
        return overall_status(+self.statuses)

    @property
    def states(self) -> list[str]:
        return sorted(+self.by_state)

    @property
    def moved(self) -> int | None:
        """The cents that have moved since the close. None until something is closed."""
        return self.moved_cents if self.statuses["final"] or self.statuses["adjustment"] else None


@dataclass
class CustomerTally(Tally):
    splits: dict[SplitKey, Split] = field(default_factory=dict)


@dataclass
class PeriodTally(Tally):
    customers: dict[str, CustomerTally] = field(default_factory=lambda: defaultdict(CustomerTally))


class Board:
    """All that the page knows. `unreadable` counts messages that no worker can have written."""

    def __init__(self, config: Config | None) -> None:
        self.config = config
        self.shelf = Shelf()
        self.periods: dict[str, PeriodTally] = defaultdict(PeriodTally)
        self.reports = Reports(config)
        self.suspense = Suspense()
        self.unreadable = 0

    def add(self, split: Split) -> None:
        key = split.key
        self.shelf.add(split)
        if self.shelf.last[key] is not split:
            return
        period = self.periods[key.period]
        customer = period.customers[key.customer]
        if old := customer.splits.pop(key, None):
            period.count(old, -1)
            customer.count(old, -1)
        if not split.is_empty:
            customer.splits[key] = split
            period.count(split, 1)
            customer.count(split, 1)
        if not customer.splits:
            del period.customers[key.customer]
        if not period.customers:
            del self.periods[key.period]
