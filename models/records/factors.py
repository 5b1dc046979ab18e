"""Events on the factors topic: a reported PIU or PVU, and the close of a period."""

import re
from datetime import date
from typing import Annotated, Any, Required, TypedDict

import msgspec

from ..values import fields, limits
from ..values.errors import invalid
from ..values.figures import percent
from ..values.periods import parse_period
from ..values.traffic import DIRECTIONS
from .cdr import parse_customer
from .field_types import DAY, KEY_TEXT, NOTE, STATE, TEXT, WHOLE, among, lenient, matching, number_up_to

FACTORS = ("piu", "piu_toll_free", "pvu_customer", "pvu_company")
KINDS = ("update", "initial", "correction")
_SPELLINGS = {
    **{name: name for name in FACTORS},
    **dict.fromkeys(("pvu_a", "pvu_c"), "pvu_customer"),
    **dict.fromkeys(("pvu_b", "pvu_t", "pvu_x"), "pvu_company"),
}


_NAME = among(spelling.replace("_", "[-_ ]") for spelling in _SPELLINGS) | {"examples": list(FACTORS)}
_PERCENT = number_up_to(100), matching(r"\+?([0-9]+\.?[0-9]*|\.[0-9]+)\s*%?")
_Customer = Annotated[object, lenient("The carrier's code.", KEY_TEXT, WHOLE, optional=True)]


class FactorMessage(TypedDict, total=False):
    """A reported PIU or PVU, as billing sends it. Every factor but pvu_company names a customer."""

    id: Required[Annotated[object, lenient("Unique within its customer, or the company, and state.", TEXT, WHOLE)]]
    factor: Required[Annotated[object, lenient("Which factor is reported.", _NAME)]]
    customer: _Customer
    state: Required[Annotated[object, lenient("The state that it is for.", STATE)]]
    percent: Required[Annotated[object, lenient('To two decimals. Below 1 it needs its sign: "0.4%".', *_PERCENT)]]
    received: Required[Annotated[object, lenient("The day on which the company got the report.", DAY)]]
    kind: Annotated[object, lenient("By default update.", among(KINDS), optional=True)]
    effective: Annotated[object, lenient("Its first day. A correction needs one.", DAY, optional=True)]
    through: Annotated[object, lenient("Its last day.", DAY, optional=True)]
    direction: Annotated[object, lenient("By default both.", among(DIRECTIONS), optional=True)]
    basis: Annotated[object, lenient("How it was derived.", NOTE, WHOLE, optional=True)]
    reference: Annotated[object, lenient("Where the work papers are.", NOTE, WHOLE, optional=True)]


class CloseMessage(TypedDict, total=False):
    """The close of a bill period. A customer or a state narrows it."""

    close: Required[Annotated[object, lenient("The period.", matching("[0-9]{4}-(0[1-9]|1[0-2])"))]]
    customer: _Customer
    state: Annotated[object, lenient("By default all.", STATE, optional=True)]


FACTOR_FIELDS = tuple(FactorMessage.__annotations__ | CloseMessage.__annotations__)
REQUIRED_FIELDS = tuple(name for name in FACTOR_FIELDS if name in FactorMessage.__required_keys__)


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
    """The close of a period. An empty customer or state means all of them."""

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
