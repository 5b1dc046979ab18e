"""The lines of the splits that were priced lately, so that a new call has only its own line priced and encoded."""

from collections import OrderedDict
from typing import NamedTuple

from ..records.billing import Totals
from .terms import Terms

# About 3,500 splits of six lines.
_MOST_BYTES = 40 * 2**20
_BYTES_BESIDE_JSON = 450


class PricedLine(NamedTuple):
    """`sums` is its run, first slot, calls and durations, as sum_by_run gives them."""

    sums: list[int]
    totals: Totals
    json: bytes


class _Entry(NamedTuple):
    terms: Terms
    lines: dict[int, PricedLine]
    size: int


class PricedLines:
    """It drops the splits that have waited longest. The ledgers of one thread may share one."""

    def __init__(self, most_bytes: int = _MOST_BYTES) -> None:
        self._entries = OrderedDict[bytes, _Entry]()
        self._room = most_bytes

    def take(self, key: bytes, terms: Terms) -> dict[int, PricedLine]:
        """By run. A new configuration or factor makes new terms, under which no line has been priced."""
        if (entry := self._entries.pop(key, None)) is None:
            return {}
        self._room += entry.size
        return entry.lines if entry.terms is terms else {}

    def keep(self, key: bytes, terms: Terms, lines: dict[int, PricedLine], json_bytes: int) -> None:
        self._entries[key] = entry = _Entry(terms, lines, json_bytes + _BYTES_BESIDE_JSON * (1 + len(lines)))
        self._room -= entry.size
        while self._room < 0:
            self._room += self._entries.popitem(last=False)[1].size
