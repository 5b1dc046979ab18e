"""Rated splits as a table, as JSON Lines or as CSV."""

import sys
from collections.abc import Iterable, Iterator, Mapping
from decimal import Decimal

from models.rating.splits import Revision
from models.records.billing import decode_summary

from ..console.output import Cell, figure, print_table, with_names, write_csv

OUTPUTS = ("table", "json", "csv")

_NAMES = ("customer", "state", "period", "end_office", "status")
_FIGURES = ("calls", "interstate_mou", "voip_mou", "intrastate_mou", "amount")
_HEADINGS = (
    *("Customer", "State", "Period", "End office", "Status"),
    *("Calls", "Interstate MOU", "VoIP MOU", "Intrastate MOU", "Amount"),
)


def print_splits(revisions: Iterable[Revision], output: str, names: Mapping[str, str] | None = None) -> None:
    if output == "json":
        sys.stdout.buffer.writelines(revision.message + b"\n" for revision in revisions)
    elif output == "csv":
        write_csv((*_NAMES, *_FIGURES), _rows(revisions, []))
    else:
        total: list[Cell] = []
        print_table(_HEADINGS, with_names(_rows(revisions, total), 0, names or {}), footer=total)
    sys.stdout.flush()


def _rows(revisions: Iterable[Revision], total: list[Cell]) -> Iterator[list[Cell]]:
    """Fills `total` once the last row is given."""
    sums: list[int | Decimal] = [0, *[Decimal("0.00")] * (len(_FIGURES) - 1)]
    for revision in revisions:
        split = decode_summary(revision.message)
        figures: list[int | Decimal] = [split.calls, *map(figure, split.totals[1:])]
        sums = [so_far + figure for so_far, figure in zip(sums, figures, strict=True)]
        yield [*split.key, split.status, *figures]
    total += ["Total", *[""] * (len(_NAMES) - 1), *sums]
