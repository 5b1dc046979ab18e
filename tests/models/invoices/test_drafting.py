"""What a document bills."""

import json
import random
from collections import Counter

import pytest

from models.invoices import numbering
from models.invoices.book import InvoiceBook
from models.invoices.documents import decode_document
from models.invoices.numbering import fitting
from models.values.errors import NewerFormat
from tests.support.desk import CLOSE, COLUMBUS, TWO_STATES, correction
from tests.support.invoicing import COMPANY_TABLE, NAMED, NAMES, Desk, cents, customer
from tests.support.plain_model import audit, closed_accounts
from tests.support.records import CONFIG, cdr, factor
from tests.support.worlds import real_world, seeds

LONG = cdr(seconds=600_000)
APRIL = cdr("april", seconds=60_000, start="2026-04-02T12:00:00Z")
CLOSE_APRIL = {"close": "2026-04"}


@pytest.fixture
def desk():
    """March is closed, at $115.00 for 0288."""
    with Desk() as desk:
        desk.send([LONG], [CLOSE])
        yield desk


def brief(documents):
    return [(each["number"], each["customer"], each["kind"], each["amount"]) for each in documents]


def items(document):
    return [(item["period"], item["amount"], *item["reasons"]) for item in document["items"]]


def test_a_closed_period_is_billed_once_and_is_due_in_thirty_days(desk):
    (invoice,) = desk.issue()
    assert brief([invoice]) == [(1, "0288", "invoice", "115.00")]
    assert (invoice["date"], invoice["due"], items(invoice)) == ("2026-09-21", "2026-10-21", [("2026-03", "115.00")])
    assert desk.issue() == []


def test_a_correction_makes_a_credit_memo_that_reverses_the_line_and_bills_it_anew(desk):
    desk.issue()
    desk.send([], [correction("fix", 40)])
    (memo,) = desk.issue()
    assert (brief([memo]), memo["due"]) == ([(2, "0288", "credit_memo", "-36.38")], None)
    (item,) = memo["items"]
    assert [[line["pvu"] for line in item[side]] for side in ("reversed", "lines")] == [["0"], ["40"]]
    assert (item["reasons"], item["invoiced"]["amount"], item["now"]["amount"]) == (["factor"], "115.00", "78.62")


@pytest.mark.parametrize(
    ("calls", "events", "expected"),
    [
        ([cdr("late")], [], ("0.12", "late_calls")),
        ([cdr("late", end_office="TROY")], [], ("0.12", "late_calls")),
        ([LONG | {"version": 1, "seconds": 60_000}], [], ("-103.50", "corrected_calls")),
        ([cdr("late")], [correction("fix", 40, through="2026-03-31")], ("-36.30", "late_calls", "factor")),
    ],
)
def test_the_next_invoice_lists_an_earlier_period_apart_with_its_reason(desk, calls, events, expected):
    desk.issue()
    desk.send([APRIL, *calls], [*events, CLOSE_APRIL])
    (document,) = desk.issue("2026-04")
    assert items(document) == [("2026-04", "11.50"), ("2026-03", *expected)]
    assert (document["items"][1]["from"], document["items"][1]["through"]) == ("2026-03-01", "2026-03-31")


@pytest.mark.parametrize("change", [("0.011500", "0.02"), ("intrastate =", "count = 2\nintrastate =")])
def test_a_changed_rate_is_the_reason(desk, change):
    desk.issue()
    with Desk(NAMED.replace(*change)) as later:
        later.log = desk.log
        later.send([LONG], [CLOSE])
        assert [item["reasons"] for item in later.issue()[0]["items"]] == [["rate"]]


def test_a_reopened_split_is_left_out_until_it_closes_again(desk):
    desk.issue()
    desk.send([APRIL, cdr("late")], [{"reopen": "2026-03"}, CLOSE_APRIL])
    assert items(desk.issue("2026-04")[0]) == [("2026-04", "11.50")]
    assert desk.drafts.reopened == {"0288": {"2026-03"}}
    desk.send([], [CLOSE])
    assert items(desk.issue("2026-04")[0]) == [("2026-03", "0.12", "late_calls")]


def test_a_customer_whose_period_is_open_is_passed_over_with_its_adjustments(desk):
    desk.issue()
    desk.send([APRIL], [correction("fix", 40)])
    assert (desk.issue("2026-04"), desk.drafts.open_states) == ([], {"0288": {"NY"}})


