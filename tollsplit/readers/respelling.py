"""Applies normalise.py's spellers to a table's columns. A speller sees each distinct odd value, and few of the rest."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial

import numpy as np

from models.records.cdr import NUMBER_FIELDS
from models.records.columns import Columns
from models.values.errors import BadRecord
from models.values.periods import Integers
from models.values.texts import Mask, Texts

from .dates import ISO_LOCAL, ISO_ZONED
from .durations import EITHER_WAY, Durations
from .errors import Ambiguous
from .normalise import cell_spellers, unwrapped
from .options import ReadOptions

_WRAPPED = r"^(?:[=#]|NULL$|\\N$)"
# Classes of values that a speller treats alike: if it leaves one as it is, it leaves them all.
_ALIKE = {
    "id": ("^[^.,]*$|^.[^.,]",),
    "start": (f"^{ISO_ZONED.pattern}$", "^[0-9]{6,}$", r"^[0-9]{6,}\.[0-9]*[1-9]0*$"),
    "seconds": ("^[1-9][0-9]*$", f"^{EITHER_WAY.pattern.replace(',', '')}$", r"^[0-9]+\.[0-9]+$"),
    **dict.fromkeys(NUMBER_FIELDS, (r"^(?:[0-9]{1,11}|\+[0-9]+)$", "[-:;@() ]")),
}
_TO_SECONDS = r"^(?P<minute>[^:]*:[0-9][0-9]:)(?P<seconds>[0-5][0-9](?:\.[0-9]{1,9})?)(?P<after>(?:[^0-9.,].*)?)$"
_MINUTE_LENGTH = len("2026-03-04T15:04:")

# By record: the fields that are damaged, and the first one's fault.
Damage = dict[int, tuple[list[str], BadRecord]]


class Respeller:
    """For one table, whose earlier parts can settle how a later one is read."""

    def __init__(self, name: str, options: ReadOptions, separator: str) -> None:
        self._name = name
        self._defaults = options.defaults
        # Where the decimal mark is a comma, spreadsheets save with semicolons or tabs.
        self._durations = Durations(options.decimal_mark, may_group_with_points=separator not in (",", "|"))
        self._spellers = cell_spellers(options, self._durations)
        local = () if options.source_timezone else (f"^{ISO_LOCAL.pattern}$",)
        self._alike = _ALIKE | {"start": (*local, *_ALIKE["start"])}

    def respelled(self, columns: Columns, lines: Integers, are_exact: Mask) -> tuple[Columns, Damage]:
        """A damaged value stays as it was written. `are_exact` marks the durations that need no respelling."""
        blank, found, damage = Texts.repeated("", len(lines)), Columns(), Damage()
        if "seconds" in columns:
            self._durations.survey(_samples(columns["seconds"].where(~are_exact), _ALIKE["seconds"]))
        for field, column in (dict.fromkeys(self._defaults, blank) | columns).items():
            apply = partial(self._apply, field, lines, damage)
            if any(map(column.holds, "=#N")):
                column = apply(column, column.matches(_WRAPPED), partial(unwrapped, field))
            if field in self._defaults:
                column = column.or_else(self._defaults[field])
            if spell := self._spellers.get(field):
                odd = column.filled & ~are_exact if field == "seconds" else column.filled
                odd[[at for at, (fields, _) in damage.items() if field in fields]] = False
                for members, sample in _classes(column, odd.copy(), self._alike.get(field, ())):
                    with suppress(BadRecord, Ambiguous):
                        odd &= ~members if spell(sample) == sample else True
                if field == "start" and odd.any():
                    column = _by_the_minute(column, odd, spell)
                column = apply(column, odd, spell)
            found[field] = column
        return found, damage

    def _apply(
        self, field: str, lines: Integers, damage: Damage, column: Texts, which: Mask, spell: Callable[[str], str]
    ) -> Texts:
        if not which.any():
            return column
        rows, (texts, places) = np.flatnonzero(which), column.where(which).distinct()
        spelled, faults = list(texts), {}
        for at, text in enumerate(texts):
            try:
                spelled[at] = spell(text)
            except BadRecord as fault:
                faults[at] = BadRecord(*fault.args)
            except Ambiguous as doubt:
                raise doubt.at(self._name, int(lines[rows[np.argmax(places == at)]])) from None
        for at in np.flatnonzero(np.isin(places, list(faults))).tolist():
            damage.setdefault(int(rows[at]), ([], faults[places[at]]))[0].append(field)
        return column if spelled == texts else column.with_rows(which, Texts.of(spelled).take(places))


def _classes(column: Texts, rest: Mask, patterns: tuple[str, ...]) -> Iterator[tuple[Mask, str]]:
    """The members of each class, and the first of them. It takes them out of `rest`."""
    for pattern in patterns:
        if rest.any():
            members = np.zeros(len(rest), np.bool_)
            members[rest] = column.where(rest).matches(pattern)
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
