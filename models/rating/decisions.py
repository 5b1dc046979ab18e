"""Whether the tariff accepts a factor, and from which day."""

from dataclasses import dataclass
from datetime import date, timedelta
from typing import cast

from ..records.decision_messages import FactorDecision
from ..records.factors import Factor
from ..tariff.rules import RuleSet
from ..values.figures import percent
from ..values.periods import add_months, next_period_start
from .in_force import Accepted

FACTOR_NAMES = {"piu": "PIU", "piu_toll_free": "toll-free PIU", "pvu_customer": "PVU", "pvu_company": "company PVU"}
REFUSALS = ("too_old", "outside_window")


@dataclass(frozen=True)
class Refused:
    """A report that the tariff refuses. `reason` is one of REFUSALS."""

    factor: Factor
    reason: str


Decision = Accepted | Refused


def decide(factor: Factor, rules: RuleSet, bill_day: int) -> Decision:
    if factor.kind == "correction":
        assert factor.effective is not None
        if factor.effective < _earliest_correction(factor, rules):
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


def _earliest_correction(factor: Factor, rules: RuleSet) -> date:
    return add_months(factor.received, -rules.back_billing_months)


def decision_message(decision: Decision, rules: RuleSet) -> FactorDecision:
    """The message for the decisions topic."""
    factor = decision.factor
    whose = f"Customer {factor.customer}'s" if factor.customer else "The"
    minutes = " ".join(filter(None, (factor.state, factor.direction, "minutes")))
    what = f"{whose} {FACTOR_NAMES[factor.factor]} of {percent(factor.percent_bp)}% for {minutes}"
    message = cast(FactorDecision, factor.as_json())
    if isinstance(decision, Accepted):
        # A company PVU starts on another day for each bill day, so a reader needs the day as it was sent.
        if factor.effective and (factor.effective != decision.effective or not factor.customer):
            message["requested_effective"] = str(factor.effective)
        message["status"], message["effective"] = "accepted", str(decision.effective)
        message["retroactive"] = decision.retroactive
        outcome = _acceptance(decision, rules)
    else:
        message["status"], message["reason"] = "refused", decision.reason
        outcome = _refusal(decision, rules)
    if citation := rules.citation("formula" if factor.factor.startswith("pvu") else "piu"):
        message["citation"] = citation
    message["message"] = f"{what}, received {factor.received}, {outcome}"
    message["retain_until"] = str(retain_until(factor.received))
    return message


def _cited(rules: RuleSet, topic: str) -> str:
    return f" ({citation})" if (citation := rules.citation(topic)) else ""


def _acceptance(decision: Accepted, rules: RuleSet) -> str:
    through = decision.factor.through
    if through and through < decision.effective:
        return f"covers no day: it would apply from {decision.effective}, but it ends on {through}."
    span = f"from {decision.effective}" + (f" through {through}" if through else "")
    if decision.retroactive:
        return f"applies retroactively {span}, as an initial factor{_cited(rules, 'initial')}."
    return f"applies {span}{', as a correction' * (decision.factor.kind == 'correction')}."


def _refusal(decision: Refused, rules: RuleSet) -> str:
    factor = decision.factor
    if decision.reason == "too_old":
        return (
            f"is refused: it reaches back to {factor.effective}, more than {rules.back_billing_months} months. "
            f"The earliest day that it can correct is {_earliest_correction(factor, rules)}."
        )
    opens = add_months(quarter_start(factor.received), 3)
    return (
        f"is refused: updates are due within {rules.update_window_days} days after the first of January, April, "
        f"July or October{_cited(rules, 'updates')}. The earlier factor stands. "
        f"The next window is {opens} to {opens + timedelta(rules.update_window_days or 0)}."
    )
