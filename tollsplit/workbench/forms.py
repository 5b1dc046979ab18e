"""A form's fields, each read by the parser that reads its command's option."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import click

from models.values.errors import BadRecord

from ..readers import FileError, ReadOptions, file_options
from ..readers.options import FORMATS
from .submission import Upload


class Field(NamedTuple):
    """A field that is left empty has the value None. One that `is_further` is folded away until it is needed."""

    name: str
    label: str
    parse: Callable[[str], object] = str
    kind: Literal["text", "lines", "choice", "flag", "fixed", "file"] = "text"
    is_required: bool = False
    choices: Mapping[str, str] = {}
    hint: str = ""
    is_further: bool = False


@dataclass
class Filled:
    """What was typed, what it means, and by field what is wrong with it. Any other fault is under ""."""

    typed: dict[str, str]
    upload: Upload | None = None
    values: dict[str, Any] = field(default_factory=dict)
    errors: dict[str, str] = field(default_factory=dict)

    @property
    def file(self) -> Upload | None:
        """The upload, unless it has been used."""
        return self.upload if self.upload and self.upload.is_there else None

    def check(self, fields: Sequence[Field]) -> None:
        for each in fields:
            text = self.typed.get(each.name, "").strip()
            try:
                self.values[each.name] = self.file if each.kind == "file" else _value(each, text)
            except (BadRecord, click.ClickException) as fault:
                self.errors[each.name] = sentence(fault)
            else:
                if each.is_required and self.values[each.name] is None:
                    self.errors[each.name] = "Choose a file." if each.kind == "file" else "This is needed."

    def blame(self, fault: Exception | str, fields: Sequence[Field]) -> None:
        """Puts a message beside the field that it is about. Ours begin with the name of theirs."""
        about = str(fault).partition(" ")[0]
        if isinstance(fault, click.BadParameter):
            hinted = (each.name for each in _read_options.params if fault.param_hint in each.opts)
            about = (fault.param.name if fault.param else next(hinted, None)) or ""
        elif isinstance(fault, FileError):
            about = "file"
        is_shown = any(each.name == about and each.kind != "fixed" for each in fields)
        # An id that nobody typed was made from the other fields.
        is_shown &= about != "id" or bool(self.typed.get("id"))
        self.errors[about if is_shown else ""] = sentence(fault)

    def read_options(self) -> ReadOptions:
        """By the commands' own options. It raises BadParameter."""
        arguments = []
        for option in _read_options.params:
            if value := self.values.get(option.name or ""):
                lines = value.splitlines() if option.multiple else [value]
                arguments += option.opts if value is True else [f"{option.opts[0]}={e}" for e in lines if e.strip()]
        options: ReadOptions = _read_options.main(arguments, "", standalone_mode=False)
        return options


def sentence(fault: Exception | str) -> str:
    text = fault.message if isinstance(fault, click.ClickException) else str(fault)
    # A file's name stays as it is.
    return text if isinstance(fault, FileError) else text[:1].upper() + text[1:]


def _value(each: Field, text: str) -> object:
    if not text:
        return None
    if each.kind == "choice" and text not in each.choices:
        raise click.BadParameter("Choose one of those that are listed.")
    return True if each.kind == "flag" else each.parse(text)


@click.command()
@file_options
def _read_options(read_options: ReadOptions) -> ReadOptions:
    return read_options


def _further(name: str, label: str, hint: str = "", **settings: Any) -> Field:
    return Field(name, label, hint=hint, is_further=True, **settings)


# A layout of one's own is left out: it would be a path on the server.
SWITCH_FIELDS = (
    _further("format", "Format", kind="choice", choices={"": "Detect it", **{each: each for each in FORMATS}}),
    _further(
        "source_timezone", "Source time zone", "Of times with no offset, such as UTC. By default the state's own."
    ),
)
FILE_FIELDS = (
    _further("defaults", "Set", "Fills a field where it is empty. One a line, such as customer=288.", kind="lines"),
    _further("columns", "Column", "Takes a field from a column. One a line, such as start=Date+Time.", kind="lines"),
    _further("maps", "Map", "Reads one value as another, such as direction:inbound=terminating.", kind="lines"),
    _further("sheets", "Sheet", "In a workbook of several.", kind="lines"),
    _further("encoding", "Encoding", "If it isn't UTF-8, UTF-16 or Windows-1252."),
    _further(
        "decimal_mark", "Decimal mark", kind="choice", choices={"": "Detect it", "point": "Point", "comma": "Comma"}
    ),
    _further("day_first", "Day first: 04/03/2026 is 4 March", kind="flag"),
)
