"""Which factor is in force: of the accepted reports that cover a day and a direction, the one of highest rank."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date, timedelta
from functools import cached_property
from typing import NamedTuple

from ..records.factors import FACTORS, Factor
from ..values.limits import LAST_DAY
from ..values.traffic import DIRECTIONS

_DAY = timedelta(1)


@dataclass(frozen=True)
class Accepted:
    """A report that the tariff accepts, and its first day."""

    factor: Factor
    effective: date
    retroactive: bool = False

    @cached_property
    def rank(self) -> tuple[bool, date, date, str]:
        """The last received ranks highest, but a retroactive initial ranks below all others."""
        return not self.retroactive, self.factor.received, self.effective, self.factor.id

    @property
    def last_day(self) -> date:
        return self.factor.through or LAST_DAY

    def covers(self, direction: str, day: date) -> bool:
        return self.factor.direction in ("", direction) and self.effective <= day <= self.last_day


class InForce(NamedTuple):
    """A run of days on which one report is in force."""

    first: date
    through: date
    report: Accepted


def runs_in_force(accepted: Iterable[Accepted], name: str, direction: str, first: date, last: date) -> list[InForce]:
    """The runs of one of FACTORS from `first` to `last`, in order. A day that no report covers is left out."""
    rivals = [each for each in accepted if each.factor.factor == name and each.factor.direction in ("", direction)]
    runs, free = [], [(first, last)]
    # Each report in turn takes those of its days that no higher one has.
    for report in sorted(rivals, key=lambda each: each.rank, reverse=True):
        left = []
        for start, end in free:
            taken = InForce(max(start, report.effective), min(end, report.last_day), report)
            if taken.first > taken.through:
                left.append((start, end))
            else:
                runs.append(taken)
                left += [(start, taken.first - _DAY), (taken.through + _DAY, end)]
        if not (free := [(start, end) for start, end in left if start <= end]):
            break
    return sorted(runs, key=lambda run: run.first)


def in_force_on(accepted: Iterable[Accepted], name: str, direction: str, day: date) -> Accepted | None:
    return next((run.report for run in runs_in_force(accepted, name, direction, day, day)), None)


def contenders(accepted: Iterable[Accepted], first: date, last: date) -> list[Accepted]:
    """The factors that are in force on some day of the span: a few hundred at most, however many were reported."""
    reports = list(accepted)
    runs = (run for name in FACTORS for way in DIRECTIONS for run in runs_in_force(reports, name, way, first, last))
    return sorted({run.report for run in runs}, key=lambda each: each.rank, reverse=True)
