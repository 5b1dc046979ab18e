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
    rates = rates_in_force(tariff.rates, line.traffic, line.first, key.customer, key.end_office)
    run = _run(line, rates, tariff.rules.unknown_floor_bp, tariff.rules.round_minutes)
    return LineTerms(run, config.office(key.end_office).on(line.first).billed_miles_e8 or 0)


class SeenRates:
    """Rates as the charges show them. A line lacks the rate of a jurisdiction in which it has no minutes."""

    def __init__(self, splits: list[Split]) -> None:
        self._unread = iter(splits)
        self._seen: dict[tuple[str, Traffic, str, str], set[tuple[date, date, str]]] = defaultdict(set)

    def terms(self, line: Line, key: SplitKey) -> tuple[LineTerms, bool]:
        """The line's terms as far as the splits show them, and whether every rate was found."""
        by_element: dict[str, list[Charge]] = defaultdict(list)
        for charge in line.charges:
            by_element[charge.element].append(charge)
        rates, miles_e8, complete = [], 0, True
        for element, charges in by_element.items():
            unit, count = charges[0].unit or _inferred_unit(line, charges), charges[0].count
            if unit == "minute_mile":
                miles_e8 = line.miles_e8(element)
            prices, is_sure = self._prices(key.state, line, charges)
            complete = complete and is_sure
            rates.append(_seen_rate(element, unit, count, *prices))
        rounds_up = sum(line.mou.shares) == 100 * whole_minutes(sum(line.evidence_ms), "up")
        return LineTerms(_run(line, tuple(rates), None, "up" if rounds_up else "nearest"), miles_e8), complete

    def _prices(self, state: str, line: Line, charges: list[Charge]) -> tuple[list[str], bool]:
        """One element's, by jurisdiction. What the line lacks comes from others, and is sure only if they all agree."""
        own = {charge.jurisdiction: {charge.rate} for charge in charges}
        if len(own) == len(JURISDICTIONS):
            return [min(own[name]) for name in JURISDICTIONS], True
        seen = [self._seen_on(state, line, charges[0].element, name) for name in JURISDICTIONS]
        interstate, voip, intrastate = (own.get(name) or rates for name, rates in zip(JURISDICTIONS, seen, strict=True))
        found = [interstate or voip, voip or interstate, intrastate]
        is_sure = all(found) and all(len(rates) <= 1 for rates in seen)
        return [min(rates, default=charges[0].rate) for rates in found], is_sure

    def _seen_on(self, state: str, line: Line, element: str, jurisdiction: str) -> set[str]:
        for split in self._unread:
            for other in split.lines():
                for charge in other.charges:
                    like = split.key.state, other.traffic, charge.element, charge.jurisdiction
                    self._seen[like].add((other.first, other.through, charge.rate))
        spans = self._seen[state, line.traffic, element, jurisdiction]
        return {rate for first, through, rate in spans if first <= line.through and line.first <= through}


@lru_cache(1_000)
def _seen_rate(element: str, unit: Unit, count: int, interstate: str, voip: str, intrastate: str) -> Rate:
    return Rate(element, unit, Decimal(interstate), Decimal(intrastate), date.min, (), Decimal(voip), count)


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
