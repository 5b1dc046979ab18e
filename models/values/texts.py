"""A column of texts. Arrow's kernels are called only from here; docs/architecture.md says why it is Arrow."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from .errors import BadRecord
from .fields import SPACES
from .periods import Integers

T = TypeVar("T")
Mask = NDArray[np.bool_]

_SAMPLE_ROWS = 64

# Arrow's own allocator would keep a second heap, whose peak adds to that of the first.
pa.set_memory_pool(pa.system_memory_pool())


class Parsed(NamedTuple, Generic[T]):
    """A column as its distinct values, and each row's place among them. None is for a text that was refused."""

    values: Sequence[T | None]
    places: Integers

    @property
    def refused(self) -> Mask:
        return np.array([value is None for value in self.values], np.bool_)[self.places]

    def are(self, wanted: T) -> Mask:
        return np.array([value == wanted for value in self.values], np.bool_)[self.places]

    def at(self, rows: Integers) -> list[T | None]:
        return list(map(self.values.__getitem__, self.places[rows].tolist()))

    def numbers(self, number: Callable[[T], int], refused: int = 0) -> Integers:
        found = [refused if value is None else number(value) for value in self.values]
        return np.array(found, np.int64)[self.places]


class Texts:
    """Its rows are never null: an absent value is empty. Patterns are RE2's, whose classes know only ASCII."""

    def __init__(self, array: Any) -> None:
        self.array = array.fill_null("") if array.null_count else array

    @staticmethod
    def of(texts: Sequence[str | None]) -> "Texts":
        """Raises TypeError for any other kind of value."""
        return Texts(pa.array(texts, pa.string()))

    @staticmethod
    def repeated(text: str, count: int) -> "Texts":
        if not text:
            buffers = [None, pa.py_buffer(bytes(4 * count + 4)), pa.py_buffer(b"")]
            return Texts(pa.Array.from_buffers(pa.string(), count, buffers))
        return Texts(pa.repeat(pa.scalar(text, pa.string()), count))

    @staticmethod
    def of_lines(content: bytes, ending: str = "\n") -> "Texts":
        """The lines that have the ending, without it. They must be UTF-8."""
        ends = np.flatnonzero(np.frombuffer(content, np.uint8) == ord(ending))
        # Lines and endings by turns, of which the lines are taken. Arrow's own splitting is slower.
        bounds = np.zeros(2 * len(ends) + 1, np.int32)
        bounds[1::2], bounds[2::2] = ends, ends + 1
        both = pa.Array.from_buffers(pa.string(), 2 * len(ends), [None, pa.py_buffer(bounds), pa.py_buffer(content)])
        return Texts(both.take(np.arange(0, len(both), 2)))

    @staticmethod
    def end_to_end(parts: Sequence["Texts"]) -> "Texts":
        return parts[0] if len(parts) == 1 else Texts(pa.concat_arrays([part.array for part in parts]))

    @staticmethod
    def side_by_side(parts: Sequence["Texts | str"], between: str = "") -> "Texts":
        """Each row's parts, joined."""
        arrays = [part if isinstance(part, str) else part.array for part in parts]
        return Texts(pc.binary_join_element_wise(*arrays, between))

    def __len__(self) -> int:
        return len(self.array)

    def __getitem__(self, row: int) -> str:
        return str(self.array[row].as_py())

    def __reduce__(self) -> tuple[object, ...]:
        return Texts, (self.array,)

    def tolist(self) -> list[str]:
        return list(self.array.to_pylist())

    def as_bytes(self) -> list[bytes]:
        return list(self.array.view(pa.binary()).to_numpy(zero_copy_only=False).tolist())

    @cached_property
    def bounds(self) -> NDArray[np.int32]:
        """Where each text begins in `content`, and where the last ends."""
        return self._offsets - np.int32(self._offsets[0])

    @cached_property
    def _offsets(self) -> NDArray[np.int32]:
        return np.frombuffer(self.array.buffers()[1], np.int32, len(self) + 1, 4 * self.array.offset)

    @cached_property
    def content(self) -> NDArray[np.uint8]:
        """The bytes of all the texts."""
        return np.frombuffer(self.array.buffers()[2] or b"", np.uint8)[self._offsets[0] : self._offsets[-1]]

    @cached_property
    def sizes(self) -> NDArray[np.int32]:
        """In bytes."""
        return self._offsets[1:] - self._offsets[:-1]

    @property
    def filled(self) -> Mask:
        return self.sizes > 0

    @property
    def is_blank(self) -> bool:
        return not len(self.content)

    @cached_property
    def least_byte(self) -> int:
        return int(self.content.min(initial=0xFF))

    @cached_property
    def _is_ascii(self) -> bool:
        return bool(self.content.max(initial=0) < 0x80)

    def holds(self, character: str, after: str = "") -> bool:
        """Whether any text may have this ASCII character, after one of those. It is far quicker than a pattern."""
        found = self.content == ord(character)
        if after and found.any():
            found = np.isin(self.content[np.flatnonzero(found) - 1], list(after.encode()))
        return bool(found.any())

    def counts_of(self, character: str) -> Integers:
        """How often each text has this ASCII character."""
        return np.diff(np.searchsorted(np.flatnonzero(self.content == ord(character)), self.bounds))

    def characters(self) -> NDArray[np.int32]:
        return self.sizes if self._is_ascii else _numpy(pc.utf8_length(self.array))

    def matches(self, pattern: str) -> Mask:
        """Which texts the pattern is found in."""
        # A match costs several times as much as a look-up.
        if len(self) > 10 * _SAMPLE_ROWS and 4 * len(self.array[:_SAMPLE_ROWS].unique()) < _SAMPLE_ROWS:
            encoded = self.array.dictionary_encode()
            return _numpy(pc.match_substring_regex(encoded.dictionary, pattern).take(encoded.indices))
        return _numpy(pc.match_substring_regex(self.array, pattern))

    def are_digits(self) -> Mask:
        return _numpy(pc.ascii_is_decimal(self.array))

    def place_of(self, character: str) -> NDArray[np.int32]:
        """In bytes, or -1."""
        return _numpy(pc.find_substring(self.array, character))

    def integers(self) -> Integers:
        """Of texts that are 1 to 18 digits."""
        return _numpy(self.array.cast(pa.int64()))

    def instants_ms(self) -> Integers:
        """Of texts that are ISO 8601 times from 1970 to 2261 with an offset, cut to the millisecond."""
        nanoseconds: Integers = _numpy(self.array.cast(pa.timestamp("ns", "UTC")).view(pa.int64()))
        return nanoseconds // 1_000_000

    def where(self, which: Mask) -> "Texts":
        return self if which.all() else self.take(np.flatnonzero(which))

    def take(self, rows: Integers) -> "Texts":
        return Texts(self.array.take(rows))

    def between(self, first: int, end: int) -> "Texts":
        """Those rows."""
        return Texts(self.array[first:end])

    def with_rows(self, which: Mask, others: "Texts | str") -> "Texts":
        """With those rows replaced, by one text or by as many as there are of them."""
        if not which.any():
            return self
        if which.all():
            return Texts.repeated(others, len(self)) if isinstance(others, str) else others
        return Texts(pc.replace_with_mask(self.array, which, others if isinstance(others, str) else others.array))

    def or_else(self, others: "Texts | str") -> "Texts":
        """With each empty text replaced by that of the same row."""
        empty = ~self.filled
        return self.with_rows(empty, others if isinstance(others, str) else others.where(empty))

    def sliced(self, first: int, end: int | None = None) -> "Texts":
        """Each text's [first:end]."""
        end = 2**31 if end is None else end
        if self._is_ascii:
            return Texts(pc.binary_slice(self.array.view(pa.binary()), first, end).view(pa.string()))
        return Texts(pc.utf8_slice_codeunits(self.array, first, end))

    def trimmed(self, characters: str = SPACES) -> "Texts":
        if self.least_byte > ord(max(filter(str.isascii, characters))) and self._is_ascii:
            return self
        return Texts(pc.utf8_trim(self.array, characters))

    def without_first(self, character: str) -> "Texts":
        return Texts(pc.replace_substring(self.array, character, "", max_replacements=1))

    def rewritten(self, pattern: str, template: str) -> "Texts":
        return Texts(pc.replace_substring_regex(self.array, pattern, template))

    def are_among(self, others: "Texts") -> Mask:
        return _numpy(pc.is_in(self.array, others.array))

    def groups(self, pattern: str) -> tuple[Mask, list["Texts"]]:
        """Which texts the pattern is found in, and each of its groups, which must all have names."""
        found = pc.extract_regex(self.array, pattern)
        return _numpy(found.is_valid()), list(map(Texts, found.flatten()))

    def distinct(self) -> tuple[list[str], Integers]:
        """The distinct texts in the order in which they first come, and each row's place among them."""
        if self.is_blank:
            return [""], np.zeros(len(self), np.int64)
        encoded = self.array.dictionary_encode()
        return encoded.dictionary.to_pylist(), _numpy(encoded.indices).astype(np.int64)

    def parsed(self, parse: Callable[[str], T]) -> Parsed[T]:
        """What a parser of single values makes of the column. It sees each distinct text once."""
        texts, places = self.distinct()
        values: list[T | None] = []
        for text in texts:
            try:
                values.append(parse(text))
            except BadRecord:
                values.append(None)
        return Parsed(values, places)

    def respelled(self, spell: Callable[[str], str]) -> "Texts":
        texts, places = self.distinct()
        return Texts.of(list(map(spell, texts))).take(places)


def _numpy(array: Any) -> NDArray[Any]:
    return np.asarray(array.to_numpy(zero_copy_only=False))
