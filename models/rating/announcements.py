"""A factor's decision as a message, in words that never claim more than the bills will show."""

from collections.abc import Collection, Iterator, Sequence
from datetime import date, timedelta
from typing import cast

from ..records.decision_messages import FactorDecision
from ..records.factors import Factor
from ..tariff.rules import RuleSet
from ..values.errors import quoted
from ..values.limits import LAST_DAY
from ..values.periods import add_months
from ..values.wording import listed, of_bp
from .decisions import Decision, Refused, decide, earliest_correction, quarter_start, retain_until
from .effects import Effect, Stretch, effect_of
from .in_force import Accepted

FACTOR_NAMES = {"piu": "PIU", "piu_toll_free": "toll-free PIU", "pvu_customer": "PVU", "pvu_company": "company PVU"}

_MOST_NAMED = 4


def decision_message(
    decision: Decision,
    rules: RuleSet,
    others: Sequence[Accepted] = (),
    *,
    replaced: Accepted | None = None,
    sent_on: date | None = None,
    bill_days: Collection[int] = (),
) -> FactorDecision:
    """The message for the decisions topic.

    `others` are the sender's other accepted reports in the state, and `replaced` is this one's earlier version.
    `bill_days` are those that any customer has.
    """
    factor = decision.factor
    message = cast(FactorDecision, factor.as_json())
    if isinstance(decision, Accepted):
        # A reader needs the day as it was sent, to amend the report or to decide it for another bill day.
        if factor.effective and (factor.kind != "correction" or not factor.customer):
            message["requested_effective"] = str(factor.effective)
        effect = effect_of(decision, others, rules)
        message["status"], message["effective"] = "accepted", str(decision.effective)
        message["retroactive"] = decision.retroactive
        message["displaces"] = [stretch.as_rival() for stretch in effect.displaces]
        message["outranked_by"] = [stretch.as_rival() for stretch in effect.outranked_by]
        sentences = [_acceptance(decision, effect, rules), *_qualifications(decision, effect, rules, bill_days)]
    elif isinstance(decision, Refused):
        message["status"], message["reason"] = "refused", decision.reason
        sentences = [_refusal(decision, rules, is_amendment=replaced is not None)]
    else:
        message["status"] = "withdrawn"
        sentences = ["is withdrawn: bills are as if it had never been sent."]
    if replaced and not isinstance(decision, Accepted) and (freed := effect_of(replaced, others, rules).displaces):
        sentences.append(f"In force again: {_reports(freed)}.")
    if isinstance(decision, Accepted) and sent_on and factor.received > sent_on:
        message["warning"] = (
            f"Warning: its received day, {factor.received}, is in the future, so it outranks every report that comes "
            "before then. If that is a mistake, amend it."
        )
        sentences.append(message["warning"])
    if citation := rules.citation("formula" if factor.factor.startswith("pvu") else "piu"):
        message["citation"] = citation
    message["message"] = f"{_subject(factor)}, {' '.join(sentences)}"
    message["retain_until"] = str(retain_until(factor.received))
    return message


def _subject(factor: Factor) -> str:
    whose = f"Customer {factor.customer}'s" if factor.customer else "The"
    minutes = " ".join(filter(None, (factor.state, factor.direction, "minutes")))
    amended = f" and amended as version {factor.version}" * bool(factor.version and not factor.void)
    what = f"{FACTOR_NAMES[factor.factor]} of {of_bp(factor.percent_bp)}"
    return f"{whose} {what} for {minutes}, received {factor.received}{amended}"


def _cited(rules: RuleSet, topic: str) -> str:
    return f" ({citation})" if (citation := rules.citation(topic)) else ""


def _when(stretch: Stretch) -> str:
    return f"from {stretch.first}" + f" through {stretch.through}" * (stretch.through < LAST_DAY)


def _some(phrases: list[str]) -> str:
    more = len(phrases) - _MOST_NAMED
    return listed(phrases[:_MOST_NAMED] + [f"{more} more"] * (more > 0))


def _reports(stretches: list[Stretch]) -> str:
    def described(stretch: Stretch) -> str:
        factor, minutes = stretch.report.factor, f" for {stretch.direction} minutes" * bool(stretch.direction)
        about = f"{of_bp(factor.percent_bp)}, received {factor.received}"
        return f"report {quoted(factor.id)} ({about}){minutes} {_when(stretch)}"

    return _some(list(map(described, stretches)))


def _acceptance(decision: Accepted, effect: Effect, rules: RuleSet) -> str:
    factor = decision.factor
    if decision.last_day < decision.effective:
        return f"covers no day: it would start on {decision.effective}, but it ends on {factor.through}."
    if not effect.applies:
        return "is on file, but is in force on no day, and changes no bill."
    spans = _some([f"to {each.direction} minutes " * bool(each.direction) + _when(each) for each in effect.applies])
    if decision.retroactive:
        return f"applies retroactively {spans}, as an initial factor{_cited(rules, 'initial')}."
    return f"applies {spans}{', as a correction' * (factor.kind == 'correction')}."


def _qualifications(decision: Accepted, effect: Effect, rules: RuleSet, bill_days: Collection[int]) -> Iterator[str]:
    factor = decision.factor
    if not effect.is_all_covered and decision.effective <= decision.last_day:
        which = "some of its" if effect.applies or effect.outranked_by else "these"
        yield f"The tariff uses no PVU on {which} minutes{_cited(rules, 'coverage')}."
    if (factor.factor, factor.direction) == ("piu_toll_free", "terminating"):
        yield "Only originating calls are toll-free."
    if effect.outranked_by:
        yield f"It is outranked by {_reports(effect.outranked_by)}."
    if tied := next((each.report for each in effect.outranked_by if each.report.rank[:3] == decision.rank[:3]), None):
        yield (
            f"Between reports with the same dates the greater id wins, so to replace {quoted(tied.factor.id)}, "
            "amend or withdraw that one."
        )
    if effect.displaces:
        yield f"It displaces {_reports(effect.displaces)}."
    later = [each for each in effect.displaces if each.report.effective > decision.effective]
    if later and factor.kind == "correction" and not factor.through:
        names = _some([quoted(name) for name in dict.fromkeys(each.report.factor.id for each in later)])
        yield (
            f"It has no last day, so it overrides what was reported for later days too: {names}. "
            f"To leave that in force, amend this one to run through {later[0].first - timedelta(1)}."
        )
    if effect.applies and not factor.customer:
        if any(decide(factor, rules, day) != decision for day in bill_days):
            yield "For a customer whose bill day isn't 1, it starts with that customer's own next period instead."
        if rules.missing_customer_pvu == "zero":
            yield f"It counts only for a customer that has a PVU of its own in force{_cited(rules, 'missing')}."


def _refusal(decision: Refused, rules: RuleSet, *, is_amendment: bool) -> str:
    factor = decision.factor
    outcome = "Its earlier version no longer counts." if is_amendment else "The earlier factor stands."
    if decision.reason == "too_old":
        return (
            f"is refused: it reaches back to {factor.effective}, more than {rules.back_billing_months} months. "
            f"The earliest day that it can correct is {earliest_correction(factor, rules)}."
        ) + f" {outcome}" * is_amendment
    opens = add_months(quarter_start(factor.received), 3)
    return (
        f"is refused: updates are due within {rules.update_window_days} days after the first of January, April, "
        f"July or October{_cited(rules, 'updates')}. {outcome} "
        f"The next window is {opens} to {opens + timedelta(rules.update_window_days or 0)}."
    )
