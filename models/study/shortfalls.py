"""Days on which an end office or an account fell far below its usual for that weekday, as when a file is lost."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from datetime import date, timedelta
from fractions import Fraction
from statistics import median_high
from typing import NamedTuple

from ..rating.arithmetic import whole_minutes
from ..rating.terms import WHOLE_BP
from ..records.billing import Totals
from ..values.keys import SplitKey
from ..values.periods import Integers, period_after, period_days
from ..values.wording import counted, customer_named
from .daily import DailyUsage, Days

DROP_BP = 5_000

_FEWEST_LIKE_DAYS = 2
_FEWEST_ORDINARY_DAYS = 7
# A shortfall must pass about three times the ordinary days' own scatter, or every small carrier would have some.
_SCATTERS_SQUARED = 10
# Calls that begin this early in their first period are taken to have been due from its start.
_EARLY_DAYS = 3


class Series(NamedTuple):
    """An account, or with no `customer` an end office."""

    customer: str
    state: str
    end_office: str

    def named(self, names: Mapping[str, str]) -> str:
        if self.customer:
            return f"customer {customer_named(self.customer, names)} in {self.state}"
        return f"end office {self.end_office} in {self.state}" if self.end_office else f"no end office in {self.state}"


class Shortfall(NamedTuple):
    """`cents` is what the missing minutes would come to at the average price of the others."""

    series: Series
    day: date
    calls: int
    duration_ms: int
    usual_calls: int
    usual_ms: int
    cents: int

    @property
    def sentence(self) -> str:
        found, usual = (
            f"{counted(calls, 'call')} and {counted(whole_minutes(duration_ms, 'nearest'), 'minute')}"
            for calls, duration_ms in ((self.calls, self.duration_ms), (self.usual_calls, self.usual_ms))
        )
        return f"{self.day} has {found if self.calls else 'no calls'}, where a {self.day:%A} usually has {usual}."


def periods_around(period: str) -> list[str]:
    """Those whose calls `shortfalls` needs. Bill days differ, so an office's day lies in two."""
    return [period_after(period, months) for months in range(-2, 2)]


def shortfalls(
    usage: DailyUsage, period: str, today: date, totals: Mapping[SplitKey, Totals], drop_bp: int = DROP_BP
) -> list[Shortfall]:
    """Of the period's days before today, the largest stake first. `totals` give the price of a minute."""
    return with_stakes(low_days(usage, period, today, drop_bp), totals)


def low_days(usage: DailyUsage, period: str, today: date, drop_bp: int = DROP_BP) -> list[Shortfall]:
    """The shortfalls, with no cents yet."""
    first = period_days(period_after(period, -1), 1)[0]
    last = min(period_days(period, 28)[1], today - timedelta(1))
    found: list[Shortfall] = []
    for series_of in (_account_of, _office_of) if first <= last else ():
        spans = _spans(usage, period, series_of)
        for series, sums in usage.sum_by(series_of, first, last).items():
            if series in spans:
                found += _shortfalls_of(series, sums, first, spans[series], drop_bp)
    return found


def with_stakes(low: list[Shortfall], totals: Mapping[SplitKey, Totals]) -> list[Shortfall]:
    prices = _prices(totals) if low else {}
    found = []
    for each in low:
        price = prices.get(each.series) or prices.get(None, Fraction())
        found.append(each._replace(cents=round(max(each.usual_ms - each.duration_ms, 0) * price)))
    return sorted(found, key=lambda each: (-each.cents, each))


def _account_of(split: SplitKey) -> Series:
    return Series(split.customer, split.state, "")


def _office_of(split: SplitKey) -> Series:
    return Series("", split.state, split.end_office)


def _spans(usage: DailyUsage, period: str, series_of: Callable[[SplitKey], Series]) -> dict[Series, Days]:
    """The period's days, for each that has calls in it or in the one before."""
    spans: dict[Series, Days] = {}
    for own in (period, period_after(period, -1)):
        for series, bill_day in {(series_of(split), days[0].day) for split, days in usage.days_of(own)}:
            first, last = period_days(period, bill_day)
            known = spans.get(series, (first, last))
            spans[series] = min(first, known[0]), max(last, known[1])
    return spans


def _prices(totals: Mapping[SplitKey, Totals]) -> dict[Series | None, Fraction]:
    """Each series' cents for a millisecond. That of them all is under None."""
    sums: dict[Series | None, list[int]] = defaultdict(lambda: [0, 0])
    for split, (_, interstate, voip, intrastate, cents) in totals.items():
        for each in (sums[_account_of(split)], sums[_office_of(split)], sums[None]):
            each[0] += cents
            each[1] += interstate + voip + intrastate
    return {series: Fraction(cents, 600 * hundredths) for series, (cents, hundredths) in sums.items() if hundredths}


def _shortfalls_of(series: Series, sums: Integers, first: date, span: Days, drop_bp: int) -> Iterator[Shortfall]:
    if len(busy := sums[:, 0].nonzero()[0]) < _FEWEST_ORDINARY_DAYS:
        return
    opens, closes = ((day - first).days for day in span)
    begins = opens if 0 <= busy[0] - opens <= _EARLY_DAYS else int(busy[0])
    calls, durations_ms = sums[begins : closes + 1, 0].tolist(), sums[begins : closes + 1, 1:].sum(axis=1).tolist()
    # Days after the last call say nothing of what is usual, or a long outage would hide itself.
    known = int(busy[-1]) + 1 - begins
    usual_calls, usual_ms = _usuals(calls, known), _usuals(durations_ms, known)
    for at in sorted(_far_below(calls, usual_calls, drop_bp) | _far_below(durations_ms, usual_ms, drop_bp)):
        if begins + at >= opens:
            figures = calls[at], durations_ms[at], usual_calls[at], usual_ms[at]
            yield Shortfall(series, first + timedelta(begins + at), *figures, cents=0)


def _usuals(figures: list[int], known: int) -> list[int]:
    """For each day, the median of its weekday in the other weeks of the first `known` days. 0 if they are too few."""
    weekdays = [figures[first:known:7] for first in range(7)]
    others = (weekdays[at % 7][: at // 7] + weekdays[at % 7][at // 7 + 1 :] for at in range(len(figures)))
    return [median_high(like) if len(like) >= _FEWEST_LIKE_DAYS else 0 for like in others]


def _far_below(figures: list[int], usuals: list[int], drop_bp: int) -> set[int]:
    usual = {at: each for at, each in enumerate(usuals) if each}
    low = {at for at, each in usual.items() if figures[at] < each and (each - figures[at]) * WHOLE_BP >= each * drop_bp}
    if not low or len(usual) - len(low) < _FEWEST_ORDINARY_DAYS:
        return set()

    def scatter(at: int) -> int:
        """Counts scatter by their root, so this lets a Sunday be weighed against a Monday. One busy day is capped."""
        return 100 * min(abs(figures[at] - usual[at]), usual[at]) ** 2 // usual[at]

    ordinary = [scatter(at) for at in usual.keys() - low]
    return {at for at in low if scatter(at) * len(ordinary) > _SCATTERS_SQUARED * sum(ordinary)}
