"""Factors derived from counts or from calls, and how far a sample of calls can be trusted."""

from dataclasses import dataclass
from datetime import date, timedelta
from decimal import Decimal, localcontext
from fractions import Fraction
from math import ceil, floor
from typing import NamedTuple

from ..rating.decisions import quarter_start
from ..rating.terms import WHOLE_BP
from ..values.periods import add_months

_Z_95 = Fraction("1.959964")

# Below this the normal approximation behind the interval is itself in doubt.
LEAST_SAMPLE = 30


def ratio_bp(part: int, whole: int) -> int:
    """A part's share of a whole, in basis points, rounded half up."""
    return (2 * part * WHOLE_BP + whole) // (2 * whole)


def quarter_before(day: date) -> tuple[date, date]:
    start = quarter_start(day)
    return add_months(start, -3), start - timedelta(1)


class Interval(NamedTuple):
    low_bp: int
    high_bp: int

    @property
    def margin_bp(self) -> int:
        return (self.high_bp - self.low_bp + 1) // 2


@dataclass
class Sample:
    """Sums over the calls that count. A hit is a call that is IP, or interstate. A call of no length adds nothing."""

    calls: int = 0
    total_ms: int = 0
    hit_ms: int = 0
    _squares: int = 0
    _hit_squares: int = 0

    def add(self, duration_ms: int, hit: bool) -> None:
        self.calls += bool(duration_ms)
        self.total_ms += duration_ms
        self._squares += duration_ms**2
        if hit:
            self.hit_ms += duration_ms
            self._hit_squares += duration_ms**2

    @property
    def percent_bp(self) -> int:
        return ratio_bp(self.hit_ms, self.total_ms)

    @property
    def effective_calls(self) -> Fraction:
        """How many calls of equal length would be as precise: long calls carry a ratio of minutes."""
        share = Fraction(self.hit_ms, self.total_ms)
        residuals = self._hit_squares * (1 - share) ** 2 + (self._squares - self._hit_squares) * share**2
        # Kish's count bounds the ratio estimator's, which is too hopeful when few hits, or few misses, were drawn.
        by_length = Fraction(self.total_ms**2, self._squares)
        if not residuals:
            return by_length
        variance = residuals * Fraction(self.calls, self.calls - 1) / self.total_ms**2
        return min(by_length, share * (1 - share) / variance)

    def interval(self) -> Interval:
        """Wilson's 95% interval at the effective number of calls, rounded outwards."""
        share, pull = Fraction(self.hit_ms, self.total_ms), _Z_95**2 / self.effective_calls
        centre = (share + pull / 2) / (1 + pull)
        half = _root(pull * share * (1 - share) + pull**2 / 4) / (1 + pull)
        return Interval(max(floor((centre - half) * WHOLE_BP), 0), min(ceil((centre + half) * WHOLE_BP), WHOLE_BP))

    def calls_needed(self, margin_bp: int) -> int:
        """About how many calls like these would give that margin. More than `calls` if the sample is too small."""
        for_margin = Fraction(self.interval().margin_bp, margin_bp) ** 2
        return ceil(self.calls * max(for_margin, LEAST_SAMPLE / self.effective_calls))


def _root(value: Fraction) -> Fraction:
    with localcontext(prec=40):
        return Fraction((Decimal(value.numerator) / value.denominator).sqrt())
