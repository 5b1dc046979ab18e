"""What a ledger knows of each load: what became of its records, and how far it has been undone."""

from collections import Counter

import msgspec
import numpy as np

from ..records.decision_messages import UndoDecision
from ..records.journal import CallBatch, UndoOrder, select
from ..values.formats import MARK
from .tables import Change, Table

# In the splits table. It holds no "|", so it starts no split's key.
LOAD_PREFIX = b"load:"


class LoadState(msgspec.Struct, omit_defaults=True):
    """One load in one partition. `outcomes` leaves out repeats and rejects, which a crash can count twice.

    `retracted` has, for each CDR partition, the offset and position of the last record that was taken out.
    """

    outcomes: dict[str, int] = {}
    is_undone: bool = False
    undo_has_ended: bool = False
    retracted: dict[int, tuple[int, int]] = {}

    def encode(self) -> bytes:
        return MARK + msgspec.msgpack.encode(self)

    @staticmethod
    def decode(record: bytes) -> "LoadState":
        return msgspec.msgpack.decode(record[1:], type=LoadState)


def load_key(load: str) -> bytes:
    return LOAD_PREFIX + load.encode()


class LoadBook:
    """What it notes is stored once the changes have been taken and committed."""

    def __init__(self, table: Table) -> None:
        self._table = table
        self._touched: dict[str, LoadState] = {}

    def take_changes(self) -> list[Change]:
        touched, self._touched = self._touched, {}
        return [(load_key(load), state.encode()) for load, state in touched.items()]

    def admit(self, batch: CallBatch) -> CallBatch | None:
        """As much of the batch as still counts. A meter that crashed, or that lost its partitions, sends it again."""
        if batch.undoing and self._state(batch.undoing).undo_has_ended:
            return None
        if batch.is_retraction:
            return self._not_yet_retracted(batch)
        return None if batch.load and self._state(batch.load).is_undone else batch

    def count(self, load: str, outcomes: Counter[str]) -> None:
        counts = self._state(load).outcomes
        for outcome in outcomes.keys() - {"repeat", "rejected"}:
            counts[outcome] = counts.get(outcome, 0) + outcomes[outcome]

    def file_undo(self, order: UndoOrder) -> UndoDecision | None:
        """The decision, if this step has one and the load wasn't undone before."""
        state = self._state(order.undo.load)
        if state.undo_has_ended:
            return None
        state.is_undone |= order.step != "refuse"
        if order.step == "end":
            state.undo_has_ended, state.retracted = True, {}
        return order.decision

    def _state(self, load: str) -> LoadState:
        if load not in self._touched:
            record = self._table.get_many([load_key(load)])[0]
            self._touched[load] = LoadState.decode(record) if record else LoadState()
        return self._touched[load]

    def _not_yet_retracted(self, batch: CallBatch) -> CallBatch:
        """Each record is taken out once only: a second time would take out another source's record with it."""
        rows, retracted = batch.rows, self._state(batch.load).retracted
        is_new = np.ones(len(rows), np.bool_)
        for partition in np.unique(rows["partition"]).tolist():
            own = np.flatnonzero(rows["partition"] == partition)
            offsets, positions, last = rows["offset"][own], rows["position"][own], retracted.get(partition, (-1, 0))
            is_new[own] = (offsets > last[0]) | ((offsets == last[0]) & (positions > last[1]))
            retracted[partition] = max(last, (int(offsets[-1]), int(positions[-1])))
        return batch.subset(select(rows, is_new))
