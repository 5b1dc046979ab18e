"""Data in format 1 must open in every later release. Never write format_1.json again: add a sample beside it."""

import json
from base64 import b64decode
from pathlib import Path

from models.ledger.ledger import Ledger
from models.meter.meter import Meter
from models.records.journal import Reports, decode_entry, partition_of
from models.tariff.config_file import parse_config
from streams.store.rocks import PartitionStore
from tests.support.records import CONFIG, NOW_MS, as_records, cdr, factor

# Changelogs of two calls, a 40% PVU and a close; then a journal of a correction, a company PVU and another close.
SAMPLE = json.loads(Path(__file__).with_name("format_1.json").read_text())


def test_its_changelogs_and_journal_go_on_being_billed(tmp_path):
    config, store = parse_config(CONFIG.encode()), PartitionStore(tmp_path)
    for table, key, value in SAMPLE["changelogs"]:
        store.by_name[table].apply([(key.encode(), b64decode(value))])
    ledger, meter = Ledger(config, store.tables), Meter(config)
    assert ledger.offset == 3
    for message in SAMPLE["journal"]:
        ledger.post(decode_entry(b64decode(message)))
    ledger.post(meter.read_cdrs(as_records([cdr("a1")]), NOW_MS).calls)
    ledger.post(Reports([meter.read_factor(as_records([factor()]), 0, NOW_MS)]))
    billing, decisions = [], []
    while ledger.has_work:
        commit = ledger.next_commit()
        for table, changes in commit.changes.items():
            store.by_name[table].apply(changes)
        billing += [json.loads(revision.message) for revision in commit.revisions]
        decisions += [decision.get("id") or decision["close"] for decision in commit.decisions]
    store.close()
    (split,) = billing
    assert (split["revision"], split["status"], split["calls"], decisions) == (3, "adjustment", 2, ["t", "2026-04"])
    assert (split["mou"]["voip"], split["billed"]["mou"]["voip"]) == ("5.52", "4.40")


def test_accounts_stay_in_their_partitions():
    assert [partition_of((customer, "NY"), 1000) for customer in ("0288", "0222")] == [326, 354]
