"""Billing messages read back, with their figures as the integers that the rating core uses."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

import cramjam
import msgspec

from models.moves import released_names
from models.records.billing import SCHEMA, Line, Totals, decode_lines, decode_packed
from models.values.errors import NewerFormat
from models.values.keys import SplitKey

if not TYPE_CHECKING:
    __getattr__ = released_names(__name__)


class NotASplit(ValueError):
    """A message that is no billing message. The text says what is wrong with it."""


class _Versioned(msgspec.Struct, gc=False):
    schema: int = SCHEMA


_decode_version = msgspec.json.Decoder(_Versioned).decode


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
            if (schema := _decode_version(text).schema) > SCHEMA:
                raise NewerFormat(f"A split has schema {schema}, and this tollsplit reads up to {SCHEMA}; upgrade it.")
            message = decode_packed(text)
        except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
            raise NotASplit(str(error)) from None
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
            bytes(cramjam.lz4.compress_block(bytes(message.lines))),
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
        try:
            lines = decode_lines(self.lines_json)
        except (msgspec.DecodeError, UnicodeDecodeError) as error:
            raise NotASplit(f"the lines of {self.key} can't be read ({error})") from None
        if (sum(line.calls for line in lines), sum(line.cents for line in lines)) != (
            self.totals.calls,
            self.totals.cents,
        ):
            raise NotASplit(f"the lines of {self.key} don't add up to its amount and calls")
        return lines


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
