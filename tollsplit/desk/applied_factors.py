"""Which reports gave a line its PIU and PVU.

A line names them only by id, and the company and a customer may use the same id. So a report counts here only if
it is named, could be in force on one of the line's days, and gives the line's own value.
"""

from datetime import timedelta
from itertools import product
from typing import NamedTuple

from models.rating.terms import combined_pvu_e8

from .factor_reports import Report, in_force
from .splits import Line


class PvuGrounds(NamedTuple):
    """Each list has several reports where one followed another of the same value, and none where none applied."""

    customer: list[Report]
    company: list[Report]

    @property
    def customer_bp(self) -> int:
        return self.customer[0].factor.percent_bp if self.customer else 0

    @property
    def company_bp(self) -> int:
        return self.company[0].factor.percent_bp if self.company else 0


class Grounds(NamedTuple):
    """`pvu` is empty if no known reports give the line's PVU. `unknown_ids` are named but not accounted for."""

    piu: list[Report]
    pvu: list[PvuGrounds]
    unknown_ids: list[str]


def grounds_of(line: Line, reports: list[Report], *, bill_day_known: bool) -> Grounds:
    def named(name: str, *, dated: bool = True) -> list[Report]:
        own = [report for report in reports if report.factor.factor == name and not report.refused]
        found = [
            each for each in own if each.factor.id in line.factors and each.factor.direction in ("", line.direction)
        ]
        if found and dated and all(report.decision for report in own):
            days = (line.first + timedelta(n) for n in range((line.through - line.first).days + 1))
            standing = {each.factor.id for day in days if (each := in_force(own, name, line.direction, day))}
            found = [report for report in found if report.factor.id in standing]
        return sorted(found, key=lambda report: (report.factor.received, report.factor.id))

    names = ("piu_toll_free", "piu") if line.service == "toll_free" else ("piu",)
    piu = [report for name in names for report in named(name) if report.factor.percent_bp == line.piu_bp]
    # The decisions topic dates the company's PVU for bill day 1 alone.
    sides = _by_value(named("pvu_customer")), _by_value(named("pvu_company", dated=bill_day_known))
    pairs = [PvuGrounds(*pair) for pair in product(*sides)]
    pairs = [pair for pair in pairs if combined_pvu_e8(pair.customer_bp, pair.company_bp) == line.pvu_e8]
    pvu = [pair for pair in pairs if not any(_is_part_of(pair, other) for other in pairs)]
    used = {report.factor.id for group in (piu, *(side for pair in pvu for side in pair)) for report in group}
    return Grounds(piu, pvu, [name for name in line.factors if name not in used])


def _by_value(reports: list[Report]) -> list[list[Report]]:
    values = dict.fromkeys(report.factor.percent_bp for report in reports)
    return [*([report for report in reports if report.factor.percent_bp == value] for value in values), []]


def _is_part_of(pair: PvuGrounds, other: PvuGrounds) -> bool:
    return pair != other and all(side in ([], others) for side, others in zip(pair, other, strict=True))
