"""Factors laid out over time: which report was in force when, and when one was refused."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, timedelta
from typing import NamedTuple

from models.rating.announcements import FACTOR_NAMES
from models.rating.in_force import runs_in_force
from models.rating.terms import WHOLE_BP
from models.values.figures import percent
from models.values.periods import add_months, period_days
from models.values.traffic import DIRECTIONS

from ..desk.factor_reports import Report, by_acceptance

_MONTHS_BEFORE, _MONTHS = 8, 12


class Span(NamedTuple):
    first: date
    through: date
    report: Report


class Lane(NamedTuple):
    name: str
    direction: str
    factor: str
    spans: list[Span]
    refusals: list[Report]


@dataclass(frozen=True)
class Timeline:
    """The year around a period."""

    period: str

    @property
    def months(self) -> list[date]:
        start = period_days(self.period, 1)[0]
        return [add_months(start, month - _MONTHS_BEFORE) for month in range(_MONTHS)]

    @property
    def first(self) -> date:
        return self.months[0]

    @property
    def after(self) -> date:
        return add_months(self.first, _MONTHS)

    def left(self, day: date) -> str:
        """Where a day falls, as a percentage of the timeline's width."""
        return percent((day - self.first).days * WHOLE_BP // (self.after - self.first).days)

    def width(self, span: Span) -> str:
        return self.left(self.first + (span.through - span.first) + timedelta(1))

    def lanes(self, reports: list[Report]) -> Iterator[Lane]:
        """One for each factor that has reports, or two where the directions differ."""
        for factor, name in FACTOR_NAMES.items():
            own = [report for report in reports if report.factor.factor == factor]
            if not any(report.decision for report in own):
                continue
            spans: dict[str, list[Span]] = {direction: self._spans(own, factor, direction) for direction in DIRECTIONS}
            if spans["originating"] == spans["terminating"]:
                spans = {"": spans["terminating"]}
            refused = [each for each in own if each.refused and self.first <= each.factor.received < self.after]
            for direction, found in spans.items():
                refusals = [each for each in refused if not direction or each.factor.direction in ("", direction)]
                yield Lane(name[0].upper() + name[1:], direction, factor, found, refusals)

    def _spans(self, reports: list[Report], factor: str, direction: str) -> list[Span]:
        accepted = by_acceptance(reports)
        runs = runs_in_force(accepted, factor, direction, self.first, self.after - timedelta(1))
        return [Span(run.first, run.through, accepted[run.report]) for run in runs]
