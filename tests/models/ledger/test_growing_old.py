"""What a ledger stores as its commits add up, and what it can still tell of it."""

import random

import pytest

from benchmarks import age
from models.ledger import ledger
from models.ledger.call_index import CALL_PREFIX, CHUNK_PREFIX, INDEX_PREFIX, CallIndex, expand_chunk
from models.ledger.moving import Contents
from models.ledger.progress import Progress, table_at_odds
from streams.store.rocks import PartitionStore
from tests.models.ledger.test_periods import CLOSE, DAY_MS, ZEROS, Desk, told
from tests.support.records import CONFIG, NOW_MS, cdr, factor

RESEND = {"resend": "billing"}


@pytest.fixture
def desk(tmp_path):
    desk = Desk(tmp_path / "store")
    yield desk
    desk.store.close()


def compacted(changelog):
    last = {key: at for at, (key, _) in enumerate(changelog)}
    return [(key, value) for at, (key, value) in enumerate(changelog) if last[key] == at and value]


def calls_in(store):
    return [(key, value.rstrip(b"\0")) for key, value in store.tables.calls.items(CALL_PREFIX)]


@pytest.mark.slow
def test_chunks_stay_few_and_a_store_rebuilt_from_them_has_each_calls_last_record(desk, tmp_path):
    draw, stale = random.Random(1), PartitionStore(tmp_path / "stale")
    for commit in range(1_500):
        again = {"version": commit, "seconds": commit, "end_office": draw.choice(["", "A", "LONGER"])}
        desk.send([cdr(commit), cdr(draw.randrange(commit + 1), void=draw.random() < 0.2, **again)])
        if commit == 700:
            stale.by_name["calls"].apply(desk.changelog)
            seen = len(desk.changelog)
    assert len({key for key, _ in desk.changelog if key.startswith(CHUNK_PREFIX)}) < 40
    fresh = PartitionStore(tmp_path / "fresh")
    fresh.by_name["calls"].apply(compacted(desk.changelog))
    stale.by_name["calls"].apply(compacted(desk.changelog[seen:]))
    assert calls_in(fresh) == calls_in(stale) == calls_in(desk.store)
    assert len(calls_in(fresh)) == 1_500
    for store in (fresh, stale):
        store.close()

    desk.send(factors=[CLOSE])
    desk.apply(desk.ledger.archive(NOW_MS + 90 * DAY_MS))
    assert [key for key, _ in compacted(desk.changelog)] == [key for key, _ in desk.store.tables.calls.items()]
    assert len(compacted(desk.changelog)) == 1


def test_no_commit_merges_the_chunks_of_all_accounts(desk):
    merged = []
    for commit in range(16):
        desk.send([cdr(commit, customer=customer) for customer in range(40)])
        chunks = [change for change in desk.last.changes["calls"] if change[0].startswith(CHUNK_PREFIX)]
        merged.append(sum(len(expand_chunk(*chunk)[0]) > 1 for chunk in chunks))
    assert sum(merged) == 40
    assert max(merged) <= 10


def test_a_million_chunks_are_removed_in_bounded_commits_through_restarts(desk):
    desk.send([cdr()], [CLOSE])
    desk.store.by_name["calls"].apply([(INDEX_PREFIX + b"0288|NY|2026-03", CallIndex(chunks=1_000_000).encode())])
    removed = []
    while commit := desk.ledger.archive(NOW_MS + 90 * DAY_MS):
        assert len(desk.apply(commit).changes["calls"]) <= ledger.SPLITS_IN_COMMIT
        removed += [int(key.rpartition(b"|")[2]) for key, value in commit.changes["calls"] if value is None]
        desk.restart(CONFIG)
    assert sorted(removed) == list(range(1_000_000))


@pytest.mark.parametrize("lost", ["factors", "windows", "splits", "calls"])
def test_a_table_that_has_lost_its_records_is_seen_to_be_at_odds(desk, tmp_path, lost):
    desk.send([cdr()], [factor()])
    empty = PartitionStore(tmp_path / "empty")
    assert (table_at_odds(desk.store.tables), table_at_odds(empty.tables)) == (None, None)
    assert table_at_odds(desk.store.tables._replace(**{lost: empty.by_name[lost]})) == lost
    empty.close()


