"""Results on standard output: a table or prose for a person, CSV for a spreadsheet, or JSON for a program."""

import csv
import io
import shutil
import sys
import textwrap
from collections.abc import Iterable, Iterator, Mapping, Sequence
from decimal import Decimal
from itertools import islice, zip_longest
from typing import Any, NamedTuple, TextIO

import msgspec
from rich.cells import cell_len
from rich.console import Console
from rich.text import Text

from models.values.figures import hundredths
from models.values.wording import beside_name

from .listener import LISTENER
from .listener import Cell as Cell
from .listener import Row as Row
from .terminal import printable

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
# Columns are as wide as their widest cell, so a long table goes out in pages that fit in memory.
_PAGE_ROWS = 20_000
_GAP = 3
_WIDTH = 100
_TITLES = {"mou": "Minutes"}
_NARROWEST_PROSE = 24


class Table(NamedTuple):
    """Rows for a person, on a terminal or a page."""

    title: str
    header: Sequence[str]
    rows: Sequence[Row]
    footer: Row | None = None

    def print(self) -> None:
        print_table(self.header, self.rows, title=self.title, footer=self.footer)


def write_csv(header: Sequence[str], rows: Iterable[Row], file: TextIO | None = None) -> None:
    """Writes rows as CSV. A str stays text in a spreadsheet, and an int or a Decimal stays a number."""
    out = file or _standard_output(encoding="utf-8")
    # The csv module quotes only the line ends that it writes itself, and a bare CR would start a new row.
    writer = csv.writer(_UnixLines(out), lineterminator="\r\n")
    writer.writerow(map(_for_spreadsheet, header))
    writer.writerows(map(_for_spreadsheet, row) for row in rows)


def _standard_output(**settings: Any) -> TextIO:
    """Standard output, reconfigured: the locale's encoding may lack some of a user's characters."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(**settings)
    return sys.stdout


class _UnixLines:
    def __init__(self, file: TextIO) -> None:
        self._file = file

    def write(self, row: str) -> int:
        return self._file.write(row.removesuffix("\r\n") + "\n")


def _for_spreadsheet(cell: Cell) -> str:
    if isinstance(cell, str):
        return "'" + cell if cell.startswith(_FORMULA_STARTS) or cell.lstrip().startswith(_FORMULA_STARTS) else cell
    return "" if cell is None else format(Decimal(cell), "f")


def print_table(
    header: Sequence[str],
    rows: Iterable[Row],
    *,
    title: str = "",
    footer: Row | None = None,
    file: TextIO | None = None,
) -> None:
    """Prints rows as a table.

    An int or a Decimal is a figure, set flush right. Only prose wraps, and only on a terminal.
    `footer` is read after the last row, so it may be a list that the rows' generator fills.
    """
    if listener := LISTENER.get():
        return listener.table(title, header, list(rows), footer)
    out = file or _standard_output(errors="backslashreplace")
    if title:
        print(printable(title), file=out)
    for page, is_last in _pages(iter(rows)):
        _print_page(header, page, footer if is_last else None, out)


def _pages(rows: Iterator[Row]) -> Iterator[tuple[list[Row], bool]]:
    page = list(islice(rows, _PAGE_ROWS))
    while following := list(islice(rows, _PAGE_ROWS)):
        yield page, False
        page = following
    yield page, True


def _print_page(header: Sequence[str], rows: list[Row], footer: Row | None, out: TextIO) -> None:
    body = [*rows, footer] if footer else rows
    texts = [[shown(cell) for cell in row] for row in (header, *body)]
    columns = [[row[at] for row in texts if at < len(row)] for at in range(len(header))]
    figures = {at for row in body for at, cell in enumerate(row) if isinstance(cell, int | Decimal)}
    widths = [max(1, *map(cell_len, column)) for column in columns]
    console = Console(file=out)
    if out.isatty():
        _narrow_prose(widths, columns, figures, console.width - _GAP * (len(widths) - 1))

    # rich measures and wraps, but its Table takes a millisecond a row, which is minutes for a month's splits.
    def lines_of(row: list[str]) -> Iterator[str]:
        cells = [
            [text] if cell_len(text) <= width else [line.plain.rstrip() for line in Text(text).wrap(console, width)]
            for text, width in zip(row, widths, strict=False)
        ]
        for parts in zip_longest(*cells, fillvalue=""):
            padded = (_padded(part, widths[at], right=at in figures) for at, part in enumerate(parts))
            yield (" " * _GAP).join(padded).rstrip() + "\n"

    rule = ("-" if console.options.ascii_only else "─") * (sum(widths) + _GAP * (len(widths) - 1)) + "\n"
    out.writelines([*lines_of(texts[0]), rule])
    for row in texts[1 : len(rows) + 1]:
        out.writelines(lines_of(row))
    if footer:
        out.writelines([rule, *lines_of(texts[-1])])


def _padded(text: str, width: int, *, right: bool) -> str:
    padding = " " * (width - cell_len(text))
    return padding + text if right else text + padding


def _narrow_prose(widths: list[int], columns: list[list[str]], figures: set[int], room: int) -> None:
    """Narrows the widest columns of words until the table fits, but never so far as to break a word."""
    least = {
        at: max([_NARROWEST_PROSE, *(cell_len(word) for text in column for word in text.split())])
        for at, column in enumerate(columns)
        if at not in figures
    }
    while sum(widths) > room and (roomy := [at for at in least if widths[at] > least[at]]):
        widths[max(roomy, key=widths.__getitem__)] -= 1


def shown(cell: Cell) -> str:
    if isinstance(cell, str):
        return printable(cell)
    return "" if cell is None else format(Decimal(cell), ",f")


def print_lines(lines: Iterable[str]) -> None:
    """Results that are prose, which may quote users' text."""
    if listener := LISTENER.get():
        for line in lines:
            listener.line(line)
    else:
        _standard_output(errors="backslashreplace").writelines(printable(line) + "\n" for line in lines)


