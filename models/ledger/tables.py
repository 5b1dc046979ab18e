"""What the ledger needs of its four tables. It reads them; only committed changes are written to them."""

from collections.abc import Iterator
from typing import NamedTuple, Protocol

TABLES = ("factors", "windows", "splits", "calls")

# A changelog record. None deletes the key.
Change = tuple[bytes, bytes | None]


class Table(Protocol):
    def get_many(self, keys: list[bytes]) -> list[bytes | None]: ...

    def items(self, prefix: bytes = b"") -> Iterator[tuple[bytes, bytes]]:
        """The records whose keys have the prefix, in key order."""


class Tables(NamedTuple):
    factors: Table
    windows: Table
    splits: Table
    calls: Table
