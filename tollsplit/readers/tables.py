"""Finds how a table is laid out, and turns its rows into records."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import islice

from models.records.factors import default_id
from models.records.messages import Records
from models.values.texts import Texts

from . import limits
from .delimited import DelimitedRows, FixedRows
from .headers import HeadedTable, Header, find_header, stand_ins_among
from .kinds import CDRS, Kind
from .layout import Switch
from .options import ReadOptions
from .parts import Item, parts_of
from .respelling import Respeller
from .rows import Row
from .sheet import Sheet
from .switches import SwitchTable, find_switch, layouts_named

Layout = Header | Switch
Table = HeadedTable | SwitchTable


def find_layout(
    rows: Sequence[Row], kind: Kind, options: ReadOptions, among: Sequence[Switch] | None = None
) -> Layout | None:
    """A table's layout, from its first rows. The header may be a poor one: see `fit`."""
    if kind != CDRS or options.format == "csv":
        return find_header(rows, kind, options)
    insisted = None if options.format == "xlsx" else options.format
    among = layouts_named(insisted) if among is None else among
    headers = [find_header(rows, kind, options, layout) for layout in among if layout.header]
    known = next((each for each in headers if each and each.has_the_layouts_columns), None)
    if insisted:
        # A layout that can only have a header says which column is missing.
        return find_switch(rows, insisted, among) or known or (headers[0] if len(headers) == len(among) == 1 else None)
    plain = find_header(rows, kind, options)
    if plain and "seconds" in plain.columns and "seconds" not in options.columns:
        known = None
    if plain and plain.is_whole and not plain.has_content_ids:
        return known or plain
    return find_switch(rows, None, among) or known or plain


def fit(layout: Layout | None) -> tuple[bool, int, int]:
    """Orders layouts: first whether it is surely the table's, then the fields that it names, then its columns."""
    if isinstance(layout, Header):
        return layout.is_whole, len(layout.columns), layout.row.filled
    return layout is not None, 0, 0


def open_table(name: str, layout: Layout, kind: Kind, options: ReadOptions, first: Sequence[Row] = ()) -> Table:
    if isinstance(layout, Switch):
        return SwitchTable(name, layout, options, stand_ins_among(first))
    return HeadedTable(name, layout, kind, options)


def first_rows(rows: Iterable[Row]) -> list[Row]:
    return list(islice(rows, limits.ROWS_ABOVE_HEADER + 1))


def read_table(name: str, table: Table, rows: Iterable[Row], options: ReadOptions, separator: str) -> Iterator[Records]:
    """A table's rows as records. A workbook has no `separator`."""
    respeller = Respeller(options, separator)
    for sheet in table.sourcing.sheets(part.sheet(name) for part in parts_of(_with_runs(table, rows))):
        respeller.respell(sheet)
        if sheet.lack_ids.any():
            sheet.columns["id"] = sheet.column("id").or_else(_default_ids(sheet))
        yield sheet.records()


def _with_runs(table: Table, rows: Iterable[Row]) -> Iterator[Item]:
    for row, cells in table.cut(rows):
        yield row, cells
        shape = table.shape_of(row) if isinstance(cells, dict) else None
        if shape and isinstance(rows, DelimitedRows | FixedRows) and (run := rows.run_after(row, shape)):
            yield run


def _default_ids(sheet: Sheet) -> Texts:
    parts = zip(*(sheet.column(field).tolist() for field in ("factor", "direction", "received")), strict=True)
    return Texts.of([default_id(*each) for each in parts]).with_rows(~sheet.lack_ids, "")
