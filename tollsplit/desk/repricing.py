"""What a billed line would have cost under another PIU or PVU, by the rating core's own pricing."""

from collections import defaultdict
from dataclasses import replace
from datetime import date
from decimal import Decimal
from fractions import Fraction
from functools import lru_cache
from typing import Any, NamedTuple

from models.rating.arithmetic import cost_of_line, whole_minutes
from models.rating.terms import Run
from models.records.billing import Charge, Line
from models.tariff.config import Config
from models.tariff.rates import Rate, Unit, rates_in_force
from models.values.keys import SplitKey
from models.values.traffic import JURISDICTIONS, Traffic

from .splits import Split


class LineTerms(NamedTuple):
    """All that priced a line, but its calls."""

    run: Run
    miles_e8: int

    def price(self, line: Line, **factors: int) -> tuple[list[int], int]:
        """The minutes by jurisdiction and the cents, with `piu_bp` or `pvu_e8` put in place of the line's."""
        return cost_of_line(self.with_factors(**factors), line.calls, line.evidence_ms, self.miles_e8)

    def with_factors(self, **factors: Any) -> Run:
        return replace(self.run, **factors) if factors else self.run


def gives_line(terms: LineTerms, line: Line) -> bool:
    return terms.price(line) == (list(line.mou.shares), line.cents)


def _run(line: Line, rates: tuple[Rate, ...] | None, floor_bp: int | None, rounding: str) -> Run:
    floor_bp = floor_bp if line.direction == "terminating" else None
    return Run(line.traffic, line.first, line.through, line.piu_bp, line.pvu_e8, rates, frozenset(), floor_bp, rounding)


def configured_run(line: Line, key: SplitKey, config: Config) -> LineTerms | None:
    if (tariff := config.states.get(key.state)) is None:
        return None
    rates = rates_in_force(tariff.rates, line.traffic, line.first)
    run = _run(line, rates, tariff.rules.unknown_floor_bp, tariff.rules.round_minutes)
    return LineTerms(run, config.office(key.end_office).billed_miles_e8 or 0)


class SeenRates:
    """Rates as the charges show them. A line lacks the rate of a jurisdiction in which it has no minutes."""

    def __init__(self, splits: list[Split]) -> None:
        self._unread = iter(splits)
        self._spans: dict[tuple[str, Traffic, str, bool], dict[tuple[date, date], str]] = defaultdict(dict)

    def terms(self, line: Line, key: SplitKey) -> tuple[LineTerms, bool]:
        """The line's terms as far as the splits show them, and whether every rate was found."""
        by_element: dict[str, list[Charge]] = defaultdict(list)
        for charge in line.charges:
            by_element[charge.element].append(charge)
        rates, miles_e8, complete = [], 0, True
        for element, charges in by_element.items():
            unit = charges[0].unit or _inferred_unit(line, charges)
            if unit == "minute_mile":
                miles_e8 = int(sum(Fraction(charge.quantity) for charge in charges) * 10**10 / sum(line.mou.shares))
            own = {charge.jurisdiction == "intrastate": charge.rate for charge in charges}
            prices = [
                own.get(intrastate) or self._rate(key.state, line, element, intrastate) for intrastate in (False, True)
            ]
            complete = complete and all(prices)
            rates.append(_seen_rate(element, unit, *(price or charges[0].rate for price in prices)))
        rounds_up = sum(line.mou.shares) == 100 * whole_minutes(sum(line.evidence_ms), "up")
        return LineTerms(_run(line, tuple(rates), None, "up" if rounds_up else "nearest"), miles_e8), complete

    def _rate(self, state: str, line: Line, element: str, intrastate: bool) -> str | None:
        # A rate holds for a whole run and a whole state, so any line that shares a day with this one has it.
        spans = self._spans[state, line.traffic, element, intrastate]
        while True:
            for (first, through), rate in spans.items():
                if first <= line.through and line.first <= through:
                    return rate
            if (split := next(self._unread, None)) is None:
                return None
            self._note_rates(split)

    def _note_rates(self, split: Split) -> None:
        for line in split.lines():
            state, traffic, span = split.key.state, line.traffic, (line.first, line.through)
            for charge in line.charges:
                self._spans[state, traffic, charge.element, charge.jurisdiction == "intrastate"][span] = charge.rate


@lru_cache(1_000)
def _seen_rate(element: str, unit: Unit, interstate: str, intrastate: str) -> Rate:
    return Rate(element, unit, Decimal(interstate), Decimal(intrastate), date.min, ())


def _inferred_unit(line: Line, charges: list[Charge]) -> Unit:
    """An element's unit on an older line, told from its quantities."""
    quantities = {charge.jurisdiction: Fraction(charge.quantity) for charge in charges}
    shares = {name: Fraction(share, 100) for name, share in zip(JURISDICTIONS, line.mou.shares, strict=True) if share}
    if quantities == shares:
        return "minute"
    if not shares or (
        line.service == "toll_free" and "voip" not in quantities and sum(quantities.values()) == line.calls
    ):
        return "query"
    return "minute_mile"
