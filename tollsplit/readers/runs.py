"""Runs of rows that are alike, which are cut into columns all at once.

A table reads one row by itself. The lines that follow and have the same shape can change nothing about how it reads,
so they are taken as a run. Any other line comes as a row again, so one odd line costs only itself and the next.
"""

from bisect import bisect_left
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from itertools import chain, islice
from typing import NamedTuple

import numpy as np

from models.records.columns import Columns, is_utf8
from models.values.limits import RECORD_BYTES
from models.values.periods import Integers
from models.values.texts import Mask, Texts

from . import limits

# Each takes a pass over its block.
_SHAPES_IN_BLOCK = 8


class Look(NamedTuple):
    """A pattern that a cell has."""

    cell: int
    pattern: str


class Shape(NamedTuple):
    """Rows of `width` cells that pass the `looks`. Over `thin` of the `named` cells, which are read, are filled.

    No such row passes all the looks of any of `unless`. With `spans`, they are lines of at least `width` characters.
    """

    width: int
    named: tuple[tuple[str, int], ...]
    looks: tuple[Look, ...]
    thin: int = 0
    unless: tuple[tuple[Look, ...], ...] = ()
    spans: tuple[tuple[int, int], ...] = ()


# Of some lines, which have the width, and of those the wanted cells.
Cutter = Callable[[Texts, Shape, list[int]], tuple[Mask, dict[int, Texts]]]


class Line(NamedTuple):
    number: int
    text: str
    ended: bool


class Grid:
    """A block's lines of one shape. `rows` gives each line's row in the `columns`."""

    def __init__(self, lines: Texts, shape: Shape, cut: Cutter) -> None:
        wanted = sorted({at for _, at in shape.named} | {look.cell for look in chain(shape.looks, *shape.unless)})
        is_cut, cells = cut(lines.with_rows(lines.sizes > RECORD_BYTES, ""), shape, wanted)
        cells = {at: column.trimmed() for at, column in cells.items()}

        def passing(looks: tuple[Look, ...]) -> Mask:
            passes = np.ones(np.count_nonzero(is_cut), np.bool_)
            for look in looks:
                passes &= cells[look.cell].matches(look.pattern)
            return passes

        fits = passing(shape.looks) & (
            np.sum([cells[at].filled for at in {at for _, at in shape.named}], 0) > shape.thin
        )
        for looks in shape.unless:
            fits &= ~passing(looks)
        self.columns: Columns = {name: cells[at] for name, at in shape.named}
        self.rows: Integers = np.cumsum(is_cut) - 1
        self._breaks = [*np.setdiff1d(np.arange(len(lines)), np.flatnonzero(is_cut)[fits], True).tolist(), len(lines)]

    def end_of_run(self, first: int) -> int:
        return int(self._breaks[bisect_left(self._breaks, first)])


class Run(NamedTuple):
    """`length` lines from line `line` on, which are the grid's rows from `row` on. They are `size` bytes."""

    grid: Grid
    row: int
    line: int
    length: int
    size: int


class _Block:
    def __init__(self, first_line: int, content: bytes) -> None:
        self.first_line = first_line
        # Most lines are taken in runs, and never decoded.
        ends = np.flatnonzero(np.frombuffer(content, np.uint8) == ord("\n"))
        self._ends = [-1, *ends.tolist(), len(content)]
        self.ended = len(ends)
        self.count = self.ended + (self._ends[-2] + 1 < len(content))
        self.grids: dict[Shape, Grid] = {}
        self._content = content

    @cached_property
    def lines(self) -> Texts:
        """One that isn't UTF-8 is empty here, and so has no shape."""
        content = self._content
        if not is_utf8(content):
            content = b"\n".join(line if is_utf8(line) else b"" for line in content.split(b"\n"))
        return Texts.of_lines(content)

    def line(self, at: int) -> Line:
        text = self._content[self._ends[at] + 1 : self._ends[at + 1]].decode(errors="surrogateescape")
        return Line(self.first_line + at, text, at < self.ended)


class Lines(Iterator[Line]):
    """A text file's lines, one by one or a run at a time."""

    def __init__(self, blocks: Iterable[tuple[int, bytes]]) -> None:
        self._coming = (_Block(*block) for block in blocks if not block[1].isspace())
        self._held = deque[_Block]()
        self._at = 0

    def __next__(self) -> Line:
        while not self._held or self._at == self._held[0].count:
            if self._held:
                self._held.popleft()
            self._at = 0
            if not self._held:
                self._held.append(next(self._coming))
        self._at += 1
        return self._held[0].line(self._at - 1)

    def ahead(self) -> Iterator[Line]:
        """The next lines, which stay to be taken."""
        number = 0
        while True:
            if number == len(self._held):
                self._held += islice(self._coming, 1)
                if number == len(self._held):
                    return
            block = self._held[number]
            yield from map(block.line, range(0 if number else self._at, block.count))
            number += 1

    def take_run(self, after: int, shape: Shape, cut: Cutter) -> Run | None:
        """The lines that follow line `after`, if it was the last taken, as far as they and it have the shape."""
        if not self._held:
            return None
        block, last = self._held[0], self._at - 1
        if after != block.first_line + last or self._at >= block.ended:
            return None
        if shape not in block.grids:
            if len(block.grids) == _SHAPES_IN_BLOCK:
                return None
            block.grids[shape] = Grid(block.lines, shape, cut)
        grid = block.grids[shape]
        if (end := min(grid.end_of_run(last), last + limits.SLICE_ROWS)) <= self._at:
            return None
        size = int(block.lines.bounds[end] - block.lines.bounds[self._at])
        run = Run(grid, int(grid.rows[self._at]), after + 1, end - self._at, size)
        self._at = end
        return run
