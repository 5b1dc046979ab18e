"""A small carrier's ledger under a fast clock: a commit for every few calls, monthly closes, and archiving."""

import resource
import time
from collections.abc import Iterator
from datetime import UTC, date
from pathlib import Path
from statistics import mean
from typing import NamedTuple

import msgspec

from models.ledger.commit import Commit
from models.ledger.ledger import Ledger
from models.ledger.progress import table_at_odds
from models.ledger.tables import TABLES
from models.meter.meter import Meter
from models.records.journal import FactorReport, Reports
from models.records.messages import Records
from models.tariff.config_file import load_config
from models.values.periods import add_months, midnight_ms
from streams.store.rocks import PartitionStore, remove_store
from tollsplit.demo.traffic import CONFIG_FILE, Traffic, opening_factors

MONTHS = 14
CALLS_IN_COMMIT = 3

_FIRST_MONTH = date(2025, 1, 1)
_DAYS = 28


class Month(NamedTuple):
    """How things stand at a month's end. The `changelog` is as compaction leaves it."""

    peak_mb: float
    mean_commit_bytes: float
    largest_commit_records: int
    changelog_records: int
    changelog_bytes: int
    start_s: float
    rebuild_s: float
    billed_calls: int


class _Carrier:
    def __init__(self, folder: Path) -> None:
        self.config, self.folder = load_config(CONFIG_FILE), folder
        self.meter, self.store = Meter(self.config), PartitionStore(folder / "store")
        self.ledger = Ledger(self.config, self.store.tables, tolerant=True)
        self.changelogs: dict[str, dict[bytes, bytes]] = {table: {} for table in TABLES}
        self.commits: list[tuple[int, int]] = []
        self.billed_calls = 0

    def send(self, now_ms: int, cdrs: list = (), events: list = ()) -> None:
        def records(items: list) -> Records:
            return Records.from_file("age", range(len(items)), list(map(msgspec.json.encode, items)))

        self.ledger.post(self.meter.read_cdrs(records(cdrs), now_ms).calls)
        for index in range(len(events)):
            event = self.meter.read_factor(records(events), index, now_ms)
            self.ledger.post(Reports([event]) if isinstance(event, FactorReport) else event)
        while self.ledger.has_work:
            self.apply(self.ledger.next_commit(now_ms))

    def apply(self, commit: Commit) -> None:
        changes = [change for table in TABLES for change in commit.changes[table]]
        self.commits.append((len(changes), sum(len(key) + len(value or b"") for key, value in changes)))
        self.billed_calls += sum(msgspec.json.decode(each.message)["change"]["calls"] for each in commit.revisions)
        for table, own in commit.changes.items():
            self.store.by_name[table].apply(own)
            for key, value in own:
                self.changelogs[table].pop(key, None)
                self.changelogs[table] |= {key: value} if value else {}

    def start(self) -> float:
        began = time.thread_time()
        assert table_at_odds(self.store.tables) is None
        self.ledger = Ledger(self.config, self.store.tables, tolerant=True)
        assert not self.ledger.has_work, "a start under the same configuration prices nothing"
        return time.thread_time() - began

    def rebuild(self) -> float:
        """It goes on with the store that it rebuilt, so that a call that was lost on the way would be billed twice."""
        self.store.close()
        remove_store(self.folder / "store")
        self.store, began = PartitionStore(self.folder / "store"), time.thread_time()
        for table, records in self.changelogs.items():
            self.store.by_name[table].apply(list(records.items()))
        return time.thread_time() - began

    def end_month(self) -> Month:
        rebuild_s, start_s = min(self.rebuild() for _ in range(5)), min(self.start() for _ in range(50))
        stored = [len(key) + len(value) for records in self.changelogs.values() for key, value in records.items()]
        (records, sizes), self.commits = zip(*self.commits, strict=True), []
        peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000
        return Month(
            peak_mb, mean(sizes), max(records), len(stored), sum(stored), start_s, rebuild_s, self.billed_calls
        )


def months(folder: Path, commits_a_day: int) -> Iterator[Month]:
    """Each month has new factors, closes the one before on its third day, and gets some of that one's calls again."""
    carrier, traffic, earlier = _Carrier(folder), Traffic(1), []
    for month in (add_months(_FIRST_MONTH, number) for number in range(MONTHS)):
        carrier.send(midnight_ms(month, UTC), earlier, opening_factors(add_months(month, 1)))
        earlier = []
        for day in range(2, _DAYS + 1):
            first_ms = midnight_ms(month.replace(day=day), UTC)
            calls = traffic.calls(commits_a_day * CALLS_IN_COMMIT, first_ms, first_ms + 86_400_000)
            for at in range(0, len(calls), CALLS_IN_COMMIT):
                carrier.send(first_ms + 86_400_000, calls[at : at + CALLS_IN_COMMIT])
            earlier += calls[::10]
            if day == 3:
                carrier.send(first_ms, events=[{"close": f"{add_months(month, -1):%Y-%m}"}])
            while commit := carrier.ledger.archive(first_ms):
                carrier.apply(commit)
        yield carrier.end_month()
    carrier.store.close()


def growth(found: list[Month]) -> dict[str, float]:
    """Each figure over the last three months, as a multiple of what it was in the three after archiving began."""
    then, now = found[5:8], found[-3:]
    return {
        name: mean(getattr(each, name) for each in now) / mean(getattr(each, name) for each in then)
        for name in Month._fields[:-1]
    }
