"""A layout: how one switch writes its records. docs/layouts.md has its keys, and layouts/ the built-in ones."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal
from zoneinfo import ZoneInfo

from models.values.wording import listed

from .rows import Row

# By column: a pattern that its whole cell has, in any case.
Patterns = Mapping[str, str]

# Leads the names under which a row's cells are kept for an id that is made from them all.
CONTENT = "#"


def has_patterns(cells: Mapping[str, str], patterns: Patterns) -> bool:
    flags = re.ASCII | re.IGNORECASE
    return all(re.fullmatch(pattern, cells.get(name, ""), flags) for name, pattern in patterns.items())


def whole_cell(pattern: str) -> str:
    """The same pattern, for a column."""
    return f"(?i)^(?:{pattern})$"


@dataclass(frozen=True)
class Source:
    """One place where a field may come from. A field takes the first that applies and isn't empty."""

    columns: tuple[str, ...] = ()
    join: str = "/"
    value: str = ""
    content: bool = False
    when: Patterns = field(default_factory=dict)
    absent: str = ""
    values: Mapping[str, str] = field(default_factory=dict)
    unit: str = ""
    format: str = ""
    instead_of: str = ""

    @property
    def reads(self) -> set[str]:
        return {*self.columns, *self.when, self.instead_of} - {""}

    def __str__(self) -> str:
        what = "the row's content" if self.content else "+".join(self.columns) or self.value
        return what + f" in {self.unit.replace('_', ' ')}" * bool(self.unit)


Sources = Mapping[str, tuple[Source, ...]]


def joined_from(field: str, columns: list[str]) -> Source:
    return Source(tuple(columns), " " if field == "start" else "/")


def described(sources: tuple[Source, ...]) -> str:
    deciding = sorted({name for source in sources for name in source.when if name not in source.columns})
    return ", else ".join(dict.fromkeys(map(str, sources))) + f", by {listed(deciding)}" * bool(deciding)


@dataclass(frozen=True)
class Template:
    """One order of columns. With no `width`, a row may have more cells than are named."""

    places: Mapping[str, int]
    width: int | None
    looks: Patterns


@dataclass(frozen=True)
class Switch:
    """A switch's layout. A fixed-width one has `spans` of characters, which its template's places index."""

    title: str
    fields: Sources
    templates: tuple[Template, ...] = ()
    spans: tuple[tuple[int, int], ...] = ()
    width: int = 0
    separator: str = ""
    header: bool = False
    optional: frozenset[str] = frozenset()
    opening: str = ""
    rate: Patterns = field(default_factory=dict)
    pass_over: Patterns = field(default_factory=dict)
    legs: tuple[str, ...] = ()
    timezone: ZoneInfo | Literal["ask"] | None = None

    @cached_property
    def columns(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for template in self.templates for name in template.places))

    @cached_property
    def reads(self) -> set[str]:
        """The columns that bear on its records."""
        of_fields = (source.reads for sources in self.fields.values() for source in sources)
        return {*self.rate, *self.pass_over, *self.legs, *self.looks}.union(*of_fields)

    @cached_property
    def looks(self) -> Patterns:
        """Those of a template that any row fits. Another's are tried as the row is cut."""
        return next((template.looks for template in self.templates if template.width is None), {})

    @cached_property
    def least_width(self) -> int:
        return max(end for _, end in self.spans) if self.spans else 1 + max(self.templates[0].places.values())

    @property
    def shape(self) -> str:
        if self.spans:
            return f"lines of {self.width} characters"
        widths = sorted({template.width for template in self.templates if template.width})
        counts = " or ".join(filter(None, (", ".join(map(str, widths[:-1])), *map(str, widths[-1:]))))
        template = self.templates[0]
        marks = [f"{name} in column {template.places[name] + 1}" for name in template.looks]
        return f"{counts or f'{self.least_width} or more'} columns" + f", with {listed(marks)}" * bool(marks)

    def cut(self, row: Row) -> tuple[Template, dict[str, str]] | None:
        """The first template that the row fits, and its cells by name.

        Where columns are given by position, a row of any width fits, and has no cell past its end.
        """
        cells = [row.text[start:end] for start, end in self.spans] or row.cells
        has_trailing_separator = len(cells) > 1 and not cells[-1]
        for width in (len(cells), len(cells) - 1)[: 1 + has_trailing_separator]:
            for template in (each for each in self.templates if each.width in (None, width)):
                named = {name: cells[at].strip() for name, at in template.places.items() if at < width}
                if template.width is None or has_patterns(named, template.looks):
                    return template, named
        return None

    def wrote(self, row: Row) -> bool:
        """Whether the row holds what this switch writes, with a duration that the layout knows how to read."""
        if self.opening and has_patterns({"": row.text}, {"": self.opening}):
            return True
        if (found := self.cut(row)) is None or (self.spans and len(row.text) < self.least_width):
            return False
        template, named = found
        is_known = any(has_patterns(named, source.when) for source in self.fields["seconds"])
        return is_known and has_patterns(named, template.looks)
