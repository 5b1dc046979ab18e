"""Reads the configuration's trunk groups, carriers' codes and end offices' prefixes, from TOML or from CSV."""

import re
from collections.abc import Callable

from ..values import fields, limits
from ..values.errors import invalid, quoted
from ..values.traffic import ROUTES
from .csv_rows import named_csv
from .toml_table import Parser, Settings, list_of
from .trunks import TrunkGroup, Trunks, cic_code, group_key, ocn_code

_GROUP_KEYS = ("name", "switch", "from", "through", "access", "customer", "route", "end_office")


def _name(key: str, value: object) -> str:
    return fields.required(key, fields.code(key, value), "give the name or number that the switch writes")


def _customer(key: str, value: object) -> str:
    return fields.required(key, fields.customer_code(value), "give the carrier's code")


def _office(key: str, value: object) -> str:
    return fields.required(key, fields.key_part(key, value), "give the end office's name")


def _cic(key: str, value: object) -> str:
    if not re.fullmatch("[0-9]{1,4}", text := fields.code(key, value)) or not cic_code(text):
        raise invalid(key, value, 'give a carrier identification code such as "0288"')
    return cic_code(text)


def _ocn(key: str, value: object) -> str:
    if not re.fullmatch("[0-9A-Z]{4}", ocn := ocn_code(fields.code(key, value))):
        raise invalid(key, value, 'give an operating company number such as "9104" or "123A"')
    return ocn


def _prefix(key: str, value: object) -> str:
    if not re.fullmatch("[2-9][0-9]{2,9}", digits := re.sub("[-(). ]", "", fields.code(key, value))):
        raise invalid(key, value, 'give the first 3 to 10 digits of a number, with no 1 before them, such as "518555"')
    return digits


class TrunksReader:
    """Give it each customer's and end office's table, and then ask for the whole. `read_file` gives a named file."""

    def __init__(self, top: Settings, read_file: Callable[[str], bytes]) -> None:
        self._top = top
        self._read_file = read_file
        self._trunks = Trunks()
        self._customers: set[str] = set()

    def add_customer(self, customer: str, table: Settings) -> None:
        self._customers.add(customer)
        self._claim(self._trunks.cics, table, "cics", list_of(_cic), customer)
        self._claim(self._trunks.ocns, table, "ocns", list_of(_ocn), customer)

    def add_office(self, office: str, table: Settings) -> None:
        self._claim(self._trunks.prefixes, table, "prefixes", list_of(_prefix), office)

    def trunks(self) -> Trunks:
        top, trunks = self._top, self._trunks
        for row in self._csv("carriers", ("customer", "cic", "ocn")):
            self._customers.add(customer := row.require("customer", _customer, ""))
            self._claim(trunks.cics, row, "cic", list_of(_cic), customer)
            self._claim(trunks.ocns, row, "ocn", list_of(_ocn), customer)
        for row in self._csv("prefixes", ("prefix", "end_office")):
            row.require("prefix", _prefix)
            office = row.require("end_office", _office, "")
            self._claim(trunks.prefixes, row, "prefix", list_of(_prefix), office)
        is_a_file = isinstance(top.values.get("trunk_groups"), str)
        for row in self._csv("trunk_groups", _GROUP_KEYS) if is_a_file else top.rows("trunk_groups"):
            self._add_group(row)
        for cic, customer in trunks.cics.items():
            if cic != customer and cic in self._customers:
                top.note(f"customers.{customer}.cics", f"has {cic}, which is a customer itself; keep one of the two")
        return trunks

    def _csv(self, key: str, columns: tuple[str, ...]) -> list[Settings]:
        return named_csv(self._top, key, columns, self._read_file)

    def _claim(
        self, owners: dict[str, str], table: Settings, key: str, parse: Parser[tuple[str, ...]], owner: str
    ) -> None:
        for code in table.get(key, parse, tuple[str, ...]()):
            if owners.setdefault(code, owner) != owner:
                table.note(key, f"has {code}, and so has {quoted(owners[code])}; leave it to one of them")

    def _add_group(self, row: Settings) -> None:
        known_before = len(row.problems)
        group = TrunkGroup(
            name=row.require("name", _name, ""),
            switch=row.get("switch", fields.code, "").upper(),
            first=row.get("from", fields.day, limits.FIRST_DAY),
            through=row.get("through", fields.day, limits.LAST_DAY),
            access=row.get("access", fields.flag, True),
            customer=row.get("customer", _customer, ""),
            route=row.get("route", lambda key, value: fields.choice(key, value, ROUTES), ""),
            end_office=row.get("end_office", _office, ""),
        )
        row.refuse_unknown()
        if group.through < group.first:
            row.note("through", f"is {group.through}; give a day on or after its from, {group.first}")
        if group.customer and not group.access:
            row.note("customer", "is given, but access is false, so no call of the group is billed; remove one")
        # A row that is wrong has stand-ins, which may seem to overlap.
        if len(row.problems) == known_before:
            others = self._trunks.groups.setdefault(group_key(group.name), [])
            if any(o.switch == group.switch and o.first <= group.through and group.first <= o.through for o in others):
                mend = "end the earlier row with through, or give each its switch"
                row.note("name", f"is {quoted(group.name)}, as in an earlier row for some of the same days; {mend}")
            others.append(group)
