"""np.unique, without the sort where the values lie close together."""

import numpy as np

from .periods import Integers


def distinct(values: Integers) -> tuple[Integers, Integers]:
    """The distinct values in order, and the place of each value among them."""
    if not len(values) or values.max() - (least := values.min()) > 8 * len(values):
        return np.unique(values, return_inverse=True)
    steps = values - least
    present = np.zeros(steps.max() + 1, np.bool_)
    present[steps] = True
    return np.flatnonzero(present) + least, (np.cumsum(present) - 1)[steps]
