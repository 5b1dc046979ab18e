"""Splits depend on the sets of records alone, and equal those of a plain per-call model."""

import json
import random

import pytest

from models.ledger import ledger
from models.ledger.ledger import Ledger
from models.meter.meter import Meter
from models.rating import windows
from models.records.journal import FactorReport, Reports, decode_entry, encode_entry
from models.tariff.config_file import parse_config
from streams.store.rocks import PartitionStore
from tests.support.kafka import assert_revisions_in_order
from tests.support.plain_model import audit
from tests.support.records import NOW_MS, as_records, figures, rate
from tests.support.worlds import world


@pytest.mark.parametrize("seed", range(12))
def test_splits_equal_the_plain_models(seed, monkeypatch):
    monkeypatch.setattr(windows, "_SPLITS_IN_FOLD", 1 + seed**2)
    config, cdrs, factors = world(seed)
    books = rate(cdrs, factors, config)
    ours = {key: (each["calls"], *each["mou"].values(), each["amount"]) for key, each in figures(books.splits).items()}
    assert ours == audit(config, cdrs, factors)
    assert {reject["reason"] for reject in books.rejects} == {"conflict"}
    assert books.rater.outcomes.total() == len(cdrs)


def journal_of(draw, config, cdrs, factors):
    """The records shuffled, repeated and cut into batches, with a close of each month among them."""
    meter = Meter(config)
    cdrs = cdrs + draw.sample(cdrs, len(cdrs) // 5)
    draw.shuffle(cdrs)
    entries = []
    while cdrs:
        size = draw.randrange(1, 80)
        entries.append(meter.read_cdrs(as_records(cdrs[:size]), NOW_MS).calls)
        cdrs = cdrs[size:]
    closes = [{"close": month} for month in {factor["received"][:7] for factor in factors}]
    for event in factors + factors[:10] + sorted(closes, key=str):
        read = meter.read_factor(as_records([event]), 0, NOW_MS)
        entries.append(Reports([read]) if isinstance(read, FactorReport) else read)
    draw.shuffle(entries)
    return [message for entry in entries for message in encode_entry(entry)]


@pytest.mark.parametrize("seed", range(12))
def test_order_repeats_batches_and_crashes_change_nothing(seed, tmp_path, monkeypatch):
    monkeypatch.setattr(ledger, "SPLITS_IN_COMMIT", 11)
    draw = random.Random(seed)
    text, cdrs, factors = world(seed)
    config = parse_config(text.encode())
    journal = journal_of(draw, config, cdrs, factors)
    store, billing, decisions = PartitionStore(tmp_path), [], []
    books, crashes = Ledger(config, store.tables), 0
    position = 0
    while position < len(journal) or books.has_work:
        for message in journal[position : position + draw.randrange(1, 6)]:
            position += 1
            books.post(decode_entry(message), position)
        commit = books.next_commit(patient=draw.random() < 0.5)
        fate = draw.choices(["kept", "lost", "kept, then a crash"], [90, 5, 5])[0]
        if fate != "lost":
            billing += [json.loads(revision.message) for revision in commit.revisions]
            decisions += [decision["id"] for decision in commit.decisions if "id" in decision]
            for table, changes in commit.changes.items():
                store.by_name[table].apply(changes)
        if fate != "kept":
            books, crashes = Ledger(config, store.tables), crashes + 1
            position = books.offset
    store.close()
    assert crashes
    assert figures(billing) == figures(rate(cdrs, factors, text).splits)
    assert_revisions_in_order(billing)
    assert sorted(decisions) == sorted(factor["id"] for factor in factors)
    finals = {}
    for message in billing:
        key = tuple(message[name] for name in ("customer", "state", "period", "end_office"))
        totals = {name: message[name] for name in ("calls", "mou", "amount")}
        assert message["status"] == "adjustment" or key not in finals
        if message["status"] == "final":
            finals[key] = totals
        elif key in finals:
            assert message["billed"] == finals[key]
    assert finals


def closed_as(journal, config, folder, *, patient):
    """Each split's totals at its close, and at the end."""
    store, billing = PartitionStore(folder), []
    books = Ledger(config, store.tables)
    for position, message in enumerate(journal, 1):
        books.post(decode_entry(message), position)
        while books.has_entries or (books.has_work and (position == len(journal) or not patient)):
            commit = books.next_commit(patient=patient)
            billing += [json.loads(revision.message) for revision in commit.revisions]
            for table, changes in commit.changes.items():
                store.by_name[table].apply(changes)
    store.close()
    return figures(each for each in billing if each["status"] == "final"), figures(billing), len(billing)


@pytest.mark.parametrize("seed", range(4))
def test_putting_off_pricing_saves_revisions_and_moves_no_call_across_a_close(seed, tmp_path):
    text, cdrs, factors = world(seed)
    config = parse_config(text.encode())
    journal = journal_of(random.Random(seed), config, cdrs, factors)
    finals, last, messages = closed_as(journal, config, tmp_path / "prompt", patient=False)
    patient = closed_as(journal, config, tmp_path / "patient", patient=True)
    assert finals
    assert patient[:2] == (finals, last)
    assert patient[2] < messages
