"""Billing messages read back, with their figures as the integers that the rating core uses."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING

import cramjam
import msgspec

from models.moves import released_names
from models.records.billing import (
    SCHEMA,
    Line,
    PackedMessage,
    Summary,
    Totals,
    Triple,
    decode_lines,
    decode_packed,
)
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


class _Head(Summary, gc=False, kw_only=True):
    """No report reads `change`, so its figures aren't checked."""

    change: msgspec.Raw = msgspec.Raw()  # type: ignore[assignment]


_decode_head = msgspec.json.Decoder(_Head).decode
_decode_version = msgspec.json.Decoder(_Versioned).decode
_decode_amounts = msgspec.json.Decoder(list[_Amounts]).decode
_UNDECODED = msgspec.DecodeError, UnicodeDecodeError, RecursionError
_UNREADABLE = *_UNDECODED, ValueError
_LINES = b',"lines":'
CENTS = Memo(units, 50_000)


def _require_known(schema: int) -> None:
    if schema > SCHEMA:
        raise NewerFormat(f"A split has schema {schema}, and this tollsplit reads up to {SCHEMA}; upgrade it.")


def unreadable_lines(key: SplitKey, error: Exception) -> NotASplit:
    return NotASplit(f"the lines of {key} can't be read ({error})")


@contextmanager
def reading_lines_of(key: SplitKey) -> Iterator[None]:
    try:
        yield
    except _UNREADABLE as error:
        raise unreadable_lines(key, error) from None


def _decoded(text: bytes) -> PackedMessage:
    try:
        return decode_packed(text)
    except _UNDECODED as error:
        with suppress(*_UNDECODED):
            _require_known(_decode_version(text).schema)
        raise NotASplit(str(error)) from None


def _cut_before_lines(text: bytes) -> tuple[Summary, bytes] | None:
    """A worker writes the lines last, so the rest can be decoded without a pass over them."""
    if text.endswith(b"]}") and (at := text.find(_LINES)) > 0:
        with suppress(*_UNDECODED):
            return _decode_head(text[:at] + b"}"), text[at + len(_LINES) : -1]
    return None


class Split(msgspec.Struct, frozen=True, gc=False, array_like=True):
    """One revision. `billed` is None until the close. The lines stay packed, being most of a split's size.

    One that has its `cents` by jurisdiction has no lines.
    """

    key: SplitKey
    revision: int
    status: str
    totals: Totals
    billed: Totals | None
    packed_lines: bytes
    cents: Triple | None = None

    @classmethod
    def decode(cls, text: bytes, *, is_a_workers: bool = False, keeps_lines: bool = True) -> "Split":
        """A worker's lines are checked only when they are read."""
        message, lines = (is_a_workers and _cut_before_lines(text)) or (whole := _decoded(text), whole.lines)
        _require_known(message.schema)
        if message.status == "adjustment" and not message.billed:
            raise NotASplit("an adjustment has no `billed`")
        key, totals = message.key.shared(), message.totals
        billed = message.billed.totals if message.billed else totals if message.status == "final" else None
        if not keeps_lines:
            # Damaged lines are kept, and are a fault only if no later revision comes.
            with suppress(NotASplit):
                return cls(key, message.revision, message.status, totals, billed, b"", _cents_in(lines, key, totals))
        return cls(key, message.revision, message.status, totals, billed, bytes(cramjam.lz4.compress_block(lines)))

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
        _require_sums(self.key, self.totals, sum(line.calls for line in lines), sum(line.cents for line in lines))
        return lines

    def cents_by_jurisdiction(self) -> Triple:
        """Several times quicker than `lines`."""
        return self.cents or _cents_in(self.lines_json, self.key, self.totals)


def _cents_in(lines: bytes | msgspec.Raw, key: SplitKey, totals: Totals) -> Triple:
    cents, calls = dict.fromkeys(JURISDICTIONS, 0), 0
    with reading_lines_of(key):
        for line in _decode_amounts(lines):
            calls += line.calls
            for charge in line.charges:
                cents[charge.jurisdiction] += CENTS[charge.amount]
    interstate, voip, intrastate = cents.values()
    _require_sums(key, totals, calls, interstate + voip + intrastate)
    return interstate, voip, intrastate


def _require_sums(key: SplitKey, totals: Totals, calls: int, cents: int) -> None:
    if calls != totals.calls or cents != totals.cents:
        raise NotASplit(f"the lines of {key} don't add up to its amount and calls")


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

    def revisions(self) -> list[Split]:
        """What makes another shelf the same."""
        return [*(split for key, split in self.final.items() if split is not self.last[key]), *self.last.values()]


def added(totals: Iterable[Totals]) -> Totals:
    return Totals._make(map(sum, zip(Totals(), *totals, strict=True)))


def less(now: Totals, before: Totals) -> Totals:
    return Totals._make(map(int.__sub__, now, before))


def overall_status(statuses: Iterable[str]) -> str:
    """Several splits are running while any is, and adjusted once any is."""
    return min(statuses, key=("running", "adjustment", "final").index)
