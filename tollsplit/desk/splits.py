"""Billing messages read back, with their figures as the integers that the rating core uses."""

from collections.abc import Iterable
from datetime import date
from decimal import Decimal
from typing import Annotated, Literal

import cramjam
import msgspec

from models.rating.arithmetic import Triple
from models.rating.splits import SCHEMA, Totals
from models.values.errors import NewerFormat
from models.values.keys import SplitKey
from models.values.traffic import Traffic

_Hundredths = Annotated[str, msgspec.Meta(pattern=r"\A[0-9]{1,30}\.[0-9]{2}\Z")]
_Thousandths = Annotated[str, msgspec.Meta(pattern=r"\A[0-9]{1,30}\.[0-9]{3}\Z")]
_Number = Annotated[str, msgspec.Meta(pattern=r"\A[0-9]{1,30}(\.[0-9]{1,30})?\Z")]
_Count = Annotated[int, msgspec.Meta(ge=0)]
_Period = Annotated[str, msgspec.Meta(pattern=r"\A(19|20)[0-9]{2}-(0[1-9]|1[0-2])\Z")]


class NotASplit(ValueError):
    """The text says what is wrong with the message."""


def units(figure: str) -> int:
    """A figure of fixed decimals, counted in its last place."""
    return int(figure.replace(".", ""))


class _Minutes(msgspec.Struct, gc=False):
    interstate: _Hundredths
    voip: _Hundredths
    intrastate: _Hundredths

    @property
    def shares(self) -> Triple:
        return units(self.interstate), units(self.voip), units(self.intrastate)


class _Seconds(msgspec.Struct, gc=False):
    interstate: _Thousandths
    intrastate: _Thousandths
    unknown: _Thousandths


class Charge(msgspec.Struct, gc=False):
    element: str
    jurisdiction: Literal["interstate", "voip", "intrastate"]
    quantity: _Number
    rate: _Number
    amount: _Hundredths

    @property
    def cents(self) -> int:
        return units(self.amount)


class Line(msgspec.Struct, gc=False, rename={"first": "from"}):
    direction: Literal["originating", "terminating"]
    service: Literal["standard", "toll_free"]
    route: Literal["direct", "tandem"]
    first: date
    through: date
    calls: _Count
    seconds: _Seconds
    piu: _Number
    pvu: _Number
    factors: list[str]
    mou: _Minutes
    charges: list[Charge]

    @property
    def traffic(self) -> Traffic:
        return Traffic(self.direction, self.service, self.route)

    @property
    def evidence_ms(self) -> Triple:
        return units(self.seconds.interstate), units(self.seconds.intrastate), units(self.seconds.unknown)

    @property
    def piu_bp(self) -> int:
        return int(Decimal(self.piu).scaleb(2))

    @property
    def pvu_e8(self) -> int:
        return int(Decimal(self.pvu).scaleb(6))

    @property
    def cents(self) -> int:
        return sum(charge.cents for charge in self.charges)

    @property
    def totals(self) -> Totals:
        return Totals(self.calls, *self.mou.shares, self.cents)


class _Figures(msgspec.Struct, gc=False):
    calls: _Count
    mou: _Minutes
    amount: _Hundredths

    @property
    def totals(self) -> Totals:
        return Totals(self.calls, *self.mou.shares, units(self.amount))


class _Message(_Figures, gc=False):
    customer: str
    state: str
    period: _Period
    end_office: str
    revision: _Count
    status: Literal["running", "final", "adjustment"]
    lines: msgspec.Raw
    billed: _Figures | None = None


class _Versioned(msgspec.Struct, gc=False):
    schema: int = SCHEMA


_decode_version = msgspec.json.Decoder(_Versioned).decode
_decode_message = msgspec.json.Decoder(_Message).decode
_decode_lines = msgspec.json.Decoder(list[Line]).decode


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
            message = _decode_message(text)
        except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
            raise NotASplit(str(error)) from None
        if message.status == "adjustment" and message.billed is None:
            raise NotASplit("an adjustment has no `billed`")
        key = SplitKey(message.customer, message.state, message.period, message.end_office)
        totals = message.totals
        billed = message.billed.totals if message.billed else totals if message.status == "final" else None
        return cls(
            key,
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
        """With no calls now and none at the close, it is as good as no split."""
        return not (self.totals.calls or (self.billed and self.billed.calls))

    @property
    def lines_json(self) -> bytes:
        return bytes(cramjam.lz4.decompress_block(self.packed_lines))

    def lines(self) -> list[Line]:
        try:
            lines = _decode_lines(self.lines_json)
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
