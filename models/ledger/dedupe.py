"""One rule for repeats, corrections, voids and conflicts: of the records of one identity, one stands."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import msgspec
import numpy as np
from numpy.typing import NDArray

from ..rating.windows import DAY_SLOTS, Movements
from ..records.journal import ROW, Account, CallBatch, Rows, select
from ..records.rejects import Reject, Source
from ..tariff.config import Config
from ..values.arrays import distinct
from ..values.errors import BadRecord, quoted
from ..values.figures import trimmed
from ..values.instants import from_ms
from ..values.memo import Numbering
from ..values.periods import Integers, period_named, period_positions
from ..values.traffic import EVIDENCE, TRAFFIC
from .call_index import VOLUME_PREFIX, Standing, Volume, as_calls, call_keys, chunk_key, encode_chunks
from .tables import Change, Table

OUTCOMES = ("rated", "repeat", "replaced", "voided", "rejected")

_START_BITS = 42
_STANDING_COLUMNS = list(Standing._fields)


def contest(new: Standing, old: Standing | None) -> tuple[bool, str]:
    """Whether the new record takes the place of the one that stands, and its outcome."""
    if old is None:
        return True, "voided" if new.void else "rated"
    if (new.version, new.void) > (old.version, old.void):
        return True, "voided" if new.void else "replaced"
    if new.version < old.version or old.void or new.detail == old.detail:
        return False, "repeat"
    return new.detail < old.detail, "rejected"


@dataclass
class Settled:
    """What some batches come to. `moves.split` indexes `splits`, which are keys."""

    splits: list[bytes]
    moves: Movements
    changes: list[Change]
    outcomes: Counter[str]
    rejects: list[Reject]
    standing_ms: Counter[tuple[str, str]] = field(default_factory=Counter)


class _Settling:
    """The rows of all the batches, sorted by volume and start. Records of one identity keep their order."""

    def __init__(
        self, batches: Sequence[CallBatch], config: Config, table: Table, blank: Callable[[bytes], Volume]
    ) -> None:
        self.table = table
        self.blank = blank
        accounts, self.offices = Numbering[Account](), Numbering[str]()
        rows = np.frombuffer(bytearray().join(batch.rows.data for batch in batches), ROW)
        self.origins = [batch.origin for batch in batches]
        self.batch_ends = np.cumsum([len(batch.rows) for batch in batches])
        for batch, end in zip(batches, self.batch_ends.tolist(), strict=True):
            own = rows[end - len(batch.rows) : end]
            own["account"] = np.array([accounts[account] for account in batch.accounts])[own["account"]]
            own["office"] = np.array([self.offices[office] for office in batch.offices])[own["office"]]

        bill_days = np.array([config.bill_day(customer) for customer, _ in accounts])[rows["account"]]
        months, days_in_period = period_positions(rows["day"].astype(np.int64), bill_days)
        codes, volume_of = distinct(months * len(accounts) + rows["account"])
        listed = list(accounts)
        volumes = [(*listed[code % len(listed)], period_named(code // len(listed))) for code in codes.tolist()]
        self.states = [state for _, state, _ in volumes]
        self.volumes = ["|".join(volume).encode() for volume in volumes]

        self.rows = rows
        self.order = np.argsort(volume_of << _START_BITS | rows["start_ms"], kind="stable")
        self.calls = select(as_calls(rows, days_in_period), self.order)
        self.volume_of = volume_of[self.order]
        self.stands = np.ones(len(rows), np.bool_)
        self.displaced: list[tuple[int, Standing]] = []
        self.changes: list[Change] = []
        self.outcomes = Counter[str]()
        self.rejects: list[Reject] = []

    def settle(self) -> Settled:
        names = self.calls["name"]
        # Equal marks are only suspects: their keys decide.
        marks = (
            names[:, 0] + self.calls["start_ms"].astype(np.uint64) + (self.volume_of << _START_BITS).astype(np.uint64)
        )
        ordered = np.sort(marks)
        twins = np.isin(marks, ordered[1:][ordered[1:] == ordered[:-1]])
        ends = np.cumsum(np.bincount(self.volume_of)).tolist()
        stored = self.table.get_many([VOLUME_PREFIX + volume for volume in self.volumes])
        offices = list(self.offices)
        for number, (first, end) in enumerate(zip([0, *ends], ends, strict=False)):
            volume = Volume.decode(record) if (record := stored[number]) else self.blank(self.volumes[number])
            if volume.archived:
                self._refuse_archived(number, first, end)
                continue
            self._settle_volume(number, first, end, volume, twins[first:end], offices)
            winners = select(self.calls[first:end], self.stands[first:end])
            if len(winners):
                self._store(self.volumes[number], volume, winners, offices)
        return self._settled()

    def _settle_volume(
        self, number: int, first: int, end: int, volume: Volume, contested: NDArray[np.bool_], offices: list[str]
    ) -> None:
        calls, name = self.calls[first:end], self.volumes[number]
        standing: dict[bytes, tuple[Standing, int | None]] = {}
        if early := int(np.count_nonzero(calls["start_ms"] <= volume.latest_ms)):
            keys = call_keys(name, calls[:early])
            values = self.table.get_many(keys)
            found = [at for at, value in enumerate(values) if value]
            contested[found] = True
            standing = {keys[at]: (Standing.decode(values[at] or b""), None) for at in found}

        voids = int(np.count_nonzero(calls["void"][~contested]))
        self.outcomes["voided"] += voids
        self.outcomes["rated"] += len(calls) - int(np.count_nonzero(contested)) - voids
        if not contested.any():
            return
        rivals = select(calls, contested)
        places = (np.flatnonzero(contested) + first).tolist()
        self.stands[places] = False
        for at, key, columns in zip(places, call_keys(name, rivals), rivals[_STANDING_COLUMNS].tolist(), strict=True):
            new = Standing._make((*columns[:-1], offices[columns[-1]]))
            old, old_at = standing.get(key, (None, None))
            wins, outcome = contest(new, old)
            self.outcomes[outcome] += 1
            if old and outcome == "rejected":
                self._reject(at, _conflict(name, int(self.calls["start_ms"][at]), new, old, wins))
            if wins:
                standing[key], self.stands[at] = (new, at), True
                if old_at is not None:
                    self.stands[old_at] = False
                elif old and not old.void:
                    self.displaced.append((number, old))

    def _refuse_archived(self, number: int, first: int, end: int) -> None:
        customer, state, period = self.volumes[number].decode().split("|")
        fault = BadRecord(
            "archived",
            "the period's call ids are archived",
            f"the call ids of customer {customer} in {state} for {period} were archived, so a repeat can't be told "
            "from a new call; if it is new, bill it outside tollsplit.",
        )
        self.stands[first:end] = False
        self.outcomes["rejected"] += end - first
        for at in range(first, end):
            self._reject(at, fault)

    def _reject(self, at: int, fault: BadRecord) -> None:
        arrival = self.order[at]
        row, origin = self.rows[arrival], self.origins[int(np.searchsorted(self.batch_ends, arrival, side="right"))]
        source = Source(origin, int(row["partition"]), int(row["offset"]), int(row["position"]))
        self.rejects.append(Reject("cdr", fault, source))

    def _store(self, name: bytes, volume: Volume, winners: Rows, offices: list[str]) -> None:
        chunks = list(encode_chunks(winners, offices))
        self.changes += [(chunk_key(name, number), chunk) for number, chunk in enumerate(chunks, volume.chunks)]
        latest_ms = max(volume.latest_ms, int(winners["start_ms"][-1]))
        self.changes.append(
            (
                VOLUME_PREFIX + name,
                msgspec.structs.replace(volume, chunks=volume.chunks + len(chunks), latest_ms=latest_ms).encode(),
            )
        )

    def _settled(self) -> Settled:
        calls = select(self.calls, self.stands)
        # A void adds nothing, but its split must be stored, so that no change of bill day can part it from its call.
        counts = 1 - calls["void"].astype(np.int64)
        taken = [
            (number, self.offices[old.office], old.traffic, old.day_in_period, old.evidence, -old.duration_ms)
            for number, old in self.displaced
        ]
        columns = [
            self.volume_of[self.stands],
            *(calls[name] for name in ("office", "traffic", "day_in_period", "evidence")),
        ]
        volume, office, traffic, day, evidence, duration_ms = (
            np.concatenate([plus.astype(np.int64), minus])
            for plus, minus in zip(
                [*columns, calls["duration_ms"] * counts], np.array(taken, np.int64).reshape(-1, 6).T, strict=True
            )
        )
        codes, split = distinct(volume * len(self.offices) + office)
        offices = [name.encode() for name in self.offices]
        splits = [
            b"%s|%s" % (self.volumes[code // len(offices)], offices[code % len(offices)]) for code in codes.tolist()
        ]
        signs = np.append(counts, np.full(len(taken), -1))
        moves = Movements(split, traffic * DAY_SLOTS + day, evidence, duration_ms, signs)
        added_ms = self._by_state(volume[: len(calls)], evidence[: len(calls)], duration_ms[: len(calls)])
        return Settled(splits, moves, self.changes, self.outcomes, self.rejects, added_ms)

    def _by_state(self, volume: Integers, evidence: Integers, duration_ms: Integers) -> Counter[tuple[str, str]]:
        sums = np.zeros(len(self.volumes) * len(EVIDENCE), np.int64)
        np.add.at(sums, volume * len(EVIDENCE) + evidence, duration_ms)
        by_state = Counter[tuple[str, str]]()
        for at, total_ms in enumerate(sums.tolist()):
            by_state[self.states[at // len(EVIDENCE)], EVIDENCE[at % len(EVIDENCE)]] += total_ms
        return by_state


def settle(batches: Sequence[CallBatch], config: Config, calls: Table, blank: Callable[[bytes], Volume]) -> Settled:
    """Decides which of the batches' records stand, against one another and against the committed ones.

    `blank` gives the record that a new volume starts with.
    """
    return _Settling(batches, config, calls, blank).settle()


def _conflict(volume: bytes, start_ms: int, new: Standing, old: Standing, new_stands: bool) -> BadRecord:
    def described(call: Standing) -> str:
        _, service, route = TRAFFIC[call.traffic]
        seconds = trimmed(call.duration_ms, 3)
        return f"{seconds} s, end office {quoted(call.office)}, {service}, {route}, {EVIDENCE[call.evidence]}"

    customer, state, _ = volume.decode().split("|")
    return BadRecord(
        "conflict",
        "two records of one call differ",
        f"customer {customer}'s call in {state} at {from_ms(start_ms):%Y-%m-%dT%H:%M:%SZ} came twice as version "
        f"{new.version}: this record has {described(new)}; the earlier has {described(old)}. "
        f"{'This record' if new_stands else 'The earlier'} stands; to correct a call, send it with a higher version.",
    )
