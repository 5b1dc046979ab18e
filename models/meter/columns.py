"""A CDR's fields, read a column at a time.

Only the commonest forms of numbers, times and durations are read here. Any other value goes to its field's own parser.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import TypeVar
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from ..records.cdr import parse_duration_ms
from ..tariff.dialling import ABROAD, NORTH_AMERICAN, PARAMETERS, URI, national_number, unescaped
from ..values import fields, limits
from ..values.arrays import distinct
from ..values.errors import BadRecord
from ..values.instants import (
    COMPACT,
    COMPACT_AS_ISO,
    FIRST_MS,
    LAST_MS,
    MICROSECONDS_FROM,
    MILLISECONDS_FROM,
    NAMED_ZONE,
    NANOSECONDS_FROM,
    ZONE_OFFSETS,
    Start,
    parse_start,
)
from ..values.memo import Memo
from ..values.periods import Integers
from ..values.texts import Mask, Texts

K = TypeVar("K")

# For a value that its parser refuses. Far enough below zero that a sum with it is negative too.
ODD = -(2**60)
# Beside the area codes 0 to 999.
FOREIGN, NO_AREA = 1000, 1001

_HOUR_MS = 3_600_000
# Arrow refuses a whole column for one day that doesn't exist, so the pattern knows the calendar.
_DAY = (
    "(?:(?:19[7-9]|20[0-9])[0-9]-(?:(?:0[1-9]|1[0-2])-(?:0[1-9]|1[0-9]|2[0-8])|(?:0[13-9]|1[0-2])-(?:29|30)"
    "|(?:0[13578]|1[02])-31)|20(?:[02468][048]|[13579][26])-02-29)"
)
_CLOCK = "(?:[01][0-9]|2[0-3]):[0-5][0-9](?::[0-5][0-9](?:\\.[0-9]{1,9})?)?"
_ZONED = f"^{_DAY}[T ]{_CLOCK}(?:Z|[+-](?:[01][0-9]|2[0-3])(?::?[0-5][0-9])?)$"


def codes(parse: Callable[[K], int | None], limit: int = 100_000) -> Memo[K, int]:
    """A parser memoised, giving ODD for what it refuses."""

    def code(value: K) -> int:
        try:
            found = parse(value)
        except BadRecord:
            return ODD
        return ODD if found is None else found

    return Memo(code, limit)


def _by_value(column: Texts, table: Memo[str, int]) -> Integers:
    texts, places = column.distinct()
    return np.array([table[text] for text in texts], np.int64)[places]


def are_no_codes(column: Texts) -> Mask:
    """The texts that fields.code refuses."""
    refused = np.zeros(len(column), np.bool_)
    if column.least_byte < ord(" "):
        refused |= column.matches(fields.CONTROL.pattern)
    if column.holds("+", after="eE"):
        refused |= column.matches(f"^{fields.RUINED.pattern}$")
    return refused


_NO_NUMBER, _FOREIGN_NUMBER = -1, -2


@lru_cache(8)
def _national_numbers(prefixes: tuple[str, ...], jip: bool) -> Memo[str, int]:
    def number(text: str) -> int:
        digits = national_number(text, prefixes, jip=jip)
        return _FOREIGN_NUMBER if digits == ABROAD else int(digits.ljust(10, "0")) if digits else _NO_NUMBER

    return codes(number, 20_000)


def _user_parts(numbers: Texts) -> Texts:
    is_uri, (users,) = numbers.groups(URI.pattern)
    return users.with_rows(~is_uri, numbers.where(~is_uri).rewritten("^([+0-9]+)[;@][^<]*$", r"\1"))


def national_numbers(numbers: Texts, wanted: Mask, prefixes: tuple[str, ...], *, jip: bool = False) -> Integers:
    """The ten digits of each wanted number. Any other is negative."""
    found, rows = np.full(len(wanted), _NO_NUMBER), np.flatnonzero(wanted & numbers.filled)
    rest = numbers.take(rows) if len(rows) else numbers
    # Each step takes only the numbers that those before it left.
    for simplified in (lambda same: same, _user_parts, lambda spelled: spelled.rewritten("[-(). ]", "")):
        if jip or not len(rows):
            break
        usual = (rest := simplified(rest)).matches(f"^{NORTH_AMERICAN.pattern}$")
        found[rows[usual]] = rest.where(usual).sliced(-10).integers()
        rows, rest = rows[~usual], rest.where(~usual)
    if len(rows):
        found[rows] = _by_value(numbers.take(rows), _national_numbers(prefixes, jip))
    return found


def areas_of(numbers: Texts, wanted: Mask, *, jip: bool, prefixes: tuple[str, ...] = ()) -> Integers:
    """The area code of each wanted number, FOREIGN or NO_AREA."""
    found = national_numbers(numbers, wanted, prefixes, jip=jip)
    return np.where(found >= 0, found // 10**7, np.where(found == _FOREIGN_NUMBER, FOREIGN, NO_AREA))


def parameters_of(numbers: Texts, name: str) -> Texts:
    values = numbers.groups(PARAMETERS[name].pattern)[1][0]
    return values.respelled(unescaped) if values.holds("%") else values.trimmed()


def instants_ms(starts: Texts) -> Integers:
    """RFC 3339 times that have an offset. Any other is ODD."""
    found, usual = np.full(len(starts), ODD), starts.matches(_ZONED)
    found[usual] = starts.where(usual).instants_ms()
    return found


def _decimals(column: Texts) -> tuple[Mask, Integers, Integers]:
    """Which texts are plain decimals, and of those the digits and the power of ten that divides them."""
    point = column.place_of(".")
    digits = column.without_first(".") if point.max() >= 0 else column
    usual = digits.are_digits() & (digits.sizes <= 18)
    places = np.where(point < 0, 0, digits.sizes - point)[usual].astype(np.int64)
    return usual, digits.where(usual).integers(), 10**places


def _unix_ms(starts: Texts) -> Integers:
    usual, digits, scale = _decimals(starts)
    whole, found = digits // scale, np.full(len(starts), ODD)
    fraction_ms = np.where(scale > 1000, digits % scale // (scale // 1000).clip(1), digits % scale * 1000 // scale)
    in_units = [whole >= NANOSECONDS_FROM, whole >= MICROSECONDS_FROM, whole >= MILLISECONDS_FROM]
    found[usual] = np.select(in_units, [whole // 10**6, whole // 1000, whole], whole * 1000 + fraction_ms)
    return found


def _written_ms(starts: Texts) -> tuple[Integers, Mask]:
    found = instants_ms(starts)
    if (rest := found == ODD).any():
        found[rest] = instants_ms(Texts.side_by_side([starts.where(rest), "Z"]))
    return found, rest & (found != ODD)


def _as_iso(starts: Texts) -> Texts:
    starts = starts.rewritten(f"^{COMPACT.pattern}$", COMPACT_AS_ISO)
    is_named, (times, zones) = starts.groups(f"^{NAMED_ZONE.pattern}$")
    offsets = zones.respelled(lambda zone: ZONE_OFFSETS.get(zone, zone))
    return starts.with_rows(is_named, Texts.side_by_side([times, offsets]).where(is_named))


def starts_of(starts: Texts) -> tuple[Integers, Mask]:
    """Each start's milliseconds or ODD, and whether it is local, as parse_start has them."""
    found, is_local = _written_ms(starts)
    if (rest := found == ODD).any():
        found[rest] = _unix_ms(starts.where(rest))
    if (rest := (found < FIRST_MS) | (found > LAST_MS)).any():
        found[rest], is_local[rest] = _written_ms(_as_iso(starts.where(rest)))
    if (rest := (found < FIRST_MS) | (found > LAST_MS)).any():
        others = starts.where(rest).parsed(parse_start)
        found[rest] = others.numbers(lambda start: start.ms, ODD)
        is_local[rest] = others.numbers(lambda start: start.local)
    return found, is_local


