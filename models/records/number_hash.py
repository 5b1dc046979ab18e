"""The hash of a CDR's telephone numbers as they were written. It is stored, so it may never change.

With the fields that are stored as they are, it tells the same record from another, whatever a configuration reads
from the numbers. It is a weighted sum of 8-byte words, so that the fast path can take it for whole columns.
"""

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from ..values.memo import Memo
from ..values.texts import Texts
from .cdr import NUMBER_FIELDS

WORD_BYTES = 8
# Stands for a record that was metered before the hash was kept.
NOT_HASHED = 0


def weight(field: int, word: int) -> int:
    """`field` is a place in NUMBER_FIELDS."""
    return pow(0x9E3779B97F4A7C15, 1 + field + word * len(NUMBER_FIELDS), 2**64)


def number_hash(numbers: Iterable[str]) -> int:
    """Of the values of NUMBER_FIELDS, in that order."""
    total = sum(
        int.from_bytes(text[at : at + WORD_BYTES], "little") * _WEIGHTS[field, at // WORD_BYTES]
        for field, text in enumerate(map(str.encode, numbers))
        for at in range(0, len(text), WORD_BYTES)
    )
    return max(total % 2**64 >> 32, 1)


def column_number_hashes(columns: Sequence[Texts]) -> NDArray[np.uint64]:
    """The same, of a column for each field."""
    sums = np.zeros(len(columns[0]), np.uint64)
    for field, column in enumerate(columns):
        if column.is_blank:
            continue
        content = column.content.tobytes() + bytes(WORD_BYTES)
        words = np.ndarray(len(content) - WORD_BYTES + 1, "<u8", content, strides=1)
        firsts, ends = column.bounds[:-1], column.bounds[1:]
        for word, at in enumerate(range(0, int(column.sizes.max()), WORD_BYTES)):
            kept = _LOW_BYTES.take(column.sizes - at, mode="clip")
            sums += (words[np.minimum(firsts + at, ends)] & kept) * np.uint64(_WEIGHTS[field, word])
    return (sums >> np.uint64(32)).clip(np.uint64(1))


_LOW_BYTES = np.array([256**count - 1 for count in range(WORD_BYTES + 1)], np.uint64)
_WEIGHTS = Memo[tuple[int, int], int](lambda place: weight(*place))
