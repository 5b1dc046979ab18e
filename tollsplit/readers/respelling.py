"""Applies normalise.py's spellers to a table's columns. A speller sees each distinct odd value, and few of the rest."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial

import numpy as np

from models.records.cdr import NUMBER_FIELDS
from models.values.errors import BadRecord
from models.values.texts import Mask, Texts

from .dates import ISO_LOCAL, ISO_ZONED
from .durations import EITHER_WAY, Durations
from .errors import Ambiguous
from .normalise import cell_spellers, unwrapped
from .options import ReadOptions
from .sheet import Sheet

_WRAPPED = r"^(?:[=#]|NULL$|\\N$)"
_NO_MARK, _DIGITS = "^[^.,]*$", "^[0-9]{1,11}$"
# Classes of values that a speller treats alike: if it leaves one as it is, it leaves them all.
_ALIKE = {
    "id": (_NO_MARK, "^.[^.,]"),
    "start": (f"^{ISO_ZONED.pattern}$", r"^(?:[0-9]{6,13}|[0-9]{15,})(?:\.[0-9]*[1-9]0*)?$"),
    "seconds": ("^[1-9][0-9]*$", f"^{EITHER_WAY.pattern.replace(',', '')}$", r"^[0-9]+\.[0-9]+$"),
    **dict.fromkeys(("trunk_in", "trunk_out"), (_NO_MARK,)),
    **dict.fromkeys(NUMBER_FIELDS, (_DIGITS, r"^\+[0-9]+$", "[-:;@() ]")),
}
# The commonest of those classes, told without the cost of a pattern.
_QUICKLY: dict[str, Callable[[Texts], Mask]] = {
    _NO_MARK: lambda column: column.counts_of(".") + column.counts_of(",") == 0,
    _DIGITS: lambda column: column.are_digits() & (column.sizes <= 11),
}
_COMPACT_LOCAL = r"[0-9]{14}(?:\.[0-9]*[1-9]0*)?"
_TO_SECONDS = r"^(?P<minute>[^:]*:[0-9][0-9]:)(?P<seconds>[0-5][0-9](?:\.[0-9]{1,9})?)(?P<after>(?:[^0-9.,].*)?)$"
_MINUTE_LENGTH = len("2026-03-04T15:04:")


class Respeller:
    """For one table, whose earlier parts can settle how a later one is read."""

    def __init__(self, options: ReadOptions, separator: str) -> None:
        self._options = options
        # Where the decimal mark is a comma, spreadsheets save with semicolons or tabs.
        self._durations = Durations(options.decimal_mark, may_group_with_points=separator not in (",", "|"))
        self._spellers = cell_spellers(options, self._durations)
        local = () if options.source_timezone else (f"^{ISO_LOCAL.pattern}$", f"^{_COMPACT_LOCAL}$")
        self._alike = _ALIKE | {"start": (*local, *_ALIKE["start"])}

    def respell(self, sheet: Sheet) -> None:
        defaults, maps = self._options.defaults, self._options.maps
        self._durations.survey(_samples(sheet.column("seconds").where(~sheet.are_exact), _ALIKE["seconds"]))
        sheet.columns = {field: sheet.column(field) for field in (*defaults, *sheet.columns)}
        for field, column in sheet.columns.items():
            if any(map(column.holds, "=#N")):
                column = sheet.converted(field, column, column.matches(_WRAPPED), partial(unwrapped, field))
            if field in maps:
                column = column.respelled(partial(self._options.mapped, field))
            if field in defaults:
                column = column.or_else(defaults[field])
            sheet.columns[field] = self._spelled(field, column, sheet) if field in self._spellers else column

    def _spelled(self, field: str, column: Texts, sheet: Sheet) -> Texts:
        spell, odd = self._spellers[field], column.filled & ~sheet.are_exact if field == "seconds" else column.filled
        odd[[at for at, (fields, _) in sheet.damaged.items() if field in fields]] = False
        for members, sample in _classes(column, odd.copy(), self._alike.get(field, ())):
            with suppress(BadRecord, Ambiguous):
                odd &= ~members if spell(sample) == sample else True
        if field == "start" and odd.any():
            column = _by_the_minute(column, odd, spell)
        return sheet.converted(field, column, odd, spell)


def _classes(column: Texts, rest: Mask, patterns: tuple[str, ...]) -> Iterator[tuple[Mask, str]]:
    """The members of each class, and the first of them. It takes them out of `rest`."""
    for pattern in patterns:
        if rest.any():
            members = np.zeros(len(rest), np.bool_)
            left = column.where(rest)
            members[rest] = _QUICKLY[pattern](left) if pattern in _QUICKLY else left.matches(pattern)
            rest &= ~members
            if members.any():
                yield members, column[int(members.argmax())]


def _samples(column: Texts, patterns: tuple[str, ...]) -> list[str]:
    rest = column.filled
    firsts = [sample for _, sample in _classes(column, rest, patterns)]
    return firsts + column.where(rest).distinct()[0]


def _by_the_minute(starts: Texts, odd: Mask, spell: Callable[[str], str]) -> Texts:
    """Respells once for each minute those starts that show their seconds, and takes them out of `odd`."""

    def whole_minute(text: str) -> str:
        with suppress(BadRecord, Ambiguous):
            if (spelled := spell(text)) != text and len(text) < 60:
                return spelled
        return ""

    rows = np.flatnonzero(odd)
    has_seconds, (minute, seconds, after) = starts.take(rows).groups(_TO_SECONDS)
    minutes = Texts.side_by_side([minute, "00", after]).with_rows(~has_seconds, "").respelled(whole_minute)
    spelled = Texts.side_by_side([minutes.sliced(0, _MINUTE_LENGTH), seconds, minutes.sliced(_MINUTE_LENGTH + 2)])
    done = np.zeros(len(odd), np.bool_)
    done[rows[minutes.filled]] = True
    odd &= ~done
    return starts.with_rows(done, spelled.where(minutes.filled))
