"""Tables whose header names the fields."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

from models.records.columns import Columns
from models.records.orders import mistaken_for
from models.values.errors import BadRecord, quoted
from models.values.memo import Memo

from . import limits
from .carrier_sheet import CARRIER_COLUMNS, FACTOR_COLUMNS, REQUIRED_COLUMNS, events_in
from .errors import FileError
from .kinds import CDRS, FACTORS, Kind
from .options import ReadOptions
from .rows import Row, cut_short, misshapen
from .runs import Look, Shape

Cells = dict[str, str]

_NOTES = 20
_TOTALS = ("total", "totals", "subtotal", "grandtotal")
_DIGIT = re.compile("[0-9]")
# However it is spelled, a header is its letters and digits.
SQUEEZED = Memo[str, str](lambda text: re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", text).casefold()), 1_000)


def _same_header(cell: str, wanted: str) -> bool:
    return SQUEEZED[cell] == SQUEEZED[wanted] if SQUEEZED[wanted] else cell.strip() == wanted


def missing_columns(name: str, missing: Sequence[str], what: str, headers: Iterable[str]) -> FileError:
    them = f"{', '.join(missing[:-1])} or {missing[-1]}" if len(missing) > 1 else missing[0]
    return FileError(
        f"{name}: {what} has no column for {them}; give --set {missing[0]}=VALUE or --column {missing[0]}=HEADER"
        f"{', and likewise for the rest' * (len(missing) > 1)}. Its columns are {listed(headers)}."
    )


def listed(headers: Iterable[str]) -> str:
    names = [quoted(header.strip()) for header in headers if header.strip()]
    return ", ".join(names[:30]) + ", …" * (len(names) > 30)


class Header:
    """A row, taken as a header. `found` has the indexes of the columns that name each field."""

    def __init__(self, row: Row, kind: Kind, options: ReadOptions) -> None:
        self.row = row
        self.found: dict[str, list[int]] = {}
        squeezed = [SQUEEZED[cell] for cell in row.cells]
        for field, wanted in options.columns.items():
            exact = [at for at, cell in enumerate(row.cells) if cell.strip() == wanted]
            self.found[field] = exact[:1] or [at for at, cell in enumerate(row.cells) if _same_header(cell, wanted)]
        for field in kind.fields:
            if field not in options.columns and SQUEEZED[field] in squeezed:
                self.found[field] = [at for at, cell in enumerate(squeezed) if cell == SQUEEZED[field]]
        given = {*self.found, *options.defaults}
        has_orders = bool({"close", "reopen"} & self.found.keys())
        self.is_carrier_sheet = (
            kind == FACTORS and not (has_orders or {"factor", "percent"} & given) and self._find_factors(squeezed)
        )
        if has_orders:
            # Read too, so that an order isn't taken to be wider than was meant.
            taken = {at for indexes in self.found.values() for at in indexes}
            strays = ((cell.strip(), at) for at, cell in enumerate(row.cells) if at not in taken)
            self.found |= {name: [at] for name, at in strays if mistaken_for(name) is not None}
        self.columns = {field: indexes[0] for field, indexes in self.found.items() if indexes}
        required = REQUIRED_COLUMNS if self.is_carrier_sheet else kind.required
        if has_orders and "factor" not in self.columns:
            required = ()
        self.missing = [field for field in required if field not in {*self.columns, *options.defaults}]

    def _find_factors(self, squeezed: list[str]) -> bool:
        """Whether the columns are those of a carriers' sheet. If so, it notes them."""
        factors: dict[str, list[int]] = defaultdict(list)
        for at, cell in enumerate(squeezed):
            if factor := FACTOR_COLUMNS.get(cell.removesuffix("percent")):
                factors[factor].append(at)
        if factors and "customer" not in self.found:
            # Beside a CIC, a carrier is a name.
            name = next((name for name in CARRIER_COLUMNS if name in squeezed), None)
            self.found |= {"customer": [squeezed.index(name)]} if name else {}
        self.found |= factors
        return bool(factors)

    @property
    def is_whole(self) -> bool:
        return bool(self.columns) and not self.missing

    @property
    def is_plausible(self) -> bool:
        """Whether it reads like a header, even if of other names than ours."""
        cells = [cell.strip() for cell in self.row.cells]
        are_names = self.row.filled > 1 and all(cell.isprintable() and not cell[:1].isdigit() for cell in cells)
        return self.is_whole or len(self.columns) > 1 or are_names

    @property
    def unread(self) -> list[str]:
        used = set(self.columns.values())
        return [cell.strip() for at, cell in enumerate(self.row.cells) if at not in used and cell.strip()]


def find_header(rows: Sequence[Row], kind: Kind, options: ReadOptions) -> Header | None:
    """The first row that names all that is required, or else the one that comes nearest."""
    headers = [header for row in rows if (header := Header(row, kind, options)).is_plausible]
    whole = (header for header in headers if header.is_whole)
    return next(whole, None) or max(headers, key=lambda header: (len(header.columns), header.row.filled), default=None)


