"""A change to a few of a split's windows, which the changelog holds in place of the split's whole record.

A patch has every window that has changed since the whole record was last written, so compaction may keep only the
last. A store applies it to that record, and keeps it beside it until the record is written whole again.
"""

from bisect import bisect_left

from ..values.formats import PATCH_MARK
from .windows import WINDOW

# It follows a split's key, which holds no control character.
PATCH_SUFFIX = b"\0"

_SIZE = WINDOW.itemsize


def patch_for(packed: bytes, slots: bytes, last_patch: bytes | None) -> bytes | None:
    """The patch once these slots have changed too. None if the record is better written whole.

    A window that is emptied always has it written whole, so that a record and its patch can each be checked alone.
    """
    present, changed = packed[::_SIZE], sorted({*slots, *(last_patch or b"")[1::_SIZE]})
    # Patches grow, so this many makes their bytes and the whole record's the least together.
    if len(changed) ** 2 > 2 * len(present) or len(changed) == len(present):
        return None
    places = list(map(present.find, changed))
    return None if -1 in places else PATCH_MARK + b"".join([packed[at * _SIZE : (at + 1) * _SIZE] for at in places])


def patched(record: bytes, patch: bytes) -> bytes:
    """The record with the patch's windows in place of its own."""
    first = record.index(b"\n", 1) + 1
    whole, slots = bytearray(record), record[first::_SIZE]
    # From the last, so that a window that is put in moves none that is still to come.
    for start in range(len(patch) - _SIZE, 0, -_SIZE):
        at = bisect_left(slots, patch[start])
        place = first + at * _SIZE
        whole[place : place + _SIZE * (patch[start] in slots)] = patch[start : start + _SIZE]
    return bytes(whole)
