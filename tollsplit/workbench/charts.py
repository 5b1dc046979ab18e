"""Stacked bars, laid out for an SVG that is drawn on the server and takes the page's width."""

from collections.abc import Sequence
from typing import NamedTuple

from models.rating.terms import WHOLE_BP
from models.values.figures import percent

HEIGHT = 180

_GRID_LINES = 4


class Bar(NamedTuple):
    """`parts` are hundredths of a minute by CSS class, from the bottom. `mark` is "missing", "low" or empty."""

    label: str
    title: str
    parts: dict[str, int]
    mark: str = ""


class Drawn(NamedTuple):
    """A bar's left, middle and width as percentages, and each part's class, top and height in pixels."""

    bar: Bar
    left: str
    middle: str
    width: str
    parts: list[tuple[str, int, int]]


class Chart(NamedTuple):
    """`grid` has each line's top in pixels, and its minutes."""

    bars: list[Drawn]
    grid: list[tuple[int, int]]
    height: int = HEIGHT


def chart_of(bars: Sequence[Bar]) -> Chart:
    step = _round_step(max((sum(bar.parts.values()) for bar in bars), default=0))
    # A few bars stay as narrow as eight would be.
    slots, most = max(len(bars), 8), 100 * step * _GRID_LINES

    def across(eighths: int) -> str:
        return percent(eighths * WHOLE_BP // (8 * slots))

    def drawn(at: int, bar: Bar) -> Drawn:
        parts, below, so_far = [], 0, 0
        for name, hundredths in bar.parts.items():
            top = -(-(so_far := so_far + hundredths) * HEIGHT // most)
            parts.append((name, HEIGHT - top, top - below))
            below = top
        return Drawn(bar, across(8 * at + 1), across(8 * at + 4), across(6), parts)

    grid = [(HEIGHT - line * HEIGHT // _GRID_LINES, line * step) for line in range(_GRID_LINES + 1)]
    return Chart([drawn(at, bar) for at, bar in enumerate(bars)], grid)


def _round_step(most_hundredths: int) -> int:
    """The least round number of minutes between grid lines that holds the tallest bar."""
    steps = (tenths * int(10**power) // 10 for power in range(30) for tenths in (10, 15, 20, 25, 30, 40, 50, 60, 80))
    return next(step for step in steps if 100 * step * _GRID_LINES >= most_hundredths)
