"""The records that were written lately, which the steady state reads again at each commit."""

from collections.abc import Iterable

from models.ledger.tables import Change
from models.values.sized_cache import SizedCache

# About the windows of 6,000 splits.
_MOST_BYTES = 24 * 2**20
_BYTES_BESIDE_VALUE = 200


class Recent:
    """For any number of tables, each known by an `owner`."""

    def __init__(self) -> None:
        self._values = SizedCache[tuple[object, bytes], bytes](_MOST_BYTES)

    def get_many(self, owner: object, keys: list[bytes]) -> list[bytes | None]:
        """None for a record that it doesn't know, and an empty value for one that is deleted."""
        return [self._values.get((owner, key)) for key in keys]

    def note(self, owner: object, changes: Iterable[Change], *, keep: bool) -> None:
        for key, value in changes:
            if keep:
                self._values.put((owner, key), value or b"", len(value or b"") + _BYTES_BESIDE_VALUE)
            else:
                self._values.take((owner, key))
