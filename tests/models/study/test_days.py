"""Usage by day, and the days that fall far below their usual."""

import random
from datetime import date, timedelta

import pytest

from models.ledger.ledger import Ledger
from models.meter.meter import Meter
from models.records.billing import decode_summary
from models.study.daily import DailyUsage
from models.study.shortfalls import Series, shortfalls
from models.tariff.config_file import parse_config
from streams.store.rocks import PartitionStore
from tests.support.records import CONFIG, NEWARK, NOW_MS, as_records, cdr
from tollsplit.desk.days import Narrowing, days_of

LATER = date(2026, 6, 1)
OFFICE, ACCOUNT = Series("", "NY", "ALBYNYSSDS0"), Series("0288", "NY", "")


@pytest.fixture
def stored(tmp_path):
    """Gives the usage that the windows' changelog shows after some batches of calls, and the splits' totals."""

    def store_all(*batches, text=CONFIG):
        config, usage, totals = parse_config(text.encode()), DailyUsage(), {}
        ledger = Ledger(config, store.tables)
        for calls in batches:
            ledger.post(Meter(config).read_cdrs(as_records(calls), NOW_MS).calls)
            while ledger.has_work:
                commit = ledger.next_commit()
                for table, changes in commit.changes.items():
                    store.by_name[table].apply(changes)
                usage.apply(commit.changes["windows"])
                totals |= {each.key: each.totals for each in (decode_summary(r.message) for r in commit.revisions)}
        return usage, totals

    store = PartitionStore(tmp_path)
    yield store_all
    store.close()


def traffic(count_on, first=date(2026, 3, 1), days=31, **fields):
    """Ten-minute calls: so many on each day."""
    every = [first + timedelta(number) for number in range(days)]
    return [cdr(f"{fields}{n}", start=f"{day}T17:00:00Z", **fields) for day in every for n in range(count_on(day))]


def weekly(day):
    return 4 if day.weekday() > 4 else 20


def named(found):
    return sorted((each.series, each.day.day) for each in found)


def test_days_follow_patches_voids_and_the_states_own_clock(stored):
    midnight = cdr("night", start="2026-03-05T04:59:59Z", calling=NEWARK, seconds=90)
    first = traffic(lambda day: 1)
    usage, _ = stored(first, [midnight], [cdr("x", calling="", seconds=30)], [first[0] | {"void": True}], [cdr("y")])
    found = days_of(usage, "2026-03", Narrowing().has, LATER)
    assert [each.calls for each in found] == [0, 1, 1, 4, *[1] * 27]
    assert found[3].evidence_ms == [90_000, 1_200_000, 30_000]
    assert days_of(usage, "2026-03", Narrowing(end_office="TROY").has, LATER) == []


def test_a_lost_day_and_a_lost_half_day_are_named_with_their_money_and_weekends_are_not(stored):
    usage, totals = stored(traffic(lambda day: {11: 0, 19: 10, 25: 12}.get(day.day, weekly(day))))
    found = shortfalls(usage, "2026-03", LATER, totals)
    assert named(found) == [(OFFICE, 11), (OFFICE, 19), (ACCOUNT, 11), (ACCOUNT, 19)]
    assert [each.cents for each in found] == [230, 230, 115, 115]
    assert found[0].sentence == "2026-03-11 has no calls, where a Wednesday usually has 20 calls and 200 minutes."


def test_one_office_among_many_is_named_though_its_customer_hardly_dips(stored):
    others = traffic(lambda day: 3 * weekly(day), end_office="TROY")
    usage, totals = stored(traffic(lambda day: weekly(day) * (day.day != 2)) + others)
    assert named(shortfalls(usage, "2026-03", LATER, totals)) == [(OFFICE, 2)]


def test_today_and_the_days_before_an_office_opened_are_not_shortfalls(stored):
    usage, totals = stored(traffic(weekly, date(2026, 3, 7), 22))
    assert shortfalls(usage, "2026-03", date(2026, 3, 29), totals) == []
    assert {each.day.day for each in shortfalls(usage, "2026-03", LATER, totals)} == {29, 30, 31}


def test_a_whole_month_that_is_lost_shows_against_the_one_before(stored):
    usage, totals = stored(traffic(weekly, date(2026, 2, 1), 28))
    assert [each.day.day for each in shortfalls(usage, "2026-03", LATER, totals)].count(17) == 2


def test_calls_that_lost_their_durations_are_named(stored):
    calls = [call | {"seconds": 0} if "03-12" in call["start"] else call for call in traffic(weekly)]
    usage, totals = stored(calls)
    assert named(shortfalls(usage, "2026-03", LATER, totals)) == [(OFFICE, 12), (ACCOUNT, 12)]


def test_an_offices_day_counts_the_calls_of_every_bill_day(stored):
    calls = traffic(weekly, date(2026, 2, 1), 75) + traffic(lambda day: 60, date(2026, 2, 1), 75, customer="0222")
    usage, totals = stored(calls, text=CONFIG + "[customers.0222]\nbill_day = 16")
    assert shortfalls(usage, "2026-03", LATER, totals) == []


def test_the_ordinary_scatter_of_small_carriers_is_seldom_named(stored):
    draw, calls = random.Random(1), []
    for code, mean in enumerate([0.5, 1, 2, 3, 5, 8, 12, 20] * 3, 1):
        own = traffic(lambda day, mean=mean: sum(draw.random() < mean / 200 for _ in range(200)), customer=code)
        calls += [call | {"seconds": int(draw.expovariate(1 / 200))} for call in own]
    usage, totals = stored(calls)
    # Of 744 days.
    assert len(shortfalls(usage, "2026-03", LATER, totals)) <= 3