def test_a_state_that_is_closed_is_billed_and_one_that_is_open_is_named():
    with Desk(TWO_STATES + NAMES) as desk:
        desk.send([LONG, cdr("ohio", **COLUMBUS)], [CLOSE | {"state": "NY"}])
        assert (brief(desk.issue()), desk.drafts.open_states) == ([(1, "0288", "invoice", "115.00")], {"0288": {"OH"}})


def test_an_earlier_period_that_was_never_invoiced_here_is_named_and_not_billed(desk):
    desk.send([APRIL, cdr("b", customer="0222")], [CLOSE_APRIL])
    assert items(desk.issue("2026-04")[0]) == [("2026-04", "11.50")]
    assert desk.drafts.uninvoiced == {"2026-03": {"0288": 11_500, "0222": 12}}


def test_an_issue_for_one_customer_takes_in_another_only_for_calls_that_all_came_late():
    with Desk() as desk:
        desk.send([LONG, cdr("b", customer="0222")], [CLOSE])
        desk.issue(customer="0288")
        desk.send([cdr("c", customer="0333")])
        (document,) = desk.issue("2026-04")
        assert (document["customer"], items(document)) == ("0333", [("2026-03", "0.12", "late_calls")])
        assert desk.drafts.uninvoiced == {"2026-03": {"0222": 12}}


def test_a_customer_that_was_passed_over_catches_up_on_the_next_invoice():
    with Desk() as desk:
        desk.send([LONG, cdr("b", customer="0222")], [CLOSE | {"customer": "0288"}])
        desk.issue()
        desk.send([], [CLOSE])
        assert items(desk.issue("2026-04")[0]) == [("2026-03", "0.12", "not_invoiced")]


@pytest.mark.parametrize("final_is_at_hand", [True, False])
def test_after_an_opening_balance_only_adjustments_follow(desk, final_is_at_hand):
    desk.send([], [correction("fix", 40)])
    if not final_is_at_hand:
        desk.shelf.final.clear()
    assert brief(desk.issue(opening="billed")) == [(1, "0288", "opening_balance", "115.00")]
    assert desk.drafts.waiting == {"2026-03": {"0288": -3638}}
    assert (desk.issue(opening="billed"), desk.drafts.recorded) == ([], {"0288"})
    assert items(desk.issue("2026-04")[0]) == [("2026-03", "-36.38", "factor")]
    assert decode_document(desk.log[-1]).items[0].unitemised_cents == (0 if final_is_at_hand else -11_500)
    desk.send([], [correction("fix-2", 0, received="2026-05-01")])
    desk.issue("2026-04")
    assert [(item.cents, item.unitemised_cents) for item in decode_document(desk.log[-1]).items] == [(3638, 0)]


def test_what_an_opening_balance_passed_over_is_not_billed_unasked():
    with Desk(TWO_STATES + NAMES) as desk:
        desk.send(
            [LONG, cdr("ohio", **COLUMBUS), cdr("b", customer="0222")], [CLOSE | {"state": "NY", "customer": 288}]
        )
        desk.issue(opening="billed")
        desk.send([], [correction("fix", 40)])
        assert [each["kind"] for each in desk.issue()] == ["credit_memo"]
        desk.send([], [CLOSE])
        assert (desk.issue("2026-04"), desk.drafts.uninvoiced) == ([], {"2026-03": {"0222": 12, "0288": 12}})
        assert (len(desk.issue()), desk.drafts.unrecorded) == (2, {"0222", "0288"})


def test_a_month_after_the_first_invoice_is_recorded_as_billed_only_for_a_customer_that_is_named(desk):
    desk.issue()
    desk.send([APRIL], [CLOSE_APRIL])
    assert (desk.issue("2026-04", opening="billed"), desk.drafts.invoiced_earlier) == ([], {"0288"})
    assert len(desk.issue("2026-04", opening="billed", customer="0288")) == 1


def test_usage_that_a_credit_cancels_is_invoiced_at_nothing(desk):
    desk.issue()
    desk.send([LONG | {"void": True}, APRIL | {"seconds": 600_000}], [CLOSE_APRIL])
    assert brief(desk.issue("2026-04")) == [(2, "0288", "invoice", "0.00")]
    assert desk.issue("2026-05") == []


def test_what_was_already_credited_is_not_credited_again(desk):
    desk.send([], [correction("fix", 40)])
    assert brief(desk.issue(opening="owed")) == [(1, "0288", "opening_balance", "78.62")]
    assert desk.issue() == []


def test_a_customer_with_no_address_holds_up_no_other():
    with Desk(CONFIG + COMPANY_TABLE + customer("0288") + "[customers.0222]\nname = 'Nowhere'") as desk:
        desk.send([LONG, cdr("b", customer="0222")], [CLOSE])
        assert (len(desk.issue()), desk.drafts.lacking) == (1, {"0222": ["customers.0222.address"]})


