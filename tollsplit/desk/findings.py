"""An audit's findings about factors and about days, as one list."""

from collections.abc import Callable, Iterable, Mapping
from datetime import date
from typing import NamedTuple

from models.study.shortfalls import Series, Shortfall, with_stakes
from models.tariff.config import Config
from models.values.wording import dollars

from ..console.output import Row, figure
from ..rejects.summary import minutes_of
from .audit import Finding, Limits, audit
from .factor_reports import Reports
from .splits import Split

DEFAULT_LIMITS = Limits(1_000, 500, 2_000)
FINDING_NAMES = (
    *("period", "customer", "state", "finding", "found", "compared_with", "amount", "favours", "exact", "detail"),
    *("end_office", "day"),
)
_TITLES = {
    "piu": "PIU against placed calls",
    "pvu_jump": "PVU jump",
    "no_calling_number": "no calling number",
    "shortfall": "a day far below its usual",
}


class Found(NamedTuple):
    """A finding, with the end office and the day of a shortfall. An office's has no customer."""

    finding: Finding
    end_office: str = ""
    day: date | None = None

    def title(self, names: Mapping[str, str]) -> str:
        whose = Series(self.finding.customer, self.finding.state, self.end_office).named(names)
        return f"{whose[0].upper()}{whose[1:]}: {_TITLES[self.finding.kind]}"

    def row(self, period: str) -> Row:
        finding = self.finding
        favours = "customer" if finding.cents > 0 else "company" if finding.cents else "neither"
        judgement = figure(abs(finding.cents)), favours, "yes" if finding.exact else "no", " ".join(finding.sentences)
        return [period, *finding[:5], *judgement, self.end_office, str(self.day or "")]


def all_findings(
    period: str,
    splits: Iterable[Split],
    reports: Reports,
    low_days: Callable[[], list[Shortfall]],
    config: Config | None,
    limits: Limits = DEFAULT_LIMITS,
) -> list[Found]:
    """The largest stake first. `splits` are those of the period and of the one before. `low_days` is asked last."""
    splits = list(splits)
    found = list(map(Found, audit(period, splits, reports, config, limits)))
    found += map(_of_shortfall, with_stakes(low_days(), {split.key: split.totals for split in splits}))
    return sorted(found, key=lambda each: -abs(each.finding.cents))


def _of_shortfall(shortfall: Shortfall) -> Found:
    customer, state, end_office = shortfall.series
    found, usual = str(minutes_of(shortfall.duration_ms)), str(minutes_of(shortfall.usual_ms))
    said = [shortfall.sentence, f"If a file of calls is lost, the bills lack about {dollars(shortfall.cents)}."]
    finding = Finding(customer, state, "shortfall", found, usual, said, shortfall.cents, exact=False)
    return Found(finding, end_office, shortfall.day)
