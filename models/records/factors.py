"""Events on the factors topic: a reported PIU or PVU, or one of the orders in orders.py."""

import re
from datetime import date
from typing import Annotated, Any, Required, TypedDict

import msgspec

from ..values import fields, limits
from ..values.errors import BadRecord, invalid
from ..values.figures import percent
from ..values.traffic import DIRECTIONS
from .cdr import parse_customer, parse_flag, parse_version
from .field_types import DAY, FLAG, KEY_TEXT, NOTE, STATE, TEXT, VERSION, WHOLE, among, lenient, matching, number_up_to
from .orders import ORDERS, AnyOrder, By, parse_order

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
    version: Annotated[object, lenient("A higher one amends the report. By default 0.", *VERSION, optional=True)]
    void: Annotated[object, lenient("True withdraws this version and all lower ones.", *FLAG, optional=True)]
    by: By


FACTOR_FIELDS = (*FactorMessage.__annotations__, "close", "reopen")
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
    version: int = 0
    void: bool = False
    by: str = ""

    def as_json(self) -> dict[str, Any]:
        """The event as the factors topic takes it."""
        found = {}
        for name, value in msgspec.structs.asdict(self).items():
            if name == "percent_bp":
                found["percent"] = percent(value) + "%" * (0 < value < 100)
            elif value:
                found[name] = str(value) if isinstance(value, date) else value
        return found

    def differences(self, other: "Factor") -> list[str]:
        """The fields in which their content differs. Who sent a report is not content."""
        ours, theirs = self.as_json(), other.as_json()
        return [name for name in ours | theirs if name != "by" and ours.get(name) != theirs.get(name)]


def parse_event(record: fields.Fields) -> Factor | AnyOrder:
    words = [word for word in (*ORDERS, "factor") if fields.present(record.get(word)) is not None]
    # Beside a factor or a close, these are the sender's own keys, which are ignored.
    words = [word for word in words if word not in ("undo", "resend")] or words
    if len(words) > 1:
        raise invalid(words[0], record[words[0]], f"a record is a {words[0]} or a {words[1]}; send the two apart")
    return parse_order(words[0], record) if words and words[0] in ORDERS else parse_factor(record)


def replaces(new: Factor, old: Factor | None) -> bool:
    """Whether an event takes the place of the one that stands under its id: the highest version, and then a void."""
    return old is None or (new.version, new.void) > (old.version, old.void)


def factor_named(value: object) -> str | None:
    """Which of FACTORS a spelling means."""
    return _SPELLINGS.get(re.sub("[- ]", "_", fields.text("factor", value).lower()))


def default_id(factor: str, direction: str, received: object) -> str:
    """The id of a report that was given none. It leaves out the percent, so that a mended report meets its mistake."""
    return "-".join(filter(None, (factor, direction.strip().lower(), str(received))))


def received_ahead(factor: Factor, today: date) -> BadRecord | None:
    """The fault of a report that is dated too far ahead. A void never has it."""
    if factor.void or (factor.received - today).days <= limits.RECEIVED_AHEAD_DAYS:
        return None
    return BadRecord(
        "future",
        f"received is over {limits.RECEIVED_AHEAD_DAYS} days ahead",
        f"received is {factor.received}, over {limits.RECEIVED_AHEAD_DAYS} days ahead, and would outrank every report "
        "until then; give the day on which the company got it, and put a later start in effective.",
    )


def parse_factor(record: fields.Fields) -> Factor:
    get = record.get
    factor_id = fields.required("id", fields.code("id", get("id")), "give the report an id of its own")
    if (name := factor_named(get("factor"))) is None:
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
        version=parse_version(get("version")),
        void=parse_flag("void", get("void")),
        by=fields.text("by", get("by")),
    )
    if factor.kind == "correction" and factor.effective is None:
        raise invalid("effective", None, "a correction needs the first day that it corrects")
    if factor.effective and factor.through and factor.through < factor.effective:
        raise invalid("through", get("through"), "give a day on or after effective")
    return factor
