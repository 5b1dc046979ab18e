"""Calls and durations by day, summed from the ledgers' windows."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator
from datetime import date
from itertools import islice
from typing import TypeVar

import cramjam
import numpy as np

from ..ledger.tables import Change
from ..rating.patches import PATCH_SUFFIX, patched
from ..rating.windows import DAY_SLOTS, WINDOW, Basis, cut
from ..values.formats import require_known
from ..values.keys import SplitKey
from ..values.memo import Memo, Numbering
from ..values.periods import Integers, period_days

Group = TypeVar("Group", bound=Hashable)
Days = tuple[date, date]

_SPLITS_AT_ONCE = 2_000


class DailyUsage:
    """A copy of the windows table, of the `wanted` splits. Give it the changelog's records in their order."""

    def __init__(self, wanted: Callable[[SplitKey], bool] = lambda _: True) -> None:
        self._wanted = wanted
        self._days = Memo[tuple[str, bytes], Days](lambda key: period_days(key[0], Basis.decode(key[1]).bill_day))
        # By period: each split's days, its record (which is mostly zeros, and so is packed) and its last patch.
        self._periods: dict[str, dict[SplitKey, tuple[Days, bytes, bytes]]] = defaultdict(dict)

    def apply(self, changes: Iterable[Change]) -> None:
        for key, value in changes:
            if not self._wanted(split := SplitKey.decode(key.removesuffix(PATCH_SUFFIX))):
                continue
            stored = self._periods[split.period]
            if value:
                require_known(value[0], "A record of the windows table")
            if key.endswith(PATCH_SUFFIX):
                if split in stored:
                    stored[split] = *stored[split][:2], value or b""
            elif value and (parts := cut(value))[1]:
                stored[split.shared()] = (
                    self._days[split.period, parts[0]],
                    bytes(cramjam.lz4.compress_block(value)),
                    b"",
                )
            else:
                stored.pop(split, None)

    def copy(self) -> "DailyUsage":
        """One that another thread may read while this one is kept up."""
        other = DailyUsage()
        other._periods.update((period, dict(stored)) for period, stored in self._periods.items())
        return other

    def narrowed(self, wanted: Callable[[SplitKey], bool]) -> "DailyUsage":
        other = DailyUsage()
        for period, stored in self._periods.items():
            other._periods[period] = {split: each for split, each in stored.items() if wanted(split)}
        return other

    @property
    def periods(self) -> list[str]:
        return sorted(period for period, stored in self._periods.items() if stored)

    def days_of(self, period: str) -> Iterator[tuple[SplitKey, Days]]:
        """Each split that has calls, with its period's first and last days."""
        return ((split, stored[0]) for split, stored in self._periods.get(period, {}).items())

    def sum_by(self, group_of: Callable[[SplitKey], Group | None], first: date, last: date) -> dict[Group, Integers]:
        """For each group, a row for each day: its calls, and its interstate, intrastate and unknown milliseconds."""
        numbers, length = Numbering[Group](), (last - first).days + 1
        chosen = [
            (numbers[group], (days[0] - first).days, record, patch)
            for stored in self._periods.values()
            for split, (days, record, patch) in stored.items()
            if days[0] <= last and first <= days[1] and (group := group_of(split)) is not None
        ]
        sums, remaining = np.zeros((4, len(numbers) * length), np.int64), iter(chosen)
        while some := list(islice(remaining, _SPLITS_AT_ONCE)):
            groups, starts, records, patches = zip(*some, strict=True)
            packed = list(map(_windows_in, records, patches))
            windows, counts = np.frombuffer(b"".join(packed), WINDOW), [len(each) // WINDOW.itemsize for each in packed]
            places = np.repeat(starts, counts) + windows["slot"] % DAY_SLOTS
            inside = (places >= 0) & (places < length)
            cells = (np.repeat(groups, counts) * length + places)[inside]
            for column, figures in zip(sums, windows["sums"][inside].T, strict=True):
                np.add.at(column, cells, figures)
        return {group: sums[:, at * length : (at + 1) * length].T for group, at in numbers.items()}


def _windows_in(record: bytes, patch: bytes) -> bytes:
    whole = bytes(cramjam.lz4.decompress_block(record))
    return cut(patched(whole, patch) if patch else whole)[1]
