"""What a user can say about how files are to be read."""

import codecs
import functools
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any
from zoneinfo import ZoneInfo, available_timezones

import click

from models.values.errors import quoted

from .kinds import Kind
from .layout_file import BUILT_IN

Command = Callable[..., Any]

FORMATS = ("json", "csv", "xlsx", *BUILT_IN)


@dataclass(frozen=True)
class ReadOptions:
    """What is None is told from the file. `defaults`, `columns` and `maps` are keyed by field."""

    format: str | None = None
    defaults: Mapping[str, str] = field(default_factory=dict)
    columns: Mapping[str, str] = field(default_factory=dict)
    source_timezone: ZoneInfo | None = None
    day_first: bool = False
    decimal_mark: str | None = None
    encoding: str | None = None
    sheets: tuple[str, ...] = ()
    maps: Mapping[str, Mapping[str, str]] = field(default_factory=dict)

    def mapped(self, field: str, value: str) -> str:
        return self.maps[field].get(value.casefold(), value)

    def beside_cdrs(self) -> "ReadOptions":
        """The options for factor files given with CDR files, whose --set direction must not narrow a factor."""
        return replace(self, format=None, defaults={}, columns={}, source_timezone=None, maps={})

    def as_arguments(self) -> list[str]:
        """The options as they would be typed, in one order."""
        pairs = {"--set": self.defaults, "--column": self.columns}
        given = [f"{option}={name}={value}" for option, found in pairs.items() for name, value in sorted(found.items())]
        given += sorted(f"--map={name}:{a}={b}" for name, own in self.maps.items() for a, b in own.items())
        singles = {
            "--format": self.format,
            "--source-timezone": self.source_timezone,
            "--decimal-mark": self.decimal_mark,
            "--encoding": self.encoding,
        }
        given += [f"{option}={value}" for option, value in singles.items() if value]
        return given + ["--day-first"] * self.day_first + [f"--sheet={name}" for name in self.sheets]

    def require_fields_of(self, kind: Kind) -> None:
        for option, names in (("--set", self.defaults), ("--column", self.columns), ("--map", self.maps)):
            for name in names:
                if name not in kind.fields:
                    mend = f"give one of {', '.join(kind.fields)}"
                    raise click.BadParameter(f"{quoted(name)} is no field of a {kind.noun}; {mend}.", param_hint=option)


def _pairs(_: click.Context, option: click.Parameter, given: tuple[str, ...]) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for pair in given:
        name, _equals, value = (part.strip() for part in pair.partition("="))
        name = name.lower().replace("-", "_").replace(" ", "_")
        if not (name and value and value.isprintable()):
            raise click.BadParameter(f"{pair!a} is not {option.metavar}; give both, joined by =.")
        if pairs.setdefault(name, value) != value:
            raise click.BadParameter(f"{quoted(name)} is given twice; give it once.")
    return pairs


def _maps(context: click.Context, option: click.Parameter, given: tuple[str, ...]) -> dict[str, dict[str, str]]:
    maps: dict[str, dict[str, str]] = {}
    for text in given:
        name, _colon, pair = text.partition(":")
        written, _equals, meant = (part.strip() for part in pair.rpartition("="))
        if not (written and meant and text.isprintable()):
            raise click.BadParameter(f"{text!a} is not {option.metavar}; write it as direction:inbound=terminating.")
        (field,) = _pairs(context, option, (f"{name}={meant}",))
        if maps.setdefault(field, {}).setdefault(written.casefold(), meant) != meant:
            raise click.BadParameter(f"{quoted(written)} is given twice; give it once.")
    return maps


def _format(_: click.Context, __: click.Parameter, name: str | None) -> str | None:
    if name is None or name.lower() in FORMATS:
        return name and name.lower()
    if not os.path.isfile(name):
        raise click.BadParameter(f"{quoted(name)} is no format; give {', '.join(FORMATS)}, or a layout's TOML file.")
    return name


def _zone(_: click.Context, __: click.Parameter, name: str | None) -> ZoneInfo | None:
    if name is None:
        return None
    for known in available_timezones():
        if known.lower() == name.strip().lower():
            return ZoneInfo(known)
    raise click.BadParameter(f"{quoted(name)} is no time zone; give one such as UTC or America/Chicago.")


def _encoding(_: click.Context, __: click.Parameter, name: str | None) -> str | None:
    if name is None:
        return None
    try:
        # Codecs that aren't for text, such as hex, fail here.
        "a".encode(name).decode(name, "replace")
    except (LookupError, ValueError):
        raise click.BadParameter(f"{quoted(name)} is no encoding; give one such as utf-8 or cp1252.") from None
    return codecs.lookup(name).name


_OPTIONS = (
    click.option(
        "--format",
        metavar="NAME|FILE",
        callback=_format,
        help="json, csv, xlsx, asterisk, freeswitch, emi, ribbon, or a layout's TOML file; else it is detected.",
    ),
    click.option(
        "--set",
        "defaults",
        multiple=True,
        metavar="FIELD=VALUE",
        callback=_pairs,
        help="Fill a field where it is empty.",
    ),
    click.option(
        "--column",
        "columns",
        multiple=True,
        metavar="FIELD=HEADER",
        callback=_pairs,
        help="Take a field from a column, or from several, as start=date+time.",
    ),
    click.option(
        "--map", "maps", multiple=True, metavar="FIELD:FROM=TO", callback=_maps, help="Read one value as another."
    ),
    click.option(
        "--source-timezone", metavar="ZONE", callback=_zone, help="Of times with no offset; else the state's own zone."
    ),
    click.option("--day-first", is_flag=True, help="Read 04/03/2026 as 4 March."),
    click.option(
        "--decimal-mark",
        type=click.Choice(["point", "comma"], case_sensitive=False),
        help="Settles 1,234 and 1.234 where the file doesn't.",
    ),
    click.option("--encoding", metavar="NAME", callback=_encoding, help="If not UTF-8, UTF-16 or Windows-1252."),
    click.option(
        "--sheet", "sheets", multiple=True, metavar="NAME", help="The sheet to read, in a workbook of several."
    ),
)


def file_options(command: Command) -> Command:
    """Gives the command `read_options`."""

    @functools.wraps(command)
    def with_read_options(**given: Any) -> Any:
        options = ReadOptions(**{each.name: given.pop(each.name) for each in fields(ReadOptions)})
        return command(read_options=options, **given)

    decorated: Command = with_read_options
    for option in reversed(_OPTIONS):
        decorated = option(decorated)
    return decorated
