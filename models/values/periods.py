"""Days and bill periods. A day number counts from 1970-01-01; a period is named for the month that it starts in."""

import calendar
import re
from datetime import date, datetime, time, timedelta
from functools import cache
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from . import limits
from .errors import invalid
from .fields import present
from .instants import to_ms

Integers = NDArray[np.int64]

DAY_MS = 86_400_000

_EPOCH_ORDINAL = date(1970, 1, 1).toordinal()
_PERIOD = re.compile(r"[0-9]{4}-(?:0[1-9]|1[0-2])")


def day_number(day: date) -> int:
    return day.toordinal() - _EPOCH_ORDINAL


def day_of(number: int) -> date:
    return date.fromordinal(number + _EPOCH_ORDINAL)


def add_months(day: date, months: int) -> date:
    """The same day of another month, or that month's last."""
    year, month = divmod(day.year * 12 + day.month - 1 + months, 12)
    return date(year, month + 1, min(day.day, calendar.monthrange(year, month + 1)[1]))


def parse_period(field: str, value: object) -> str:
    value = present(value)
    if isinstance(value, str) and _PERIOD.fullmatch(value):
        if limits.FIRST_DAY.year <= int(value[:4]) <= limits.LAST_DAY.year:
            return value
        raise invalid(field, value, f"a period is from {limits.FIRST_DAY:%Y-%m} to {limits.LAST_DAY:%Y-%m}")
    raise invalid(field, value, 'give a bill period such as "2026-03"')


def period_of(day: date, bill_day: int) -> str:
    return f"{day - timedelta(bill_day - 1):%Y-%m}"


def period_days(period: str, bill_day: int) -> tuple[date, date]:
    """The period's first and last days."""
    first = date(int(period[:4]), int(period[5:]), bill_day)
    return first, add_months(first, 1) - timedelta(1)


def period_after(period: str, months: int = 1) -> str:
    return f"{add_months(period_days(period, 1)[0], months):%Y-%m}"


def next_period_start(day: date, bill_day: int) -> date:
    return period_days(period_of(day, bill_day), bill_day)[1] + timedelta(1)


def midnight_ms(day: date, zone: ZoneInfo) -> int:
    return to_ms(datetime.combine(day, time(), zone))


def period_end_ms(period: str, bill_day: int, zone: ZoneInfo) -> int:
    return midnight_ms(period_days(period, bill_day)[1] + timedelta(1), zone)


def local_days(starts_ms: Integers, zone: ZoneInfo) -> Integers:
    """The day number on which each instant falls in the zone."""
    years = starts_ms[[starts_ms.argmin(), starts_ms.argmax()]].astype("datetime64[ms]").astype(object)
    first, last = years[0].year - 1, years[1].year + 1
    midnights = np.concatenate([_midnights_ms(year, zone) for year in range(first, last + 1)])
    return np.searchsorted(midnights, starts_ms, side="right") + (day_number(date(first, 1, 1)) - 1)


@cache
def _midnights_ms(year: int, zone: ZoneInfo) -> Integers:
    first = date(year, 1, 1)
    return np.array([midnight_ms(first + timedelta(n), zone) for n in range(365 + calendar.isleap(year))], np.int64)


def period_positions(days: Integers, bill_days: Integers) -> tuple[Integers, Integers]:
    """For each day number, its period in months since 1970-01, and how many days into the period it is."""
    shifted = days - (bill_days - 1)
    first = int(shifted.min())
    # Calendar arithmetic is slow, so it is done once for each day of the span and not for each call.
    span = np.arange(first, int(shifted.max()) + 1).astype("datetime64[D]")
    months = span.astype("datetime64[M]")
    return months.astype(np.int64)[shifted - first], (span - months).astype(np.int64)[shifted - first]


def period_named(months_since_1970: int) -> str:
    year, month = divmod(months_since_1970, 12)
    return f"{1970 + year}-{month + 1:02d}"
