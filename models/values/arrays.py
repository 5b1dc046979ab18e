"""What numpy lacks, or does slowly."""

import numpy as np
from numpy.typing import NDArray

from .periods import Integers


def distinct(values: Integers) -> tuple[Integers, Integers]:
    """The distinct values in order, and the place of each among them. It is np.unique, mostly without its sort."""
    if not len(values) or values.max() - (least := values.min()) > 8 * len(values):
        return np.unique(values, return_inverse=True)
    steps = values - least
    present = np.zeros(steps.max() + 1, np.bool_)
    present[steps] = True
    return np.flatnonzero(present) + least, (np.cumsum(present) - 1)[steps]


def cut_last_column(rows: NDArray[np.void]) -> tuple[bytes, bytes]:
    """The rows without their last column, and that column. Stored rows can't grow, so a new column lies apart."""
    parts = rows.view(_two_parts(rows.dtype))
    return parts["head"].tobytes(), parts["last"].tobytes()


def with_last_column(head: bytes, last: bytes, kind: np.dtype[np.void]) -> NDArray[np.void]:
    """The rows again. If `last` is empty, that column is 0."""
    layout = _two_parts(kind)
    parts = np.zeros(len(head) // layout["head"].itemsize, layout)
    parts["head"] = np.frombuffer(head, layout["head"])
    if last:
        parts["last"] = np.frombuffer(last, layout["last"])
    return parts.view(kind)


def _two_parts(kind: np.dtype[np.void]) -> np.dtype[np.void]:
    last = kind[-1]
    return np.dtype([("head", f"V{kind.itemsize - last.itemsize}"), ("last", last)])