@lru_cache(20_000)
def _offset_ms(hour: int, zone: ZoneInfo) -> int:
    """What takes a wall clock to UTC all through that hour. ODD if the clocks change within it."""
    ends = hour * _HOUR_MS, (hour + 1) * _HOUR_MS - 1
    first, last = (Start(ms, local=True).instant_ms(zone) - ms for ms in ends)
    return first if first == last else ODD


def in_zone(wall_clocks_ms: Integers, zone: ZoneInfo) -> Integers:
    """The instants of local times. Arrow's own zones come from the system, which may differ from ours, or have none."""
    hours, places = distinct(wall_clocks_ms // _HOUR_MS)
    offsets_ms: NDArray[np.int64] = np.array([_offset_ms(hour, zone) for hour in hours.tolist()])
    return wall_clocks_ms + offsets_ms[places]


_DURATIONS_MS: Memo[str, int] = codes(parse_duration_ms, 20_000)


def durations_ms(seconds: Texts) -> Integers:
    """Each duration, half up to the millisecond, or ODD."""
    usual, digits, scale = _decimals(seconds)
    # Any more could overflow, and a duration at the limit needs a closer look.
    is_short = digits // scale < limits.CALL_SECONDS
    step = (scale // 1000).clip(1)
    found = np.full(len(seconds), ODD)
    found[usual] = np.where(is_short, (digits * (1000 // scale).clip(1) + step // 2) // step, ODD)
    if (rest := found == ODD).any():
        found[rest] = _by_value(seconds.where(rest), _DURATIONS_MS)
    return found
