"""Durations as people write them, respelled as plain seconds. What isn't one is left as it is."""

import re
from collections.abc import Iterable

from models.values.errors import invalid, quoted

from .errors import Ambiguous

_CLOCK = re.compile(r"(?:(\d{1,4}):)?([0-5]?\d):([0-5]\d)(?:[.,](\d+))?", re.ASCII)
EITHER_WAY = re.compile(r"[1-9]\d{0,2}([.,])\d{3}", re.ASCII)
_SPACES = "[ \u00a0\u202f\u2009'\u2019]"
_NUMBERS = {
    "point": re.compile(rf"(\d*|[1-9]\d{{0,2}}(?:(?:,|{_SPACES})\d{{3}})+)(?:\.(\d+))?", re.ASCII),
    "comma": re.compile(rf"(\d*|[1-9]\d{{0,2}}(?:(?:\.|{_SPACES})\d{{3}})+)(?:,(\d+))?", re.ASCII),
}
_NOT_DIGITS = re.compile(r"\D")


class Durations:
    """Reads one file's durations.

    Only a figure such as 1,234 or 1.234 reads two ways. The option settles it, or else the file's other figures.
    """

    def __init__(self, decimal_mark: str | None, *, may_group_with_points: bool = False) -> None:
        self._insisted = decimal_mark
        self._may_group_with_points = may_group_with_points
        self._shown: set[str] = set()
        self._relied_on: dict[str, str] = {}
        self._has_whole_numbers = False

    def survey(self, texts: Iterable[str]) -> None:
        """Learns from figures before they are respelled."""
        for text in set(texts):
            if text.isdigit():
                self._has_whole_numbers |= text != "0"
            elif not EITHER_WAY.fullmatch(text):
                marks = [mark for mark, number in _NUMBERS.items() if number.fullmatch(text)]
                if len(marks) == 1:
                    self._shown.add(marks[0])

    def seconds(self, text: str) -> str:
        if text.isdigit():
            return text
        if clock := _CLOCK.fullmatch(text):
            hours, minutes, seconds, fraction = clock.groups("")
            if not (hours or fraction):
                raise invalid("seconds", text, "that may be hours and minutes, or minutes and seconds; write H:MM:SS")
            return f"{int(hours or 0) * 3600 + int(minutes) * 60 + int(seconds)}.{fraction}".removesuffix(".")
        for mark in [self._mark_of(text)] if EITHER_WAY.fullmatch(text) else _NUMBERS:
            if number := _NUMBERS[mark].fullmatch(text):
                self._hold_to_earlier_reading(mark, text)
                return f"{_NOT_DIGITS.sub('', number[1])}.{number[2] or ''}".removesuffix(".")
        return text

    def _mark_of(self, text: str) -> str:
        if self._insisted:
            return self._insisted
        if len(self._shown) == 1:
            (mark,) = self._shown
        # Among whole numbers, 1.234 may well be one of them.
        elif "." in text and not self._shown and not (self._may_group_with_points and self._has_whole_numbers):
            mark = "point"
        else:
            raise _ambiguous(text, "")
        self._relied_on.setdefault(mark, text)
        return mark

    def _hold_to_earlier_reading(self, mark: str, text: str) -> None:
        earlier = self._relied_on.get("comma" if mark == "point" else "point")
        if earlier and ("." in text or "," in text):
            raise _ambiguous(earlier, f" further up, and {quoted(text)} here")


def _ambiguous(text: str, where: str) -> Ambiguous:
    return Ambiguous(
        f"seconds is {quoted(text)}{where}, which may mean {_NOT_DIGITS.sub('', text)} or {text.replace(',', '.')}; "
        "give --decimal-mark point or --decimal-mark comma."
    )
