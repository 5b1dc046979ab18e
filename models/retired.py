"""Released names that tollsplit no longer uses itself. moves.py puts them where programs look for them."""

import numpy as np
from numpy.typing import NDArray

from .values.texts import Mask, Texts


class Lines(Texts):
    """A column of texts, each ended by a line break."""

    def __init__(self, content: bytes) -> None:
        super().__init__(Texts.of_lines(content).array)
        self.lengths = self.sizes

    def places(self, width: int, *, from_end: bool = False) -> NDArray[np.uint8]:
        """A row for each of the texts' first or last `width` places. A short text runs into its neighbours."""
        padded = np.frombuffer(("\n" * width).join(["", "\n".join(self.tolist()), ""]).encode(), np.uint8)
        firsts = self.bounds[:-1] + np.arange(len(self)) + (self.sizes if from_end else width)
        return np.stack([padded[firsts + place] for place in range(width)])

    def texts(self, which: Mask, skipping: int = 0) -> list[bytes]:
        return [text.encode()[skipping:] for text in self.where(which).tolist()]
