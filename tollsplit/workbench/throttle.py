"""Slows down repeated failures to log in."""

import time
from collections import OrderedDict
from collections.abc import Callable

_LONGEST_WAIT_S = 300
_FORGOTTEN_AFTER_S = 3_600
_MOST_KEYS = 100_000


class Throttle:
    """After so many `free` attempts under one key, each further one must wait twice as long as the last."""

    def __init__(self, free: int, clock: Callable[[], float] = time.monotonic) -> None:
        self._free = free
        self._clock = clock
        self._attempts = OrderedDict[str, tuple[int, float]]()

    def wait_s(self, key: str) -> float:
        count, last = self._standing(key)
        wait_s = min(2 ** min(count - self._free + 1, 20), _LONGEST_WAIT_S) if count >= self._free else 0
        return max(last + wait_s - self._clock(), 0.0)

    def count(self, key: str) -> None:
        """Before the password is checked, so that attempts made together count too."""
        self._attempts[key] = self._standing(key)[0] + 1, self._clock()
        self._attempts.move_to_end(key)
        if len(self._attempts) > _MOST_KEYS:
            self._attempts.popitem(last=False)

    def forgive(self, key: str, *, wholly: bool) -> None:
        """The attempt was good. Unless `wholly`, the failures before it still count."""
        count, last = self._attempts.pop(key, (0, 0.0))
        if count > 1 and not wholly:
            self._attempts[key] = count - 1, last

    def _standing(self, key: str) -> tuple[int, float]:
        count, last = self._attempts.get(key, (0, 0.0))
        return (count, last) if self._clock() - last < _FORGOTTEN_AFTER_S else (0, 0.0)
