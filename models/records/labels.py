"""The key that our own commands give a Kafka message, to say where its records came from."""

from collections.abc import Iterable

import msgspec

from ..values import limits

LABEL_MARK = b"tollsplit:"


class Label(msgspec.Struct, frozen=True, omit_defaults=True):
    """A message's load, file and lines. `lines` has the first and the count of each unbroken run of them.

    `part` only makes the key unique, in case someone has made the topic compacted.
    """

    load: str = ""
    file: str = ""
    lines: tuple[tuple[int, int], ...] = ()
    part: str = ""

    def encode(self) -> bytes:
        return LABEL_MARK + msgspec.json.encode(self)

    def line_of(self, index: int) -> int | None:
        """The line of the message's record at that index."""
        for first, count in self.lines:
            if index < count:
                return first + index
            index -= count
        return None


# Each labelled message's, by its partition and offset.
Labels = dict[tuple[int, int], Label]

_decode = msgspec.json.Decoder(Label).decode
_LONGEST_KEY = 2**16


def read_label(key: bytes | None) -> Label | None:
    """None for any other producer's key."""
    if key is None or not key.startswith(LABEL_MARK) or len(key) > _LONGEST_KEY:
        return None
    try:
        label = _decode(key.removeprefix(LABEL_MARK))
    except (ValueError, msgspec.DecodeError, RecursionError):
        return None
    is_sound = len(label.load) <= limits.FIELD_CHARACTERS and "|" not in label.load
    return label if is_sound and all(0 <= number < 2**48 for run in label.lines for number in run) else None


def runs_of(lines: Iterable[int]) -> tuple[tuple[int, int], ...]:
    runs: list[tuple[int, int]] = []
    for line in lines:
        if runs and sum(runs[-1]) == line:
            runs[-1] = runs[-1][0], runs[-1][1] + 1
        else:
            runs.append((line, 1))
    return tuple(runs)