@pytest.mark.parametrize("events", [[factor()], [CLOSE]])
def test_tables_that_came_with_no_witnesses_get_them_at_the_first_start(desk, tmp_path, events):
    desk.send([cdr()], events)
    desk.store.by_name["splits"].apply([Progress().as_change()])
    empty = PartitionStore(tmp_path / "empty")
    without_factors = desk.store.tables._replace(factors=empty.tables.factors)
    assert table_at_odds(without_factors) == ("factors" if events == [CLOSE] else None)
    assert desk.restart(CONFIG) == []
    assert (table_at_odds(desk.store.tables), table_at_odds(without_factors)) == (None, "factors")
    empty.close()


def test_a_backup_sees_that_the_closes_of_billed_splits_are_gone_though_nothing_witnessed_them(desk):
    desk.send([cdr()], [CLOSE])
    desk.store.by_name["splits"].apply([Progress().as_change()])
    contents = Contents(1)
    for table in ("windows", "splits", "calls"):
        contents.add(table, 0, list(desk.store.by_name[table].items(b"")))
    assert contents.table_at_odds(0) == "factors"
    contents.add("factors", 0, list(desk.store.tables.factors.items(b"")))
    assert contents.table_at_odds(0) is None


def test_a_table_that_has_lost_only_its_last_commit_is_too(desk):
    desk.send([cdr()])
    before = list(desk.store.tables.calls.items(INDEX_PREFIX))
    desk.send([cdr("b")])
    desk.store.by_name["calls"].apply(before)
    assert table_at_odds(desk.store.tables) == "calls"


def test_a_resend_gives_each_last_revision_again_with_no_change_even_across_a_crash(desk, monkeypatch):
    monkeypatch.setattr(ledger, "SPLITS_IN_COMMIT", 2)
    calls = [cdr(customer=number) for number in range(1, 5)] + [cdr(start="2026-04-02T12:00:00Z")]
    said = desk.send(calls, [CLOSE]) + desk.send([cdr("late", customer=1), cdr("late", customer=2)])
    said += desk.send([cdr("late", customer=2, void=True), cdr(customer=3, void=True), cdr(customer=9, void=True)])
    last = {each["customer"]: each | {"change": ZEROS, "resent": True} for each in said}
    assert [each["status"] for each in last.values()] == ["adjustment"] * 3 + ["final", "running"]
    assert (desk.send(factors=[RESEND]), desk.last.emitted) == (list(last.values()), 5)

    desk.ledger.post(ledger.ResendOrder())
    assert len(desk.apply(desk.ledger.next_commit()).revisions) == 2
    assert desk.restart(CONFIG) == list(last.values())
    assert desk.restart(CONFIG.replace("0.002406", "0.002406000")) == desk.send([cdr(customer=4)]) == []


def test_an_amount_past_64_bits_is_billed_and_adjusted(desk):
    dear = CONFIG.replace('"0.011500"', "99999").replace("effective", 'unit = "minute_mile"\neffective')
    desk.restart(dear.replace("miles = 12", "miles = 9999"))
    (_, final) = desk.send([cdr(number, seconds=600_000) for number in range(20_000)], [CLOSE])
    assert int(final["amount"].replace(".", "")) == 20_000 * 10_000 * 9_999 * 99_999 * 100 > 2**64
    assert told(desk.send([cdr("late")]), "billed") == [({name: final[name] for name in ZEROS},)]


@pytest.mark.slow
def test_over_fourteen_months_commits_level_off_and_only_the_windows_add_up(tmp_path):
    months = list(age.months(tmp_path, commits_a_day=6))
    assert [month.billed_calls for month in months] == [27 * 6 * 3 * number for number in range(1, 15)]
    growth = age.growth(months)
    assert max(growth["mean_commit_bytes"], growth["largest_commit_records"]) < 1.2
    # Windows, their patches and revisions for 20 splits, 10 accounts' call indexes, 5 factors and a close.
    added = (months[-1].changelog_records - months[-7].changelog_records) / 6
    assert added == pytest.approx(3 * 20 + 10 + 5 + 1, abs=5)
