"""Files read to their end and packed as Kafka messages, with each file of CDRs summed up as a load."""

import gzip
import hashlib
import os
import secrets
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from models.ledger.standing import local_day
from models.meter.cdrs import Cdrs
from models.records.cdr import Cdr, classify, parse_cdr
from models.records.factors import Factor, parse_event
from models.records.labels import Label, read_label, runs_of
from models.records.loads import Load
from models.records.messages import Records
from models.records.orders import AnyOrder
from models.tariff.config import Config
from models.values.errors import BadRecord
from models.values.figures import thousandths
from models.values.instants import from_ms
from models.values.texts import Mask
from streams.clock import now_text
from streams.spool import Spool
from streams.topics.names import Topics

from ..batch.impressions import Impressions
from ..readers import CDRS, Kind, ReadOptions, open_file
from ..rejects.report import RejectReport

# With one more record of the greatest size, still a fifth of what a broker takes by default.
MESSAGE_BYTES = 128 * 2**10

Outgoing = Spool[tuple[str, bytes, bytes | None]]


@dataclass
class FileTally:
    """What one file held. `earliest` and `latest` are its calls by start."""

    load: str
    name: str = ""
    path: str = ""
    sha256: str = ""
    size: int = 0
    records: int = 0
    rejected: int = 0
    duration_ms: int = 0
    earliest: Cdr | None = None
    latest: Cdr | None = None

    def note_start(self, cdr: Cdr) -> None:
        if self.earliest is None or cdr.start.ms < self.earliest.start.ms:
            self.earliest = cdr
        if self.latest is None or cdr.start.ms > self.latest.start.ms:
            self.latest = cdr

    def as_load(self, options: ReadOptions, by: str, config: Config | None) -> Load:
        return Load(
            id=self.load,
            file=self.name,
            sha256=self.sha256,
            size=self.size,
            options=options.as_arguments(),
            records=self.records,
            rejected=self.rejected,
            seconds=thousandths(self.duration_ms),
            first_day=_day_of(self.earliest, config),
            last_day=_day_of(self.latest, config),
            by=by,
            at=now_text(),
            gunzipped_sha256=_gunzipped_sha256(self.path),
            config_hash=config.fingerprint if config else "",
        )


def _gunzipped_sha256(path: str) -> str:
    """Empty unless it is a gzipped file that can be read again."""
    if os.path.isfile(path):
        with suppress(OSError, EOFError, zlib.error), gzip.open(path) as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    return ""


def _day_of(cdr: Cdr | None, config: Config | None) -> str:
    """In its state's zone if that is known, and else as written or in UTC."""
    if cdr and config:
        with suppress(BadRecord):
            return str(local_day(classify(cdr, config)))
    return str(from_ms(cdr.start.ms).date()) if cdr else ""


class Parcel:
    """The messages for one topic, and the rejects of records that are wrong by themselves."""

    def __init__(self, kind: Kind, topics: Topics, outgoing: Outgoing, message_bytes: int) -> None:
        self.kind = kind
        self.topic = topics.cdrs if kind == CDRS else topics.factors
        self.outgoing = outgoing
        self.files: list[FileTally] = []
        self.report = RejectReport()
        self.notes: list[str] = []
        self.impressions = Impressions()
        self.events: list[Factor | AnyOrder] = []
        self._rejects_topic = topics.rejects
        # Factor events go one a message.
        self._message_bytes = message_bytes if kind == CDRS else 0
        self._mark = secrets.token_hex(4)

    @property
    def records(self) -> int:
        return sum(file.records for file in self.files)

    def as_records(self) -> Iterator[Records]:
        """What would be sent, as a worker would read it."""
        for topic, message, key in self.outgoing:
            if topic == self.topic and (label := read_label(key)):
                lines = [line for first, count in label.lines for line in range(first, first + count)]
                yield Records.from_file(label.file, lines, message.split(b"\n"))

    def add_file(self, path: str, options: ReadOptions, advance: Callable[[int], None]) -> None:
        """`advance` is told how many stored bytes of all the files have been read."""
        load = f"{now_text()[:10].replace('-', '')}-{secrets.token_hex(4)}" if self.kind == CDRS else ""
        tally, digest, before = FileTally(load, path=path), hashlib.sha256(), sum(file.size for file in self.files)
        with open_file(path, self.kind, options, digest.update) as file:
            for records in file.records():
                self.add_records(records, tally)
                advance(before + file.bytes_read)
        tally.name, tally.sha256, tally.size = file.name, digest.hexdigest(), file.bytes_read
        self.files.append(tally)
        self.notes += file.notes

    def add_records(self, records: Records, tally: FileTally) -> None:
        """Takes those that are sound by themselves. Only a worker checks them against the tariff."""
        is_sound = np.zeros(len(records.texts), np.bool_)
        if self.kind == CDRS and len(is_sound):
            self.impressions.of(records.origin).look_at(records)
            is_sound = self._sound_at_sight(records, tally)
        for index in np.flatnonzero(~is_sound).tolist():
            try:
                if self.kind == CDRS:
                    tally.note_start(cdr := parse_cdr(records.fields(index)))
                    tally.duration_ms += 0 if cdr.void else cdr.duration_ms
                else:
                    self.events.append(parse_event(records.fields(index)))
            except BadRecord as fault:
                reject = records.reject("cdr" if self.kind == CDRS else "factor", index, fault)
                self.report.add(reject)
                self.outgoing.add((self._rejects_topic, reject.encode(), reject.key))
                tally.rejected += 1
            else:
                is_sound[index] = True
        tally.records += int(np.count_nonzero(is_sound))
        self._pack(records, np.flatnonzero(is_sound).tolist(), tally.load)

    def _sound_at_sight(self, records: Records, tally: FileTally) -> Mask:
        cdrs = Cdrs(records.texts)
        cdrs.odd[list(records.faults)] = True
        if len(rows := np.flatnonzero(~cdrs.odd)):
            durations_ms = np.where(cdrs.void, 0, cdrs.duration_ms)[rows]
            tally.duration_ms += int(durations_ms.sum())
            self.impressions.of(records.origin).note_durations(durations_ms, records.sources["offset"][rows])
            for index in rows[[cdrs.start_ms[rows].argmin(), cdrs.start_ms[rows].argmax()]].tolist():
                tally.note_start(parse_cdr(records.fields(index)))
        return ~cdrs.odd

    def _pack(self, records: Records, sound: list[int], load: str) -> None:
        all_texts, all_lines = list(records.texts), records.sources["offset"].tolist()
        first = size = 0
        for end, index in enumerate(sound, 1):
            size += len(all_texts[index]) + 1
            if size >= self._message_bytes or end == len(sound):
                part = sound[first:end]
                lines = runs_of(all_lines[at] for at in part)
                label = Label(load, records.origin, lines, f"{self._mark}-{len(self.outgoing)}")
                message = b"\n".join(all_texts[at].replace(b"\n", b" ") for at in part)
                self.outgoing.add((self.topic, message, label.encode()))
                first, size = end, 0
