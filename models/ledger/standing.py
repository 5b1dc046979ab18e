"""Which of the records of each call stands, by the ledger's own rule."""

from collections.abc import Iterator
from datetime import date
from typing import Generic, TypeVar

from ..records.cdr import Call
from ..values.instants import from_ms
from ..values.traffic import EVIDENCE, TRAFFIC
from .call_index import Standing
from .dedupe import contest

T = TypeVar("T")


def local_day(call: Call) -> date:
    return from_ms(call.start_ms).astimezone(call.tariff.zone).date()


class StandingCalls(Generic[T]):
    """Keeps what the caller attaches to the record that stands. `records` counts all that were added."""

    def __init__(self) -> None:
        self.records = 0
        self._standing: dict[str, tuple[Standing, T]] = {}

    def add(self, call: Call, attached: T) -> None:
        cdr = call.cdr
        identity = f"{cdr.customer}\0{call.tariff.state}\0{cdr.switch}\0{cdr.id}\0{cdr.direction}\0{call.start_ms}"
        traffic, evidence = TRAFFIC.index(call.traffic), EVIDENCE.index(call.evidence)
        new = Standing(cdr.version, cdr.void, cdr.duration_ms, traffic, evidence, 0, cdr.end_office)
        old = self._standing.get(identity)
        self.records += 1
        if contest(new, old[0] if old else None)[0]:
            self._standing[identity] = new, attached

    def __iter__(self) -> Iterator[tuple[Standing, T]]:
        """The calls that aren't void."""
        return (entry for entry in self._standing.values() if not entry[0].void)
