"""Which record of a call stands: the one rule for repeats, corrections, voids and conflicts."""

import struct
from collections.abc import Iterator
from datetime import date
from typing import Generic, NamedTuple, TypeVar

from ..records.cdr import Call
from ..records.number_hash import NOT_HASHED, number_hash
from ..values.errors import BadRecord, quoted
from ..values.figures import trimmed
from ..values.instants import from_ms
from ..values.keys import AccountPeriod
from ..values.traffic import EVIDENCE, TANDEM, TRAFFIC

T = TypeVar("T")


OUTCOMES = ("rated", "repeat", "replaced", "voided", "rejected", "set_aside")

# In `void`: the mark that an undone load leaves. The call has no record, as if none had been sent.
RETRACTED = 2

# A Standing as it is stored. HASH_MARK and its `numbers` follow, and then its office as text. Stores that were written
# before the hash was kept have the office alone, which can't start with that mark.
PACKED = struct.Struct("<HBIBBB")
HASH_MARK = b"\1"
_HASHED = struct.Struct(f"{PACKED.format}xI")


class Standing(NamedTuple):
    """What is stored of a call: enough to rank it, and to take it out of its window again."""

    version: int
    void: int
    duration_ms: int
    traffic: int
    evidence: int
    day_in_period: int
    office: str
    numbers: int = NOT_HASHED

    @classmethod
    def decode(cls, value: bytes) -> "Standing":
        if not value.startswith(HASH_MARK, PACKED.size):
            return cls._make((*PACKED.unpack_from(value), value[PACKED.size :].rstrip(b"\0").decode(), NOT_HASHED))
        *details, numbers = _HASHED.unpack_from(value)
        return cls._make((*details, value[_HASHED.size :].rstrip(b"\0").decode(), numbers))

    @property
    def detail(self) -> tuple[int, str, int, int]:
        """What two records of one version may differ in. The one with the least stands."""
        return self.duration_ms, self.office, self.traffic, self.evidence

    def repeats(self, old: "Standing") -> bool:
        """Whether it is the same record, though its numbers may be read as other evidence or service today."""
        if self.detail == old.detail:
            return True
        has_same_numbers = self.numbers != NOT_HASHED and old.numbers in (self.numbers, NOT_HASHED)
        return has_same_numbers and self.detail[:2] == old.detail[:2] and not (self.traffic ^ old.traffic) & TANDEM


def contest(new: Standing, old: Standing | None) -> tuple[bool, str]:
    """Whether the new record takes the place of the one that stands, and its outcome."""
    if new.void == RETRACTED:
        return old is not None and old.void != RETRACTED, "repeat"
    if old is None or old.void == RETRACTED:
        return True, "voided" if new.void else "rated"
    if (new.version, new.void) > (old.version, old.void):
        return True, "voided" if new.void else "replaced"
    if new.version < old.version or old.void or new.repeats(old):
        return False, "repeat"
    return new.detail < old.detail, "rejected"


def conflict(whose: AccountPeriod, start_ms: int, new: Standing, old: Standing, new_stands: bool) -> BadRecord:
    """The fault of a record that has the standing one's version, and other details."""

    def described(call: Standing) -> str:
        _, service, route = TRAFFIC[call.traffic]
        seconds = trimmed(call.duration_ms, 3)
        return f"{seconds} s, end office {quoted(call.office)}, {service}, {route}, {EVIDENCE[call.evidence]}"

    customer, state, _ = whose
    return BadRecord(
        "conflict",
        "two records of one call differ",
        f"customer {customer}'s call in {state} at {from_ms(start_ms):%Y-%m-%dT%H:%M:%SZ} came twice as version "
        f"{new.version}: this record has {described(new)}; the earlier has {described(old)}. "
        f"{'This record' if new_stands else 'The earlier'} stands; to correct a call, send it with a higher version.",
    )


def local_day(call: Call) -> date:
    return from_ms(call.start_ms).astimezone(call.tariff.zone).date()


class StandingCalls(Generic[T]):
    """The rule applied in memory, for reports. It keeps what the caller attaches to each record that stands."""

    def __init__(self) -> None:
        self.records = 0
        self._standing: dict[str, tuple[Standing, T]] = {}

    def add(self, call: Call, attached: T) -> None:
        cdr = call.cdr
        identity = f"{cdr.customer}\0{call.tariff.state}\0{cdr.switch}\0{cdr.id}\0{cdr.direction}\0{call.start_ms}"
        traffic, evidence = TRAFFIC.index(call.traffic), EVIDENCE.index(call.evidence)
        numbers = number_hash(cdr.numbers.values())
        new = Standing(cdr.version, cdr.void, cdr.duration_ms, traffic, evidence, 0, cdr.end_office, numbers)
        old = self._standing.get(identity)
        self.records += 1
        if contest(new, old[0] if old else None)[0]:
            self._standing[identity] = new, attached

    def __iter__(self) -> Iterator[tuple[Standing, T]]:
        """The calls that aren't void."""
        return (entry for entry in self._standing.values() if not entry[0].void)
