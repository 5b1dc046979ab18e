"""The company's tariffs, end offices and customers."""

from dataclasses import dataclass, field
from datetime import date
from functools import cached_property
from zoneinfo import ZoneInfo

import msgspec
import xxhash

from ..values import limits
from ..values.errors import BadRecord, quoted
from ..values.traffic import Traffic
from .area_codes import AreaCodes
from .offices import EndOffice
from .parties import Company, Customer
from .rates import Rate, rates_in_force
from .rules import RuleSet
from .trunks import Trunks


@dataclass(frozen=True)
class Tariff:
    """What applies in one state."""

    state: str
    zone: ZoneInfo
    rules: RuleSet
    rates: tuple[Rate, ...]
    archive_after_days: int

    @property
    def rating_values(self) -> tuple[object, ...]:
        """All of it that bears on rating, for the configuration's fingerprint."""
        rates = sorted(rate.rating_values for rate in self.rates)
        return self.zone.key, self.rules.rating_values, rates, self.archive_after_days

    @cached_property
    def named_customers(self) -> frozenset[str]:
        """Those that have rates of their own."""
        return frozenset(code for rate in self.rates for code in rate.customers)

    @cached_property
    def named_offices(self) -> frozenset[str]:
        return frozenset(name for rate in self.rates for name in rate.end_offices)


_UNLISTED_OFFICE = EndOffice()


@dataclass(frozen=True)
class Config:
    """A whole configuration. `files` has its own text under "", and each file that it names under that name.

    A ledger's copy has `kept_bill_days`: of each customer and state whose calls were stored under another.
    """

    file: str
    states: dict[str, Tariff]
    end_offices: dict[str, EndOffice]
    bill_days: dict[str, int]
    area_codes: AreaCodes
    files: dict[str, bytes] = field(default_factory=dict, compare=False, repr=False)
    kept_bill_days: dict[tuple[str, str], int] = field(default_factory=dict, repr=False)
    trunks: Trunks = field(default_factory=Trunks, repr=False)
    strip_prefixes: tuple[str, ...] = ()
    max_call_seconds: int = limits.CALL_SECONDS
    company: Company = field(default_factory=Company, repr=False)
    customers: dict[str, Customer] = field(default_factory=dict, repr=False)

    @cached_property
    def fingerprint(self) -> str:
        """The same for two configurations that rate alike, whatever their files, names and citations.

        A ledger re-prices when it changes. So it hashes values and never names, and a new setting belongs in it only
        where that setting is used.
        """
        values = (
            {state: tariff.rating_values for state, tariff in self.states.items()},
            {name: office.rating_values for name, office in self.end_offices.items()},
            {customer: day for customer, day in self.bill_days.items() if day != 1},
            dict(self.area_codes),
        )
        trunks = self.trunks
        groups = sorted(row for rows in trunks.groups.values() for row in rows)
        reading = (
            groups,
            trunks.cics,
            trunks.ocns,
            trunks.prefixes,
            sorted(self.strip_prefixes),
            limits.CALL_SECONDS - self.max_call_seconds,
        )
        return xxhash.xxh3_64_hexdigest(
            msgspec.json.encode((*values, reading) if any(reading) else values, order="deterministic")
        )

    def bill_day(self, customer: str, state: str = "") -> int:
        return self.kept_bill_days.get((customer, state)) or self.bill_days.get(customer, 1)

    @cached_property
    def names(self) -> dict[str, str]:
        """Of the customers that have one, by code."""
        return {code: customer.name for code, customer in self.customers.items() if customer.name}

    @cached_property
    def named_offices(self) -> frozenset[str]:
        """Those that have rates of their own, in any state."""
        return frozenset(name for tariff in self.states.values() for name in tariff.named_offices)

    def office(self, name: str) -> EndOffice:
        return self.end_offices.get(name, _UNLISTED_OFFICE)

    def tariff(self, state: str) -> Tariff:
        if state not in self.states:
            raise BadRecord(
                "no_tariff",
                f"no tariff for {state}",
                f"state is {state}, which has no tariff; add [states.{state}] to the configuration.",
            )
        return self.states[state]

    def rate_fault(self, state: str, office: str, traffic: Traffic, day: date, customer: str = "") -> BadRecord | None:
        """Why such a call can't be priced, if it can't."""
        rates = rates_in_force(self.states[state].rates, traffic, day, customer, office)
        if rates is None:
            what, tariff = " ".join(traffic), self.states[state]
            whose = f" of customer {quoted(customer)}" * bool(tariff.named_customers)
            whose += f" at end office {quoted(office)}" * bool(tariff.named_offices)
            return BadRecord(
                "no_rate",
                f"no rate in {state} for {what} calls",
                f"no row of states.{state}.rates is in force on {day} for {what} calls{whose}; add one that is.",
            )
        for rate in rates:
            if rate.unit == "minute_mile" and self.office(office).on(day).miles is None:
                when = f" on {day}" * bool(self.office(office).changes)
                mend = f"set end_offices.{office}.miles" if office else "give the CDR an end_office that has miles"
                return BadRecord(
                    "no_rate",
                    f"no miles for {rate.element} in {state}",
                    f"{rate.element} in states.{state}.rates is charged by the mile, "
                    f"and end office {quoted(office)} has no miles{when}; {mend}.",
                )
        return None


def names_in(config: Config | None) -> dict[str, str]:
    return config.names if config else {}
