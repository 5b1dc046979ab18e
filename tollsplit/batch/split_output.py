"""Rated splits as a table, as JSON Lines or as CSV."""

import sys
from collections.abc import Iterable, Iterator
from decimal import Decimal

import msgspec

from models.rating.splits import Revision

from ..console.output import Cell, print_table, write_csv

OUTPUTS = ("table", "json", "csv")

_NAMES = ("customer", "state", "period", "end_office", "status")
_FIGURES = ("calls", "interstate_mou", "voip_mou", "intrastate_mou", "amount")
_HEADINGS = (
    *("Customer", "State", "Period", "End office", "Status"),
    *("Calls", "Interstate MOU", "VoIP MOU", "Intrastate MOU", "Amount"),
)


class _Split(msgspec.Struct):
    customer: str
    state: str
    period: str
    end_office: str
    status: str
    calls: int
    mou: dict[str, Decimal]
    amount: Decimal


_decode = msgspec.json.Decoder(_Split).decode


def print_splits(revisions: Iterable[Revision], output: str) -> None:
    if output == "json":
        sys.stdout.buffer.writelines(revision.message + b"\n" for revision in revisions)
    elif output == "csv":
        write_csv((*_NAMES, *_FIGURES), _rows(revisions, []))
    else:
        total: list[Cell] = []
        print_table(_HEADINGS, _rows(revisions, total), footer=total)
    sys.stdout.flush()


def _rows(revisions: Iterable[Revision], total: list[Cell]) -> Iterator[list[Cell]]:
    """Fills `total` once the last row is given."""
    sums: list[int | Decimal] = [0, *[Decimal("0.00")] * (len(_FIGURES) - 1)]
    for revision in revisions:
        split = _decode(revision.message)
        minutes = (split.mou[jurisdiction] for jurisdiction in ("interstate", "voip", "intrastate"))
        figures: list[int | Decimal] = [split.calls, *minutes, split.amount]
        sums = [so_far + figure for so_far, figure in zip(sums, figures, strict=True)]
        yield [split.customer, split.state, split.period, split.end_office, split.status, *figures]
    total += ["Total", *[""] * (len(_NAMES) - 1), *sums]
