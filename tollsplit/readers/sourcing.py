"""Makes a CDR's fields from a table's own columns, as a layout or the options say."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from decimal import Decimal
from functools import partial

import numpy as np
import xxhash

from models.records.columns import Columns
from models.values.errors import BadRecord, invalid, quoted
from models.values.fields import as_decimal
from models.values.memo import Memo
from models.values.texts import Mask, Texts
from models.values.wording import counted, listed

from .conversions import GROUPED, as_iso, in_seconds
from .layout import CONTENT, Patterns, Source, Switch, whole_cell
from .legs import OtherLegs
from .sheet import Sheet

# Leads the name of a table's own column, which may be that of a field.
OWN = "@"

_KINDS_NOTED = 10


def cells_of(sheet: Sheet, name: str) -> Texts:
    return sheet.column(OWN + name)


def _having(sheet: Sheet, patterns: Patterns) -> Mask:
    found = sheet.are_read
    for name, pattern in patterns.items():
        found &= cells_of(sheet, name).matches(whole_cell(pattern))
    return found


def _unknown(sheet: Sheet, names: Iterable[str], row: int, mend: str) -> BadRecord:
    names = sorted(names)
    values = listed([f"{name} is {quoted(cells_of(sheet, name)[row])}" for name in names])
    return BadRecord("invalid", f"the layout doesn't know the {listed(names)}", f"{values}, which {mend}.")


class Sourcing:
    """For one table. A column that is already a field stays one."""

    def __init__(self, name: str, layout: Switch) -> None:
        self._name = name
        self._layout = layout
        self._legs = OtherLegs(*(OWN + each for each in layout.legs)) if layout.legs else None
        self._in_seconds = Memo[str, Memo[str, str]](lambda unit: Memo(in_seconds(unit)))
        self._passed_over = Counter[str]()
        self._unbilled_rows, self._unbilled_seconds = Counter[str](), dict[str, Decimal]()

    @property
    def notes(self) -> list[str]:
        notes = []
        if self._passed_over:
            kinds = ", ".join(f"{count:,} {kind}" for kind, count in self._passed_over.most_common())
            notes.append(f"passed over {counted(self._passed_over.total(), 'row')} that are no calls to rate: {kinds}.")
        if self._legs and self._legs.dropped:
            own, other = self._layout.legs
            notes.append(
                f"passed over {counted(self._legs.dropped, 'row')} whose {own} is another row's {other}: "
                "both legs of those calls are logged, and each call counts once."
            )
        for column, count in self._unbilled_rows.items():
            notes.append(
                f"{counted(count, 'unanswered call')} with {self._unbilled_seconds[column]:,f} s of {column} "
                f"count{'s' * (count == 1)} as 0 s."
            )
        return [f"{self._name}: {note}" for note in notes]

    def sheets(self, sheets: Iterable[Sheet]) -> Iterator[Sheet]:
        sheets = map(self._rows_that_count, sheets)
        for sheet in self._legs.left_out_of(sheets) if self._legs else sheets:
            if len(sheet.lines):
                self._refuse_odd_rows(sheet)
                made = {field: self._field(field, sources, sheet) for field, sources in self._layout.fields.items()}
                stated = {name: cells for name, cells in sheet.columns.items() if name[0] not in (OWN, CONTENT)}
                both = {field: stated[field].or_else(made[field]) for field in made.keys() & stated.keys()}
                yield replace(sheet, columns=made | stated | both)

    def _refuse_odd_rows(self, sheet: Sheet) -> None:
        for name, pattern in self._layout.looks.items():
            for row in np.flatnonzero(sheet.are_read & ~_having(sheet, {name: pattern})).tolist():
                mend = "doesn't have the layout's looks; see whether the row is a column off"
                sheet.damage("seconds", row, _unknown(sheet, [name], row, mend))
        if "version" in sheet.columns and [source.content for source in self._layout.fields.get("id", ())] == [True]:
            versions = sheet.columns["version"]
            for row in np.flatnonzero(~versions.matches("^0*$")).tolist():
                mend = "with no id, a corrected row is another call; void the old row, and send this with no version"
                sheet.damage("version", row, invalid("version", versions[row], mend))

    def _rows_that_count(self, sheet: Sheet) -> Sheet:
        rate, pass_over = self._layout.rate, self._layout.pass_over
        if not (rate or pass_over):
            return sheet
        others = sheet.are_read & ~_having(sheet, rate) if rate else _having(sheet, pass_over)
        dropped = others & _having(sheet, pass_over)
        for row in np.flatnonzero(others & ~dropped).tolist():
            mend = "the layout neither rates nor passes over; if it is sound, add it to one of the layout's rows"
            sheet.damage("seconds", row, _unknown(sheet, rate, row, mend))
        kinds, places = cells_of(sheet, next(iter(rate or pass_over))).where(dropped).distinct()
        for kind, count in zip(map(quoted, kinds), np.bincount(places).tolist(), strict=False):
            is_listed = kind in self._passed_over or len(self._passed_over) < _KINDS_NOTED
            self._passed_over[kind if is_listed else "others"] += count
        return sheet.without(dropped)

    def _field(self, field: str, sources: tuple[Source, ...], sheet: Sheet) -> Texts:
        found, unmatched = Texts.repeated("", len(sheet.lines)), sheet.are_read
        for source in sources:
            if (own := _having(sheet, source.when) & ~found.filled).any():
                found = found.with_rows(own, self._value(field, source, sheet, own).where(own))
                unmatched &= ~own
        # Left empty, these could be filled by --set, and a value that isn't known would pass for one that is.
        if field in ("start", "seconds"):
            deciding = {name for source in sources for name in source.when}
            for row in np.flatnonzero(unmatched).tolist():
                mend = f"the layout doesn't know, so {field} can't be told; write a layout that does"
                sheet.damage(field, row, _unknown(sheet, deciding, row, mend))
        return found

    def _value(self, field: str, source: Source, sheet: Sheet, own: Mask) -> Texts:
        if source.content:
            return _content_ids(sheet.columns)
        if source.instead_of:
            self._note_unbilled(source.instead_of, cells_of(sheet, source.instead_of).where(own))
        if not source.columns:
            return Texts.repeated(source.value, len(own))
        value, *others = parts = [cells_of(sheet, name) for name in source.columns]
        if others:
            is_empty = ~np.any([part.filled for part in parts], axis=0)
            value = Texts.side_by_side(parts, source.join).with_rows(is_empty, "").trimmed()
        if source.absent:
            value = value.with_rows(value.matches(whole_cell(source.absent)), "")
        own = own & value.filled
        if source.values:
            value = sheet.converted(field, value, own, partial(_mapped, field, source.values))
        if source.unit == "whole_seconds":
            return value.rewritten(GROUPED, r"\1\2") if value.holds(",") or value.holds(".") else value
        if source.unit not in ("", "seconds"):
            sheet.are_exact |= own
            return sheet.converted(field, value, own, self._in_seconds[source.unit].__getitem__)
        if source.format:
            fits, times = as_iso(value, source.format)
            value = sheet.converted(field, value, own & ~fits, partial(_refused_time, source.format))
            return value.with_rows(fits, times.where(fits))
        return value

    def _note_unbilled(self, name: str, column: Texts) -> None:
        texts, places = column.distinct()
        for text, count in zip(texts, np.bincount(places).tolist(), strict=False):
            if len(text) < 20 and (seconds := as_decimal(text)) and 0 < seconds < 10**9:
                self._unbilled_rows[name] += count
                self._unbilled_seconds[name] = self._unbilled_seconds.get(name, Decimal(0)) + seconds * count


def _mapped(field: str, values: Mapping[str, str], text: str) -> str:
    if text.casefold() not in values:
        raise invalid(field, text, "the layout doesn't know that value; if it is sound, add it to the field's values")
    return values[text.casefold()]


def _refused_time(form: str, text: str) -> str:
    raise invalid("start", text, f"the layout's format is {form}")


def _content_ids(columns: Columns) -> Texts:
    """They are part of calls' identities, so may never change. Empty cells at a row's ends don't count."""
    cells = [columns[name] for name in sorted(name for name in columns if name[0] == CONTENT)]
    rows = Texts.side_by_side(cells, "\x1f").trimmed()
    return Texts.of(list(map(xxhash.xxh3_64_hexdigest, rows.as_bytes())))


def content_name(place: int) -> str:
    return f"{CONTENT}{place:05}"
