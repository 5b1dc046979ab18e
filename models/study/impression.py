"""Whether a file of CDRs looks wrong as a whole, though each record in it is sound."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from datetime import timedelta
from zoneinfo import ZoneInfo

import numpy as np

from ..records.cdr import NUMBER_FIELDS, Cdr, classify, parse_cdr
from ..records.messages import Records
from ..tariff.area_codes import ABROAD, TOLL_FREE_CODES, area_of, built_in_area_codes
from ..tariff.config import Config
from ..tariff.trunks import SetAside
from ..values.errors import BadRecord, quoted
from ..values.figures import trimmed
from ..values.instants import from_ms
from ..values.periods import DAY_MS, Integers
from ..values.wording import counted

US_ZONES = (
    *("America/New_York", "America/Chicago", "America/Denver", "America/Los_Angeles", "America/Phoenix"),
    *("America/Anchorage", "Pacific/Honolulu", "America/Puerto_Rico", "Pacific/Guam", "Pacific/Pago_Pago", "UTC"),
)

# A file's first records are all looked at, up to so many, and then a few of each further part.
FIRST_LOOKED_AT, THEN_OF_EACH = 1_000, 5
_MOST_KEPT = 5_000
_LEAST_CALLS = 3
_QUARTER_HOUR_MS = 900_000
# Asterisk's uniqueid has the Unix time at which its channel began.
_UNIX_TIME_IN_ID = re.compile(r"(?:[^/]*-)?([12][0-9]{9})\.[0-9]+(?:/|$)")


class Impression:
    """One file's. Calls of over a day are counted exactly, and all else is judged from a sample."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._sample: list[Cdr] = []
        self._looked_at = self._long_calls = 0
        self._longest = 0, 0

    @property
    def wanted(self) -> int:
        """How many of the next records it would look at."""
        return max(FIRST_LOOKED_AT - self._looked_at, THEN_OF_EACH) * (self._looked_at < _MOST_KEPT)

    def look_at(self, records: Records) -> None:
        count = min(self.wanted, len(records.texts))
        self._looked_at += count
        for number in range(count):
            with suppress(BadRecord):
                self._sample.append(parse_cdr(records.fields(number * len(records.texts) // count)))

    def note_durations(self, durations_ms: Integers, lines: Integers) -> None:
        if count := int(np.count_nonzero(durations_ms > DAY_MS)):
            self._long_calls += count
            self._longest = max(self._longest, (int(durations_ms.max()), int(lines[durations_ms.argmax()])))

    def warnings(self, config: Config | None) -> list[str]:
        """Without a configuration, it can't judge by the call's own state."""
        calls = list(self._billable(config))
        found = (self._too_long(), _all_zero(calls), _unplaced(calls, config), _other_zone(calls))
        return [f"{self._name}: {warning}" for warning in found if warning]

    def _billable(self, config: Config | None) -> Iterator[tuple[Cdr, ZoneInfo | None]]:
        for cdr in (cdr for cdr in self._sample if not cdr.void):
            try:
                call = classify(cdr, config) if config else None
            except SetAside:
                continue
            except BadRecord:
                call = None
            yield (call.cdr, call.tariff.zone) if call else (cdr, None)

    def _too_long(self) -> str:
        return (
            f"{counted(self._long_calls, 'call')} of over a day, the longest {trimmed(self._longest[0], 3)} s on line "
            f"{self._longest[1]}. Check the unit, and for stuck trunks; max_call_seconds in the configuration has such "
            "calls rejected."
        ) * bool(self._long_calls)


Sampled = list[tuple[Cdr, ZoneInfo | None]]


def _share(count: int, calls: Sampled) -> str:
    return "all" if count == len(calls) else f"about {100 * count // len(calls)}%"


def _all_zero(calls: Sampled) -> str:
    count = sum(not cdr.duration_ms for cdr, _ in calls)
    if count < _LEAST_CALLS or 10 * count < 9 * len(calls):
        return ""
    return f"{_share(count, calls)} of the calls last 0 s. tollsplit check shows which column the seconds come from."


def _unplaced(calls: Sampled, config: Config | None) -> str:
    known = {ABROAD, *TOLL_FREE_CODES, *(config.area_codes if config else built_in_area_codes())}
    prefixes, shapes = config.strip_prefixes if config else (), Counter[str]()
    for cdr, _ in calls:
        names = [name for name in NUMBER_FIELDS if cdr.direction != _DIRECTION_NOT_PLACED_BY[name.startswith("called")]]
        if not any(area_of(cdr.number(name), jip=name == "jip", prefixes=prefixes) in known for name in names):
            shapes[_shape(cdr.number("calling" if cdr.direction == "terminating" else "called"))] += 1
    if shapes.total() < _LEAST_CALLS or 3 * shapes.total() < len(calls):
        return ""
    commonest = ", ".join(f"{shape} ({count:,})" for shape, count in shapes.most_common(3))
    return (
        f"{_share(shapes.total(), calls)} of the calls have no number that places their far end, so the PIU divides "
        f"them. Their commonest shapes: {commonest}. --column reads a number from another column, and strip_prefixes "
        "in the configuration takes off what is dialled before it."
    )


# By whether the field is of the called end.
_DIRECTION_NOT_PLACED_BY = {True: "terminating", False: "originating"}


def _shape(number: str) -> str:
    """It shows a prefix, and no subscriber's digits."""
    if not number:
        return "no number"
    prefix = match[0] if (match := re.match(r"[0-9*#]{1,4}?(?=1?[0-9]{10}$|011[0-9]{7})", number)) else ""
    return quoted(prefix + re.sub("[0-9]", "N", re.sub(r"[^\W\d]+", "a", number[len(prefix) :])))


def _other_zone(calls: Sampled) -> str:
    """Each such id shows when its call began, whatever clock the start was written by."""
    pairs = [(cdr, zone, int(match[1]) * 1000) for cdr, zone in calls if (match := _UNIX_TIME_IN_ID.match(cdr.id))]
    offsets = Counter(_offsets_ms(pairs))
    offset_ms = max(offsets, key=offsets.__getitem__, default=0)
    if not offset_ms or 2 * offsets.total() - 2 * offsets[0] <= len(pairs):
        return ""
    written = [(cdr.start.ms, began_ms) for cdr, _, began_ms in pairs if cdr.start.local]
    zones = [name for name in ("UTC", *US_ZONES) if written and _is_written_in(ZoneInfo(name), written)]
    mend = f"give --source-timezone {zones[0] if zones else 'with the zone that the switch writes'}"
    return (
        f"its ids show that the starts are read {abs(timedelta(milliseconds=offset_ms))} too "
        f"{'late' if offset_ms > 0 else 'early'}, so calls may fall on the wrong day; {mend}. That makes other "
        "calls of them, so first undo or void what was sent of this file."
    )


def _offsets_ms(pairs: Iterable[tuple[Cdr, ZoneInfo | None, int]]) -> Iterator[int]:
    for cdr, zone, began_ms in pairs:
        # Whatever its state, a call's zone is one of the country's. Only a time in UTC then shows as wrong.
        is_unsure = cdr.start.local and zone is None and abs(cdr.start.ms - began_ms) >= _QUARTER_HOUR_MS
        off_ms = cdr.start.instant_ms(zone or ZoneInfo(US_ZONES[0])) - began_ms
        whole_ms = (off_ms + _QUARTER_HOUR_MS // 2) // _QUARTER_HOUR_MS * _QUARTER_HOUR_MS
        if abs(off_ms - whole_ms) <= 60_000 and abs(whole_ms) < DAY_MS:
            yield 0 if is_unsure else whole_ms


def _is_written_in(zone: ZoneInfo, written: list[tuple[int, int]]) -> bool:
    offsets = ((wall_ms - began_ms, from_ms(began_ms).astimezone(zone).utcoffset()) for wall_ms, began_ms in written)
    fits = sum(abs(timedelta(milliseconds=ms) - (own or timedelta())) <= timedelta(minutes=1) for ms, own in offsets)
    return 2 * fits > len(written)
