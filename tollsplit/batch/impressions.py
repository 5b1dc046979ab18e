"""What the files of one command line look like as wholes."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from models.records.journal import CallBatch
from models.records.messages import Records
from models.study.impression import Impression
from models.tariff.config import Config

from ..readers import JsonLines

_RECORD_BYTES = 400


class Impressions:
    def __init__(self) -> None:
        self._by_file: dict[str, Impression] = {}

    def of(self, name: str) -> Impression:
        return self._by_file.setdefault(name, Impression(name))

    def sampling(self, pieces: Iterable[Records | JsonLines]) -> Iterator[Records | JsonLines]:
        """The same pieces. Of lines that another process is to read, only the first are read here."""
        for piece in pieces:
            impression = self.of(piece.name if isinstance(piece, JsonLines) else piece.origin)
            if isinstance(piece, Records):
                impression.look_at(piece)
            elif impression.wanted:
                end = piece.content.find(b"\n", impression.wanted * _RECORD_BYTES) + 1
                impression.look_at(replace(piece, content=piece.content[: end or None]).records())
            yield piece

    def note_calls(self, calls: CallBatch) -> None:
        rows = calls.rows
        durations_ms = np.where(rows["void"], 0, rows["duration_ms"]).astype(np.int64)
        self.of(calls.origin).note_durations(durations_ms, rows["offset"])

    def warnings(self, config: Config | None) -> list[str]:
        return [warning for impression in self._by_file.values() for warning in impression.warnings(config)]
