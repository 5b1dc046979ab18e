"""The factors in force on a day, and who has reported none."""

from collections.abc import Iterable, Iterator
from datetime import date
from decimal import Decimal

from models.records.journal import Account
from models.tariff.config import Config
from models.values.figures import percent
from models.values.traffic import DIRECTIONS

from ..console.output import Row
from .factor_reports import Report, Reports, in_force

NAMES = (
    "customer",
    "state",
    "factor",
    "direction",
    "percent",
    "status",
    "id",
    "version",
    "received",
    "from",
    "through",
    "by",
)


def rows_in_force(day: date, reports: Reports, billed: Iterable[Account], config: Config | None) -> Iterator[Row]:
    """For the company in each state, and for each customer that has calls or reports."""
    accounts = {
        *billed,
        *((report.factor.customer, report.factor.state) for report in reports if not report.factor.void),
    }
    for customer, state in sorted(accounts | {("", state) for _, state in accounts}):
        own = reports.sent_by(customer, state)
        rules = config.states[state].rules if config and state in config.states else None
        for name in ("piu", "piu_toll_free", "pvu_customer") if customer else ("pvu_company",):
            used = [each for each in DIRECTIONS if not rules or "piu" in name or rules.pvu_applies(each, day)]
            found: dict[str, tuple[Report | None, bool]] = {
                direction: (in_force(own, name, direction, day), direction in used) for direction in DIRECTIONS
            }
            if found["originating"] == found["terminating"] or not any(report for report, _ in found.values()):
                found = {"both": found["terminating"]}
            for direction, (report, is_used) in found.items():
                if report:
                    yield report_row(report, "in force" if is_used else "not used by the tariff", direction)
                elif name != "piu_toll_free":
                    default = Decimal(percent(rules.default_piu_bp)) if rules and name == "piu" else None
                    has_any = any(each.factor.factor == name and not each.factor.void for each in own)
                    status = ("none in force" if has_any else "not reported") + ": the default" * (name == "piu")
                    yield [customer, state, name, direction, default, status, *[None] * 6]


def report_row(report: Report, status: str, direction: str = "") -> Row:
    factor = report.factor
    first = report.accepted.effective if report.accepted else None
    return [
        *(factor.customer, factor.state, factor.factor, direction or factor.direction or "both"),
        *(Decimal(percent(factor.percent_bp)), status, factor.id, factor.version),
        *(str(day) if day else None for day in (factor.received, first, factor.through)),
        factor.by,
    ]
