"""Daily windows: exact durations by evidence, and nothing that a factor or a rate could change."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..values.arrays import distinct
from ..values.formats import MARK
from ..values.periods import Integers

# A slot is traffic × DAY_SLOTS + the day's place in its period.
DAY_SLOTS = 32
SLOTS = 8 * DAY_SLOTS

# `sums` is calls, then interstate, intrastate and unknown milliseconds.
WINDOW = np.dtype([("slot", "u1"), ("sums", "<i8", 4)])

_SPLITS_IN_FOLD = 125


class Basis(NamedTuple):
    """The settings that put calls in a split's windows. They can't change under stored calls."""

    timezone: str
    bill_day: int
    office_state: str

    def encode(self) -> bytes:
        return MARK + f"{self.timezone}|{self.bill_day}|{self.office_state}\n".encode()

    @classmethod
    def decode(cls, heading: bytes) -> "Basis":
        timezone, bill_day, office_state = heading[1:].decode().rstrip("\n").split("|")
        return cls(timezone, int(bill_day), office_state)


def cut(record: bytes) -> tuple[bytes, bytes]:
    """A stored record's encoded Basis, and its packed windows."""
    end = record.index(b"\n", 1) + 1
    return record[:end], record[end:]


class Movements(NamedTuple):
    """Calls to add to windows or, with `calls` of -1 and a negative duration, to take out of them."""

    split: Integers
    slot: Integers
    evidence: Integers
    duration_ms: Integers
    calls: Integers


def in_parts(splits: list[bytes], moves: Movements) -> Iterator[tuple[list[bytes], Movements]]:
    """A few splits at a time, with their own movements: folding takes several times the memory of the windows."""
    # In the smallest type, for which numpy has a radix sort.
    parts = (moves.split // _SPLITS_IN_FOLD).astype(np.min_scalar_type(len(splits) // _SPLITS_IN_FOLD))
    order, ends = np.argsort(parts, kind="stable"), np.cumsum(np.bincount(parts)).tolist()
    for first, start, end in zip(range(0, len(splits), _SPLITS_IN_FOLD), [0, *ends], ends, strict=False):
        split, *others = (column[order[start:end]] for column in moves)
        yield splits[first : first + _SPLITS_IN_FOLD], Movements(split - first, *others)


def _joined(packed: Sequence[bytes]) -> tuple[NDArray[np.void], Integers]:
    """The windows of several splits, and which split each belongs to."""
    counts = np.fromiter(map(len, packed), np.int64, len(packed)) // WINDOW.itemsize
    return np.frombuffer(b"".join(packed), WINDOW), np.repeat(np.arange(len(packed)), counts)


def fold(packed: Sequence[bytes], moves: Movements) -> list[bytes]:
    """Each split's packed windows, in slot order, after the movements."""
    old, owners = _joined(packed)
    cells, places = distinct(np.concatenate([owners * SLOTS + old["slot"], moves.split * SLOTS + moves.slot]))
    sums = np.zeros((len(cells), 4), np.int64)
    sums[places[: len(old)]] = old["sums"]
    moved = places[len(old) :] * 4
    np.add.at(sums.reshape(-1), moved, moves.calls)
    np.add.at(sums.reshape(-1), moved + 1 + moves.evidence, moves.duration_ms)
    assert sums.min() >= 0, "a call was taken out of a window that didn't hold it"
    kept = sums[:, 0] > 0
    new = np.empty(int(kept.sum()), WINDOW)
    new["slot"], new["sums"] = cells[kept] % SLOTS, sums[kept]
    content = new.tobytes()
    ends = (np.cumsum(np.bincount(cells[kept] // SLOTS, minlength=len(packed))) * WINDOW.itemsize).tolist()
    return [content[start:end] for start, end in zip([0, *ends], ends, strict=False)]


def slots_moved(count: int, moves: Movements) -> list[bytes]:
    """For each of so many splits, the slots that the movements touch."""
    cells = distinct(moves.split * SLOTS + moves.slot)[0]
    ends = np.cumsum(np.bincount(cells // SLOTS, minlength=count)).tolist()
    slots = cells.astype(np.uint8).tobytes()
    return [slots[start:end] for start, end in zip([0, *ends], ends, strict=False)]


def sum_by_run(packed: Sequence[bytes], runs_of_slots: Sequence[NDArray[np.uint8]]) -> list[list[list[int]]]:
    """Each split's sums for each run that has calls (step 1), as [run, first slot, calls, I, S, U]."""
    lines: list[list[list[int]]] = [[] for _ in packed]
    windows, owners = _joined(packed)
    if len(windows):
        runs = np.frombuffer(b"".join(map(bytes, runs_of_slots)), np.uint8)[owners * SLOTS + windows["slot"]]
        firsts = np.flatnonzero(np.diff(owners * SLOTS + runs, prepend=-1))
        table = np.column_stack([runs[firsts], windows["slot"][firsts], np.add.reduceat(windows["sums"], firsts)])
        for owner, line in zip(owners[firsts].tolist(), table.tolist(), strict=True):
            lines[owner].append(line)
    return lines
