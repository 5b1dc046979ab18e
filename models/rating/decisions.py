"""Whether the tariff accepts a factor, and from which day."""

from dataclasses import dataclass
from datetime import date, timedelta

from ..records.factors import Factor
from ..tariff.rules import RuleSet
from ..values.periods import add_months, next_period_start
from .in_force import Accepted

REFUSALS = ("too_old", "outside_window")


@dataclass(frozen=True)
class Refused:
    """A report that the tariff refuses. `reason` is one of REFUSALS."""

    factor: Factor
    reason: str


@dataclass(frozen=True)
class Withdrawn:
    """A void. Bills are as if no version of its report had been sent."""

    factor: Factor


Decision = Accepted | Refused | Withdrawn


def decide(factor: Factor, rules: RuleSet, bill_day: int) -> Decision:
    if factor.void:
        return Withdrawn(factor)
    if factor.kind == "correction":
        assert factor.effective is not None
        if factor.effective < earliest_correction(factor, rules):
            return Refused(factor, "too_old")
        return Accepted(factor, factor.effective)
    if factor.kind == "initial" and factor.factor.startswith("pvu") and rules.initial_pvu_from:
        deadline = rules.initial_pvu_deadline if factor.customer else None
        if deadline is None or factor.received <= deadline:
            return Accepted(factor, rules.initial_pvu_from, retroactive=True)
    window_days = rules.update_window_days if factor.factor == "pvu_customer" else None
    if window_days is not None and (factor.received - quarter_start(factor.received)).days > window_days:
        return Refused(factor, "outside_window")
    if rules.updates_apply == "next_day":
        earliest = factor.received + timedelta(1)
    else:
        earliest = next_period_start(factor.received, bill_day)
    return Accepted(factor, max(earliest, factor.effective or earliest))


def quarter_start(day: date) -> date:
    return date(day.year, day.month - (day.month - 1) % 3, 1)


def retain_until(received: date) -> date:
    """The day until which a report's work papers are kept: a full year on, so 29 February goes to 1 March."""
    return add_months(received.replace(day=1), 12) + timedelta(received.day - 1)


def earliest_correction(factor: Factor, rules: RuleSet) -> date:
    return add_months(factor.received, -rules.back_billing_months)
