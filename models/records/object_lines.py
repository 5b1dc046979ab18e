"""JSON Lines that are left uncut, so that one call decodes many records."""

from collections.abc import Iterator, Sequence
from functools import reduce
from operator import iadd
from typing import overload

import numpy as np

from ..values import limits
from ..values.periods import Integers

# A record of no more bytes than this can't nest too deeply.
SHORT_BYTES = 2 * limits.NESTING
# Less is quicker to cut than to survey.
_LEAST_BYTES = 4 * 2**10


class ObjectLines(Sequence[bytes]):
    """Short lines that each run from { to }.

    No JSON value can span two such lines. So if they decode to as many values as there are lines, each line is one.
    """

    def __init__(self, content: bytes, breaks: Integers) -> None:
        """Each line lies between two of the `breaks`."""
        self._content = content
        self._breaks = breaks

    @classmethod
    def of(cls, text: bytes) -> "ObjectLines | None":
        if len(text) < _LEAST_BYTES or not text.startswith(b"{"):
            return None
        characters = np.frombuffer(text, np.uint8, len(text) - text.endswith(b"\n"))
        is_break = characters == ord("\n")
        # Counted first, since their places take memory.
        if np.count_nonzero(is_break) >= limits.RECORDS_IN_MESSAGE:
            return None
        inner = np.flatnonzero(is_break)
        breaks = np.concatenate([[-1], inner, [len(characters)]])
        if (breaks[1:] - breaks[:-1]).max() > SHORT_BYTES or characters[-1] != ord("}"):
            return None
        is_regular = ((characters[inner - 1] == ord("}")) & (characters[inner + 1] == ord("{"))).all()
        return cls(text, breaks) if is_regular else None

    @property
    def uncut(self) -> bytes:
        return self._content[self._breaks[0] + 1 : self._breaks[-1]]

    def __len__(self) -> int:
        return len(self._breaks) - 1

    def __iter__(self) -> Iterator[bytes]:
        return iter(self.uncut.split(b"\n") if len(self) else ())

    @overload
    def __getitem__(self, which: int) -> bytes: ...
    @overload
    def __getitem__(self, which: slice) -> "ObjectLines": ...
    def __getitem__(self, which: int | slice) -> "bytes | ObjectLines":
        places = range(len(self))[which]
        if isinstance(places, int):
            return self._content[self._breaks[places] + 1 : self._breaks[places + 1]]
        assert places.step == 1
        return ObjectLines(self._content, self._breaks[places.start : max(places.start, places.stop) + 1])


def joined(parts: Sequence[Sequence[bytes]]) -> Sequence[bytes]:
    """The texts of all the parts, still uncut if every part is."""
    uncut = [part for part in parts if isinstance(part, ObjectLines)]
    if len(uncut) < len(parts):
        return reduce(iadd, parts, list[bytes]())
    steps = np.concatenate([[-1], *(part._breaks[1:] - part._breaks[:-1] for part in uncut)])
    return ObjectLines(b"\n".join([part.uncut for part in uncut]), np.cumsum(steps))
