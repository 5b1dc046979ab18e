"""Reopening a period, and orders that are read again or mistyped."""

import json

import pytest

from models.meter.meter import Meter
from models.records.messages import Messages, unpack
from tests.models.ledger.test_periods import CLOSE, DAY_MS, ZEROS, Desk, told
from tests.support.records import CONFIG, NOW_MS, Books, cdr, encode, factor, rate, state

REOPEN = {"reopen": "2026-03"}
TWO_STATES = CONFIG + state("NJ")


@pytest.fixture
def desk(tmp_path):
    desk = Desk(tmp_path)
    yield desk
    desk.store.close()


def test_a_reopened_split_runs_again_and_its_next_final_replaces_what_was_billed():
    with Books() as books:
        books.send([cdr()], [CLOSE])
        books.send([cdr("late")])
        assert told(books.send(factors=[REOPEN | {"by": "ann"}]), "status", "billed", "change") == [
            ("running", None, ZEROS)
        ]
        assert told(books.decisions[-1:], "reopen", "status", "by") == [("2026-03", "accepted", "ann")]
        assert told(books.send([cdr("third")]), "status") == [("running",)]
        (final,) = books.send(factors=[CLOSE])
        (adjustment,) = books.send(factors=[factor()])
    assert (final["status"], final["calls"]) == ("final", 3)
    assert adjustment["billed"] == {name: final[name] for name in ZEROS}


def test_a_reopen_and_a_close_in_one_batch_still_give_a_new_final():
    with Books() as books:
        books.send([cdr()], [CLOSE, factor()])
        assert told(books.send(factors=[REOPEN, CLOSE]), "status", "amount") == [("running", "0.08"), ("final", "0.08")]


def test_a_split_that_was_billed_and_then_emptied_gets_a_final_of_zeros():
    with Books() as books:
        books.send([cdr()], [CLOSE])
        books.send([cdr(void=True)])
        assert told(books.send(factors=[REOPEN, CLOSE]), "status", "calls") == [("running", 0), ("final", 0)]


@pytest.mark.parametrize(
    ("orders", "closed"),
    [
        ([CLOSE, REOPEN | {"customer": 288}], ["0222NY"]),
        ([CLOSE, REOPEN | {"state": "NY"}], ["0288NJ"]),
        ([CLOSE | {"customer": 288}, REOPEN], []),
        ([CLOSE, REOPEN, CLOSE | {"customer": 288, "state": "NY"}], ["0288NY"]),
        ([CLOSE, REOPEN | {"customer": 288}, CLOSE], ["0222NY", "0288NJ", "0288NY"]),
        ([REOPEN, CLOSE | {"state": "NJ"}], ["0288NJ"]),
        ([CLOSE, {"reopen": "2026-02"}], ["0222NY", "0288NJ", "0288NY"]),
    ],
)
def test_the_last_order_that_covers_an_account_stands(orders, closed):
    splits = rate([cdr(), cdr(state="NJ"), cdr(customer=222)], orders, TWO_STATES).splits
    assert [each["customer"] + each["state"] for each in splits if each["status"] == "final"] == closed


def test_a_reopen_of_what_is_open_is_refused_and_a_repeat_is_passed_over():
    decisions = rate([cdr()], [REOPEN, CLOSE, REOPEN, REOPEN]).decisions
    assert told(decisions, "status", "reason") == [("refused", "not_closed"), ("accepted", None), ("accepted", None)]


def from_topic(desk, orders, first=0, sent_ms=NOW_MS):
    """Posts orders as the factors topic has them from an offset on. Returns the statuses of the billing messages."""
    offsets = range(first, len(orders))
    (records,) = unpack("factors", [Messages(0, offsets, list(map(encode, orders[first:])))])
    for index, offset in enumerate(offsets):
        desk.ledger.post(Meter(desk.config).read_factor(records, index, sent_ms + offset))
    return [message["status"] for message in desk.send()]


@pytest.mark.parametrize("orders", [[CLOSE, CLOSE, REOPEN], [REOPEN, CLOSE, REOPEN, CLOSE]])
def test_orders_that_are_read_again_after_a_crash_change_nothing(desk, orders):
    desk.send([cdr()])
    assert from_topic(desk, orders)[-1] == ("final" if orders[-1] == CLOSE else "running")
    for first in range(len(orders)):
        for end in range(first + 1, len(orders) + 1):
            desk.restart(CONFIG)
            assert (from_topic(desk, orders[:end], first), desk.decisions) == ([], [])


def test_a_close_that_is_refused_is_refused_each_time_that_it_is_sent(desk):
    from_topic(desk, [{"close": "2026-12"}] * 2)
    assert told(desk.decisions, "reason") == [("not_ended",)] * 2


def test_orders_on_a_factors_topic_that_was_made_anew_are_new(desk):
    desk.send([cdr()])
    from_topic(desk, [CLOSE, CLOSE, CLOSE])
    assert from_topic(desk, [REOPEN], sent_ms=NOW_MS + 10) == ["running"]


def test_a_reopen_stops_the_archives_clock_and_the_next_close_starts_it(desk):
    desk.send([cdr()], [CLOSE, REOPEN])
    assert desk.ledger.archive(NOW_MS + 400 * DAY_MS) is None
    desk.send(factors=[CLOSE], now_ms=NOW_MS + 50 * DAY_MS)
    assert desk.ledger.archive(NOW_MS + 139 * DAY_MS) is None
    assert desk.ledger.archive(NOW_MS + 140 * DAY_MS)


def test_an_archived_period_reopens_and_still_takes_no_cdrs(desk):
    desk.send([cdr()], [CLOSE])
    desk.apply(desk.ledger.archive(NOW_MS + 90 * DAY_MS))
    assert told(desk.send(factors=[REOPEN, factor()]), "status", "amount") == [("running", "0.12"), ("running", "0.08")]
    assert (desk.send([cdr("new")]), told(desk.rejects, "reason")) == ([], [("archived",)])


@pytest.mark.parametrize("word", ["close", "reopen"])
@pytest.mark.parametrize(
    "key",
    [
        "carrier",
        "Customer",
        "custmer",
        "costumer",
        "customers",
        "customer_id",
        "CustomerCode",
        "cust",
        "cic",
        "CIC",
        "carrier_name",
        "ixc",
        "acna",
        "account",
        "State",
        "states",
        "stat",
        "sate",
        "st",
        "state_code",
        "us_state",
        "jurisdiction",
        "end_office",
        *("acct", "acct_no", "cust_cd", "cic_cd", "billing_account", "BAN", "state_abbr", "stCd"),
    ],
)
def test_an_order_with_a_key_that_was_meant_to_narrow_it_is_rejected(word, key):
    books = rate([cdr()], [{word: "2026-03", key: "0288"}])
    assert ([split["status"] for split in books.splits], books.decisions) == (["running"], [])
    assert json.dumps(key) in books.rejects[0]["message"]


def test_other_keys_of_a_close_are_still_ignored():
    others = dict.fromkeys(("id", "note", "comment", "status", "date", "reason", "reference", "sent_at", "source"), "x")
    for close in (CLOSE | others, CLOSE | {"customer": 288, "carrier_name": "A Carrier"}, CLOSE | {"carrier": ""}):
        assert [split["status"] for split in rate([cdr()], [close]).splits] == ["final"]
