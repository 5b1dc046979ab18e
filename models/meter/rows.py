"""Turns the text of CDRs into fixed-width rows: plain ones by the fast path, and the rest one at a time."""

import numpy as np

from ..records.cdr import Call, classify, parse_cdr
from ..records.journal import ROW, Account, Rows, names_of, select
from ..records.messages import Records
from ..tariff.config import Config
from ..values.errors import BadRecord
from ..values.memo import Numbering
from ..values.traffic import EVIDENCE, TRAFFIC
from .fast_path import PlainReader

# Columns of so many rows stay in the processor's cache.
_STRIDE = 8_000


class RowPacker:
    """Packs one slice of records. A row's `position` is its record's index; its day and source are left blank."""

    def __init__(self, config: Config, records: Records) -> None:
        self.accounts = Numbering[Account]()
        self.offices = Numbering[str]()
        self.faults: dict[int, BadRecord] = {}
        self._config = config
        self._records = records

    def pack(self, *, fast: bool = True) -> Rows:
        """The rows, in the records' order. Tests hold the fast path to what the tolerant one gives alone."""
        texts = self._records.texts
        rows, odd = np.zeros(len(texts), ROW), np.ones(len(texts), np.bool_)
        if fast:
            plain = PlainReader(self._config, self.accounts, self.offices)
            for at in range(0, len(texts), _STRIDE):
                odd[at : at + _STRIDE] = plain.read(texts[at : at + _STRIDE], rows[at : at + _STRIDE])
            odd[list(self._records.faults)] = True
        for index in np.flatnonzero(odd).tolist():
            try:
                rows[index] = self._row(classify(parse_cdr(self._records.fields(index)), self._config))
            except BadRecord as fault:
                # A copy, without the traceback that would keep this frame alive.
                self.faults[index] = BadRecord(*fault.args)
        rows["position"] = np.arange(len(rows))
        return select(rows, np.delete(rows["position"], list(self.faults))) if self.faults else rows

    def _row(self, call: Call) -> tuple[object, ...]:
        cdr = call.cdr
        row = {
            "start_ms": call.start_ms,
            "name": names_of([cdr.direction == "terminating"], [cdr.switch], [cdr.id])[0],
            "duration_ms": cdr.duration_ms,
            "account": self.accounts[cdr.customer, call.tariff.state],
            "office": self.offices[cdr.end_office],
            "version": cdr.version,
            "void": cdr.void,
            "traffic": TRAFFIC.index(call.traffic),
            "evidence": EVIDENCE.index(call.evidence),
        }
        return tuple(row.get(column, 0) for column in ROW.names or ())
