"""A call's start, as milliseconds since 1970 in UTC."""

import re
from datetime import UTC, datetime, time, timedelta
from decimal import ROUND_FLOOR, Decimal
from typing import NamedTuple
from zoneinfo import ZoneInfo

from . import limits
from .errors import BadRecord, invalid, quoted
from .fields import as_decimal, code, present

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MILLISECOND = timedelta(milliseconds=1)
_MINUTE = re.compile(r"([0-9]{4})-([0-9]{2})-([0-9]{2})[Tt ]([0-9]{2}):([0-9]{2})")
_REST = re.compile(
    r"(?::([0-5][0-9]|60)(?:\.([0-9]{1,30}))?)? ?(?:([Zz])|([+-])([01][0-9]|2[0-3])(?::?([0-5][0-9]))?)?"
)
# Before 1970.
_YEAR_0_S, _YEAR_1900_S = 62_167_219_200, 2_208_988_800
_MEND = "give an RFC 3339 time such as 2026-03-04T15:04:05Z, or Unix seconds"

MINUTE_LENGTH = len("2026-03-04T15:04")
MILLISECONDS_FROM, MICROSECONDS_FROM, NANOSECONDS_FROM = 10**11, 10**14, 10**17
# As in the United States, though CST and AST mean other zones elsewhere.
ZONE_OFFSETS = {
    **dict.fromkeys(("UTC", "GMT"), "Z"),
    **{f"{zone}ST": f"-{hours:02}:00" for hours, zone in enumerate(("A", "E", "C", "M", "P", "AK", "H"), 4)},
    **{f"{zone}DT": f"-{hours:02}:00" for hours, zone in enumerate(("A", "E", "C", "M", "P", "AK", "H"), 3)},
}
# These two serve whole columns as well. As a Unix time, a COMPACT one would be centuries ahead.
COMPACT = re.compile(r"((?:19|20)[0-9]{2})([0-9]{2})([0-9]{2})T?([0-9]{2})([0-9]{2})([0-9]{2}(?:[-+.Z ].*)?)")
NAMED_ZONE = re.compile(r"(?P<time>.*[0-9]) ?(?P<zone>[A-Z]{3,4})")
COMPACT_AS_ISO = r"\1-\2-\3T\4:\5:\6"


def to_ms(moment: datetime) -> int:
    return (moment - _EPOCH) // _MILLISECOND


def from_ms(instant_ms: int) -> datetime:
    return _EPOCH + instant_ms * _MILLISECOND


FIRST_MS = to_ms(datetime.combine(limits.FIRST_DAY, time(), UTC))
LAST_MS = to_ms(datetime.combine(limits.LAST_DAY, time.max, UTC))


class Start(NamedTuple):
    """A start as written. A local one counts as if its wall clock were UTC, until its zone is known."""

    ms: int
    local: bool

    def instant_ms(self, zone: ZoneInfo) -> int:
        # The default fold, 0, is the offset before a change, in a repeated hour and in a skipped one.
        return to_ms(from_ms(self.ms).replace(tzinfo=zone)) if self.local else self.ms


def minute_ms(text: str) -> int | None:
    """The first part of an RFC 3339 time, through its minute."""
    match = _MINUTE.fullmatch(text)
    if match is None:
        return None
    year, month, day, hour, minute = map(int, match.groups())
    try:
        return to_ms(datetime(year, month, day, hour, minute, tzinfo=UTC))
    except ValueError:
        return None


def rest_of_minute(text: str) -> Start | None:
    """What follows the minute: its seconds, less its offset."""
    match = _REST.fullmatch(text)
    if match is None:
        return None
    seconds, fraction, zulu, sign, hours, minutes = match.groups("")
    # A leap second stays in its own minute, and so in its own day.
    ms = min(int(seconds or 0) * 1000 + int(fraction[:3].ljust(3, "0")), 59_999)
    offset_ms = (int(hours or 0) * 60 + int(minutes or 0)) * 60_000
    return Start(ms + offset_ms if sign == "-" else ms - offset_ms, local=not (zulu or sign))


def ahead_of_clock(value: object) -> BadRecord:
    number = as_decimal(value)
    mend = "check the switch's clock and time zone"
    if number is not None and _YEAR_1900_S + 10**9 < number < MILLISECONDS_FROM:
        mend = f"it may count seconds from 1900, as NTP and Diameter do; if so, take off {_YEAR_1900_S}"
    return BadRecord(
        "future", "start is over 24 hours ahead", f"start is {quoted(value)}, over 24 hours ahead of the clock; {mend}."
    )


def _unix_ms(number: Decimal) -> int:
    places = 3 - 3 * sum(number >= least for least in (MILLISECONDS_FROM, MICROSECONDS_FROM, NANOSECONDS_FROM))
    number = min(max(number, Decimal(0)), Decimal(10**20))
    return int(number.quantize(Decimal(1).scaleb(-places), ROUND_FLOOR).scaleb(places))


def _written(text: str) -> Start | None:
    if compact := COMPACT.fullmatch(text):
        text = compact.expand(COMPACT_AS_ISO)
    if (named := NAMED_ZONE.fullmatch(text)) and named["zone"] in ZONE_OFFSETS:
        text = named["time"] + ZONE_OFFSETS[named["zone"]]
    minute, rest = minute_ms(text[:MINUTE_LENGTH]), rest_of_minute(text[MINUTE_LENGTH:])
    return None if minute is None or rest is None else Start(minute + rest.ms, rest.local)


def _no_unix_time(value: object, number: Decimal) -> BadRecord:
    if _YEAR_0_S < number < _YEAR_0_S + LAST_MS // 1000:
        guess = f"it may count seconds from year 0, as Erlang and Kazoo do; if so, take off {_YEAR_0_S}"
    elif 10**11 <= number < 10**12:
        guess = "it may be a date and a time with no century or no seconds; a layout's format reads those"
    else:
        guess = f"a call starts on or after {limits.FIRST_DAY}, and before {limits.LAST_DAY.year + 1}"
    return invalid("start", value, f"as a Unix time that is out of range: {guess}")


def parse_start(value: object) -> Start:
    value = present(value)
    number = as_decimal(value)
    is_text = isinstance(value, str) and len(value) <= limits.FIELD_CHARACTERS
    start = _written(str(value)) if is_text or (number is not None and number.adjusted() == 13) else None
    if start is None and number is not None:
        if isinstance(value, str):
            code("start", value)
        if not FIRST_MS <= (ms := _unix_ms(number)) <= LAST_MS:
            raise _no_unix_time(value, number)
        start = Start(ms, local=False)
    if start is None:
        raise invalid("start", value, _MEND)
    if start.ms < FIRST_MS:
        raise invalid("start", value, f"a call starts on or after {limits.FIRST_DAY}")
    if start.ms > LAST_MS:
        raise ahead_of_clock(value)
    return start
