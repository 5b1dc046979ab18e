"""The message of the billing topic: one revision of a split. Its figures are exact, as text."""

from collections.abc import Sequence
from datetime import date
from decimal import Decimal
from fractions import Fraction
from typing import Annotated, Any, Literal, NamedTuple, get_args

import msgspec
from msgspec import UNSET, Raw, Struct, UnsetType

from ..tariff.rates import Unit
from ..values.figures import hundredths, units
from ..values.keys import SplitKey
from ..values.traffic import Direction, Jurisdiction, Route, Service, Traffic
from .field_types import Count, Figure, Hundredths, Period, SignedHundredths, Thousandths

SCHEMA = 1

Status = Literal["running", "final", "adjustment"]
STATUSES = get_args(Status)

Triple = tuple[int, int, int]


class Totals(NamedTuple):
    """A split's calls, its hundredths of a minute by jurisdiction, and its cents."""

    calls: int = 0
    interstate: int = 0
    voip: int = 0
    intrastate: int = 0
    cents: int = 0

    def as_figures(self) -> "Figures":
        calls, interstate, voip, intrastate, cents = self
        return Figures(
            calls, Minutes(hundredths(interstate), hundredths(voip), hundredths(intrastate)), hundredths(cents)
        )

    def as_json(self) -> dict[str, Any]:
        return dict(msgspec.to_builtins(self.as_figures()))

    def change_from(self, before: "Totals") -> "Change":
        calls, interstate, voip, intrastate, cents = map(int.__sub__, self, before)
        minutes = MinutesChange(hundredths(interstate), hundredths(voip), hundredths(intrastate))
        return Change(calls, minutes, hundredths(cents))


class Minutes(Struct, gc=False):
    """Minutes of use by jurisdiction."""

    interstate: Hundredths
    voip: Hundredths
    intrastate: Hundredths

    @property
    def shares(self) -> Triple:
        return units(self.interstate), units(self.voip), units(self.intrastate)


class Seconds(Struct, gc=False):
    """Exact durations, by what the calls' numbers show."""

    interstate: Thousandths
    intrastate: Thousandths
    unknown: Thousandths


class Figures(Struct, gc=False):
    """Calls, minutes and dollars."""

    calls: Count
    mou: Minutes
    amount: Hundredths

    @property
    def totals(self) -> Totals:
        return Totals(self.calls, *self.mou.shares, units(self.amount))


class MinutesChange(Struct, gc=False):
    """Minutes of use by jurisdiction, less those of the last revision."""

    interstate: SignedHundredths
    voip: SignedHundredths
    intrastate: SignedHundredths


class Change(Struct, gc=False):
    """This revision less the last."""

    calls: int
    mou: MinutesChange
    amount: SignedHundredths


class Charge(Struct, gc=False, omit_defaults=True):
    """One rate element in one jurisdiction: quantity × rate, half up to the cent. Older messages have no unit."""

    element: str
    jurisdiction: Jurisdiction
    quantity: Figure
    rate: Figure
    amount: Hundredths
    unit: Unit | None = None
    count: Annotated[int, msgspec.Meta(ge=1, description="The quantity has been multiplied by it.")] = 1

    @property
    def cents(self) -> int:
        return units(self.amount)


class Span(Struct, frozen=True, gc=False, omit_defaults=True, rename={"first": "from"}):
    """Days of a line on which the same reports gave its factors. A factor that no report gave is left out."""

    first: date
    through: date
    piu_report: str | None = None
    pvu_customer: Figure | None = None
    pvu_customer_report: str | None = None
    pvu_company: Figure | None = None
    pvu_company_report: str | None = None

    @property
    def reports(self) -> set[str]:
        return set(filter(None, (self.piu_report, self.pvu_customer_report, self.pvu_company_report)))


class Line(Struct, gc=False, omit_defaults=True, rename={"first": "from"}):
    """One kind of traffic, over a run of days with the same PIU, PVU and rates. Older messages have no spans."""

    direction: Direction
    service: Service
    route: Route
    first: date
    through: date
    calls: Count
    seconds: Seconds
    piu: Figure
    pvu: Figure
    factors: list[str]
    mou: Minutes
    charges: list[Charge]
    spans: Sequence[Span] = ()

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

    def miles_e8(self, element: str) -> int:
        """The miles × billing percent behind the quantities of an element that is charged by the mile."""
        quantity = sum(Fraction(each.quantity) / each.count for each in self.charges if each.element == element)
        return int(quantity * 10**10 / sum(self.mou.shares))


class Summary(Struct, gc=False, kw_only=True):
    """All of a billing message but its lines. A saved file may lack `schema` and `change`."""

    schema: int = SCHEMA
    customer: str
    state: str
    period: Period
    end_office: str
    revision: Count
    status: Status
    calls: Count
    mou: Minutes
    amount: Hundredths
    change: Change | UnsetType = UNSET
    billed: Figures | UnsetType | None = UNSET
    resent: bool | UnsetType = UNSET

    @property
    def key(self) -> SplitKey:
        return SplitKey(self.customer, self.state, self.period, self.end_office)

    @property
    def totals(self) -> Totals:
        return Totals(self.calls, *self.mou.shares, units(self.amount))


class BillingMessage(Summary, gc=False, kw_only=True):
    """One revision of a split: a customer's calls in one state, bill period and end office."""

    lines: list[Line]


class PackedMessage(Summary, gc=False, kw_only=True):
    """A BillingMessage whose lines stay JSON, since they are most of its size."""

    lines: Raw


encode = msgspec.json.Encoder().encode
decode_summary = msgspec.json.Decoder(Summary).decode
decode_billing = msgspec.json.Decoder(BillingMessage).decode
decode_packed = msgspec.json.Decoder(PackedMessage).decode
decode_lines = msgspec.json.Decoder(list[Line]).decode
