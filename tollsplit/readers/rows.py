"""A row of a table, whether it came from text or from a workbook."""

from typing import NamedTuple

from models.values.errors import BadRecord


class Figure(str):
    """A workbook's number. Unlike text, it leaves no doubt of what its point means."""


class Row(NamedTuple):
    """One row of a table.

    `text` is the row as written. Only a text file's last row may not have `ended` with a line ending.
    """

    line: int
    cells: list[str]
    text: str
    ended: bool = True
    fault: BadRecord | None = None
    # In a workbook's grid no cell can slip into the next column, so one past the header is only a remark.
    in_grid: bool = False

    @property
    def filled(self) -> int:
        return sum(1 for cell in self.cells if cell.strip())


def cut_short() -> BadRecord:
    return BadRecord(
        "malformed",
        "the last line is cut short",
        "the last line is cut short, as when a switch is still writing it; read the file again once it is complete.",
    )


def taken_as_complete(name: str, row: Row) -> str:
    return f"{name}, line {row.line}: the last line has no line ending, and was taken to be complete."


def misshapen(found: int, expected: str) -> BadRecord:
    return BadRecord(
        "malformed",
        "the row doesn't fit the columns",
        f"the row has {found} column{'s' * (found != 1)}, where {expected}; "
        "mend it, and put quotes around any value that holds the separator.",
    )
