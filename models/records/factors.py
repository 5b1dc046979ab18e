"""Events on the factors topic: a reported PIU or PVU, and the close of a period."""

import re
from datetime import date
from typing import Any

import msgspec

from ..values import fields, limits
from ..values.errors import invalid
from ..values.figures import percent
from ..values.periods import parse_period
from ..values.traffic import DIRECTIONS
from .cdr import parse_customer

FACTORS = ("piu", "piu_toll_free", "pvu_customer", "pvu_company")
KINDS = ("update", "initial", "correction")
REQUIRED_FIELDS = ("id", "factor", "state", "percent", "received")
FACTOR_FIELDS = (
    *REQUIRED_FIELDS,
    "customer",
    "kind",
    "effective",
    "through",
    "direction",
    "basis",
    "reference",
    "close",
)

_SPELLINGS = {
    **{name: name for name in FACTORS},
    **dict.fromkeys(("pvu_a", "pvu_c"), "pvu_customer"),
    **dict.fromkeys(("pvu_b", "pvu_t", "pvu_x"), "pvu_company"),
}


class Factor(msgspec.Struct, frozen=True, omit_defaults=True):
    """A report as it was sent. The company's own has no customer, and no direction means both."""

    id: str
    factor: str
    customer: str
    state: str
    percent_bp: int
    received: date
    kind: str = "update"
    effective: date | None = None
    through: date | None = None
    direction: str = ""
    basis: str = ""
    reference: str = ""

    def as_json(self) -> dict[str, Any]:
        """The event as the factors topic takes it."""
        found = {}
        for name, value in msgspec.structs.asdict(self).items():
            if name == "percent_bp":
                found["percent"] = percent(value) + "%" * (0 < value < 100)
            elif value:
                found[name] = str(value)
        return found


class Close(msgspec.Struct, frozen=True):
    """An empty customer or state means all of them."""

    period: str
    customer: str = ""
    state: str = ""


def parse_event(record: fields.Fields) -> Factor | Close:
    if fields.present(record.get("close")) is None:
        return parse_factor(record)
    if fields.present(record.get("factor")) is not None:
        raise invalid("close", record["close"], "a record is a close or a factor; send the two apart")
    return Close(
        parse_period("close", record["close"]),
        fields.customer_code(record.get("customer")),
        fields.state_code(record.get("state")),
    )


def parse_factor(record: fields.Fields) -> Factor:
    get = record.get
    factor_id = fields.required("id", fields.code("id", get("id")), "give the report an id of its own")
    name = _SPELLINGS.get(re.sub("[- ]", "_", fields.text("factor", get("factor")).lower()))
    if name is None:
        raise invalid("factor", fields.present(get("factor")), f"give {fields.one_of(FACTORS)}")
    if name == "pvu_company" and fields.present(get("customer")) is not None:
        raise invalid("customer", get("customer"), "the company's PVU covers every customer, so name none")
    factor = Factor(
        id=factor_id,
        factor=name,
        customer="" if name == "pvu_company" else parse_customer(get("customer")),
        state=fields.required("state", fields.state_code(get("state")), "give the state that the factor is for"),
        percent_bp=fields.percent_bp("percent", get("percent")),
        received=fields.day("received", get("received")),
        kind=fields.choice("kind", get("kind"), KINDS, "update"),
        effective=fields.optional_day("effective", get("effective")),
        through=fields.optional_day("through", get("through")),
        direction=fields.choice("direction", get("direction"), DIRECTIONS, ""),
        basis=fields.text("basis", get("basis"), limits.NOTE_CHARACTERS),
        reference=fields.text("reference", get("reference"), limits.NOTE_CHARACTERS),
    )
    if factor.kind == "correction" and factor.effective is None:
        raise invalid("effective", None, "a correction needs the first day that it corrects")
    if factor.effective and factor.through and factor.through < factor.effective:
        raise invalid("through", get("through"), "give a day on or after effective")
    return factor
