"""Each act on factors, from what a person typed or sent in to the workers' answer."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import date
from typing import NamedTuple

import msgspec

from models.records.factors import Factor, default_id, factor_named, parse_event, parse_factor
from models.records.rejects import place_of
from models.values.errors import BadRecord
from streams.kafka.connection import Connection
from streams.topics.names import Topics

from ..console.asking import Asking
from ..console.terminal import say
from ..desk.factor_reports import Reports
from ..readers import FACTORS, FileError, FileSet, ReadOptions
from .acts import Heard, clerk_at
from .factors import as_amendment, as_new, find, known_reports, send_factors, sheet_amendments, with_fields


class Sought(NamedTuple):
    """A report as a person names it. The customer "" is the company, and None is whoever has that id."""

    id: str
    customer: str | None
    state: str | None


def typed_factor(
    customer: str | None, state: str | None, report_id: str | None, fields: Mapping[str, object]
) -> Factor:
    record = {"customer": customer, "state": state, "received": date.today(), **fields}
    if customer == "" and record.get("factor", "pvu_customer") == "pvu_customer":
        record["factor"] = "pvu_company"
    made = default_id(factor_named(record.get("factor")) or "", str(record.get("direction", "")), record["received"])
    return parse_factor(record | {"id": report_id or made})


def read_sheet(path: str, options: ReadOptions) -> list[Factor]:
    """One bad row stops it, so that a sheet is entered whole or not at all."""
    factors, faults, sheet, name = [], [], FileSet([path], FACTORS, options), path
    for records in sheet.records():
        name = records.origin
        for index in range(len(records.texts)):
            try:
                if not isinstance(event := parse_event(records.fields(index)), Factor):
                    raise BadRecord("invalid", "an order", "this is no report; send it with tollsplit publish factors.")
                factors.append(event)
            except BadRecord as fault:
                faults.append(f"{place_of(records.source(index).as_json())}: {fault}")
    for line in (*sheet.notes, *faults):
        say(line)
    if faults:
        raise FileError(f"{name}: nothing was sent; mend {'that row' if len(faults) == 1 else 'those rows'} first.")
    return factors


async def add_factors(factors: Sequence[Factor], asking: Asking, connection: Connection, topics: Topics) -> Heard:
    return await _act("Add", lambda reports: [as_new(each, reports) for each in factors], asking, connection, topics)


async def amend_factor(
    sought: Sought, changes: Mapping[str, object], asking: Asking, connection: Connection, topics: Topics
) -> Heard:
    """A change to None empties its field."""

    def amendments(reports: Reports) -> list[Factor]:
        return _amendments([with_fields(find(reports, *sought), {**changes, "by": None})], reports)

    return await _act("Amend", amendments, asking, connection, topics)


async def amend_by_sheet(rows: Sequence[Factor], asking: Asking, connection: Connection, topics: Topics) -> Heard:
    return await _act(
        "Amend", lambda reports: _amendments(sheet_amendments(rows, reports), reports), asking, connection, topics
    )


async def withdraw_factor(sought: Sought, asking: Asking, connection: Connection, topics: Topics) -> Heard:
    def voids(reports: Reports) -> list[Factor]:
        earlier = find(reports, *sought)
        return [] if earlier.void else [msgspec.structs.replace(earlier, void=True, by="")]

    return await _act("Withdraw", voids, asking, connection, topics)


def _amendments(wanted: Iterable[Factor], reports: Reports) -> list[Factor]:
    return [found for factor in wanted if (found := as_amendment(factor, reports))]


async def _act(
    verb: str, choose: Callable[[Reports], list[Factor]], asking: Asking, connection: Connection, topics: Topics
) -> Heard:
    async with clerk_at(connection, topics) as clerk:
        if factors := choose(reports := await known_reports(clerk.cluster, clerk.topics)):
            return await send_factors(clerk, factors, reports, verb, asking)
    say(f"There is nothing to {verb.lower()}: it is so already. Nothing was sent.")
    return Heard([], [])
