"""Columns of plain ASCII text, read with numpy. Whatever isn't in the commonest form goes to the tolerant parsers."""

from collections.abc import Callable
from functools import partial
from typing import TypeVar

import msgspec
import numpy as np
from numpy.typing import NDArray

from ..records.cdr import parse_duration_ms
from ..records.messages import decode_value
from ..records.number_hash import WORD_BYTES, weight
from ..tariff.area_codes import ABROAD, area_of
from ..values import limits
from ..values.arrays import distinct
from ..values.errors import BadRecord
from ..values.instants import minute_ms, rest_of_minute
from ..values.memo import Memo
from ..values.periods import Integers

K = TypeVar("K")

# For a value that the tolerant path must judge. Far enough below zero that a sum with it is negative too.
ODD = -(2**60)
# Beside the area codes 0 to 999.
FOREIGN, NO_AREA = 1000, 1001

_PADDING = b"\n" * 32
_LOW_BYTES = np.array([256**count - 1 for count in range(WORD_BYTES + 1)], np.uint64)
_TO_SECOND = b"0000-00-00T00:00:00"
_LEAST = np.frombuffer(_TO_SECOND, np.uint8)
_SPANS = np.frombuffer(b"9999-19-39T29:59:59", np.uint8) - _LEAST


def codes(parse: Callable[[K], int | None], limit: int = 100_000) -> Memo[K, int]:
    """A parser memoised, giving ODD for what it refuses."""

    def code(value: K) -> int:
        try:
            found = parse(value)
        except (BadRecord, msgspec.DecodeError):
            return ODD
        return ODD if found is None else found

    return Memo(code, limit)


class Lines:
    """A column of texts, each ended by a line break."""

    def __init__(self, content: bytes) -> None:
        self._content = _PADDING + content + _PADDING
        self._bytes = np.frombuffer(self._content, np.uint8)
        breaks = np.flatnonzero(self._bytes == ord("\n"))[len(_PADDING) - 1 : -len(_PADDING)]
        self._firsts, self._ends = breaks[:-1] + 1, breaks[1:]
        self.lengths = self._ends - self._firsts

    def places(self, width: int, *, from_end: bool = False) -> NDArray[np.uint8]:
        """A row for each of the texts' first or last `width` places. A short text runs into its neighbours."""
        firsts = self._ends - width if from_end else self._firsts
        return np.stack([self._bytes[place:].take(firsts) for place in range(width)])

    def weighted_sums(self, field: int) -> NDArray[np.uint64]:
        """Each text's share of its record's number hash."""
        if b" " in self._content:
            texts = self.texts(np.ones(len(self.lengths), np.bool_))
            if texts != (trimmed := list(map(bytes.strip, texts))):
                return Lines(b"\n".join(trimmed) + b"\n").weighted_sums(field)
        words = np.ndarray(len(self._content) - WORD_BYTES, "<u8", self._content, strides=1)
        sums = np.zeros(len(self.lengths), np.uint64)
        for word, at in enumerate(range(0, int(self.lengths.max()), WORD_BYTES)):
            kept = _LOW_BYTES.take(self.lengths - at, mode="clip")
            sums += (words[np.minimum(self._firsts + at, self._ends)] & kept) * np.uint64(weight(field, word))
        return sums

    def texts(self, which: NDArray[np.bool_], skipping: int = 0) -> list[bytes]:
        spans = zip((self._firsts[which] + skipping).tolist(), self._ends[which].tolist(), strict=True)
        return [self._content[first:end] for first, end in spans]


def _number(digits: NDArray[np.uint8]) -> Integers:
    number = np.zeros(digits.shape[1], np.int64)
    for place in digits:
        number = number * 10 + place
    return number


def _area(number: bytes, jip: bool) -> int:
    area = area_of(number.decode().strip(), jip=jip)
    return FOREIGN if area == ABROAD else int(area or NO_AREA)


_AREAS = {jip: Memo[bytes, int](partial(_area, jip=jip), 20_000) for jip in (False, True)}


def areas_of(numbers: Lines, wanted: NDArray[np.bool_], *, jip: bool) -> Integers:
    """The area code of each wanted number, FOREIGN or NO_AREA."""
    characters, lengths = numbers.places(len("+12125550100"), from_end=True), numbers.lengths
    digits = characters[2:] - ord("0")
    after_one = (characters[1] == ord("1")) & ((lengths == 11) | ((lengths == 12) & (characters[0] == ord("+"))))
    usual = wanted & (digits <= 9).all(axis=0) & ((lengths == 10) | after_one)
    areas = np.where(usual, _number(digits[:3]), NO_AREA)
    others = wanted & ~usual & (lengths > 0)
    areas[others] = list(map(_AREAS[jip].__getitem__, numbers.texts(others)))
    return areas


def _zoned_ms(after_seconds: bytes) -> int | None:
    rest = rest_of_minute(":00" + after_seconds.decode())
    return None if rest is None or rest.local else rest.ms


_MIDNIGHTS_MS: Memo[int, int] = codes(
    lambda day: minute_ms(f"{day // 10_000:04}-{day // 100 % 100:02}-{day % 100:02}T00:00")
)
_FRACTIONS_AND_OFFSETS_MS = codes(_zoned_ms)


def instants_ms(starts: Lines) -> Integers:
    """RFC 3339 times that have seconds and an offset. Any other is negative."""
    cut = len(_TO_SECOND)
    characters = starts.places(cut + 1)
    digits = characters[:cut] - _LEAST[:, None]
    hours = _number(digits[11:13])
    usual = (digits <= _SPANS[:, None]).all(axis=0) & (hours < 24)
    days, places = distinct(_number(digits[[0, 1, 2, 3, 5, 6, 8, 9]]) * usual)
    found = np.array([_MIDNIGHTS_MS[day] for day in days.tolist()])[places]
    found += ((hours * 60 + _number(digits[14:16])) * 60 + _number(digits[17:19])) * 1000
    others = usual & ((starts.lengths != cut + 1) | (characters[cut] != ord("Z")))
    found[others] += np.fromiter(map(_FRACTIONS_AND_OFFSETS_MS.__getitem__, starts.texts(others, cut)), np.int64)
    return found


_DURATIONS_MS: Memo[bytes, int] = codes(lambda text: parse_duration_ms(decode_value(text)))
_DURATION_WIDTH = len("86400.000")


def durations_ms(seconds: Lines) -> Integers:
    """Durations from JSON values. Those read here are numbers with up to three decimals."""
    lengths = seconds.lengths
    found, decimals = np.zeros(len(lengths), np.int64), np.zeros(len(lengths), np.int8)
    usual, past_point = lengths <= _DURATION_WIDTH, np.zeros(len(lengths), np.bool_)
    for place, character in enumerate(seconds.places(min(int(lengths.max()), _DURATION_WIDTH))):
        inside, digit = place < lengths, character - ord("0")
        is_digit, is_point = inside & (digit <= 9), inside & (character == ord("."))
        usual &= is_digit | is_point | ~inside
        found = np.where(is_digit, found * 10 + digit, found)
        decimals += is_digit & past_point
        past_point |= is_point
    found *= np.array([1000, 100, 10, 1])[np.minimum(decimals, 3)]
    others = ~usual | (decimals > 3) | (found > limits.CALL_SECONDS * 1000)
    found[others] = list(map(_DURATIONS_MS.__getitem__, seconds.texts(others)))
    return found
