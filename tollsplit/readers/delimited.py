"""Cuts text into rows, so that a stray quote spoils one line and not all that follow."""

import csv
import re
from collections.abc import Iterable, Iterator
from itertools import islice

import pyarrow
from pyarrow import csv as arrow_csv

from models.records.messages import too_large
from models.values.errors import BadRecord
from models.values.limits import RECORD_BYTES
from models.values.texts import Mask, Texts

from . import limits
from .rows import Row, cut_short
from .runs import Line, Lines, Run, Shape

SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars"}

_DECLARATION = re.compile(r'"?sep=(.)"?[,;\t| ]*', re.IGNORECASE)
_WRAPPINGS = (
    re.compile(rb"^INSERT INTO \w+ VALUES ?\((.*)\);$", re.MULTILINE | re.IGNORECASE),
    re.compile(rb'^"((?:[^"\n]++|"")*+)"[,;\t]*$', re.MULTILINE),
)
_LOOKED_AT_BYTES = 2**16
# RE2 repeats a pattern no more often.
_WIDEST = 1000


def declared_separator(head: bytes) -> str | None:
    """The one that Excel's sep= line names."""
    match = _DECLARATION.fullmatch(head[:200].lstrip().partition(b"\n")[0].decode(errors="replace"))
    return match[1] if match and match[1] != '"' else None


class DelimitedRows(Iterator[Row]):
    """The rows that hold anything."""

    def __init__(self, blocks: Iterable[tuple[int, bytes]], separator: str) -> None:
        self._lines = Lines(blocks)
        self._separator = separator
        self._blank = f'{separator} \t"\u00a0'
        self._width = 0

    def __next__(self) -> Row:
        number, text, ended = line = next(self._lines)
        while not text.strip(self._blank) or _DECLARATION.fullmatch(text):
            number, text, ended = line = next(self._lines)
        if len(text) > RECORD_BYTES:
            return _too_long(number)
        if '"' not in text:
            cells = text.split(self._separator)
        elif (cells := _cells(text, self._separator))[-1].endswith("\n"):
            return _row_with_open_quote(line, self._lines, self._separator, self._width)
        self._width = len(cells)
        return Row(number, cells, text, ended)

    def run_after(self, row: Row, shape: Shape) -> Run | None:
        is_cuttable = self._separator.isascii() and self._separator != " " and 1 < shape.width <= _WIDEST
        return self._lines.take_run(row.line, shape, self._cut) if is_cuttable else None

    def _cut(self, lines: Texts, shape: Shape, wanted: list[int]) -> tuple[Mask, dict[int, Texts]]:
        """Takes only the lines whose quotes every reader of CSV would take alike."""
        separator, width = f"\\x{ord(self._separator):02x}", shape.width
        cell = f'(?:"(?:[^"]|"")*"|[^"{separator}]*)'
        if lines.holds('"'):
            is_whole = lines.matches(f"^(?:{cell}{separator}){{{width - 1}}}{cell}$")
        else:
            is_whole = lines.counts_of(self._separator) == width - 1
        if not is_whole.any():
            return is_whole, dict.fromkeys(wanted, Texts.of([]))
        content = Texts.side_by_side([lines.where(is_whole), "\n"]).content
        names = list(map(str, wanted))
        table = arrow_csv.read_csv(
            pyarrow.BufferReader(pyarrow.py_buffer(content)),
            arrow_csv.ReadOptions(use_threads=False, block_size=len(content), column_names=map(str, range(width))),
            arrow_csv.ParseOptions(delimiter=self._separator),
            arrow_csv.ConvertOptions(
                check_utf8=False, include_columns=names, column_types=dict.fromkeys(names, pyarrow.string())
            ),
        )
        return is_whole, {at: Texts(table[str(at)].combine_chunks()) for at in wanted}


class FixedRows(Iterator[Row]):
    """The lines that hold anything, each as a row of one cell."""

    def __init__(self, blocks: Iterable[tuple[int, bytes]]) -> None:
        self._lines = Lines(blocks)

    def __next__(self) -> Row:
        number, text, ended = next(line for line in self._lines if line.text.strip())
        return _too_long(number) if len(text) > RECORD_BYTES else Row(number, [text], text, ended)

    def run_after(self, row: Row, shape: Shape) -> Run | None:
        return self._lines.take_run(row.line, shape, self._cut)

    def _cut(self, lines: Texts, shape: Shape, wanted: list[int]) -> tuple[Mask, dict[int, Texts]]:
        # A line with room for a second record is looked at by itself.
        lengths, widest = lines.characters(), shape.spans[-1][1] + shape.width
        whole = lines.where(is_whole := (lengths >= shape.width) & (lengths < widest))
        return is_whole, {at: whole.sliced(*shape.spans[at]) for at in wanted}


def read_rows(blocks: Iterable[tuple[int, bytes]], separator: str) -> DelimitedRows | FixedRows:
    """With no separator, the columns have fixed widths."""
    return DelimitedRows(blocks, separator) if separator else FixedRows(blocks)


def wrapping_of(head: bytes) -> re.Pattern[bytes] | None:
    """What most lines are wrapped in, if anything: SQL's INSERT, or the quotes of a spreadsheet with one column."""
    lines = [line for line in head[:_LOOKED_AT_BYTES].split(b"\n")[:-1] if line.strip()] or [head]
    return next((each for each in _WRAPPINGS if 2 * sum(map(bool, map(each.fullmatch, lines))) > len(lines)), None)


def unwrapped_lines(blocks: Iterable[tuple[int, bytes]], wrapping: re.Pattern[bytes]) -> Iterator[tuple[int, bytes]]:
    def row(line: re.Match[bytes]) -> bytes:
        return line[1].replace(b'""', b'"') if line[0].startswith(b'"') else line[1]

    return ((first, wrapping.sub(row, block)) for first, block in blocks)


def _too_long(line: int) -> Row:
    return Row(line, [], "", fault=too_large("the record is too long", f"{RECORD_BYTES:,} bytes"))


def _cells(text: str, separator: str) -> list[str]:
    return next(csv.reader([text + "\n"], delimiter=separator, skipinitialspace=True))


def _row_with_open_quote(line: Line, lines: Lines, separator: str, width: int) -> Row:
    """A row whose first line ends inside quotes.

    A cell with line breaks takes its other lines from `lines`. `width` is that of the row before.
    """
    number, text, ended = line
    if not ended:
        return Row(number, [], text, ended, cut_short())
    texts = [text, *(more for _, more, _ in islice(lines.ahead(), limits.LINES_IN_ROW))]
    reader = csv.reader((each + "\n" for each in texts), delimiter=separator, skipinitialspace=True, strict=True)
    try:
        cells = next(reader)
    except csv.Error:
        cells = []
    taken = texts[: reader.line_num]
    # Two stray quotes would make one cell of all the records between them.
    whole_rows = sum(each.count(separator) >= width - 1 > 0 for each in taken)
    if cells and whole_rows < 2:
        for _ in taken[1:]:
            ended = next(lines).ended
        return Row(number, cells, "\n".join(taken), ended)
    fault = BadRecord("malformed", "a quote is never closed", "a quote is never closed; close it, or remove it.")
    return Row(number, [], text, fault=fault)
