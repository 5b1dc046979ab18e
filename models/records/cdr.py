"""A call detail record: its fields, and what they show about the call."""

from dataclasses import dataclass
from decimal import ROUND_HALF_UP, Decimal
from typing import Annotated, Required, TypedDict

from ..tariff.area_codes import ABROAD, TOLL_FREE_CODES, area_of, place_of
from ..tariff.config import Config, Tariff
from ..values import fields, limits
from ..values.errors import BadRecord, invalid
from ..values.instants import Start, parse_start
from ..values.traffic import DIRECTIONS, ROUTES, Direction, Route, Service, Traffic
from .field_types import FLAG, KEY_TEXT, NUMERAL, STATE, TEXT, VERSION, WHOLE, among, lenient, matching, number_up_to

_Number = Annotated[object, lenient("A telephone number, or a sip: or tel: URI.", TEXT, WHOLE, optional=True)]
_START = matching("[0-9]{4}-[0-9]{2}-[0-9]{2}[Tt ][0-9]{2}:[0-9]{2}.*"), {"type": "number", "minimum": 0}, NUMERAL


class CdrMessage(TypedDict, total=False):
    """A call detail record, as mediation sends it. Other fields are ignored."""

    id: Required[Annotated[object, lenient("The call's id at its switch.", TEXT, WHOLE)]]
    customer: Required[Annotated[object, lenient("The carrier's code, usually its CIC.", KEY_TEXT, WHOLE)]]
    direction: Required[Annotated[object, lenient("Terminating is to the company's end user.", among(DIRECTIONS))]]
    start: Required[Annotated[object, lenient("RFC 3339, or Unix seconds or milliseconds.", *_START)]]
    seconds: Required[Annotated[object, lenient("The billable time.", number_up_to(limits.CALL_SECONDS), NUMERAL)]]
    calling: _Number
    called: _Number
    charge_number: _Number
    calling_lrn: _Number
    called_lrn: _Number
    jip: _Number
    switch: Annotated[object, lenient("The switch that wrote the record.", TEXT, WHOLE, optional=True)]
    end_office: Annotated[object, lenient("The office that serves the end user.", KEY_TEXT, WHOLE, optional=True)]
    route: Annotated[object, lenient("By default direct.", among(ROUTES), optional=True)]
    state: Annotated[object, lenient("By default the end office's, or else the end user's.", STATE, optional=True)]
    version: Annotated[object, lenient("A higher one corrects the call. By default 0.", *VERSION, optional=True)]
    void: Annotated[object, lenient("True cancels this version and all lower ones.", *FLAG, optional=True)]


CDR_FIELDS = tuple(CdrMessage.__annotations__)
REQUIRED_FIELDS = tuple(name for name in CDR_FIELDS if name in CdrMessage.__required_keys__)
NUMBER_FIELDS = tuple(name for name, kind in CdrMessage.__annotations__.items() if kind == _Number)

_MILLISECOND = Decimal("0.001")


@dataclass(frozen=True, slots=True)
class Cdr:
    """A CDR whose fields are sound. It needs no configuration."""

    id: str
    customer: str
    direction: Direction
    start: Start
    duration_ms: int
    numbers: dict[str, str]
    switch: str
    end_office: str
    route: Route
    state: str
    version: int
    void: bool


@dataclass(frozen=True, slots=True)
class Call:
    """A CDR read under a configuration. `placed_by` is the field that gave its evidence, or ""."""

    cdr: Cdr
    tariff: Tariff
    start_ms: int
    traffic: Traffic
    evidence: str
    placed_by: str


def parse_duration_ms(value: object) -> int:
    seconds = fields.as_decimal(value)
    if seconds is None or not 0 <= seconds <= limits.CALL_SECONDS:
        raise invalid("seconds", fields.present(value), f"a duration is 0 to {limits.CALL_SECONDS}")
    return int(seconds.quantize(_MILLISECOND, ROUND_HALF_UP).scaleb(3))


def parse_customer(value: object) -> str:
    return fields.required("customer", fields.customer_code(value), "give the carrier's code, usually its CIC")


def parse_version(value: object) -> int:
    if fields.present(value) is None:
        return 0
    number = fields.as_decimal(value)
    version = None if number is None else fields.scaled(number, 0)
    if version is None or not 0 <= version <= limits.VERSION:
        raise invalid("version", value, f"a version is a whole number from 0 to {limits.VERSION}")
    return version


def parse_flag(field: str, value: object) -> bool:
    value = fields.present(value)
    word = str(value).lower() if isinstance(value, str | int) else value
    if word in (None, "false", "no", "n", "0"):
        return False
    if word in ("true", "yes", "y", "1"):
        return True
    raise invalid(field, value, "give true or false")


def parse_cdr(record: fields.Fields) -> Cdr:
    get = record.get
    return Cdr(
        id=fields.required("id", fields.code("id", get("id")), "give the call's id at its switch"),
        customer=parse_customer(get("customer")),
        direction=fields.choice("direction", get("direction"), DIRECTIONS),
        start=parse_start(get("start")),
        duration_ms=parse_duration_ms(get("seconds")),
        numbers={name: fields.code(name, get(name)) for name in NUMBER_FIELDS},
        switch=fields.code("switch", get("switch")),
        end_office=fields.key_part("end_office", get("end_office")),
        route=fields.choice("route", get("route"), ROUTES, "direct"),
        state=fields.state_code(get("state")),
        version=parse_version(get("version")),
        void=parse_flag("void", get("void")),
    )


def classify(cdr: Cdr, config: Config) -> Call:
    tariff = config.tariff(cdr.state or config.office(cdr.end_office).state or _end_users_state(cdr, config))
    service: Service = "standard"
    evidence, placed_by = "unknown", ""
    if cdr.direction == "originating" and area_of(cdr.numbers["called"]) in TOLL_FREE_CODES:
        service = "toll_free"
    else:
        for name in tariff.rules.evidence if cdr.direction == "terminating" else ("called_lrn", "called"):
            if place := place_of(cdr.numbers[name], config.area_codes, jip=name == "jip"):
                evidence, placed_by = "intrastate" if place == tariff.state else "interstate", name
                break
    traffic = Traffic(cdr.direction, service, cdr.route)
    return Call(cdr, tariff, cdr.start.instant_ms(tariff.zone), traffic, evidence, placed_by)


def _end_users_state(cdr: Cdr, config: Config) -> str:
    field = "called" if cdr.direction == "terminating" else "calling"
    place = place_of(cdr.numbers[field], config.area_codes)
    if place is None or place == ABROAD:
        raise BadRecord(
            "no_tariff",
            "the call's state can't be told",
            f"the call's state can't be told, since {field} is in no state; "
            "give the CDR a state, or an end_office that the configuration places.",
        )
    return place
