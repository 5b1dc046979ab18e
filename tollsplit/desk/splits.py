"""Billing messages read back, with their figures as the integers that the rating core uses."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING

import cramjam
import msgspec

from models.moves import released_names
from models.records.billing import SCHEMA, Line, Totals, decode_lines, decode_packed
from models.values.errors import NewerFormat
from models.values.figures import units
from models.values.keys import SplitKey
from models.values.memo import Memo
from models.values.traffic import JURISDICTIONS, Jurisdiction

if not TYPE_CHECKING:
    __getattr__ = released_names(__name__)


class NotASplit(ValueError):
    """A message that is no billing message. The text says what is wrong with it."""


class _Versioned(msgspec.Struct, gc=False):
    schema: int = SCHEMA


class Amount(msgspec.Struct, gc=False):
    """Only the money of a charge."""

    jurisdiction: Jurisdiction
    amount: str


class _Amounts(msgspec.Struct, gc=False):
    """Only the money of a line. Its figures aren't checked, but must add up."""

    calls: int
    charges: list[Amount]


_decode_version = msgspec.json.Decoder(_Versioned).decode
_decode_amounts = msgspec.json.Decoder(list[_Amounts]).decode
_UNDECODED = msgspec.DecodeError, UnicodeDecodeError, RecursionError
CENTS = Memo(units, 50_000)


def _require_known(schema: int) -> None:
    if schema > SCHEMA:
        raise NewerFormat(f"A split has schema {schema}, and this tollsplit reads up to {SCHEMA}; upgrade it.")


@contextmanager
def reading_lines_of(key: SplitKey) -> Iterator[None]:
    try:
        yield
    except (*_UNDECODED, ValueError) as error:
        raise NotASplit(f"the lines of {key} can't be read ({error})") from None


class Split(msgspec.Struct, frozen=True, gc=False):
    """One revision. `billed` is None until the close. The lines stay packed, being most of a split's size."""

    key: SplitKey
    revision: int
    status: str
    totals: Totals
    billed: Totals | None
    packed_lines: bytes

    @classmethod
    def decode(cls, text: bytes) -> "Split":
        try:
            message = decode_packed(text)
        except _UNDECODED as error:
            with suppress(*_UNDECODED):
                _require_known(_decode_version(text).schema)
            raise NotASplit(str(error)) from None
        _require_known(message.schema)
        if message.status == "adjustment" and not message.billed:
            raise NotASplit("an adjustment has no `billed`")
        totals = message.totals
        billed = message.billed.totals if message.billed else totals if message.status == "final" else None
        return cls(
            message.key,
            message.revision,
            message.status,
            totals,
            billed,
            bytes(cramjam.lz4.compress_block(message.lines)),
        )

    @property
    def moved_cents(self) -> int:
        """What is owed now, less what was billed at the close."""
        return self.totals.cents - self.billed.cents if self.billed else 0

    @property
    def is_empty(self) -> bool:
        """Whether it has no calls now and had none at the close, and so is as good as no split."""
        return not (self.totals.calls or (self.billed and self.billed.calls))

    @property
    def lines_json(self) -> bytes:
        return bytes(cramjam.lz4.decompress_block(self.packed_lines))

    def lines(self) -> list[Line]:
        with reading_lines_of(self.key):
            lines = decode_lines(self.lines_json)
        self._require_sums(sum(line.calls for line in lines), sum(line.cents for line in lines))
        return lines

    def cents_by_jurisdiction(self) -> dict[str, int]:
        """Several times quicker than `lines`."""
        cents, calls = dict.fromkeys(map(str, JURISDICTIONS), 0), 0
        with reading_lines_of(self.key):
            for line in _decode_amounts(self.lines_json):
                calls += line.calls
                for charge in line.charges:
                    cents[charge.jurisdiction] += CENTS[charge.amount]
        self._require_sums(calls, sum(cents.values()))
        return cents

    def _require_sums(self, calls: int, cents: int) -> None:
        if (calls, cents) != (self.totals.calls, self.totals.cents):
            raise NotASplit(f"the lines of {self.key} don't add up to its amount and calls")


class Shelf:
    """The last revision of each split, and its final one where that was seen."""

    def __init__(self) -> None:
        self.last: dict[SplitKey, Split] = {}
        self.final: dict[SplitKey, Split] = {}

    def add(self, split: Split) -> None:
        if split.status == "final":
            self.final[split.key] = split
        if split.revision >= self.last.get(split.key, split).revision:
            self.last[split.key] = split


def added(totals: Iterable[Totals]) -> Totals:
    return Totals._make(map(sum, zip(Totals(), *totals, strict=True)))


def less(now: Totals, before: Totals) -> Totals:
    return Totals._make(map(int.__sub__, now, before))


def overall_status(statuses: Iterable[str]) -> str:
    """Several splits are running while any is, and adjusted once any is."""
    return min(statuses, key=("running", "adjustment", "final").index)