def figure(count: int) -> Decimal:
    """Cents as dollars, or hundredths of a minute as minutes."""
    return Decimal(hundredths(count))


def print_json(value: object) -> None:
    sys.stdout.write(msgspec.json.encode(value).decode() + "\n")


def heading_of(name: str) -> str:
    return _TITLES.get(name, name.replace("_", " ").capitalize())


def with_names(rows: Iterable[Row], column: int, customers: Mapping[str, str]) -> Iterator[Row]:
    """Each customer's name beside its code, which is in that column."""
    return ([*row[:column], beside_name(str(row[column]), customers), *row[column + 1 :]] for row in rows)


def print_rows(
    output: str,
    names: Sequence[str],
    rows: Iterable[Row],
    *,
    title: str = "",
    total: Row | None = None,
    customers: Mapping[str, str] | None = None,
) -> None:
    """Prints rows in the form that --output names. Only a table has the title, the total and the customers' names."""
    if output == "csv":
        write_csv(names, rows)
    elif output == "json":
        for row in rows:
            # Figures go out as text, as on the billing topic.
            cells = (f"{cell:f}" if isinstance(cell, Decimal) else cell for cell in row)
            print_json(dict(zip(names, cells, strict=True)))
    else:
        rows = with_names(rows, names.index("customer"), customers) if customers else rows
        print_table(list(map(heading_of, names)), rows, title=title, footer=total)


def print_prose(text: str, lead: str = "") -> None:
    """Wrapped on a terminal only, so that a sentence in a file can be searched for."""
    if listener := LISTENER.get():
        return listener.line(text, lead)
    if not sys.stdout.isatty():
        print(lead + printable(text))
        return
    width = max(min(shutil.get_terminal_size().columns, _WIDTH), len(lead) + 20)
    print(
        textwrap.fill(
            printable(text), width, initial_indent=lead, subsequent_indent=" " * len(lead), break_on_hyphens=False
        )
    )
