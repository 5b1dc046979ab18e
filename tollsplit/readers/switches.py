"""Tables with no header, whose columns a layout names."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from models.values.errors import BadRecord, quoted

from .errors import FileError
from .headers import SQUEEZED, Cells, listed, missing_columns
from .kinds import CDRS
from .layout import Source, Switch, Template, described, has_patterns, joined_from, whole_cell
from .layout_file import BUILT_IN, built_in, load_layout
from .options import FORMATS, ReadOptions
from .parts import Part
from .rows import Row, cut_short, misshapen, taken_as_complete
from .runs import Look, Shape
from .sourcing import OWN, Sourcing, content_name

SWITCHES = {name: built_in(name) for name in BUILT_IN}

_WORDS = re.compile(r"[A-Za-z]")
_TITLE_CELLS = 2


def layouts_named(name: str | None) -> list[Switch]:
    """A built-in name stands for its variants too, and no name for all."""
    if name in FORMATS or name is None:
        return [layout for own, layout in SWITCHES.items() if name in (None, own, own.partition("-")[0])]
    return [load_layout(name)]


def find_switch(rows: Sequence[Row], insisted: str | None, among: Sequence[Switch] | None = None) -> Switch | None:
    """The layout that wrote the most of the rows. One that is insisted on need only have a row's shape."""
    layouts = [each for each in (layouts_named(insisted) if among is None else among) if not each.header]
    scores = [(sum(map(each.wrote, rows)), insisted and sum(bool(each.cut(row)) for row in rows)) for each in layouts]
    return layouts[scores.index(max(scores))] if any(map(any, scores)) else None


