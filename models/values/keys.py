"""The keys of stored records and of billing messages. Their parts are joined by "|", which no part may hold."""

from typing import NamedTuple, Self

from .memo import Memo

_SHARED_PARTS = Memo[str, str](str, 20_000)


class AccountPeriod(NamedTuple):
    """One customer's bill period in one state."""

    customer: str
    state: str
    period: str

    @classmethod
    def decode(cls, key: bytes) -> Self:
        return cls(*key.decode().split("|"))

    def encode(self) -> bytes:
        return "|".join(self).encode()


class SplitKey(NamedTuple):
    """What tells one split from another."""

    customer: str
    state: str
    period: str
    end_office: str

    @classmethod
    def decode(cls, key: bytes) -> Self:
        return cls(*key.decode().split("|"))

    @staticmethod
    def is_one(key: bytes) -> bool:
        """Whether a key of the splits table is a split's. The ledger's own records there hold no "|"."""
        return b"|" in key

    @classmethod
    def parse(cls, text: str) -> Self | None:
        """The key that a person typed, or None if it hasn't four parts."""
        parts = text.split("|")
        return cls(*parts) if len(parts) == len(cls._fields) else None

    def shared(self) -> "SplitKey":
        """The same key, for one of many that are kept: its parts are held once for all."""
        return SplitKey._make(map(_SHARED_PARTS.__getitem__, self))

    def __str__(self) -> str:
        return "|".join(self)
