"""The records that were written lately, which the steady state reads again at each commit."""

from collections import OrderedDict
from collections.abc import Iterable

from models.ledger.tables import Change

# About the windows of 6,000 splits.
_MOST_BYTES = 24 * 2**20
_BYTES_BESIDE_VALUE = 200


class Recent:
    """For any number of tables, each known by an `owner`. It drops the records that were written longest ago."""

    def __init__(self) -> None:
        self._values = OrderedDict[tuple[object, bytes], bytes]()
        self._room = _MOST_BYTES

    def get_many(self, owner: object, keys: list[bytes]) -> list[bytes | None]:
        """None for a record that it doesn't know, and an empty value for one that is deleted."""
        return [self._values.get((owner, key)) for key in keys]

    def note(self, owner: object, changes: Iterable[Change], *, keep: bool) -> None:
        for key, value in changes:
            if (old := self._values.pop((owner, key), None)) is not None:
                self._room += len(old) + _BYTES_BESIDE_VALUE
            if keep:
                self._values[owner, key] = value = value or b""
                self._room -= len(value) + _BYTES_BESIDE_VALUE
        while self._room < 0:
            self._room += len(self._values.popitem(last=False)[1]) + _BYTES_BESIDE_VALUE
