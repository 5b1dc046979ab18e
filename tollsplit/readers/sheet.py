"""Consecutive records of a table, as columns."""

from collections.abc import Callable
from dataclasses import dataclass, field

import msgspec
import numpy as np

from models.records.columns import Columns, Tabulated
from models.records.messages import Records
from models.values.errors import BadRecord
from models.values.periods import Integers
from models.values.texts import Mask, Texts

from .errors import Ambiguous

_encode = msgspec.json.Encoder().encode


@dataclass
class Sheet:
    """By index, `unread` has the text and fault of each row that gave no cells, and `damaged` the fields at fault.

    `are_exact` marks the durations that need no respelling, and `lack_ids` the factors that are to be given one.
    """

    name: str
    columns: Columns
    lines: Integers
    are_exact: Mask
    lack_ids: Mask
    unread: dict[int, tuple[bytes, BadRecord]] = field(default_factory=dict)
    damaged: dict[int, tuple[list[str], BadRecord]] = field(default_factory=dict)

    def column(self, name: str) -> Texts:
        return self.columns.get(name) or Texts.repeated("", len(self.lines))

    @property
    def are_read(self) -> Mask:
        are_read = np.ones(len(self.lines), np.bool_)
        are_read[list(self.unread)] = False
        return are_read

    def without(self, dropped: Mask) -> "Sheet":
        if not dropped.any():
            return self
        kept, places = np.flatnonzero(~dropped), (np.cumsum(~dropped) - 1).tolist()
        return Sheet(
            self.name,
            {name: column.take(kept) for name, column in self.columns.items()},
            self.lines[kept],
            self.are_exact[kept],
            self.lack_ids[kept],
            {places[at]: each for at, each in self.unread.items() if not dropped[at]},
            {places[at]: each for at, each in self.damaged.items() if not dropped[at]},
        )

    def damage(self, field: str, row: int, fault: BadRecord) -> None:
        self.damaged.setdefault(row, ([], fault))[0].append(field)

    def converted(self, field: str, column: Texts, which: Mask, convert: Callable[[str], str]) -> Texts:
        """The column with those rows converted, each distinct value once. One that is refused stays, as damaged."""
        if not which.any():
            return column
        rows, (texts, places) = np.flatnonzero(which), column.where(which).distinct()
        results, faults = list(texts), {}
        for at, text in enumerate(texts):
            try:
                results[at] = convert(text)
            except BadRecord as fault:
                faults[at] = BadRecord(*fault.args)
            except Ambiguous as doubt:
                raise doubt.at(self.name, int(self.lines[rows[np.argmax(places == at)]])) from None
        for at in np.flatnonzero(np.isin(places, list(faults))).tolist():
            self.damage(field, int(rows[at]), faults[places[at]])
        return column if results == texts else column.with_rows(which, Texts.of(results).take(places))

    def records(self) -> Records:
        texts = {at: text for at, (text, _) in self.unread.items()}
        faults = {at: fault for at, (_, fault) in self.unread.items()}
        for at in self.damaged.keys() - faults.keys():
            fields, faults[at] = self.damaged[at]
            values = ((name, column[at]) for name, column in self.columns.items())
            # Wrapped, so that a replay can't pass off as sound what only the reader knows to be damaged.
            texts[at] = _encode({f: {"unreadable": v} if f in fields else v for f, v in values if v or f in fields})
        return Records.from_file(self.name, self.lines, Tabulated(self.columns, len(self.lines), texts), faults)
