"""A call detail record: its fields, and what they show about the call."""

import re
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import date
from decimal import ROUND_HALF_UP, Decimal
from typing import Annotated, Any, Literal, Required, TypedDict

from ..tariff.area_codes import ABROAD, TOLL_FREE_CODES, area_of, place_of
from ..tariff.config import Config, Tariff
from ..tariff.dialling import national_number, parameter
from ..tariff.trunks import Stated
from ..values import fields, limits
from ..values.errors import BadRecord, invalid
from ..values.figures import trimmed
from ..values.instants import Start, from_ms, parse_start
from ..values.traffic import DIRECTIONS, ROUTES, Direction, Route, Service, Traffic
from .field_types import FLAG, KEY_TEXT, NUMERAL, STATE, TEXT, VERSION, WHOLE, among, lenient, matching, number_up_to

_Number = Annotated[object, lenient("A telephone number, or a sip: or tel: URI.", TEXT, WHOLE, optional=True)]
_START = (
    matching("[0-9]{4}-[0-9]{2}-[0-9]{2}[Tt ][0-9]{2}:[0-9]{2}.*|[0-9]{8}T?[0-9]{6}.*"),
    {"type": "number", "minimum": 0},
    NUMERAL,
)
_SECONDS = number_up_to(limits.CALL_SECONDS), NUMERAL, matching("([Pp][Tt])?[0-9][0-9:.HhMmSs ]*")


class CdrMessage(TypedDict, total=False):
    """A call detail record, as mediation or a switch sends it. Other fields are ignored."""

    id: Required[Annotated[object, lenient("The call's id at its switch.", TEXT, WHOLE)]]
    customer: Required[Annotated[object, lenient("The carrier's code, usually its CIC.", KEY_TEXT, WHOLE)]]
    direction: Required[Annotated[object, lenient("Terminating is to the company's end user.", among(DIRECTIONS))]]
    start: Required[Annotated[object, lenient("RFC 3339, or Unix seconds or milliseconds.", *_START)]]
    seconds: Required[Annotated[object, lenient("The billable time.", *_SECONDS)]]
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
    trunk_in: Annotated[object, lenient("The trunk group that it came in on.", TEXT, WHOLE, optional=True)]
    trunk_out: Annotated[object, lenient("The trunk group that it went out on.", TEXT, WHOLE, optional=True)]
    cic: Annotated[object, lenient("The carrier identification code.", TEXT, WHOLE, optional=True)]
    ocn: Annotated[object, lenient("The carrier's operating company number.", TEXT, WHOLE, optional=True)]


CDR_FIELDS = tuple(CdrMessage.__annotations__)
REQUIRED_FIELDS = tuple(name for name in CDR_FIELDS if name in CdrMessage.__required_keys__)
NUMBER_FIELDS = tuple(name for name, kind in CdrMessage.__annotations__.items() if kind == _Number)

TRUNK_FIELDS = ("trunk_in", "trunk_out", "cic", "ocn")
# Whose number is the company's own end user's.
END_USERS = {"terminating": "called", "originating": "calling"}
# A required field can be left out of a record that has any of these.
STAND_INS = {"customer": TRUNK_FIELDS, "direction": TRUNK_FIELDS[:2]}
# A field that a record lacks is taken from a parameter of one of its numbers.
FROM_PARAMETERS = (
    ("calling_lrn", "calling", "rn"),
    ("called_lrn", "called", "rn"),
    ("trunk_in", "calling", "tgrp"),
    ("trunk_out", "called", "tgrp"),
    ("cic", "called", "cic"),
    ("cic", "calling", "cic"),
)

_MILLISECOND = Decimal("0.001")
_CLOCK = re.compile(r"([0-9]{1,3}):([0-5][0-9]):([0-5][0-9](?:\.[0-9]{1,9})?)")
# ISO 8601's PT1M3.4S, and 1m3.4s.
_WITH_UNITS = re.compile(r"(?:PT)?(?=.)(?:([0-9]{1,3})H)?(?:([0-9]{1,5})M)?(?:([0-9]{1,6}(?:\.[0-9]{1,9})?) ?S)?", re.I)
_MILLISECONDS = re.compile(r"([0-9]{1,12}) ?ms")


@dataclass(frozen=True, slots=True)
class Cdr:
    """A CDR whose fields are sound. It needs no configuration, which may be what tells its customer and direction.

    `numbers` are as they were written, and `found` has the trunk fields and the LRNs, wherever they were written.
    """

    id: str
    customer: str
    direction: Direction | Literal[""]
    start: Start
    duration_ms: int
    numbers: dict[str, str]
    switch: str
    end_office: str
    route: Route
    state: str
    version: int
    void: bool
    has_route: bool = field(default=True, compare=False)
    found: dict[str, str] = field(default_factory=dict)

    def number(self, name: str) -> str:
        return self.found.get(name) or self.numbers.get(name, "")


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
    if seconds is None and isinstance(value, str):
        seconds = _spelled_seconds(value.strip())
    if seconds is None or not 0 <= seconds <= limits.CALL_SECONDS:
        is_long = seconds is not None and limits.CALL_SECONDS < seconds <= 1000 * limits.CALL_SECONDS
        unit = ", in seconds and no smaller unit" * is_long
        raise invalid("seconds", fields.present(value), f"a duration is 0 to {limits.CALL_SECONDS}{unit}")
    return int(seconds.quantize(_MILLISECOND, ROUND_HALF_UP).scaleb(3))


