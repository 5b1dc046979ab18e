"""The tables that have templates of their own, as listings for CSV."""

from collections.abc import Iterable, Mapping
from decimal import Decimal

from models.records.billing import Line, Totals
from models.values.figures import percent

from ..console.output import Row, figure
from ..desk.factor_reports import Report
from ..desk.splits import Split
from ..rejects.summary import Cause
from .board import CustomerTally
from .listing import Listing

_FIGURES = ("calls", "interstate_mou", "voip_mou", "intrastate_mou", "amount")
_TRAFFIC = ("direction", "service", "route", "from", "through", "piu", "pvu")


def _figures(totals: Totals) -> Row:
    return [totals.calls, *map(figure, totals[1:])]


def _terms(line: Line) -> Row:
    return [*line.traffic, str(line.first), str(line.through), Decimal(line.piu), Decimal(line.pvu)]


def customers(period: str, tallies: Iterable[tuple[str, CustomerTally]], names: Mapping[str, str]) -> Listing:
    rows = [[period, code, names.get(code), *_figures(each.totals), each.status] for code, each in sorted(tallies)]
    return Listing("customers", "", ("period", "customer", "name", *_FIGURES, "status"), rows)


def splits(found: Iterable[Split]) -> Listing:
    header = "customer", "state", "period", "end_office", *_FIGURES, "status"
    ordered = sorted(found, key=lambda split: split.key)
    return Listing("splits", "", header, ordered, lambda split: [*split.key, *_figures(split.totals), split.status])


def lines(found: list[Line]) -> Listing:
    return Listing("lines", "", (*_TRAFFIC, *_FIGURES), found, lambda line: [*_terms(line), *_figures(line.totals)])


def charges(found: list[Line]) -> Listing:
    rows = [
        [*_terms(line), e.element, e.jurisdiction, Decimal(e.quantity), e.unit, Decimal(e.rate), figure(e.cents)]
        for line in found
        for e in line.charges
    ]
    return Listing("charges", "", (*_TRAFFIC, "element", "jurisdiction", "quantity", "unit", "rate", "amount"), rows)


def reports(found: Iterable[Report], names: Mapping[str, str]) -> Listing:
    def row(report: Report) -> Row:
        each = report.factor
        what = each.factor, each.direction, Decimal(percent(each.percent_bp)), each.id, each.version, each.by
        return [
            str(each.received),
            each.customer,
            names.get(each.customer),
            each.state,
            *what,
            report.status,
            report.message,
        ]

    header = "received", "customer", "name", "state", "factor", "direction", "percent", "id", "version", "by"
    return Listing("reports", "", (*header, "status", "decision"), list(found), row)


def causes(found: list[Cause]) -> Listing:
    rows = [[each.reason, each.cause, each.count, each.minutes, each.example, each.place] for each in found]
    return Listing("causes", "", ("reason", "cause", "count", "minutes", "example", "place"), rows)
