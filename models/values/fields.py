"""Fields of a decoded record: text is trimmed, an empty value is absent, and enumerations ignore case."""

import re
from collections.abc import Collection, Mapping
from datetime import date
from decimal import Decimal, InvalidOperation
from typing import TypeVar, cast

from . import limits
from .errors import BadRecord, invalid, quoted

Fields = Mapping[str, object]
Word = TypeVar("Word", bound=str)

# What str.strip takes off.
SPACES = "".join(filter(str.isspace, map(chr, range(0x3001))))
# How a spreadsheet is made to keep a code's zeros.
KEPT_AS_TEXT = re.compile(r'="(.*)"')
CONTROL = re.compile(r"[\x00-\x1f]")
RUINED = re.compile(r"[0-9]+(?:[.,][0-9]+)?[Ee]\+[0-9]{1,3}")
_NUMBER = re.compile(r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[Ee][+-]?[0-9]{1,3})?")
_DAY = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}")


def present(value: object) -> object:
    return (value.strip() or None) if isinstance(value, str) else value


def text(field: str, value: object, limit: int = limits.FIELD_CHARACTERS) -> str:
    """Text or a whole number, as text; "" if absent."""
    value = present(value)
    if value is None:
        return ""
    if isinstance(value, Decimal) and value.is_finite() and value.adjusted() < limit and value == value.to_integral():
        # A positive exponent stays in the text, for `code` to find.
        value = str(value.to_integral())
    elif type(value) is int:
        value = str(value)
    if not isinstance(value, str):
        raise invalid(field, value, "give text or a whole number")
    if len(value) > limit:
        raise invalid(field, value, f"the limit is {limit} characters")
    return value


def code(field: str, value: object) -> str:
    """An id, a phone number or a Unix time, where every digit matters."""
    found = text(field, value)
    if RUINED.fullmatch(found):
        raise invalid(
            field,
            found,
            "a spreadsheet rounded it to scientific notation and its digits are lost; "
            "export it again with the column formatted as text",
        )
    if CONTROL.search(found):
        raise invalid(field, found, "remove the control character")
    return found


def key_part(field: str, value: object) -> str:
    found = code(field, value)
    if "|" in found:
        raise invalid(field, found, 'it is part of the billing key, so it may not hold "|"')
    return found


def required(field: str, found: str, mend: str) -> str:
    if not found:
        raise invalid(field, None, mend)
    return found


def customer_code(value: object) -> str:
    found = key_part("customer", value)
    return found.zfill(4) if found.isascii() and found.isdigit() else found


def state_code(value: object) -> str:
    found = text("state", value)
    if found and not (len(found) == 2 and found.isascii() and found.isalpha()):
        raise invalid("state", found, "give its two-letter code, such as NY")
    return found.upper()


def one_of(choices: Collection[str]) -> str:
    *others, last = (quoted(choice) for choice in choices)
    return f"{', '.join(others)} or {last}" if others else last


def choice(field: str, value: object, choices: Collection[Word], default: Word | None = None) -> Word:
    value = present(value)
    if value is None and default is not None:
        return default
    if isinstance(value, str) and value.lower() in choices:
        return cast(Word, value.lower())
    raise invalid(field, value, f"give {one_of(choices)}")


def as_decimal(value: object) -> Decimal | None:
    """The exact number that a JSON, TOML or CSV value spells, if it spells one."""
    value = present(value)
    if isinstance(value, str) and len(value) <= limits.FIELD_CHARACTERS and _NUMBER.fullmatch(value):
        return Decimal(value)
    if type(value) is int:
        return Decimal(value)
    return value if isinstance(value, Decimal) and value.is_finite() else None


def scaled(number: Decimal, places: int) -> int | None:
    """`number` × 10^places, if that is whole."""
    try:
        exact = number.quantize(Decimal(1).scaleb(-places))
    except InvalidOperation:
        return None
    return int(exact.scaleb(places)) if exact == number else None


def percent_bp(field: str, value: object) -> int:
    """A percentage in basis points: 40, "40" and "40%" are all 4000."""
    value = present(value)
    marked = isinstance(value, str) and value.endswith("%")
    number = as_decimal(str(value)[:-1] if marked else value)
    if number is not None and not marked and 0 < number < 1:
        raise BadRecord(
            "invalid",
            f"{field} is ambiguous",
            f"{field} is {quoted(value)}, which is ambiguous; write 40 for forty percent, "
            'and "0.4%" for four tenths of one percent.',
        )
    points = None if number is None else scaled(number, 2)
    if points is None or not 0 <= points <= 10_000:
        raise invalid(field, value, "a percentage is 0 to 100, with up to two decimals")
    return points


def day(field: str, value: object) -> date:
    value = present(value)
    found = value if type(value) is date else None
    if isinstance(value, str) and _DAY.fullmatch(value):
        try:
            found = date.fromisoformat(value)
        except ValueError:
            raise invalid(field, value, "there is no such day") from None
    if found is None:
        raise invalid(field, value, "give a day such as 2026-03-04")
    if not limits.FIRST_DAY <= found <= limits.LAST_DAY:
        raise invalid(field, value, f"a day is from {limits.FIRST_DAY} to {limits.LAST_DAY}")
    return found


def optional_day(field: str, value: object) -> date | None:
    return None if present(value) is None else day(field, value)


def flag(field: str, value: object) -> bool:
    value = present(value)
    word = str(value).lower() if isinstance(value, str | int) else value
    if word in (None, "false", "no", "n", "0"):
        return False
    if word in ("true", "yes", "y", "1"):
        return True
    raise invalid(field, value, "give true or false")
