"""A table's rows and runs, gathered into columns a part at a time."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np

from models.records.columns import Columns
from models.values.errors import BadRecord
from models.values.periods import Integers
from models.values.texts import Mask, Texts

from . import limits
from .carrier_sheet import NoId
from .headers import Cells
from .rows import Figure, Row
from .runs import Run
from .sheet import Sheet

Item = tuple[Row, Cells | BadRecord] | Run


@dataclass
class Part:
    """Consecutive records. By index, `rows` has those that came by themselves, and `faults` the unreadable."""

    count: int = 0
    rows: dict[int, tuple[Row, Cells]] = field(default_factory=dict)
    faults: dict[int, BadRecord] = field(default_factory=dict)
    runs: dict[int, Run] = field(default_factory=dict)

    @classmethod
    def of(cls, row: Row, cells: Cells | BadRecord) -> "Part":
        (part := cls()).add((row, cells))
        return part

    def sheet(self, name: str) -> Sheet:
        unread = {at: (self.rows[at][0].text.encode(errors="surrogateescape"), f) for at, f in self.faults.items()}
        marks = self._marked("seconds", Figure), self._marked("id", NoId)
        return Sheet(name, self._columns(), self._lines(), *marks, unread)

    def add(self, item: Item) -> None:
        if isinstance(item, Run):
            self.runs[self.count] = item
            self.count += item.length
            return
        row, cells = item
        if isinstance(cells, dict) and not (row.text.isascii() or all(map(_is_text, cells.values()))):
            message = (
                "the row holds bytes that are not in the file's encoding; mend them, or give the right --encoding."
            )
            cells = BadRecord("malformed", "not in the file's encoding", message)
        if isinstance(cells, BadRecord):
            self.faults[self.count], cells = cells, {}
        self.rows[self.count] = row, cells
        self.count += 1

    def _lines(self) -> Integers:
        lines = np.empty(self.count, np.int64)
        lines[list(self.rows)] = [row.line for row, _ in self.rows.values()]
        for at, run in self.runs.items():
            lines[at : at + run.length] = np.arange(run.line, run.line + run.length)
        return lines

    def _marked(self, name: str, kind: type[str]) -> Mask:
        """The records whose cell of that name is of that kind of text."""
        marks = np.zeros(self.count, np.bool_)
        marks[[at for at, (_, cells) in self.rows.items() if isinstance(cells.get(name), kind)]] = True
        return marks

    def _columns(self) -> Columns:
        """Trimmed. A record that lacks a cell has an empty one."""
        own = [cells for _, cells in self.rows.values()]
        names = dict.fromkeys(name for cells in own for name in cells)
        singles = {name: Texts.of([cells.get(name) for cells in own]).trimmed() for name in names}
        stretches, taken, placed = list[tuple[Columns, int, int]](), 0, 0
        for at, run in self.runs.items():
            stretches += [(singles, taken, at - placed), (run.grid.columns, run.row, run.length)]
            taken, placed = taken + at - placed, at + run.length
        stretches.append((singles, taken, self.count - placed))
        return {name: Texts.end_to_end([_stretch(name, *each) for each in stretches]) for name in names}


def _stretch(name: str, columns: Columns, first: int, length: int) -> Texts:
    return columns[name].between(first, first + length) if name in columns else Texts.repeated("", length)


def _is_text(cell: str) -> bool:
    try:
        cell.encode()
    except UnicodeEncodeError:
        return False
    return True


def parts_of(items: Iterable[Item]) -> Iterator[Part]:
    """A run stays in the part of the row before it, which has its names."""
    part, size = Part(), 0
    for item in items:
        if isinstance(item, Run):
            size += item.size
        else:
            if part.count >= limits.SLICE_ROWS or size >= limits.BLOCK_BYTES:
                yield part
                part, size = Part(), 0
            size += len(item[0].text)
        part.add(item)
    if part.count:
        yield part
