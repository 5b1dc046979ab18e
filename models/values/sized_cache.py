"""Values that are kept for reuse, within a number of bytes."""

from collections import OrderedDict
from typing import Generic, TypeVar

K = TypeVar("K")
V = TypeVar("V")


class SizedCache(Generic[K, V]):
    """It drops the values that were put in longest ago."""

    def __init__(self, most_bytes: int) -> None:
        self._entries = OrderedDict[K, tuple[V, int]]()
        self._room = most_bytes

    def __len__(self) -> int:
        return len(self._entries)

    def get(self, key: K) -> V | None:
        entry = self._entries.get(key)
        return None if entry is None else entry[0]

    def take(self, key: K) -> V | None:
        if (entry := self._entries.pop(key, None)) is None:
            return None
        self._room += entry[1]
        return entry[0]

    def put(self, key: K, value: V, size: int) -> None:
        self.take(key)
        self._entries[key] = value, size
        self._room -= size
        while self._room < 0:
            self._room += self._entries.popitem(last=False)[1][1]
