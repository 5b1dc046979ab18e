"""Reads layouts from TOML. Each error names the file, the key and the mend."""

import re
from collections.abc import Callable, Iterator
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import Any, Literal
from zoneinfo import ZoneInfo

import pyarrow

from models.tariff.config_file import time_zone
from models.tariff.toml_table import Settings, flag, list_of, whole
from models.values import fields
from models.values.errors import ConfigError, invalid, quoted
from models.values.limits import RECORD_BYTES
from models.values.texts import Texts

from .conversions import UNITS, is_unit, time_pattern
from .kinds import CDRS
from .layout import Patterns, Source, Switch, Template, joined_from, whole_cell

# Where two fit a file alike, the earlier reads it.
BUILT_IN = (
    *("asterisk", "asterisk-custom", "asterisk-table"),
    *("freeswitch-opencdrrate", "freeswitch", "freeswitch-asterisk"),
    *("emi", "ribbon"),
)

_SPAN = re.compile(r"([0-9]{1,5})(?: ?[-–] ?([0-9]{1,5}))?")
_MERGED = ("columns", "looks", "rows", "fields")


@cache
def built_in(name: str) -> Switch:
    return _switch(_built_in_settings(name))


def load_layout(path: str) -> Switch:
    try:
        return _switch(Settings.parse(path, Path(path).read_bytes()))
    except OSError as error:
        raise ConfigError(f"{path}: {error.strerror}; name a layout's TOML file.") from None


def _built_in_settings(name: str) -> Settings:
    return Settings.parse(f"layout {name}", files(__package__).joinpath("layouts", f"{name}.toml").read_bytes())


def _with_base(top: Settings) -> dict[str, Any]:
    """Its values over those of the layout that it is based on. Tables are merged key by key."""
    base = top.get("based_on", lambda key, value: fields.choice(key, value, BUILT_IN), "")
    values = _with_base(_built_in_settings(base)) if base else {}
    for key, value in top.values.items():
        is_merged = key in _MERGED and isinstance(value, dict) and isinstance(values.get(key), dict)
        values[key] = values[key] | value if is_merged else value
    return values


def _name(key: str, value: object) -> str:
    return fields.required(key, fields.code(key, value), "give a column's name")


_names = list_of(_name)
_NONE: tuple[str, ...] = ()


def _pattern(key: str, value: object) -> str:
    try:
        if isinstance(value, str | int) and not isinstance(value, bool):
            re.compile(str(value), re.ASCII)
            Texts.of([""]).matches(whole_cell(str(value)))
            return str(value)
    except (re.error, OverflowError, RecursionError, ValueError, pyarrow.ArrowException):
        pass
    raise invalid(key, value, "give a regular expression with no look-around, such as 'STOP' or '1101\\d\\d'")


def _patterns(table: Settings) -> Patterns:
    return {name: table.require(name, _pattern, "") if value != "" else "" for name, value in table.values.items()}


def _verbatim(top: Settings, key: str, default: str) -> str:
    """Text whose spaces count."""
    top.has(key)
    if not isinstance(value := top.values.get(key, default), str):
        top.note(key, f"is {quoted(value)}; give text in quotes")
    return str(value)


def _zone(key: str, value: object) -> ZoneInfo | Literal["ask"] | None:
    return "ask" if value == "ask" else time_zone(key, value)


def _switch(top: Settings) -> Switch:
    top.values = _with_base(top)
    rows, header, width = top.table("rows"), top.get("header", flag, False), top.get("width", whole(1, RECORD_BYTES), 0)
    spans = _spans(top, width) if width else {}
    if len(separator := _verbatim(top, "separator", "")) > 1 or separator in ('"', "\n", "\r"):
        top.note("separator", f'is {quoted(separator)}; give one character, such as "," or "\\t"')
    if width and (header or separator):
        top.note("width", "makes it a fixed-width layout, which has no header or separator; remove one")
    switch = Switch(
        title=top.get("title", fields.code, Path(top.file).name),
        fields=dict(_fields(top.table("fields"))),
        templates=_templates(top, spans, header),
        spans=tuple(spans.values()),
        width=width,
        separator=separator,
        header=header,
        optional=frozenset(top.get("optional", _names, _NONE)),
        opening=top.get("opening", _pattern, ""),
        rate=_patterns(rows.table("rate")),
        pass_over=_patterns(rows.table("pass_over")),
        legs=top.get("legs", _names, _NONE),
        timezone=top.get("timezone", _zone, None),
    )
    top.refuse_unknown()
    rows.refuse_unknown()
    if len(switch.legs) not in (0, 2):
        top.note("legs", "must name two columns: a row's own id, and that of its other leg")
    for needed in ("start", "seconds"):
        if needed not in switch.fields:
            top.note(f"fields.{needed}", "is missing; give the column that has it")
    top.raise_problems()
    looked_at = {name for template in switch.templates for name in template.looks}
    for name in () if header else sorted((switch.reads | looked_at) - set(switch.columns)):
        top.note("columns", f"has no {quoted(name)}, which the layout uses; add it, or mend its spelling")
    top.raise_problems()
    return switch


