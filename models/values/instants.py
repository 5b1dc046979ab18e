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
_MEND = "give an RFC 3339 time such as 2026-03-04T15:04:05Z, or Unix seconds"

MINUTE_LENGTH = len("2026-03-04T15:04")
MILLISECONDS_FROM = 10**11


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
    return BadRecord(
        "future",
        "start is over 24 hours ahead",
        f"start is {quoted(value)}, over 24 hours ahead of the clock; check the switch's clock and time zone.",
    )


def parse_start(value: object) -> Start:
    value = present(value)
    start = None
    if (number := as_decimal(value)) is not None:
        if isinstance(value, str):
            code("start", value)
        number = min(max(number, Decimal(0)), Decimal(LAST_MS + 1))
        places = 0 if number >= MILLISECONDS_FROM else 3
        start = Start(int(number.quantize(Decimal(1).scaleb(-places), ROUND_FLOOR).scaleb(places)), local=False)
    elif isinstance(value, str):
        minute, rest = minute_ms(value[:MINUTE_LENGTH]), rest_of_minute(value[MINUTE_LENGTH:])
        if minute is not None and rest is not None:
            start = Start(minute + rest.ms, rest.local)
    if start is None:
        raise invalid("start", value, _MEND)
    if start.ms < FIRST_MS:
        raise invalid("start", value, f"a call starts on or after {limits.FIRST_DAY}")
    if start.ms > LAST_MS:
        raise ahead_of_clock(value)
    return start