def _spelled_seconds(text: str) -> Decimal | None:
    if match := _CLOCK.fullmatch(text) or _WITH_UNITS.fullmatch(text):
        hours, minutes, seconds = map(Decimal, match.groups("0"))
        return hours * 3600 + minutes * 60 + seconds
    return Decimal(match[1]).scaleb(-3) if (match := _MILLISECONDS.fullmatch(text)) else None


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


parse_flag = fields.flag


def parse_cdr(record: fields.Fields) -> Cdr:
    get, found = record.get, _found_in(record)
    lacks = {name for name, others in STAND_INS.items() if found.keys() & others and fields.present(get(name)) is None}
    return Cdr(
        id=fields.required("id", fields.code("id", get("id")), "give the call's id at its switch"),
        customer="" if "customer" in lacks else parse_customer(get("customer")),
        direction="" if "direction" in lacks else fields.choice("direction", get("direction"), DIRECTIONS),
        start=parse_start(get("start")),
        duration_ms=parse_duration_ms(get("seconds")),
        numbers={name: fields.code(name, get(name)) for name in NUMBER_FIELDS},
        switch=fields.code("switch", get("switch")),
        end_office=fields.key_part("end_office", get("end_office")),
        route=fields.choice("route", get("route"), ROUTES, "direct"),
        state=fields.state_code(get("state")),
        version=parse_version(get("version")),
        void=parse_flag("void", get("void")),
        has_route=fields.present(get("route")) is not None,
        found=found,
    )


def _found_in(record: fields.Fields) -> dict[str, str]:
    found = {}
    for name in record.keys() & TRUNK_FIELDS:
        try:
            found[name] = fields.code(name, record[name])
        except BadRecord:
            # Mediation may use these names for something else, and then states what they would tell.
            if any(fields.present(record.get(stated)) is None for stated in STAND_INS):
                raise
    for name, source, key in FROM_PARAMETERS:
        number = record.get(source)
        if isinstance(number, str) and "=" in number and not (found.get(name) or fields.present(record.get(name))):
            found[name] = parameter(number, key)
    return {name: value for name, value in found.items() if value}


def attributed(cdr: Cdr, config: Config) -> Cdr:
    """The CDR with the customer, direction, route and end office that the tables give where it states none."""
    # A row's days are those of the call's state, which the row itself may be what tells.
    zones = dict.fromkeys(tariff.zone for tariff in config.states.values())
    days = {zone: from_ms(cdr.start.instant_ms(zone)).astimezone(zone).date() for zone in zones} if cdr.found else {}
    if len(set(days.values())) > 1:
        for zone, day in days.items():
            with suppress(BadRecord):
                if _tariff_of(whole := _attributed_on(day, cdr, config), config).zone == zone:
                    return whole
    own_zone = config.states[cdr.state].zone if cdr.state in config.states else next(iter(zones))
    return _attributed_on(days.get(own_zone, limits.FIRST_DAY), cdr, config)


def _attributed_on(day: date, cdr: Cdr, config: Config) -> Cdr:
    trunks = config.trunks
    if not (cdr.found or trunks.prefixes):
        return cdr
    whose = trunks.whose(Stated(cdr.customer, cdr.direction, cdr.switch, *map(cdr.number, TRUNK_FIELDS)), day)
    office, end_user = cdr.end_office or whose.end_office, END_USERS[whose.direction]
    for name in (f"{end_user}_lrn", end_user):
        office = office or trunks.office_serving(national_number(cdr.number(name), config.strip_prefixes))
    words: dict[str, Any] = {
        "direction": whose.direction,
        "route": cdr.route if cdr.has_route else whose.route or "direct",
    }
    return replace(cdr, customer=whose.customer, end_office=office, **words)


def classify(cdr: Cdr, config: Config) -> Call:
    cdr = attributed(cdr, config)
    assert cdr.direction
    if cdr.duration_ms > 1000 * config.max_call_seconds and not cdr.void:
        mend = f"that is over max_call_seconds, {config.max_call_seconds}; if the call was so long, raise that"
        raise invalid("seconds", Decimal(trimmed(cdr.duration_ms, 3)), mend)
    tariff, prefixes = _tariff_of(cdr, config), config.strip_prefixes
    service: Service = "standard"
    evidence, placed_by = "unknown", ""
    if cdr.direction == "originating" and area_of(cdr.numbers["called"], prefixes=prefixes) in TOLL_FREE_CODES:
        service = "toll_free"
    else:
        for name in tariff.rules.evidence if cdr.direction == "terminating" else ("called_lrn", "called"):
            if place := place_of(cdr.number(name), config.area_codes, jip=name == "jip", prefixes=prefixes):
                evidence, placed_by = "intrastate" if place == tariff.state else "interstate", name
                break
    traffic = Traffic(cdr.direction, service, cdr.route)
    return Call(cdr, tariff, cdr.start.instant_ms(tariff.zone), traffic, evidence, placed_by)


def _tariff_of(cdr: Cdr, config: Config) -> Tariff:
    return config.tariff(cdr.state or config.office(cdr.end_office).state or _end_users_state(cdr, config))


def _end_users_state(cdr: Cdr, config: Config) -> str:
    name = END_USERS[cdr.direction]
    place = place_of(cdr.numbers[name], config.area_codes, prefixes=config.strip_prefixes)
    if place is None or place == ABROAD:
        raise BadRecord(
            "no_tariff",
            "the call's state can't be told",
            f"the call's state can't be told, since {name} is in no state; "
            "give the CDR a state, or an end_office that the configuration places.",
        )
    return place
