"""Finds how a table is laid out, and turns its rows into records."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import islice

import msgspec

from models.records.factors import default_id
from models.records.messages import Records
from models.values.errors import BadRecord

from . import limits
from .carrier_sheet import NoId
from .durations import Durations
from .errors import Ambiguous
from .headers import Cells, HeadedTable, Header, find_header
from .kinds import CDRS, Kind
from .normalise import Spellers, cell_spellers, unwrapped
from .options import ReadOptions
from .rows import Figure, Row
from .switches import SWITCHES, Switch, SwitchTable, find_switch

Layout = Header | Switch
Table = HeadedTable | SwitchTable

_encode = msgspec.json.Encoder().encode
_WRAPPED_STARTS = frozenset("=#N\\")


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
    # Where the decimal mark is a comma, spreadsheets save with semicolons or tabs.
    durations = Durations(options.decimal_mark, may_group_with_points=separator not in (",", "|"))
    spellers = cell_spellers(options, durations)
    for part in _slices(table.read(rows)):
        written = (cells.get("seconds", "") for _, cells in part if isinstance(cells, dict))
        durations.survey(text.strip() for text in written if not isinstance(text, Figure))
        texts, faults = [], {}
        for index, (row, cells) in enumerate(part):
            try:
                text, fault = _as_json(cells, spellers, options) if isinstance(cells, dict) else (None, cells)
            except Ambiguous as doubt:
                raise doubt.at(name, row.line) from None
            texts.append(text or row.text.encode(errors="surrogateescape"))
            if fault:
                faults[index] = fault
        yield Records.from_file(name, [row.line for row, _ in part], texts, faults)


def _slices(rows: Iterable[tuple[Row, Cells | BadRecord]]) -> Iterator[list[tuple[Row, Cells | BadRecord]]]:
    part, size = [], 0
    for row in rows:
        part.append(row)
        size += len(row[0].text)
        if len(part) >= limits.SLICE_ROWS or size >= limits.BLOCK_BYTES:
            yield part
            part, size = [], 0
    if part:
        yield part


def _as_json(cells: Cells, spellers: Spellers, options: ReadOptions) -> tuple[bytes | None, BadRecord | None]:
    record: dict[str, object] = {}
    fault = None
    for field, cell in (dict.fromkeys(options.defaults, "") | cells if options.defaults else cells).items():
        value = cell.strip()
        try:
            if value and value[0] in _WRAPPED_STARTS:
                value = unwrapped(field, value)
            if value := value or options.defaults.get(field, ""):
                is_settled = field not in spellers or (field == "seconds" and isinstance(cell, Figure))
                record[field] = value if is_settled else spellers[field](value)
        except BadRecord as error:
            # Wrapped, so that a replay can't pass off as sound what only the reader knows to be damaged.
            record[field], fault = {"unreadable": value}, fault or BadRecord(*error.args)
    if isinstance(cells.get("id"), NoId) and "id" not in record:
        record["id"] = default_id(cells["factor"], str(record.get("direction", "")), record.get("received", ""))
    try:
        return _encode(record), fault
    except UnicodeEncodeError:
        message = "the row holds bytes that are not in the file's encoding; mend them, or give the right --encoding."
        return None, BadRecord("malformed", "not in the file's encoding", message)
