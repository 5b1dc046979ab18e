"""What a quarter's closed periods owe now, less what they were billed."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from models.values.errors import invalid

from .splits import Split

_QUARTER = re.compile(r"([0-9]{4})[- ]?Q([1-4])", re.IGNORECASE)


class Credit(NamedTuple):
    """What one account is owed for a quarter, in cents. `earlier` is what the runs before this one came to."""

    customer: str
    state: str
    billed: int
    owed: int
    earlier: int

    @property
    def cumulative(self) -> int:
        return self.owed - self.billed

    @property
    def amount(self) -> int:
        return self.cumulative - self.earlier


def parse_quarter(field: str, value: object) -> str:
    if match := _QUARTER.fullmatch(str(value).strip()):
        return f"{match[1]}Q{match[2]}"
    raise invalid(field, value, "give a quarter such as 2026Q1")


def periods_of(quarter: str) -> list[str]:
    """A period belongs to the quarter in which it starts."""
    last = 3 * int(quarter[-1])
    return [f"{quarter[:4]}-{month:02d}" for month in range(last - 2, last + 1)]


def credits_of(splits: Iterable[Split], earlier: Mapping[tuple[str, str], int]) -> list[Credit]:
    """A row for each customer and state with a closed split, even at zero, since the next run starts from it."""
    billed: dict[tuple[str, str], int] = defaultdict(int)
    owed: dict[tuple[str, str], int] = defaultdict(int)
    for split in splits:
        if split.billed is not None:
            billed[split.key[:2]] += split.billed.cents
            owed[split.key[:2]] += split.totals.cents
    return [Credit(*account, billed[account], owed[account], earlier.get(account, 0)) for account in sorted(billed)]
