"""Tables whose header names the fields."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial

from models.records.cdr import FROM_PARAMETERS, TRUNK_FIELDS
from models.records.orders import mistaken_for
from models.values.errors import BadRecord, quoted
from models.values.memo import Memo

from . import limits
from .carrier_sheet import CARRIER_COLUMNS, FACTOR_COLUMNS, REQUIRED_COLUMNS, events_in
from .errors import FileError
from .kinds import CDRS, FACTORS, Kind
from .layout import Source, Sources, Switch, described, joined_from
from .options import ReadOptions
from .rows import Row, cut_short, misshapen, taken_as_complete
from .runs import Look, Shape
from .sourcing import OWN, Sourcing, content_name

Cells = dict[str, str]

_NOTES = 20
_TOTALS = ("total", "totals", "subtotal", "grandtotal")
# What a database's export puts under its header.
_NO_DATA = re.compile(
    r"[-=+ ]*|(?:n?(?:var)?char2?|(?:tiny|small|medium|big)?int(?:eger|[248])?|uniqueidentifier|uuid|text|string|bit"
    r"|bool(?:ean)?|date(?:time2?)?|time(?:stamp)?(?:tz)?|decimal|numeric|number|float|double|real) ?(?:\([\w, ]*\)?)?",
    re.IGNORECASE,
)
_DIGIT = re.compile("[0-9]")
# However it is spelled, a header is its letters and digits.
SQUEEZED = Memo[str, str](lambda text: re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", text).casefold()), 1_000)


def _same_header(cell: str, wanted: str) -> bool:
    return SQUEEZED[cell] == SQUEEZED[wanted] if SQUEEZED[wanted] else cell.strip() == wanted


def missing_columns(name: str, missing: Sequence[str], what: str, headers: Iterable[str]) -> FileError:
    them = f"{', '.join(missing[:-1])} or {missing[-1]}" if len(missing) > 1 else missing[0]
    # One value for every record would merge records, or misdate them.
    can_be_set = [field for field in missing if field not in ("id", "start", "seconds", "percent")]
    mends = [f"--column {field}=HEADER" for field in missing if field not in can_be_set]
    mends += [f"--set {field}=VALUE or --column {field}=HEADER" for field in can_be_set[:1]]
    return FileError(
        f"{name}: {what} has no column for {them}; give {', '.join(mends)}"
        f"{', and likewise for the rest' * (len(can_be_set) > 1)}. Its columns are {listed(headers)}."
    )


def listed(headers: Iterable[str]) -> str:
    names = [quoted(header.strip()) for header in headers if header.strip()]
    return ", ".join(names[:30]) + ", …" * (len(names) > 30)


class Header:
    """A row, taken as a header. `found` has the indexes of the columns that name each field.

    `layout` makes the other fields, from columns that are found under their own names after OWN.
    """

    def __init__(
        self, row: Row, kind: Kind, options: ReadOptions, layout: Switch | None = None, stand_ins: Iterable[str] = ()
    ) -> None:
        self.row = row
        self.layout = layout or Switch("", {})
        self.again = partial(Header, kind=kind, options=options, layout=layout, stand_ins=stand_ins)
        self.found: dict[str, list[int]] = {}
        squeezed = [SQUEEZED[cell] for cell in row.cells]
        for field, wanted in options.columns.items():
            exact = [at for at, cell in enumerate(row.cells) if cell.strip() == wanted]
            self.found[field] = exact[:1] or [at for at, cell in enumerate(row.cells) if _same_header(cell, wanted)]
        for field in kind.fields:
            if field not in options.columns and SQUEEZED[field] in squeezed:
                self.found[field] = [at for at, cell in enumerate(squeezed) if cell == SQUEEZED[field]]
        if kind == CDRS:
            # A column that --column gives another use, as when CIC is the customer, isn't read twice.
            taken = {at for field in options.columns for at in self.found[field]}
            again = {
                field for field in TRUNK_FIELDS if field not in options.columns and taken & {*self.found.get(field, ())}
            }
            self.found = {field: indexes for field, indexes in self.found.items() if field not in again}
            self.layout = replace(self.layout, fields=self._sources(squeezed, options))
            for name in sorted(self.layout.reads):
                self.found[OWN + name] = [at for at, cell in enumerate(row.cells) if _same_header(cell, name)]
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
        given = {*self.columns, *self.layout.fields, *options.defaults, *stand_ins}
        self.missing = [f for f in REQUIRED_COLUMNS if f not in given] if self.is_carrier_sheet else kind.lacking(given)
        if has_orders and "factor" not in self.columns:
            self.missing = []

    def _sources(self, squeezed: list[str], options: ReadOptions) -> Sources:
        """Those of the fields that aren't one column as it stands. It takes them out of `found`."""
        absent = {name for name in self.layout.optional if SQUEEZED[name] not in squeezed}
        sources = {
            field: usable
            for field, own in self.layout.fields.items()
            if (usable := tuple(source for source in own if not source.reads & absent))
        }
        if options.format in (None, "xlsx"):
            # The layout is only a guess, and the file's own word beats it.
            stated = self.found.keys() - {"id", "start", *options.columns}
            sources = {field: own for field, own in sources.items() if field not in stated}
        for field, wanted in options.columns.items():
            own, parts = sources.pop(field, ()), wanted.split("+")
            if not self.found[field] and len(parts) > 1 and all(SQUEEZED[part] in squeezed for part in parts):
                sources[field] = (joined_from(field, [part.strip() for part in parts]),)
            elif any(_same_header(name, wanted) for source in own for name in source.columns):
                # The layout knows that column better. An id stays as asked for the calls that have minutes.
                asked = (Source((wanted,), when=self.layout.fields["seconds"][0].when),)
                sources[field] = (*asked, *own) if field == "id" else own
        if not {"start"} & {*self.found, *sources}:
            pairs = ([f"{lead}date", f"{lead}time"] for lead in ("start_", "call_", ""))
            if pair := next((each for each in pairs if all(SQUEEZED[name] in squeezed for name in each)), None):
                sources["start"] = (joined_from("start", pair),)
        is_given = "id" in options.defaults or ("id" in self.found and "id" not in sources)
        if not is_given and all(source.when for source in sources.get("id", ())):
            sources["id"] = (*sources.get("id", ()), Source(content=True))
        self.found = {field: indexes for field, indexes in self.found.items() if field not in sources}
        return sources

    @property
    def has_content_ids(self) -> bool:
        return any(source.content for source in self.layout.fields.get("id", ()))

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
        return bool(self.columns) and not self.missing and self.has_the_layouts_columns

    @property
    def has_the_layouts_columns(self) -> bool:
        return all(self.found[OWN + name] for name in self.layout.reads)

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


