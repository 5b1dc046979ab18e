"""Dates and times as spreadsheets write them, respelled in ISO 8601. What isn't one is left as it is."""

import re
from datetime import date, datetime, time
from zoneinfo import ZoneInfo

from models.values.errors import quoted
from models.values.instants import COMPACT, COMPACT_AS_ISO, ZONE_OFFSETS
from models.values.limits import FIRST_DAY
from models.values.memo import Memo

from .errors import Ambiguous

_MONTH_NAMES = "january february march april may june july august september october november december"
_MONTHS = {name[:size]: number for number, name in enumerate(_MONTH_NAMES.split(), 1) for size in (3, 4, 9)}

_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
_YEAR = r"(?P<year>\d{4}|\d\d)"
_DAY_FORMS = [
    re.compile(form, re.ASCII | re.IGNORECASE)
    for form in (
        r"(?P<year>\d{4})([-/.])(?P<month>\d\d?)\2(?P<day>\d\d?)",
        r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)",
        rf"(?P<first>\d\d?)(?P<mark>[-/.])(?P<second>\d\d?)(?P=mark){_YEAR}",
        rf"{_WEEKDAY}(?P<day>\d\d?)[- /](?P<month>[a-z]+)\.?[- /]{_YEAR}",
        rf"{_WEEKDAY}(?P<month>[a-z]+)\.? (?P<day>\d\d?),? {_YEAR}",
    )
]
_CLOCK = re.compile(
    r"(?:,? +|T)(\d\d?):(\d\d)(?::(\d\d)(?:[.,](\d+))?)? *(?:([ap])\.?m\.?)? *"
    rf"(Z|{'|'.join(ZONE_OFFSETS)}|[+-]\d\d(?::?\d\d)?)?\Z",
    re.ASCII | re.IGNORECASE,
)
ISO_ZONED = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(?:\.\d+)?(?:Z|[+-]\d\d:\d\d)", re.ASCII)
ISO_LOCAL = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(?:\.\d+)?", re.ASCII)
_MONTH_FORMS = [
    re.compile(form, re.ASCII | re.IGNORECASE)
    for form in (r"(?P<year>\d{4})[-/](?P<month>\d\d?)", r"(?P<month>[a-z]+|\d\d?)[- /](?P<year>\d{4})")
]
# As Unix's date writes it, and Cisco's gateways, which lead with * or . while their clock isn't set.
_CLOCK_NOT_LAST = [
    re.compile(form, re.ASCII | re.IGNORECASE)
    for form in (
        r"(?P<day>[a-z]{3} [a-z]{3} \d\d?) (?P<clock>\d\d:\d\d:[\d.]+(?: \S+)?) (?P<year>\d{4})",
        r"[*.]?(?P<clock>\d\d:\d\d:[\d.]+(?: \S+)?) (?P<day>[a-z]{3} [a-z]{3} \d\d?) (?P<year>\d{4})",
    )
]
_LONGEST = 80


def _month(text: str) -> int:
    return int(text) if text.isdigit() else _MONTHS.get(text.lower(), 0)


def _real_day(year: int, month: int, day: int) -> date | None:
    try:
        return date(year, month, day)
    except ValueError:
        return None


def _plain_spaces(text: str) -> str:
    """Newer systems put a narrow no-break space before AM."""
    return " ".join(text.split())


class Dates:
    def __init__(self, day_first: bool, zone: ZoneInfo | None) -> None:
        self._day_first = day_first
        self._zone = zone
        self._days = Memo[str, date | None](self._read_day, 10_000)

    def start(self, text: str) -> str:
        if len(text) > _LONGEST or ISO_ZONED.fullmatch(text) or (not self._zone and ISO_LOCAL.fullmatch(text)):
            return text
        is_compact = self._zone and COMPACT.fullmatch(text)
        day, clock = self._day_and_clock(COMPACT.sub(COMPACT_AS_ISO, text) if is_compact else text)
        if day is None or clock is None:
            return text
        hours, minutes, seconds, fraction, half, offset = clock.groups("")
        hour = int(hours)
        if half:
            if not 1 <= hour <= 12:
                return text
            hour = hour % 12 + 12 * (half.lower() == "p")
        if hour > 23 or int(minutes) > 59:
            return text
        if offset.isalpha():
            offset = ZONE_OFFSETS.get(offset.upper(), "Z")
        elif not offset and self._zone:
            # The default fold, 0, is the offset before a change, in a repeated hour and in a skipped one.
            offset = datetime.combine(day, time(hour, int(minutes)), self._zone).isoformat()[19:]
        return f"{day}T{hour:02}:{minutes}:{seconds or '00'}{'.' * bool(fraction)}{fraction}{offset}"

    def day(self, text: str) -> str:
        day, _ = self._day_and_clock(text)
        return text if day is None else str(day)

    def period(self, text: str) -> str:
        """A spreadsheet turns 2026-03 into the first of March."""
        for form in _MONTH_FORMS:
            if (match := form.fullmatch(text)) and 1 <= (month := _month(match["month"])) <= 12:
                return f"{match['year']}-{month:02}"
        day, _ = self._day_and_clock(text)
        return str(day)[:7] if day and day.day == 1 else text

    def _day_and_clock(self, text: str) -> tuple[date | None, re.Match[str] | None]:
        if len(text) > _LONGEST:
            return None, None
        text = _plain_spaces(text)
        if moved := next(filter(None, (form.fullmatch(text) for form in _CLOCK_NOT_LAST)), None):
            text = moved.expand(r"\g<day> \g<year> \g<clock>")
        clock = _CLOCK.search(text)
        return self._days[text[: clock.start()] if clock else text], clock

    def _read_day(self, text: str) -> date | None:
        match = next(filter(None, (form.fullmatch(text) for form in _DAY_FORMS)), None)
        if match is None:
            return None
        year = int(match["year"])
        if len(match["year"]) == 2:
            year += 1900 if 1900 + year >= FIRST_DAY.year else 2000
        if "month" in match.groupdict():
            return _real_day(year, _month(match["month"]), int(match["day"]))
        first, second = int(match["first"]), int(match["second"])
        month_first, day_first = _real_day(year, first, second), _real_day(year, second, first)
        if self._day_first:
            if month_first and not day_first:
                raise Ambiguous(
                    f"the date {quoted(text)} has its month first, against --day-first; "
                    "leave that option out, or write all the file's dates in one order."
                )
            return day_first
        if day_first and not month_first:
            raise Ambiguous(
                f"the date {quoted(text)} has its day first, but dates are read month first; "
                "give --day-first, or write all the file's dates in one order."
            )
        if day_first and match["mark"] == ".":
            raise Ambiguous(
                f"the date {quoted(text)} has points, which usually means day first; "
                "give --day-first if so, or else write the dates with slashes."
            )
        return month_first
