"""The lines of the splits that were priced lately, so that a new call has only its own line priced and encoded."""

from typing import NamedTuple

from ..records.billing import Totals
from ..values.sized_cache import SizedCache
from .terms import Terms

# About 3,500 splits of six lines.
_MOST_BYTES = 40 * 2**20
_BYTES_BESIDE_JSON = 450


class PricedLine(NamedTuple):
    """`sums` is its run, first slot, calls and durations, as sum_by_run gives them."""

    sums: list[int]
    totals: Totals
    json: bytes


class PricedLines:
    """The ledgers of one thread may share one."""

    def __init__(self, most_bytes: int = _MOST_BYTES) -> None:
        self._splits = SizedCache[bytes, tuple[Terms, dict[int, PricedLine]]](most_bytes)

    def take(self, key: bytes, terms: Terms) -> dict[int, PricedLine]:
        """By run. A new configuration or factor makes new terms, under which no line has been priced."""
        priced_under, lines = self._splits.take(key) or (None, {})
        return lines if priced_under is terms else {}

    def keep(self, key: bytes, terms: Terms, lines: dict[int, PricedLine], json_bytes: int) -> None:
        self._splits.put(key, (terms, lines), json_bytes + _BYTES_BESIDE_JSON * (1 + len(lines)))
