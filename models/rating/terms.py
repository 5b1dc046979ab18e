"""The terms of one customer, state and period: runs of days over which factors, rates and miles stay the same."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from functools import cached_property

import msgspec
import numpy as np
from numpy.typing import NDArray

from ..records.billing import Span
from ..records.factors import FACTORS
from ..tariff.config import Tariff
from ..tariff.offices import EndOffice
from ..tariff.rates import Rate, rates_in_force
from ..tariff.rules import RuleSet
from ..values.figures import percent, trimmed
from ..values.traffic import TRAFFIC, Traffic
from .in_force import Accepted, in_force_on
from .windows import DAY_SLOTS, SLOTS

WHOLE_BP = 10_000

_NO_OFFICE = EndOffice()


def combined_pvu_e8(customer_bp: int, company_bp: int) -> int:
    """The share of minutes that are IP at the customer's end, the company's, or both, in units of 10^-8."""
    return customer_bp * WHOLE_BP + company_bp * (WHOLE_BP - customer_bp)


@dataclass(frozen=True)
class DayFactors:
    """The factors that apply to some traffic on a day, and the reports that gave them."""

    piu_bp: int
    pvu_e8: int
    piu: Accepted | None
    customer_pvu: Accepted | None
    company_pvu: Accepted | None

    @property
    def ids(self) -> set[str]:
        return {report.factor.id for report in (self.piu, self.customer_pvu, self.company_pvu) if report}

    def span(self, first: date, through: date) -> Span:
        piu = self.piu.factor.id if self.piu else None
        return Span(first, through, piu, *_value_and_id(self.customer_pvu), *_value_and_id(self.company_pvu))


def _value_and_id(report: Accepted | None) -> tuple[str | None, str | None]:
    return (percent(report.factor.percent_bp), report.factor.id) if report else (None, None)


def factors_on(day: date, traffic: Traffic, accepted: Iterable[Accepted], rules: RuleSet) -> DayFactors:
    reports = list(accepted)
    in_force = {name: in_force_on(reports, name, traffic.direction, day) for name in FACTORS}
    piu = (in_force["piu_toll_free"] if traffic.service == "toll_free" else None) or in_force["piu"]
    customer, company = in_force["pvu_customer"], in_force["pvu_company"]
    if not rules.pvu_applies(traffic.direction, day) or (customer is None and rules.missing_customer_pvu == "zero"):
        customer = company = None
    pvu_e8 = combined_pvu_e8(customer.factor.percent_bp if customer else 0, company.factor.percent_bp if company else 0)
    return DayFactors(piu.factor.percent_bp if piu else rules.default_piu_bp, pvu_e8, piu, customer, company)


@dataclass(frozen=True)
class Run:
    """The terms of one line. `rates` is None where no row is in force."""

    traffic: Traffic
    first: date
    through: date
    piu_bp: int
    pvu_e8: int
    rates: tuple[Rate, ...] | None
    factor_ids: frozenset[str]
    unknown_floor_bp: int | None
    round_minutes: str
    spans: tuple[Span, ...] = ()

    def is_priced(self, office_has_miles: bool) -> bool:
        return self.rates is not None and (office_has_miles or not self.is_by_the_mile)

    @cached_property
    def is_by_the_mile(self) -> bool:
        return any(rate.unit == "minute_mile" for rate in self.rates or ())

    @cached_property
    def shown(self) -> tuple[str, str, list[str]]:
        """Its PIU, its PVU and its reports' ids, as a line shows them."""
        return percent(self.piu_bp), trimmed(self.pvu_e8, 6), sorted(self.factor_ids)


@dataclass(frozen=True)
class Terms:
    """The runs of one account period. `run_of_slot` gives, for each window's slot, its index in `runs`."""

    first: date
    runs: list[Run]
    run_of_slot: NDArray[np.uint8]


def terms_for(
    tariff: Tariff,
    first: date,
    last: date,
    accepted: Sequence[Accepted],
    customer: str = "",
    end_office: str = "",
    office: EndOffice = _NO_OFFICE,
) -> Terms:
    """Without an `end_office`, they hold for each that has no rates of its own and keeps its miles."""
    rules, rates = tariff.rules, [rate for rate in tariff.rates if rate.is_for(customer, end_office)]
    starts = _days_of_change(rules, rates, office, first, last, accepted)

    def keeps_its_miles(run: Run, day: date) -> bool:
        return not run.is_by_the_mile or office.on(run.first).billed_miles_e8 == office.on(day).billed_miles_e8

    runs: list[Run] = []
    run_of_slot = np.zeros(SLOTS, np.uint8)
    for number, traffic in enumerate(TRAFFIC):
        floor_bp = rules.unknown_floor_bp if traffic.direction == "terminating" else None
        for start, after in zip(starts, [*starts[1:], last + timedelta(1)], strict=True):
            factors = factors_on(start, traffic, accepted, rules)
            values = factors.piu_bp, factors.pvu_e8, rates_in_force(rates, traffic, start, customer, end_office)
            through = after - timedelta(1)
            span, ids = factors.span(start, through), frozenset(factors.ids)
            run = runs[-1] if start > first else None
            if run and (run.piu_bp, run.pvu_e8, run.rates) == values and keeps_its_miles(run, start):
                runs[-1] = replace(
                    run, through=through, factor_ids=run.factor_ids | ids, spans=_joined(run.spans, span)
                )
            else:
                runs.append(Run(traffic, start, through, *values, ids, floor_bp, rules.round_minutes, (span,)))
            run_of_slot[number * DAY_SLOTS + (start - first).days : (number + 1) * DAY_SLOTS] = len(runs) - 1
    return Terms(first, runs, run_of_slot)


def _joined(spans: tuple[Span, ...], following: Span) -> tuple[Span, ...]:
    longer = msgspec.structs.replace(following, first=spans[-1].first)
    is_alike = longer == msgspec.structs.replace(spans[-1], through=following.through)
    return (*spans[:-1], longer) if is_alike else (*spans, following)


def _days_of_change(
    rules: RuleSet, rates: list[Rate], office: EndOffice, first: date, last: date, accepted: Sequence[Accepted]
) -> list[date]:
    spans = [(each.effective, each.factor.through) for each in accepted]
    spans += [(span.first, span.through) for span in rules.pvu_covers]
    days = {first, *(start for start, _ in spans), *(day for day, _ in office.changes)}
    days |= {day for rate in rates for day in rate.days_of_change}
    days |= {through + timedelta(1) for _, through in spans if through}
    return sorted(day for day in days if first <= day <= last)
