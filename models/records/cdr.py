"""A call detail record: its fields, and what they show about the call."""

from dataclasses import dataclass
from decimal import ROUND_HALF_UP, Decimal

from ..tariff.area_codes import ABROAD, TOLL_FREE_CODES, area_of, place_of
from ..tariff.config import Config, Tariff
from ..values import fields, limits
from ..values.errors import BadRecord, invalid
from ..values.instants import Start, parse_start
from ..values.traffic import DIRECTIONS, ROUTES, Traffic

REQUIRED_FIELDS = ("id", "customer", "direction", "start", "seconds")
NUMBER_FIELDS = ("calling", "called", "charge_number", "calling_lrn", "called_lrn", "jip")
CDR_FIELDS = (*REQUIRED_FIELDS, *NUMBER_FIELDS, "switch", "end_office", "route", "state", "version", "void")

_MILLISECOND = Decimal("0.001")


@dataclass(frozen=True, slots=True)
class Cdr:
    id: str
    customer: str
    direction: str
    start: Start
    duration_ms: int
    numbers: dict[str, str]
    switch: str
    end_office: str
    route: str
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


def _version(value: object) -> int:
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
        version=_version(get("version")),
        void=parse_flag("void", get("void")),
    )


def classify(cdr: Cdr, config: Config) -> Call:
    tariff = config.tariff(cdr.state or config.office(cdr.end_office).state or _end_users_state(cdr, config))
    service, evidence, placed_by = "standard", "unknown", ""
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
