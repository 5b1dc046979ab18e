"""The rows of an .xlsx workbook, with each cell as the text that it stands for."""

import re
import warnings
import zipfile
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date, time, timedelta
from decimal import Decimal
from itertools import islice
from typing import IO, Any

import openpyxl
from openpyxl.utils import range_boundaries

from . import limits
from .errors import FileError
from .rows import Figure, Row
from .unpacking import is_overpacked

# A spreadsheet keeps this many digits. Beyond them is the noise of binary fractions, or zeros in place of a code's.
_DIGITS = 15
_LAST_ROW = 2**20
_ROWS_AT_ONCE = 100
_LITERAL = re.compile(r'"[^"]*"|[\\_*].|\[[^]]*\]')
_MERGE = re.compile(rb'mergeCell ref="([A-Z]{1,3}\d{1,7}:[A-Z]{1,3}\d{1,7})"')
_MILLISECOND = timedelta(milliseconds=1)


class Workbook:
    def __init__(self, name: str, file: IO[bytes]) -> None:
        self._name = name
        with self._guarded():
            self._refuse_oversize(file)
            self._book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
            self.sheets = [sheet.title for sheet in self._book.worksheets]
            self.visible_sheets = [title for title in self.sheets if self._book[title].sheet_state == "visible"]

    def close(self) -> None:
        self._book.close()

    def rows(self, title: str, *, fill_merged: bool = True) -> Iterator[Row]:
        """The rows that hold anything. Cells merged down a column give their value to each row."""
        sheet = self._book[title]
        # Some programs state the sheet's size wrongly, and the rows past it would be lost.
        sheet.reset_dimensions()
        merges = self._merges(sheet) if fill_merged else {}
        carried: dict[int, tuple[int, str]] = {}
        width = 0
        for line, cells in enumerate(self._texts(sheet), 1):
            if line > _LAST_ROW:
                raise FileError(
                    f"{self._name}: a sheet runs past row {_LAST_ROW:,}, which is the limit; save it as CSV."
                )
            if not "".join(cells).strip():
                continue
            width = max(width, len(cells))
            cells += [""] * (width - len(cells))
            carried |= {at: (last, cells[at]) for at, last in merges.get(line, ()) if at < width}
            for at, (last, text) in carried.items():
                if line <= last:
                    cells[at] = text
            yield Row(line, cells, ",".join(cells), in_grid=True)

    def _texts(self, sheet: Any) -> Iterator[list[str]]:
        stored = sheet.iter_rows()
        while True:
            with self._guarded():
                rows = [[_text_of(cell) for cell in row] for row in islice(stored, _ROWS_AT_ONCE)]
            if not rows:
                return
            yield from rows

    def _merges(self, sheet: Any) -> dict[int, list[tuple[int, int]]]:
        """A sheet's merged cells.

        By first row, the column and last row of each. openpyxl gives them only for a sheet that it holds whole.
        """
        merges = defaultdict(list)
        with self._guarded(), sheet._get_source() as source:
            rest = b""
            while block := source.read(limits.BLOCK_BYTES):
                for merge in _MERGE.findall(rest + block):
                    column, first, _, last = range_boundaries(merge.decode())
                    if last > first:
                        merges[first].append((column - 1, last))
                rest = block[-64:]
        return merges

    def _refuse_oversize(self, file: IO[bytes]) -> None:
        # zipfile stops at the size that a part declares, so these can be trusted.
        with zipfile.ZipFile(file) as archive:
            parts = archive.infolist()
        if not any(part.filename.startswith("xl/") for part in parts):
            raise FileError(
                f"{self._name}: this is a zip archive but no .xlsx workbook; unzip it, or save it as .xlsx."
            )
        unpacked = sum(part.file_size for part in parts)
        held = sum(part.file_size for part in parts if not part.filename.startswith(("xl/worksheets/", "xl/media/")))
        packed = sum(part.compress_size for part in parts)
        if unpacked > limits.WORKBOOK_BYTES:
            excess = f"it unpacks to over {limits.WORKBOOK_BYTES // limits.MIB:,} MiB"
        elif held > limits.WORKBOOK_HELD_BYTES:
            excess = f"its text and styles unpack to over {limits.WORKBOOK_HELD_BYTES // limits.MIB} MiB"
        elif unpacked > limits.UNPACKED_ALLOWANCE and is_overpacked(unpacked, packed):
            excess = f"it unpacks to over {limits.UNPACKED_RATIO} times its size"
        else:
            return
        raise FileError(f"{self._name}: {excess}, which is the limit for a workbook; save it as CSV.")

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        """Turns openpyxl's faults into ours.

        openpyxl warns of features that it drops, and meets damage with exceptions of every kind.
        """
        try:
            with warnings.catch_warnings(action="ignore"):
                yield
        except FileError:
            raise
        except Exception:
            raise FileError(f"{self._name}: the workbook is damaged; open it, and save it again as .xlsx.") from None


def _text_of(cell: Any) -> str:
    value = cell.value
    if value is None or isinstance(value, str):
        return value or ""
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, timedelta):
        return Figure(Decimal(round(value / _MILLISECOND)).scaleb(-3))
    number = Decimal(format(value, f".{_DIGITS}g"))
    style = cell.number_format or ""
    if "%" in style:
        # In quotes, the sign is only shown, and the cell holds 40 rather than 0.4.
        return f"{number.scaleb(2) if '%' in _LITERAL.sub('', style) else number:f}%"
    if number.adjusted() >= _DIGITS:
        return f"{number:E}"
    return Figure(f"{number:f}".zfill(len(style) if set(style) == {"0"} else 0))