class SwitchTable:
    """`doubts_last_line` if that has no line ending, and may yet grow into another record."""

    def __init__(self, name: str, switch: Switch, options: ReadOptions, stand_ins: Iterable[str] = ()) -> None:
        self.doubts_last_line = False
        self._name = name
        self._own_notes: list[str] = []
        mapped = {field: (self._mapped(switch, field, wanted),) for field, wanted in options.columns.items()}
        made_id = {} if "id" in {*switch.fields, *options.defaults} else {"id": (Source(content=True),)}
        self._switch = switch = replace(switch, fields={**made_id, **switch.fields, **mapped})
        self._has_content_ids = any(source.content for source in switch.fields.get("id", ()))
        self._template: Template | None = None
        self.sourcing = Sourcing(name, switch)
        self.columns = {field: described(sources) for field, sources in switch.fields.items()}
        if missing := CDRS.lacking({*self.columns, *options.defaults, *stand_ins}):
            raise missing_columns(
                name, missing, f"{switch.title}'s {'layout' if switch.spans else 'CSV'}", switch.columns
            )

    def _mapped(self, switch: Switch, field: str, wanted: str) -> Source:
        known = {SQUEEZED[column]: column for column in switch.columns}
        parts = [
            known.get(SQUEEZED[part], "") for part in ([wanted] if SQUEEZED[wanted] in known else wanted.split("+"))
        ]
        if not all(parts):
            mend = f"give --column {field} one of {listed(switch.columns)}"
            raise FileError(f"{self._name}: {switch.title} writes no column {quoted(wanted)}; {mend}.")
        # The layout knows how such a column is written.
        known_ways = (each for each in switch.fields.get(field, ()) if each.columns == tuple(parts))
        return replace(next(known_ways, joined_from(field, parts)), when={})

    @property
    def notes(self) -> list[str]:
        return [*self._own_notes, *self.sourcing.notes]

    def read(self, rows: Iterable[Row]) -> Iterator[tuple[Row, Cells | BadRecord]]:
        """Each row's fields. Reading a whole file so is far slower than read_table."""
        for row, cells in self.cut(rows):
            for sheet in self.sourcing.sheets([Part.of(row, cells).sheet(self._name)]):
                fault = (sheet.unread.get(0) or sheet.damaged.get(0) or (None, None))[1]
                yield row, fault or {field: column[0] for field, column in sheet.columns.items()}

    def cut(self, rows: Iterable[Row]) -> Iterator[tuple[Row, Cells | BadRecord]]:
        switch, last = self._switch, None
        for row in rows:
            self._template, named = switch.cut(row) or (None, None)
            is_short = named is None or self._is_short(row, named)
            if row.fault:
                yield row, row.fault
            elif switch.spans and self._holds_a_second(row):
                message = f"another record follows character {switch.width}; put each on a line of its own."
                yield row, BadRecord("malformed", "several records on a line", message)
            elif not row.ended and (named is None or self._stops_short(row, named, last)):
                yield row, cut_short()
            elif last is None and is_short and self._is_title(row):
                self._own_notes[:] = [f"{self._name}: passed over the title that ends on line {row.line}."]
            elif is_short and sum(SQUEEZED[cell] in self._squeezed for cell in row.cells) > len(switch.columns) // 2:
                continue
            elif named is None or is_short:
                yield row, self._misshapen(row)
            else:
                self.doubts_last_line = not (row.ended or switch.spans or (last and row.text.endswith('"')))
                if self.doubts_last_line and (self._has_content_ids or self._reads_last_cell(row)):
                    self._own_notes.append(taken_as_complete(self._name, row))
                last = named
                content = [row.text[: switch.width]] if switch.spans else row.cells
                own = {OWN + name: named.get(name, "") for name in switch.reads}
                yield row, own | {content_name(at): cell for at, cell in enumerate(content) if self._has_content_ids}

    @property
    def _squeezed(self) -> set[str]:
        return {SQUEEZED[column] for column in self._switch.columns}

    def _holds_a_second(self, row: Row) -> bool:
        """A line may go on with modules, which don't look like a record."""
        switch = self._switch
        rest = switch.cut(row._replace(text=row.text[switch.width :]))
        is_long = len(row.text) >= switch.width + switch.least_width
        return is_long and rest is not None and has_patterns(rest[1], rest[0].looks)

    def _reads_last_cell(self, row: Row) -> bool:
        places = self._template.places if self._template else {}
        return any(places.get(name) == len(row.cells) - 1 for name in self._switch.reads)

    def _is_title(self, row: Row) -> bool:
        return not self._switch.spans and row.filled <= _TITLE_CELLS and bool(_WORDS.search(row.text))

    def _is_short(self, row: Row, named: Cells) -> bool:
        """A row that isn't to be rated may have any width."""
        switch = self._switch
        is_passed_over = (
            has_patterns(named, switch.pass_over) if switch.pass_over else not has_patterns(named, switch.rate)
        )
        return not is_passed_over and len(row.text if switch.spans else row.cells) < switch.least_width

    def _misshapen(self, row: Row) -> BadRecord:
        switch = self._switch
        if not switch.spans:
            return misshapen(len(row.cells), f"{switch.title} writes {switch.shape}")
        message = f"the line has {len(row.text)} characters, where {switch.title} has {switch.shape}; get it whole."
        return BadRecord("malformed", "the line is too short", message)

    def _stops_short(self, row: Row, named: Cells, last: Cells | None) -> bool:
        """Whether a last row with no line ending was cut short.

        A row cut at a comma can have a shape that the switch writes, but not the shape of the row before.
        """
        switch = self._switch
        if switch.spans or (self._template and self._template.width is None):
            return len(row.text) < switch.width or self._is_short(row, named)
        if not last:
            return False
        final = next(reversed(last))
        return len(named) < len(last) or (final in switch.reads and bool(last[final]) and not named.get(final))

    def shape_of(self, row: Row) -> Shape | None:
        """That of the rows that fit the same template as this one, which was the last to be cut."""
        switch, template = self._switch, self._template
        width = switch.least_width if switch.spans else len(row.cells)
        if template is None or width < switch.least_width:
            return None
        named = [(OWN + name, at) for name, at in template.places.items() if name in switch.reads]
        if switch.spans:
            named += [(content_name(0), len(switch.spans))] * self._has_content_ids
            return Shape(width, tuple(named), (), spans=(*switch.spans, (0, switch.width)))
        named += [(content_name(at), at) for at in range(width) if self._has_content_ids]
        if template.width is None:
            return Shape(width, tuple(named), ())
        has_trailing_separator = template.width < width
        earlier = switch.templates[: switch.templates.index(template)]
        rivals = [each for each in earlier if each.width == template.width]
        rivals += [each for each in switch.templates if has_trailing_separator and each.width == width]
        looks = _looks(template) + (Look(width - 1, "^$"),) * has_trailing_separator
        return Shape(width, tuple(named), looks, unless=tuple(map(_looks, rivals)))


def _looks(template: Template) -> tuple[Look, ...]:
    return tuple(Look(template.places[name], whole_cell(pattern)) for name, pattern in template.looks.items())
