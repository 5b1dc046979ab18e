"""Whose call it is, which way it went and at which end office, from what a switch writes."""

import re
from dataclasses import dataclass, field
from datetime import date, timedelta
from functools import cached_property
from typing import NamedTuple

from ..values import limits
from ..values.errors import BadRecord, invalid, quoted

_CIC = re.compile(r"(?:\+1-?)?([0-9]{1,4})")


class SetAside(BadRecord):
    """A call that used no access trunk. It is counted, and neither billed nor rejected."""


class TrunkGroup(NamedTuple):
    """A row of the table. It is for every switch unless it has one, in upper case. With no `customer` it is shared."""

    name: str
    switch: str = ""
    first: date = limits.FIRST_DAY
    through: date = limits.LAST_DAY
    access: bool = True
    customer: str = ""
    route: str = ""
    end_office: str = ""


class Stated(NamedTuple):
    """What a record says of whose call it is. Any part may be empty."""

    customer: str
    direction: str
    switch: str
    trunk_in: str
    trunk_out: str
    cic: str
    ocn: str


class Whose(NamedTuple):
    """A call's customer and direction, and the route and end office of its trunk group where that has them."""

    customer: str
    direction: str
    route: str = ""
    end_office: str = ""


def group_key(name: str) -> str:
    """A switch pads a group's number with zeros, and a spreadsheet takes them off."""
    return name.lstrip("0") or "0" if name.isdigit() else name.casefold()


def cic_code(text: str) -> str:
    """Four digits, or "" for none, which a switch writes as zeros."""
    if not (match := _CIC.fullmatch(text or "0")):
        raise invalid("cic", text, "a carrier identification code has up to four digits")
    return match[1].zfill(4) if int(match[1]) else ""


def ocn_code(text: str) -> str:
    return text.upper().zfill(4) if text.strip("0") else ""


def _no_customer(cause: str, message: str) -> BadRecord:
    return BadRecord("no_customer", cause, f"{message}, and then replay it.")


@dataclass(frozen=True)
class Trunks:
    """`groups` is by group_key. `cics` and `ocns` give customers, and `prefixes` end offices."""

    groups: dict[str, list[TrunkGroup]] = field(default_factory=dict)
    cics: dict[str, str] = field(default_factory=dict)
    ocns: dict[str, str] = field(default_factory=dict)
    prefixes: dict[str, str] = field(default_factory=dict)

    @cached_property
    def days_of_change(self) -> list[date]:
        """Each day on which a row begins or has ended, after the first day of all."""
        rows = [row for own in self.groups.values() for row in own]
        return sorted({limits.FIRST_DAY, *(row.first for row in rows), *(row.through + timedelta(1) for row in rows)})

    def group(self, name: str, switch: str, day: date) -> TrunkGroup | None:
        rows = (row for row in self.groups.get(group_key(name), ()) if row.first <= day <= row.through)
        return max(
            (row for row in rows if row.switch in ("", switch.upper())), key=lambda row: row.switch, default=None
        )

    def office_serving(self, digits: str) -> str:
        """That of the longest prefix that the number has."""
        return next(filter(None, (self.prefixes.get(digits[:size]) for size in range(len(digits), 0, -1))), "")

    def whose(self, stated: Stated, day: date) -> Whose:
        """What the record states always wins. Raises SetAside, or BadRecord if it can't be told."""
        names = {"terminating": stated.trunk_in, "originating": stated.trunk_out}
        ends = {way: self.group(name, stated.switch, day) for way, name in names.items() if name}
        access = {way: group for way, group in ends.items() if group and group.access}
        # With no table at all, a record that has its direction can still be told by its carrier's code.
        if not (stated.direction and (stated.customer or (not self.groups and (stated.cic or stated.ocn)))):
            for way, group in ends.items():
                if group is None:
                    raise self._unknown(names[way], stated.switch, day)
            if ends and not access:
                raise SetAside("set_aside", "no access trunk", "the call used no access trunk.")
            if len(access) > 1 and not stated.direction:
                raise _no_customer(
                    "access trunk groups at both ends",
                    f"the call came in on {quoted(stated.trunk_in)} and went out on {quoted(stated.trunk_out)}, which "
                    "are both access trunk groups; if one of them isn't, give it access = false",
                )
        if not (direction := stated.direction or next(iter(access), "")):
            raise invalid("direction", None, 'give "originating" or "terminating", or the call\'s trunk groups')
        group = access.get(direction) or next(iter(access.values()), TrunkGroup(""))
        customer = stated.customer or group.customer or self._carrier(stated, group)
        return Whose(customer, direction, group.route, group.end_office)

    def _carrier(self, stated: Stated, group: TrunkGroup) -> str:
        if cic := cic_code(stated.cic):
            return self.cics.get(cic, cic)
        if (ocn := ocn_code(stated.ocn)) in self.ocns:
            return self.ocns[ocn]
        if ocn:
            raise _no_customer(
                f"no customer has OCN {quoted(ocn)}", f"no customer has OCN {quoted(ocn)}; add it to its carrier's ocns"
            )
        where = f"on shared trunk group {quoted(group.name)}" if group.name else "with no trunk group"
        raise _no_customer(
            f"no carrier {where}",
            f"the call is {where} and has no cic or ocn; if the group is one carrier's, give it that customer",
        )

    def _unknown(self, name: str, switch: str, day: date) -> BadRecord:
        what = f"trunk group {quoted(name)}" + f" of switch {quoted(switch)}" * bool(switch)
        return _no_customer(
            f"unknown {what}",
            f"no row of trunk_groups is for {what}{f' on {day}' * (group_key(name) in self.groups)}; "
            "add one, with access = false if it carries no access traffic",
        )
