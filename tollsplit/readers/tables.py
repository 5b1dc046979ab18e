"""Finds how a table is laid out, and turns its rows into records."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import islice

import msgspec

from models.records.columns import Columns, Tabulated
from models.records.factors import default_id
from models.records.messages import Records
from models.values.texts import Mask, Texts

from . import limits
from .carrier_sheet import NoId
from .delimited import DelimitedRows
from .headers import HeadedTable, Header, find_header
from .kinds import CDRS, Kind
from .options import ReadOptions
from .parts import Item, parts_of
from .respelling import Respeller
from .rows import Figure, Row
from .switches import SWITCHES, Switch, SwitchTable, find_switch

Layout = Header | Switch
Table = HeadedTable | SwitchTable

_encode = msgspec.json.Encoder().encode


def find_layout(rows: Sequence[Row], kind: Kind, options: ReadOptions) -> Layout | None:
    """A table's layout, from its first rows. The header may be a poor one: see `fit`."""
    if options.format in SWITCHES:
        return find_switch(rows, options.format)
    header = find_header(rows, kind, options)
    if kind == CDRS and options.format != "csv" and not (header and header.is_whole):
        return find_switch(rows, None) or header
    return header


def fit(layout: Layout | None) -> tuple[bool, int, int]:
    """Orders layouts: first whether it is surely the table's, then the fields that it names, then its columns."""
    if isinstance(layout, Header):
        return layout.is_whole, len(layout.columns), layout.row.filled
    return layout is not None, 0, 0


def open_table(name: str, layout: Layout, kind: Kind, options: ReadOptions) -> Table:
    if isinstance(layout, Switch):
        return SwitchTable(name, layout, options)
    return HeadedTable(name, layout, kind, options)


def first_rows(rows: Iterable[Row]) -> list[Row]:
    return list(islice(rows, limits.ROWS_ABOVE_HEADER + 1))


def read_table(name: str, table: Table, rows: Iterable[Row], options: ReadOptions, separator: str) -> Iterator[Records]:
    """A table's rows as records. A workbook has no `separator`."""
    respeller = Respeller(name, options, separator)
    for part in parts_of(_with_runs(table, rows)):
        lines = part.lines()
        columns, damage = respeller.respelled(table.fields(part.columns()), lines, part.marked("seconds", Figure))
        if (lacking := part.marked("id", NoId)).any():
            columns["id"] = columns["id"].or_else(_default_ids(columns, lacking))
        as_written = {at: part.rows[at][0].text.encode(errors="surrogateescape") for at in part.faults}
        faults = dict(part.faults)
        for at in damage.keys() - faults.keys():
            damaged, faults[at] = damage[at]
            values = ((field, column[at]) for field, column in columns.items())
            # Wrapped, so that a replay can't pass off as sound what only the reader knows to be damaged.
            as_written[at] = _encode({f: {"unreadable": v} if f in damaged else v for f, v in values if v})
        yield Records.from_file(name, lines, Tabulated(columns, part.count, as_written), faults)


def _with_runs(table: Table, rows: Iterable[Row]) -> Iterator[Item]:
    for row, cells in table.cut(rows):
        yield row, cells
        shape = table.shape_of(row) if isinstance(cells, dict) else None
        if shape and isinstance(rows, DelimitedRows) and (run := rows.run_after(row, shape)):
            yield run


def _default_ids(columns: Columns, which: Mask) -> Texts:
    def cell(field: str, at: int) -> str:
        return columns[field][at] if field in columns else ""

    return Texts.of(
        [
            default_id(cell("factor", at), cell("direction", at), cell("received", at)) if lacks else ""
            for at, lacks in enumerate(which.tolist())
        ]
    )
