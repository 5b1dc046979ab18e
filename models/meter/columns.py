"""A CDR's fields, read a column at a time.

Only the commonest forms of numbers, times and durations are read here. Any other value goes to its field's own parser.
"""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import TypeVar
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from ..records.cdr import parse_duration_ms
from ..tariff.area_codes import ABROAD, NORTH_AMERICAN, URI, area_of
from ..values import fields, limits
from ..values.arrays import distinct
from ..values.errors import BadRecord
from ..values.instants import FIRST_MS, LAST_MS, MILLISECONDS_FROM, Start, parse_start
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
    if column.holds("+"):
        refused |= column.matches(f"^{fields.RUINED.pattern}$")
    return refused


def _area(number: str, jip: bool) -> int:
    area = area_of(number, jip=jip)
    return FOREIGN if area == ABROAD else int(area or NO_AREA)


_AREAS = {jip: codes(partial(_area, jip=jip), 20_000) for jip in (False, True)}


def _user_parts(numbers: Texts) -> Texts:
    is_uri, (users,) = numbers.groups(URI.pattern)
    return users.with_rows(~is_uri, numbers.where(~is_uri))


def areas_of(numbers: Texts, wanted: Mask, *, jip: bool) -> Integers:
    """The area code of each wanted number, FOREIGN or NO_AREA."""
    areas, rows = np.full(len(wanted), NO_AREA), np.flatnonzero(wanted & numbers.filled)
    rest = numbers.take(rows)
    # Each step takes only the numbers that those before it left.
    for simplified in (lambda same: same, _user_parts, lambda spelled: spelled.without("[-(). ]")):
        if jip or not len(rows):
            break
        usual = (rest := simplified(rest)).matches(f"^{NORTH_AMERICAN.pattern}$")
        areas[rows[usual]] = rest.where(usual).sliced(-10, -7).integers()
        rows, rest = rows[~usual], rest.where(~usual)
    if len(rows):
        areas[rows] = _by_value(numbers.take(rows), _AREAS[jip])
    return areas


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
    found[usual] = np.where(whole >= MILLISECONDS_FROM, whole, whole * 1000 + fraction_ms)
    return found


def starts_of(starts: Texts) -> tuple[Integers, Mask]:
    """Each start's milliseconds or ODD, and whether it is local, as parse_start has them."""
    found, is_local = instants_ms(starts), np.zeros(len(starts), np.bool_)
    if (rest := found == ODD).any():
        found[rest] = instants_ms(Texts.side_by_side([starts.where(rest), "Z"]))
        is_local = rest & (found != ODD)
    if (rest := found == ODD).any():
        found[rest] = _unix_ms(starts.where(rest))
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
