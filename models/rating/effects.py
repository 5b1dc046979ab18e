"""What an accepted report does among the others: where it applies, what it displaces, and what outranks it."""

from collections.abc import Iterator, Sequence
from datetime import date, timedelta
from typing import Literal, NamedTuple

from ..records.decision_messages import Rival
from ..tariff.rules import RuleSet
from ..values.figures import percent
from ..values.limits import LAST_DAY
from ..values.traffic import DIRECTIONS, Direction
from .in_force import Accepted, InForce, runs_in_force

# Keeps a decision small, however many reports an account has.
_MOST_STRETCHES = 100


class Stretch(NamedTuple):
    """Days on which a report is in force, or was until another came. No direction means all that were looked at."""

    first: date
    through: date
    report: Accepted
    direction: Direction | Literal[""]

    def as_rival(self) -> Rival:
        factor = self.report.factor
        rival: Rival = {"id": factor.id, "percent": percent(factor.percent_bp), "from": str(self.first)}
        if self.through < LAST_DAY:
            rival["through"] = str(self.through)
        if self.direction:
            rival["direction"] = self.direction
        return rival


class Effect(NamedTuple):
    """A report's days, sorted by who gets them. Unless it `is_all_covered`, the tariff uses no PVU on some."""

    applies: list[Stretch]
    displaces: list[Stretch]
    outranked_by: list[Stretch]
    is_all_covered: bool


def effect_of(report: Accepted, others: Sequence[Accepted], rules: RuleSet) -> Effect:
    """`others` are the accepted reports of the same customer, or company, and state."""
    name = report.factor.factor
    possible = DIRECTIONS[:1] if name == "piu_toll_free" else DIRECTIONS
    directions = [direction for direction in possible if report.factor.direction in ("", direction)]
    covered = {direction: list(_covered_spans(report, direction, rules)) for direction in directions}

    def runs(reports: Sequence[Accepted], direction: Direction, spans: list[tuple[date, date]]) -> list[InForce]:
        return [run for span in spans for run in runs_in_force(reports, name, direction, *span)]

    now = {direction: runs([*others, report], direction, spans) for direction, spans in covered.items()}
    ours = {direction: [run for run in found if run.report is report] for direction, found in now.items()}
    return Effect(
        _stretches(ours),
        _stretches({direction: runs(others, direction, [run[:2] for run in ours[direction]]) for direction in ours}),
        _stretches({direction: [run for run in found if run.report is not report] for direction, found in now.items()}),
        all(spans == [(report.effective, report.last_day)] for spans in covered.values()),
    )


def _covered_spans(report: Accepted, direction: Direction, rules: RuleSet) -> Iterator[tuple[date, date]]:
    """The report's days on which the tariff uses such a factor."""
    spans = [(report.effective, report.last_day)]
    if report.factor.factor.startswith("pvu"):
        spans = []
        covers = ((each.first, each.through or LAST_DAY) for each in rules.pvu_covers if each.direction == direction)
        for first, through in sorted(covers):
            if spans and first <= spans[-1][1] + timedelta(1):
                spans[-1] = spans[-1][0], max(spans[-1][1], through)
            else:
                spans.append((first, through))
    for first, through in spans:
        if (start := max(first, report.effective)) <= (end := min(through, report.last_day)):
            yield start, end


def _stretches(by_direction: dict[Direction, list[InForce]]) -> list[Stretch]:
    """A run that every direction has is given once."""
    found = {
        Stretch(*run, "" if all(run in other for other in by_direction.values()) else direction): None
        for direction, runs in by_direction.items()
        for run in runs[:_MOST_STRETCHES]
    }
    return sorted(found, key=lambda stretch: (stretch.first, stretch.direction))