def _spans(top: Settings, width: int) -> dict[str, tuple[int, int]]:
    def span(key: str, value: object) -> tuple[int, int]:
        match = _SPAN.fullmatch(fields.text(key, value))
        if not (match and 1 <= int(match[1]) <= int(match[2] or match[1]) <= width):
            raise invalid(key, value, f'give its first and last positions, such as "7-12", from 1 to {width}')
        return int(match[1]) - 1, int(match[2] or match[1])

    columns = top.table("columns")
    return {name: columns.require(name, span, (0, 0)) for name in columns.values}


def _templates(top: Settings, spans: dict[str, tuple[int, int]], header: bool) -> tuple[Template, ...]:
    looks, endings = _patterns(top.table("looks")), top.rows("endings")
    if not (top.has("columns") and top.values["columns"]) and not header:
        top.note("columns", "is missing; list them, give their positions, or set header = true")
    if header or not top.has("columns"):
        return ()
    if spans:
        return (Template({name: at for at, name in enumerate(spans)}, None, looks),)
    if isinstance(top.values["columns"], dict):
        table = top.table("columns")
        return (Template({name: table.require(name, whole(1, 10_000), 1) - 1 for name in table.values}, None, looks),)
    templates = []
    for ending in endings or [Settings(top.file, "", {})]:
        names = (*top.require("columns", _names, _NONE), *ending.get("columns", _names, _NONE))
        if len(set(names)) < len(names):
            top.note("columns", "has a name twice; give each column its own")
        places = {name: at for at, name in enumerate(names)}
        templates.append(Template(places, len(names), {**looks, **_patterns(ending.table("looks"))}))
        ending.refuse_unknown()
    return tuple(templates)


def _fields(table: Settings) -> Iterator[tuple[str, tuple[Source, ...]]]:
    for name in filter(table.has, CDRS.fields):
        value = table.values[name]
        if isinstance(value, dict | list):
            found = [table.table(name)] if isinstance(value, dict) else table.rows(name)
            yield from [(name, tuple(_source(name, each) for each in found))] * bool(found)
        elif value is not False:
            yield name, (Source((table.require(name, _name, ""),)),)
    table.refuse_unknown()


def _checked(is_sound: Callable[[str], object], mend: str) -> Callable[[str, object], str]:
    def parse(key: str, value: object) -> str:
        if not is_sound(text := fields.text(key, value)):
            raise invalid(key, value, mend)
        return text

    return parse


_unit = _checked(is_unit, f'give {fields.one_of(UNITS)}, or digits such as "MMMMSST" or "HHMMSS"')
_format = _checked(time_pattern, "give %Y or %y, %m, %d, %H and %M once each, and %S and %f if it has them")


def _source(field: str, table: Settings) -> Source:
    columns = [*table.get("column", _names, _NONE), *table.get("columns", _names, _NONE)]
    values = table.table("values")
    source = Source(
        columns=tuple(columns),
        join=_verbatim(table, "join", joined_from(field, columns).join),
        value=table.get("value", fields.code, ""),
        content=field == "id" and table.get("content", flag, False),
        when=_patterns(table.table("when")),
        absent=table.get("absent", _pattern, ""),
        values={written.strip().casefold(): values.get(written, _meant, "") for written in values.values},
        unit=table.get("unit", _unit, "") if field == "seconds" else "",
        format=table.get("format", _format, "") if field == "start" else "",
        instead_of=table.get("instead_of", _name, "") if field == "seconds" else "",
    )
    table.refuse_unknown()
    if sum(map(bool, (columns, source.value, source.content))) != 1:
        table.note("column", f"must be given, or else columns or value{' or content' * (field == 'id')}, but only one")
    if field in ("id", "start") and source.value:
        table.note("value", f"would give every call one {field}, and drop some as repeats; give a column")
    return source


def _meant(key: str, value: object) -> str:
    return str(value).lower() if isinstance(value, bool) else fields.code(key, value)
