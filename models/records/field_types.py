"""The types of fields that several messages share, with what their JSON Schemas say of them."""

from collections.abc import Iterable
from typing import Annotated, Any

from msgspec import Meta

from ..values import limits

THOUSANDTHS = r"[0-9]{1,30}\.[0-9]{3}"

Count = Annotated[int, Meta(ge=0)]
Figure = Annotated[str, Meta(pattern=r"^[0-9]{1,30}(\.[0-9]{1,30})?$")]
Hundredths = Annotated[str, Meta(pattern=r"^[0-9]{1,30}\.[0-9]{2}$")]
SignedHundredths = Annotated[str, Meta(pattern=r"^-?[0-9]{1,30}\.[0-9]{2}$")]
Thousandths = Annotated[str, Meta(pattern=f"^{THOUSANDTHS}$")]
Period = Annotated[str, Meta(pattern=r"^(19|20)[0-9]{2}-(0[1-9]|1[0-2])$")]
Day = Annotated[str, Meta(pattern=r"^[0-9]{4}-[0-9]{2}-[0-9]{2}$")]


def lenient(description: str, *forms: dict[str, Any], optional: bool = False) -> Meta:
    """A field that others write, in any of several forms. Its own parser reads it, so that a reject can say why."""
    empty = [{"type": "null"}, {"type": "string", "pattern": r"^\s*$"}]
    return Meta(description=description, extra_json_schema={"anyOf": [*forms, *empty * optional]})


def matching(pattern: str) -> dict[str, Any]:
    """Text, which is trimmed before it is read."""
    return {"type": "string", "pattern": rf"^\s*({pattern})\s*$"}


def among(words: Iterable[str]) -> dict[str, Any]:
    """One of some words, in any case. JSON Schema's patterns have no flag for that."""
    listed = list(words)
    letters = ([f"[{each}{each.upper()}]" if each.isalpha() else each for each in word] for word in listed)
    return matching("|".join(map("".join, letters))) | {"examples": listed}


def number_up_to(most: int, kind: str = "number") -> dict[str, Any]:
    return {"type": kind, "minimum": 0, "maximum": most}


TEXT = {"type": "string", "pattern": r"\S", "maxLength": limits.FIELD_CHARACTERS}
KEY_TEXT = TEXT | {"not": {"pattern": r"\|"}}
NOTE = TEXT | {"maxLength": limits.NOTE_CHARACTERS}
WHOLE = {"type": "integer"}
NUMERAL = matching(r"\+?([0-9]+\.?[0-9]*|\.[0-9]+)([Ee][+-]?[0-9]{1,3})?")
DAY = matching("[0-9]{4}-[0-9]{2}-[0-9]{2}")
STATE = matching("[A-Za-z]{2}")
VERSION = number_up_to(limits.VERSION, "integer"), NUMERAL
FLAG = {"type": "boolean"}, {"enum": [0, 1]}, among(("true", "false", "yes", "no", "y", "n", "1", "0"))
