"""Reads a state's rates, from TOML or from CSV, and an end office's miles."""

import re
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from datetime import date
from decimal import Decimal

from ..values import fields, limits
from ..values.errors import invalid
from ..values.traffic import DIRECTIONS, ROUTES, SERVICES, TRAFFIC
from .csv_rows import CODE, named_csv
from .offices import VH, EndOffice
from .rates import UNITS, Rate, Unit
from .toml_table import Parser, Settings, among, amount, list_of, name_of, whole

_COLUMNS = (
    *("element", "effective", "through", "unit", "count", "interstate", "voip", "intrastate"),
    *("direction", "service", "route", "end_office", "customer"),
)
_SLASHED_DAYS = (
    re.compile(r"(?P<month>[0-9]{1,2})/(?P<day>[0-9]{1,2})/(?P<year>[0-9]{4})"),
    re.compile(r"(?P<year>[0-9]{4})/(?P<month>[0-9]{1,2})/(?P<day>[0-9]{1,2})"),
)
_price = amount(12, '"0.002406"')


def read_rates(state: Settings, read_file: Callable[[str], bytes]) -> tuple[Rate, ...]:
    is_a_file = isinstance(state.values.get("rates"), str)
    rates: list[Rate] = []
    peers: dict[tuple[str, date], list[tuple[Rate, Settings]]] = defaultdict(list)
    for row in named_csv(state, "rates", _COLUMNS, read_file) if is_a_file else state.rows("rates"):
        known_before, rate = len(state.problems), _rate(row, _sheets_day if is_a_file else fields.day)
        # A row that is wrong has stand-ins, which may seem to overlap.
        if len(state.problems) > known_before:
            continue
        for other, other_row in peers[rate.element, rate.effective]:
            if rate.rivals(other):
                state.problems.append(
                    f"{row.file}: {row.path or 'this row'} overlaps {other_row.path or other_row.file}: both price "
                    f"{rate.element} from {rate.effective}; give them different dates, or a direction, service, route, "
                    "end_office or customer that parts them."
                )
                break
        peers[rate.element, rate.effective].append((rate, row))
        rates.append(rate)
    return tuple(rates)


def _rate(row: Settings, day: Parser[date]) -> Rate:
    unit: Unit = row.get("unit", among(UNITS), "minute")
    filters = (
        row.get("direction", among(DIRECTIONS), ""),
        row.get("service", among(SERVICES), "toll_free" if unit == "query" else ""),
        row.get("route", among(ROUTES), ""),
    )
    if unit == "query" and filters[1] != "toll_free":
        row.note("service", 'is "standard", but a query matches toll-free calls only; remove it')
    rate = Rate(
        element=row.require("element", name_of('give a name such as "local_switching"')),
        unit=unit,
        effective=row.require("effective", day, limits.FIRST_DAY),
        interstate=row.require("interstate", _dollars),
        intrastate=row.require("intrastate", _dollars),
        covers=tuple(each for each in TRAFFIC if all(f in ("", word) for f, word in zip(filters, each, strict=True))),
        voip=row.require("voip", _dollars) if row.has("voip") else None,
        count=row.get("count", whole(1, 1_000), 1),
        through=row.get("through", day, limits.LAST_DAY),
        customers=row.get("customer", _names(lambda _, value: fields.customer_code(value)), frozenset[str]()),
        end_offices=row.get("end_office", _names(fields.key_part), frozenset[str]()),
    )
    row.refuse_unknown()
    if rate.through < rate.effective:
        row.note("through", f"is {rate.through}; give a day on or after its effective, {rate.effective}")
    return replace(rate, voip=None) if rate.voip == rate.interstate else rate


def _sheets_day(key: str, value: object) -> date:
    """A spreadsheet in the US saves a day with its month first."""
    for form in _SLASHED_DAYS:
        if (day := form.fullmatch(str(value))) and int(day["month"]) <= 12:
            value = f"{day['year']}-{day['month']:0>2}-{day['day']:0>2}"
    return fields.day(key, value)


def _dollars(key: str, value: object) -> Decimal:
    return _price(key, value.removeprefix("$") if isinstance(value, str) else value)


def _names(parse: Parser[str]) -> Parser[frozenset[str]]:
    """One name or a list. A cell of a CSV holds its list as text."""

    def read(key: str, value: object) -> frozenset[str]:
        listed = value
        if isinstance(value, str):
            parts = [part.strip() for part in re.split("[,;|\n]", value) if part.strip()]
            listed = [w for part in parts for w in (part.split() if all(map(CODE.fullmatch, part.split())) else [part])]
        if not ((names := list_of(parse)(key, listed)) and all(name.lower() not in ("", "*", "all") for name in names)):
            raise invalid(key, value, "give one name or a list of names, or leave it out for all")
        return frozenset(names)

    return read


def read_office(table: Settings, state: str) -> EndOffice:
    first = office = _moved(table, EndOffice(state))
    dated = [(row.require("effective", fields.day, limits.FIRST_DAY), row) for row in table.rows("changes")]
    changes: dict[date, EndOffice] = {}
    for day, row in sorted(dated, key=lambda each: each[0]):
        if day in changes:
            row.note("effective", f"is {day}, as in another change; merge the two")
        changes[day] = office = _moved(row, office)
        row.refuse_unknown()
        if row.values.keys() == {"effective"}:
            row.note("miles", "is missing; a change gives miles, billing_percent, vh or tandem_vh")
    return replace(first, changes=tuple(changes.items()))


def _moved(table: Settings, before: EndOffice) -> EndOffice:
    """The office with what the table gives. New coordinates give new miles, unless those are stated too."""
    known_before, gives_a_place = len(table.problems), table.has("vh") | table.has("tandem_vh")
    office = replace(
        before,
        billing_bp=table.get("billing_percent", fields.percent_bp, before.billing_bp),
        vh=table.get("vh", _coordinates, before.vh),
        tandem_vh=table.get("tandem_vh", _coordinates, before.tandem_vh),
    )
    if table.has("miles"):
        return replace(office, miles=table.require("miles", amount(4, "12")))
    if gives_a_place and office.measured_miles is not None:
        return replace(office, miles=Decimal(office.measured_miles))
    if gives_a_place and len(table.problems) == known_before:
        table.note("tandem_vh" if office.vh else "vh", "is missing; give both vh and tandem_vh, or give miles")
    return office


def _coordinates(key: str, value: object) -> VH | None:
    if not (isinstance(value, list) and len(value) == 2):
        raise invalid(key, value, "give the V and the H, such as [5498, 2895]")
    vertical, horizontal = list_of(whole(-99_999, 99_999))(key, value)
    return vertical, horizontal
