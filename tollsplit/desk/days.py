"""A period's calls and minutes, day by day."""

from collections.abc import Callable
from datetime import date, timedelta
from typing import NamedTuple

from models.study.daily import DailyUsage
from models.values.keys import SplitKey

from ..console.output import Row
from ..rejects.summary import minutes_of

DAY_NAMES = ("day", "weekday", "calls", "interstate", "intrastate", "unknown", "minutes")


class Narrowing(NamedTuple):
    """Which splits are looked at. None stands for any."""

    customer: str | None = None
    state: str | None = None
    end_office: str | None = None

    def has(self, split: SplitKey) -> bool:
        return (
            self.customer in (None, split.customer)
            and self.state in (None, split.state)
            and self.end_office in (None, split.end_office)
        )


class Day(NamedTuple):
    day: date
    calls: int
    evidence_ms: list[int]

    @property
    def row(self) -> Row:
        return [str(self.day), f"{self.day:%a}", *_figures(self.calls, self.evidence_ms)]


def days_of(usage: DailyUsage, period: str, wanted: Callable[[SplitKey], bool], today: date) -> list[Day]:
    """Each of the period's days, with calls or not, but none after today that has none."""
    spans = {days for split, days in usage.days_of(period) if wanted(split)}
    if not spans:
        return []
    first, last = min(spans)[0], max(spans)[1]
    (sums,) = usage.sum_by(lambda split: (split.period == period and wanted(split)) or None, first, last).values()
    found = (Day(first + timedelta(at), calls, evidence_ms) for at, (calls, *evidence_ms) in enumerate(sums.tolist()))
    return [each for each in found if each.calls or each.day <= today]


def total_row(days: list[Day]) -> Row:
    evidence_ms = [sum(each.evidence_ms[at] for each in days) for at in range(3)]
    return ["Total", "", *_figures(sum(each.calls for each in days), evidence_ms)]


def _figures(calls: int, evidence_ms: list[int]) -> Row:
    return [calls, *map(minutes_of, evidence_ms), minutes_of(sum(evidence_ms))]