def test_a_draft_that_another_clerk_has_overtaken_is_dropped_and_the_rest_renumbered(desk):
    desk.send([cdr("b", customer="0333")])
    write = desk.prepare("2026-03")
    desk.send([], [factor(kind="initial")])
    desk.issue(customer="0288")
    assert brief(write()) == [(2, "0333", "invoice", "0.12")]


def test_a_document_too_large_for_a_message_becomes_several_that_add_up(desk, monkeypatch):
    desk.send([cdr(number, end_office=f"E{number}") for number in range(40)])
    desk.prepare("2026-03")
    monkeypatch.setattr(numbering, "_GZIPPED_BYTES", 1_100)
    (whole,) = desk.drafts.documents
    parts = list(fitting(whole))
    assert len(parts) > 1
    assert ([item for part in parts for item in part.items], sum(part.cents for part in parts)) == (
        whole.items,
        whole.cents,
    )


def test_a_book_that_has_lost_a_document_or_has_two_of_a_number_says_so(desk):
    for number in range(3):
        desk.issue()
        desk.send([cdr(number)])
    first, second, third = desk.log

    def fault_of(*messages):
        book = InvoiceBook()
        for message in messages:
            book.add(message)
        return book.fault

    assert fault_of(first, b"junk", first, second, b"{}", third) == ""
    assert fault_of(third) == "has lost documents 1 to 2"
    assert fault_of(first, third) == "has lost document 2"
    assert fault_of(first, second.replace(b'"number":2', b'"number":1')) == "has a second, different document 1"
    with pytest.raises(NewerFormat):
        fault_of(first.replace(b'"schema":1', b'"schema":2'))


@pytest.mark.parametrize("seed", seeds(2, 8))
def test_whatever_happens_each_customers_documents_add_up_to_its_closed_splits(seed):
    """Closes, audits, late calls, reopens, clerks who die before they write, and clerks who write late."""
    draw, (text, calls, events) = random.Random(seed), real_world(seed)
    text = text.replace("[customers.0222]\n", customer("0222")) + COMPANY_TABLE + customer("0111") + customer("0333")
    periods, orders, writing, sent = ["2026-01", "2026-02", "2026-03", "2026-04"], [], [], []
    with Desk(text) as desk:
        for step in range(30):
            scope = draw.choice([{}, {"customer": draw.choice(["0111", "0222"])}, {"state": "NY"}])
            orders.append({draw.choice(["close", "close", "close", "reopen"]): draw.choice(periods)} | scope)
            # Calls come for a while, and then some are voided.
            voids = [call | {"void": True, "version": 9} for call in draw.sample(sent, len(sent) // 40)]
            sent += (batch := calls[len(sent) : len(sent) + 25] if step < 18 else voids)
            desk.send(batch, [events[step], orders[-1]])
            if draw.random() < 0.8:
                writing.append(desk.prepare(draw.choice(periods), customer=draw.choice(["", "", "0111"])))
            while writing and draw.random() < 0.5:
                write = writing.pop(draw.randrange(len(writing)))
                if draw.random() < 0.8:
                    write()
        # The last word goes to the plain model, with some splits still reopened.
        desk.send([], last_orders := [*({"close": each} for each in periods), {"reopen": "2026-02", "state": "OH"}])
        for period in periods:
            desk.issue(period)
        for write in writing:
            write()
    documents, invoiced = list(map(json.loads, desk.log)), Counter()
    assert [each["number"] for each in documents] == list(range(1, len(documents) + 1))
    assert {each["kind"] for each in documents} == {"invoice", "credit_memo"}
    for document in documents:
        assert cents(document["amount"]) == sum(cents(item["amount"]) for item in document["items"])
        assert (document["kind"] == "invoice") == (cents(document["amount"]) >= 0)
        for item in document["items"]:
            key = "|".join([document["customer"], item["state"], item["period"], item["end_office"]])
            charged, taken = (
                sum(cents(c["amount"]) for e in item[side] for c in e["charges"]) for side in ("lines", "reversed")
            )
            assert (invoiced[key], cents(item["amount"])) == (cents(item["invoiced"]["amount"]), charged - taken)
            invoiced[key] += cents(item["amount"])
    owed, closed = audit(text, sent, events[:30]), closed_accounts(desk.billing, orders + last_orders)
    assert closed < {"|".join(key) for key in desk.shelf.last}
    assert {key: invoiced[key] for key in closed} == {key: cents(owed.get(key, [0])[-1]) for key in closed}