def stand_ins_among(rows: Iterable[Row]) -> set[str]:
    """The fields that some of these rows have as parameters of their numbers."""
    return {name for row in rows for name, _, key in FROM_PARAMETERS if f";{key}=" in row.text}


def find_header(rows: Sequence[Row], kind: Kind, options: ReadOptions, layout: Switch | None = None) -> Header | None:
    """The first row that names all that is required, or else the one that comes nearest."""
    stand_ins = stand_ins_among(rows)
    headers = [header for row in rows if (header := Header(row, kind, options, layout, stand_ins)).is_plausible]
    whole = (header for header in headers if header.is_whole)
    return next(whole, None) or max(headers, key=lambda header: (len(header.columns), header.row.filled), default=None)


class HeadedTable:
    """`doubts_last_line` if that has no line ending, and may yet grow into another record."""

    def __init__(self, name: str, header: Header, kind: Kind, options: ReadOptions) -> None:
        self.doubts_last_line = False
        self.sourcing = Sourcing(name, header.layout)
        self._notes: list[str] = []
        self._name = name
        self._kind = kind
        self._options = options
        self._title_cells = 0
        self._adopt(header)
        self.columns = {field: header.row.cells[at].strip() for field, at in header.columns.items() if field[0] != OWN}
        self.columns |= {field: described(sources) for field, sources in header.layout.fields.items()}
        if header.has_content_ids:
            self._note(f"{name}: it has no id, so each row's is made from its content; rows that are alike count once.")

    @property
    def notes(self) -> list[str]:
        return [*self._notes, *self.sourcing.notes]

    @property
    def header(self) -> Row:
        """The last that was read."""
        return self._header.row

    def _adopt(self, header: Header) -> None:
        place, cells = f"{self._name}, line {header.row.line}", header.row.cells
        for field, indexes in header.found.items():
            if not indexes and field[0] == OWN:
                raise FileError(
                    f"{place}: no column is headed {quoted(field[1:])}, which the layout reads; check --format."
                )
            if not indexes:
                wanted = quoted(self._options.columns[field])
                raise FileError(f"{place}: no column is headed {wanted}; give --column {field} one of {listed(cells)}.")
            if len(indexes) > 1:
                both = listed(cells[at] for at in indexes)
                raise FileError(
                    f"{place}: more than one column is {field.lstrip(OWN)} ({both}); rename or remove all but one."
                )
        if header.missing:
            raise missing_columns(place, header.missing, "the header", cells)
        self._header = header
        needed = set(self._kind.fields) - self._kind.omissible
        self._needed = 1 + max((at for f, at in header.columns.items() if f in needed or f[0] == OWN), default=0)
        self._named = 1 + max(at for at, cell in enumerate(cells) if cell.strip())
        self._last_width = len(cells)
        # A record has a digit in this column, so only rows without one need to be tried as headers.
        starts = (OWN + name for source in header.layout.fields.get("start", ()) for name in source.columns)
        dated = ("start", *starts, "received", "close", "reopen")
        self._dated = next((header.columns[field] for field in dated if field in header.columns), 0)
        # A row's void must have its id.
        content = (at for at in range(len(cells)) if at not in map(header.columns.get, ("void", "version")))
        self._read = header.columns | {content_name(at): at for at in content if header.has_content_ids}
        if header.unread:
            self._note(f"{self._name}: columns not read: {listed(header.unread)}; --column FIELD=HEADER reads one.")

    def _note(self, note: str) -> None:
        if note not in self._notes and len(self._notes) < _NOTES:
            self._notes.append(note)

    def _is_no_data(self, row: Row) -> bool:
        return row.filled > 1 and all(_NO_DATA.fullmatch(cell.strip()) for cell in row.cells)

    def _is_total(self, row: Row) -> bool:
        """Whether the row is one of totals. It has no date, so it can't be a record."""
        if self._dated < len(row.cells) and _DIGIT.search(row.cells[self._dated]):
            return False
        return any(SQUEEZED[cell] in _TOTALS for cell in row.cells)

    def read(self, rows: Iterable[Row]) -> Iterator[tuple[Row, Cells | BadRecord]]:
        return self._read_rows(rows) if self._kind == CDRS else self._read_events(rows)

    cut = read

    def shape_of(self, row: Row) -> Shape | None:
        """That of the rows that are surely records under this header, and no title, total or other header."""
        if self._kind != CDRS or len(row.cells) != len(self._header.row.cells):
            return None
        dated = Look(self._dated, "^[0-9]|[0-9]:[0-9][0-9]")
        return Shape(len(row.cells), tuple(self._read.items()), (dated,), self._title_cells)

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
            elif self._is_no_data(row):
                self._note(
                    f"{self._name}, line {row.line}: passed over, since it has the columns' types, or only a rule."
                )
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
        header = self._header.again(row)
        # One that lacks a column is still a header: its rows must not be read by the one before.
        return header if len(header.columns) >= min(len(self._header.columns), len(self._kind.required) - 1) else None

    def _cells(self, row: Row) -> Cells | BadRecord:
        cells, columns, width = row.cells, self._read, len(self._header.row.cells)
        if row.fault:
            return row.fault
        if not row.ended:
            if len(cells) < min(self._named, self._last_width):
                return cut_short()
            if self._kind == CDRS and len(cells) - 1 in columns.values() and not row.text.endswith('"'):
                self.doubts_last_line = True
                self._notes.append(taken_as_complete(self._name, row))
        self._last_width = len(cells)
        if len(cells) != width:
            if len(cells) < self._needed or (not row.in_grid and any(map(str.strip, cells[width:]))):
                return misshapen(len(cells), f"the header has {width}")
            cells = cells + [""] * (width - len(cells))
        return {field: cells[at] for field, at in columns.items()}
