"""A switch that logs both legs of a call writes it twice. This keeps one row of each."""

from collections.abc import Iterable, Iterator
from itertools import chain, pairwise

import numpy as np

from models.values.texts import Mask, Texts

from .sheet import Sheet


class OtherLegs:
    """A row is left out if another names it as its other leg. Of two that name each other, the first stays.

    A call's legs end together, so only the sheets before and after a row's own are searched.
    """

    def __init__(self, own: str, other: str) -> None:
        self.dropped = 0
        self._own, self._other = own, other

    def left_out_of(self, sheets: Iterable[Sheet]) -> Iterator[Sheet]:
        before: list[Sheet] = []
        for sheet, after in pairwise(chain(sheets, [None])):
            assert sheet
            dropped = self._named_by(sheet, [*before, sheet, *filter(None, [after])])
            self.dropped += int(np.count_nonzero(dropped))
            before = [sheet]
            yield sheet.without(dropped)

    def _named_by(self, sheet: Sheet, near: list[Sheet]) -> Mask:
        own, other = (Texts.end_to_end([each.column(name) for each in near]) for name in (self._own, self._other))
        ids = sheet.column(self._own)
        dropped: Mask = ids.filled & ids.are_among(other)
        if dropped.any():
            lines = np.concatenate([each.lines for each in near]).tolist()
            first_lines: dict[tuple[str, str], int] = {}
            for pair, line in zip(zip(own.tolist(), other.tolist(), strict=True), lines, strict=True):
                first_lines.setdefault(pair, line)
            rows = np.flatnonzero(dropped)
            pairs = zip(ids.take(rows).tolist(), sheet.column(self._other).take(rows).tolist(), strict=True)
            dropped[rows] = [first_lines.get((b, a), 0) < first_lines[a, b] for a, b in pairs]
        return dropped