class HeadedTable:
    def __init__(self, name: str, header: Header, kind: Kind, options: ReadOptions) -> None:
        self.notes: list[str] = []
        self._name = name
        self._kind = kind
        self._options = options
        self._title_cells = 0
        self._adopt(header)
        self.columns = {field: header.row.cells[at].strip() for field, at in header.columns.items()}

    def _adopt(self, header: Header) -> None:
        place, cells = f"{self._name}, line {header.row.line}", header.row.cells
        for field, indexes in header.found.items():
            if not indexes:
                wanted = quoted(self._options.columns[field])
                raise FileError(f"{place}: no column is headed {wanted}; give --column {field} one of {listed(cells)}.")
            if len(indexes) > 1:
                both = listed(cells[at] for at in indexes)
                raise FileError(f"{place}: more than one column is {field} ({both}); rename or remove all but one.")
        if header.missing:
            raise missing_columns(place, header.missing, "the header", cells)
        self._header = header
        needed = set(self._kind.fields) - self._kind.omissible
        self._needed = 1 + max((at for f, at in header.columns.items() if f in needed), default=0)
        self._named = 1 + max(at for at, cell in enumerate(cells) if cell.strip())
        self._last_width = len(cells)
        # A record has a digit in this column, so only rows without one need to be tried as headers.
        self._dated = next(
            (header.columns[f] for f in ("start", "received", "close", "reopen") if f in header.columns), 0
        )
        if header.unread:
            self._note(f"{self._name}: columns not read: {listed(header.unread)}; --column FIELD=HEADER reads one.")

    def _note(self, note: str) -> None:
        if note not in self.notes and len(self.notes) < _NOTES:
            self.notes.append(note)

    def _is_total(self, row: Row) -> bool:
        """Whether the row is one of totals. It has no date, so it can't be a record."""
        if self._dated < len(row.cells) and _DIGIT.search(row.cells[self._dated]):
            return False
        return any(SQUEEZED[cell] in _TOTALS for cell in row.cells)

    def read(self, rows: Iterable[Row]) -> Iterator[tuple[Row, Cells | BadRecord]]:
        return self._read_rows(rows) if self._kind == CDRS else self._read_events(rows)

    cut = read

    def fields(self, columns: Columns) -> Columns:
        return columns

    def shape_of(self, row: Row) -> Shape | None:
        """That of the rows that are surely records under this header, and no title, total or other header."""
        if self._kind != CDRS or len(row.cells) != len(self._header.row.cells):
            return None
        dated = Look(self._dated, "^[0-9]|[0-9]:[0-9][0-9]")
        return Shape(len(row.cells), tuple(self._header.columns.items()), (dated,), self._title_cells)

    def _read_events(self, rows: Iterable[Row]) -> Iterator[tuple[Row, Cells | BadRecord]]:
        for row, cells in self._read_rows(rows):
            if not (self._header.is_carrier_sheet and isinstance(cells, dict)):
                yield row, cells
            elif events := list(events_in(cells)):
                yield from ((row, event) for event in events)
            else:
                self._note(f"{self._name}, line {row.line}: passed over, since it has no PIU or PVU.")

    def _read_rows(self, rows: Iterable[Row]) -> Iterator[tuple[Row, Cells | BadRecord]]:
        header_line = self._header.row.line
        # Where files were joined, each brings its title. Whether a thin row is one shows only when a header follows.
        maybe_titles: list[Row] = []
        for row in rows:
            if row.line < header_line:
                if row.filled < len(self._kind.required) or not _DIGIT.search(row.text):
                    self._title_cells = max(self._title_cells, row.filled)
                else:
                    yield (
                        row,
                        BadRecord("malformed", "above the header", "this row is above the header; move it below."),
                    )
            elif row.line == header_line:
                continue
            elif header := self._as_header(row):
                maybe_titles.clear()
                self._adopt(header)
            elif self._is_total(row):
                self._note(f"{self._name}: passed over rows of totals.")
            elif row.filled <= self._title_cells and len(maybe_titles) < limits.ROWS_ABOVE_HEADER:
                maybe_titles.append(row)
            else:
                if maybe_titles:
                    yield from ((held, self._cells(held)) for held in maybe_titles)
                    maybe_titles.clear()
                yield row, self._cells(row)
        yield from ((held, self._cells(held)) for held in maybe_titles)

    def _as_header(self, row: Row) -> Header | None:
        if self._dated < len(row.cells) and row.cells[self._dated][:1].isdigit():
            return None
        header = Header(row, self._kind, self._options)
        # One that lacks a column is still a header: its rows must not be read by the one before.
        return header if len(header.columns) >= min(len(self._header.columns), len(self._kind.required) - 1) else None

    def _cells(self, row: Row) -> Cells | BadRecord:
        cells, columns, width = row.cells, self._header.columns, len(self._header.row.cells)
        if row.fault:
            return row.fault
        if not row.ended:
            if len(cells) < min(self._named, self._last_width):
                return cut_short()
            if self._kind == CDRS and len(cells) - 1 in columns.values() and not row.text.endswith('"'):
                self.notes.append(
                    f"{self._name}, line {row.line}: the last line has no line ending, and was taken to be complete."
                )
        self._last_width = len(cells)
        if len(cells) != width:
            if len(cells) < self._needed or (not row.in_grid and any(map(str.strip, cells[width:]))):
                return misshapen(len(cells), f"the header has {width}")
            cells = cells + [""] * (width - len(cells))
        return {field: cells[at] for field, at in columns.items()}
