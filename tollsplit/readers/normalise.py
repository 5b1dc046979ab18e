"""Each field's usual spelling, from those that people and spreadsheets give it."""

import re
from collections.abc import Callable
from functools import partial

from models.records.cdr import NUMBER_FIELDS
from models.values.errors import invalid
from models.values.fields import KEPT_AS_TEXT

from .dates import Dates
from .durations import Durations
from .options import ReadOptions

Spellers = dict[str, Callable[[str], str]]

_DAY_FIELDS = ("received", "effective", "through")
_DIRECTIONS = {"term": "terminating", "orig": "originating"}
_DECIMAL_COMMA = re.compile(r"(\d*),(\d+\s*%?)")
_WHOLE_NUMBER = re.compile(r"(\+?\d+|\d{1,3}(?:,\d{3})+)(?:[.,]00?)?", re.ASCII)
EXPONENT = re.compile(r"(\d)[.,](\d+)E\+?(\d{1,2})|(\d)E\+(\d{1,2})", re.ASCII | re.IGNORECASE)
_UNSIGNED_EXPONENT = re.compile(r"(\d[.,]\d+E)(\d{1,2})", re.ASCII | re.IGNORECASE)
# No number of the North American plan starts with 11, so this one started with 011.
_LOST_ZERO = re.compile(r"11\d{10,15}", re.ASCII)
_DAY_NUMBER = re.compile(r"[3-7]\d{4}(?:[.,]\d+)?", re.ASCII)
_SHEET_ERROR = re.compile(r"#(?:N/A|REF!|VALUE!|NAME\?|DIV/0!|NUM!|NULL!|SPILL!|##+)")
_NULLS = ("NULL", "\\N")


def value_spellers(options: ReadOptions, durations: Durations) -> Spellers:
    """The functions that respell values.

    For any file. With no option given, these change only what would otherwise be rejected as invalid.
    """
    dates = Dates(options.day_first, options.source_timezone)
    return {
        "direction": lambda text: _DIRECTIONS.get(text.lower().removesuffix("."), text),
        "start": dates.start,
        "seconds": durations.seconds,
        "percent": lambda text: ".".join(match.groups()) if (match := _DECIMAL_COMMA.fullmatch(text)) else text,
        **dict.fromkeys(_DAY_FIELDS, dates.day),
        "close": dates.period,
        "reopen": dates.period,
    }


def cell_spellers(options: ReadOptions, durations: Durations) -> Spellers:
    """The same for tables, where a spreadsheet may have taken a code for a number."""
    spellers = value_spellers(options, durations)
    start = spellers["start"]
    return spellers | {
        "id": _signed_exponent,
        **dict.fromkeys(("customer", "cic", "trunk_in", "trunk_out"), _code),
        "start": lambda text: start(text if ":" in text else _unix_time(_no_day_number("start", text))),
        **{field: partial(_day, field, spellers[field]) for field in _DAY_FIELDS},
        **dict.fromkeys(NUMBER_FIELDS, _phone_number),
    }


def unwrapped(field: str, cell: str) -> str:
    """A cell's value, without what exports put around one or in its place."""
    if kept := KEPT_AS_TEXT.fullmatch(cell):
        return kept[1].strip()
    if _SHEET_ERROR.fullmatch(cell):
        raise invalid(field, cell, "that is a spreadsheet's error, not a value; mend the cell")
    return "" if cell in _NULLS else cell


def is_rounded(text: str) -> bool:
    return bool(EXPONENT.fullmatch(text))


def _signed_exponent(text: str) -> str:
    """The form in which a ruined code is known, and rejected."""
    return "+".join(match.groups()) if (match := _UNSIGNED_EXPONENT.fullmatch(text)) else text


def _code(text: str) -> str:
    if text.isdigit():
        return text
    return match[1].replace(",", "") if (match := _WHOLE_NUMBER.fullmatch(text)) else _signed_exponent(text)


def _phone_number(text: str) -> str:
    text = _code(text)
    return "0" + text if len(text) > 11 and _LOST_ZERO.fullmatch(text) else text


def _no_day_number(field: str, text: str) -> str:
    """Refuses a date that is a count of days.

    Spreadsheets count days from 1900 or from 1904, and a bare count doesn't say which.
    """
    if _DAY_NUMBER.fullmatch(text):
        raise invalid(
            field, text, "that is a spreadsheet's count of days; format the column as dates and save it again"
        )
    return text


def _day(field: str, spell: Callable[[str], str], text: str) -> str:
    return spell(_no_day_number(field, text))


def _unix_time(text: str) -> str:
    if (match := EXPONENT.fullmatch(text)) and len(match[2] or "") < int(match[3] or match[5]):
        mend = "a spreadsheet rounded it to scientific notation; export it again with the column formatted as text"
        raise invalid("start", text, mend)
    return _code(text)
