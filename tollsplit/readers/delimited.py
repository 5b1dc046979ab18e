"""Cuts CSV into rows, so that a stray quote spoils one line and not all that follow."""

import csv
import re
from collections import deque
from collections.abc import Iterable, Iterator
from itertools import islice

from models.records.messages import too_large
from models.values.errors import BadRecord
from models.values.limits import RECORD_BYTES

from . import limits
from .rows import Row, cut_short

SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars"}

_DECLARATION = re.compile(r'"?sep=(.)"?[,;\t| ]*', re.IGNORECASE)

_Line = tuple[int, str, bool]


def declared_separator(head: bytes) -> str | None:
    """The one that Excel's sep= line names."""
    match = _DECLARATION.fullmatch(head[:200].lstrip().partition(b"\n")[0].decode(errors="replace"))
    return match[1] if match and match[1] != '"' else None


def read_rows(blocks: Iterable[tuple[int, bytes]], separator: str) -> Iterator[Row]:
    """The rows that hold anything."""
    lines = _lines(blocks)
    ahead = deque[_Line]()
    blank = f'{separator} \t"\u00a0'
    width = 0
    while line := ahead.popleft() if ahead else next(lines, None):
        number, text, ended = line
        if not text.strip(blank) or _DECLARATION.fullmatch(text):
            continue
        if len(text) > RECORD_BYTES:
            yield Row(number, [], "", fault=too_large("the record is too long", f"{RECORD_BYTES:,} bytes"))
            continue
        if '"' not in text:
            cells = text.split(separator)
        elif (cells := _cells(text, separator))[-1].endswith("\n"):
            ahead.extend(islice(lines, limits.LINES_IN_ROW - len(ahead)))
            yield _row_with_open_quote(line, ahead, separator, width)
            continue
        width = len(cells)
        yield Row(number, cells, text, ended)


def _lines(blocks: Iterable[tuple[int, bytes]]) -> Iterator[_Line]:
    for first, block in blocks:
        if block.isspace():
            continue
        *whole, rest = block.decode(errors="surrogateescape").split("\n")
        for number, text in enumerate(whole, first):
            yield number, text, True
        if rest:
            yield first + len(whole), rest, False


def _cells(text: str, separator: str) -> list[str]:
    return next(csv.reader([text + "\n"], delimiter=separator, skipinitialspace=True))


def _row_with_open_quote(line: _Line, ahead: deque[_Line], separator: str, width: int) -> Row:
    """A row whose first line ends inside quotes.

    A cell with line breaks takes its other lines from `ahead`. `width` is that of the row before.
    """
    number, text, ended = line
    if not ended:
        return Row(number, [], text, ended, cut_short())
    texts = [text, *(more for _, more, _ in ahead)]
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
            ended = ahead.popleft()[2]
        return Row(number, cells, "\n".join(taken), ended)
    fault = BadRecord("malformed", "a quote is never closed", "a quote is never closed; close it, or remove it.")
    return Row(number, [], text, fault=fault)
