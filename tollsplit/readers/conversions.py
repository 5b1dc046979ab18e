"""A layout's units of duration and formats of time, turned into seconds and ISO 8601."""

import re
from collections.abc import Callable
from decimal import Decimal
from functools import cache

from models.values.errors import invalid
from models.values.fields import as_decimal
from models.values.limits import FIRST_DAY
from models.values.texts import Mask, Texts

# In seconds. A switch that counts whole seconds has 1,500 or 1.500 only from a spreadsheet that groups thousands.
UNITS = {
    **dict.fromkeys(("seconds", "whole_seconds"), Decimal(1)),
    "minutes": Decimal(60),
    "tenths": Decimal("0.1"),
    "hundredths": Decimal("0.01"),
    "milliseconds": Decimal("0.001"),
    "microseconds": Decimal("0.000001"),
}
GROUPED = r"^([1-9][0-9]{0,2})[.,]([0-9]{3})$"

_DIGITS = re.compile(r"(H*)(M*)(S*)(T*)")
_DIRECTIVES = {"Y": "[0-9]{4}", "y": "[0-9]{2}", "f": r"(?:\.[0-9]+)?", **dict.fromkeys("mdHMS", "[0-9]{2}")}


def is_unit(unit: str) -> bool:
    return unit in UNITS or bool(_DIGITS.fullmatch(unit) and len(unit) <= 18 and "S" in unit)


def in_seconds(unit: str) -> Callable[[str], str]:
    def scaled(text: str) -> str:
        if (number := as_decimal(text)) is None or number.adjusted() > 18:
            raise invalid("seconds", text, f"the layout takes a number of {unit}")
        return f"{number * UNITS[unit]:f}"

    def packed(text: str) -> str:
        spans = _DIGITS.fullmatch(unit)
        assert spans
        if len(text) != len(unit) or not (text.isascii() and text.isdigit()):
            raise invalid("seconds", text, f"the layout takes {len(unit)} digits, as {unit}")
        hours, minutes, seconds, fraction = (text[slice(*spans.span(part))] for part in range(1, 5))
        if (hours and int(minutes or 0) > 59) or ((hours or minutes) and int(seconds) > 59):
            raise invalid("seconds", text, f"as {unit} it has over 59 minutes or seconds; check the layout's unit")
        return f"{int(hours or 0) * 3600 + int(minutes or 0) * 60 + int(seconds)}.{fraction}".removesuffix(".")

    return scaled if unit in UNITS else packed


@cache
def time_pattern(form: str) -> str:
    """The pattern of a format such as %y%m%d %H%M%S, or "" if that doesn't give a day and a time."""
    literals, letters = re.split("%.?", form), re.findall("%(.?)", form)
    rest = "".join(sorted(letters)).replace("S", "", 1).replace("f", "", "S" in letters)
    if rest not in ("HMYdm", "HMdmy"):
        return ""
    pattern = _escaped(literals[0])
    for at, letter in enumerate(letters):
        # Between separators, a leading zero may be left out.
        may_be_short = letter in "mdH" and literals[at + 1] and (literals[at] or not at)
        pattern += f"(?P<{letter}>{'[0-9]{1,2}' if may_be_short else _DIRECTIVES[letter]}){_escaped(literals[at + 1])}"
    return f"^{pattern}$"


def _escaped(literal: str) -> str:
    return "".join(each if each.isalnum() else f"\\x{{{ord(each):x}}}" for each in literal)


def as_iso(times: Texts, form: str) -> tuple[Mask, Texts]:
    """Which times fit the format, and those in ISO 8601. Whether there is such a day is for their parser to say."""
    fits, groups = _cut_by_position(times, form) or times.groups(time_pattern(form))
    parts = dict(zip(re.findall("%(.)", form), groups, strict=True))
    year = parts.get("Y") or parts["y"].respelled(_with_century)
    month, day, hour = (_two_digits(parts[letter]) for letter in "mdH")
    clock: list[Texts | str] = [hour, ":", parts["M"], ":", parts.get("S", "00"), parts.get("f", "")]
    return fits, Texts.side_by_side([year, "-", month, "-", day, "T", *clock])


def _cut_by_position(times: Texts, form: str) -> tuple[Mask, list[Texts]] | None:
    """As the pattern's groups, and several times quicker, where every time fits with all of its digits."""
    spans, width = [], 0
    for part in re.findall("%.|.", form, re.DOTALL):
        size = {"%Y": 4}.get(part, len(part))
        spans += [(width, width + size)] * part.startswith("%")
        width += size
    if "%f" in form or (times.characters() != width).any() or not (fits := times.matches(time_pattern(form))).all():
        return None
    return fits, [times.sliced(*span) for span in spans]


def _two_digits(numbers: Texts) -> Texts:
    return numbers.respelled(lambda digits: digits.zfill(2)) if (numbers.sizes == 1).any() else numbers


def _with_century(year: str) -> str:
    return ("19" if year >= str(FIRST_DAY.year)[2:] else "20") + year
