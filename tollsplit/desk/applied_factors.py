"""Which of the known reports gave a line its PIU and PVU."""

from datetime import timedelta
from itertools import product
from typing import NamedTuple

from models.rating.terms import combined_pvu_e8
from models.records.billing import Line, Span
from models.values.figures import percent

from .factor_reports import Report, in_force


class PvuReports(NamedTuple):
    """The reports behind a PVU. A side has several where one followed another of the same value, or it has none."""

    customer: list[Report]
    company: list[Report]
    spans: tuple[Span, ...] = ()

    @property
    def sides(self) -> tuple[list[Report], list[Report]]:
        return self.customer, self.company

    @property
    def customer_bp(self) -> int:
        return self.customer[0].factor.percent_bp if self.customer else 0

    @property
    def company_bp(self) -> int:
        return self.company[0].factor.percent_bp if self.company else 0


class AppliedFactors(NamedTuple):
    """The reports behind a line. `pvu` is empty if no known ones give its PVU, and `unknown_ids` are not at hand."""

    piu: list[Report]
    pvu: list[PvuReports]
    unknown_ids: list[str]


def applied_factors(line: Line, reports: list[Report], *, bill_day_known: bool) -> AppliedFactors:
    """Looks up the reports that the line's spans name, among those that bear on its customer and state."""
    if not line.spans:
        return _inferred(line, reports, bill_day_known)
    # The company and a customer may use the same id.
    known = {(each.factor.factor, each.factor.id, percent(each.factor.percent_bp)): each for each in reports}
    unknown: set[str] = set()

    def look_up(names: tuple[str, ...], ids: list[str | None], value: str | None) -> list[Report]:
        named = dict.fromkeys(filter(None, ids))
        found = [known[name, each, value] for each in named for name in names if value and (name, each, value) in known]
        unknown.update(named.keys() - {report.factor.id for report in found})
        return found

    piu = look_up(("piu_toll_free", "piu"), [span.piu_report for span in line.spans], line.piu)
    pvu = []
    for customer, company in dict.fromkeys((span.pvu_customer, span.pvu_company) for span in line.spans):
        spans = [span for span in line.spans if (span.pvu_customer, span.pvu_company) == (customer, company)]
        pair = PvuReports(
            look_up(("pvu_customer",), [span.pvu_customer_report for span in spans], customer),
            look_up(("pvu_company",), [span.pvu_company_report for span in spans], company),
            tuple(spans),
        )
        if (bool(pair.customer), bool(pair.company)) == (bool(customer), bool(company)):
            pvu.append(pair)
    return AppliedFactors(piu, pvu, sorted(unknown))


def _inferred(line: Line, reports: list[Report], bill_day_known: bool) -> AppliedFactors:
    """The same for an older line, which has only a list of ids.

    A report counts if it is named, could be in force on one of the line's days, and gives the line's own value.
    """

    def named(name: str, *, dated: bool = True) -> list[Report]:
        own = [
            report for report in reports if report.factor.factor == name and not (report.refused or report.factor.void)
        ]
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
    pairs = [PvuReports(*pair) for pair in product(*sides)]
    pairs = [pair for pair in pairs if combined_pvu_e8(pair.customer_bp, pair.company_bp) == line.pvu_e8]
    pvu = [pair for pair in pairs if not any(_is_part_of(pair, other) for other in pairs)]
    used = {report.factor.id for group in (piu, *(side for pair in pvu for side in pair.sides)) for report in group}
    return AppliedFactors(piu, pvu, [name for name in line.factors if name not in used])


def _by_value(reports: list[Report]) -> list[list[Report]]:
    values = dict.fromkeys(report.factor.percent_bp for report in reports)
    return [*([report for report in reports if report.factor.percent_bp == value] for value in values), []]


def _is_part_of(pair: PvuReports, other: PvuReports) -> bool:
    return pair != other and all(side in ([], others) for side, others in zip(pair.sides, other.sides, strict=True))
