"""Amending and withdrawing factors, and what their decisions say."""

from itertools import permutations

import pytest

from tests.support.records import CONFIG, Books, cdr, factor, figures, rate, state

CITIZENS = state(rules="citizens")
IN_WINDOW = {"received": "2026-01-10"}


def pvu_after(events, config=CONFIG):
    return rate([cdr()], events, config).splits[0]["lines"][0]["pvu"]


def last_decision(events, config=CONFIG):
    return rate([], events, config).decisions[-1]


def correction(name, percent, effective, **fields):
    return factor(
        name, percent=percent, **{"kind": "correction", "effective": effective, "received": "2026-06-01"} | fields
    )


@pytest.mark.parametrize(
    ("events", "stands"),
    [
        ([factor(percent=4), factor(percent=40, version=1)], [factor(percent=40)]),
        ([factor(), factor(void=True)], []),
        ([factor(), factor(void=True), factor(percent=7, version=1)], [factor(percent=7)]),
        ([factor(), factor(percent=7, version=1), factor(version=1, void=True), factor(void=True)], []),
        ([factor(), factor(factor="piu", percent=7, version=2)], [factor(factor="piu", percent=7)]),
    ],
)
def test_bills_are_as_if_only_the_highest_version_had_been_sent_in_any_order(events, stands):
    for order in permutations(events):
        with Books() as books:
            books.send([cdr()])
            for event in (*order, *order):
                books.send(factors=[event])
        assert (figures(books.billing), books.rejects) == (figures(rate([cdr()], stands).splits), [])


def test_a_withdrawn_pvu_is_missing_again_which_a_zero_is_not():
    wrong, company = factor(**IN_WINDOW), factor("c", "pvu_company", 10)
    assert pvu_after([company, wrong, wrong | {"percent": 0, "version": 1}], CITIZENS) == "10"
    assert pvu_after([company, wrong, wrong | {"void": True}], CITIZENS) == "0"


def test_an_amendment_is_decided_afresh_and_if_refused_takes_the_report_out_of_the_bills():
    with Books(CITIZENS) as books:
        books.send([cdr()], [factor(**IN_WINDOW)])
        (message,) = books.send(factors=[factor(version=1)])
    assert (message["lines"][0]["pvu"], books.decisions[-1]["reason"]) == ("0", "outside_window")
    assert "Its earlier version no longer counts." in books.decisions[-1]["message"]


def test_each_change_gets_one_decision_and_who_sent_it_is_not_content():
    events = [factor(by="ann"), factor(by="bo"), factor(percent=5, version=1, by="bo"), factor(version=1, void="yes")]
    books = rate([], [*events, *events[1:], factor(percent=9, version=1, void=True)])
    assert [(each["status"], each.get("version"), each.get("by")) for each in books.decisions] == [
        ("accepted", None, "ann"),
        ("accepted", 1, "bo"),
        ("withdrawn", 1, None),
    ]
    assert not books.rejects


def test_a_conflict_says_how_to_amend():
    (reject,) = rate([], [factor(version=2), factor(percent=4, version=2)]).rejects
    assert reject["reason"] == "conflict"
    assert "another percent" in reject["message"] and "send this one with version 3" in reject["message"]


@pytest.mark.parametrize(
    ("received", "warns", "rejected"),
    [
        ("2026-09-21", False, False),
        ("2026-09-22", True, False),
        ("2026-11-20", True, False),
        ("2026-11-21", False, True),
    ],
)
def test_a_received_day_in_the_future(received, warns, rejected):
    books = rate([], [factor(received=received)])
    assert [each["reason"] for each in books.rejects] == ["future"] * rejected
    assert any("in the future" in each.get("warning", "") in each["message"] for each in books.decisions) == warns


def test_a_void_is_never_in_the_future():
    decision = last_decision([factor(received="2062-02-10", void=True)])
    assert (decision["status"], "warning" in decision) == ("withdrawn", False)


def test_a_report_that_loses_a_tie_is_not_said_to_apply():
    decision = last_decision([factor("z", percent=4), factor("a", percent=40)])
    assert (decision["displaces"], decision["outranked_by"]) == (
        [],
        [{"id": "z", "percent": "4", "from": "2026-03-01"}],
    )
    assert "applies" not in decision["message"] and "amend or withdraw that one" in decision["message"]


def test_a_decision_gives_the_days_that_it_wins_and_loses():
    audit = correction("audit", 9, "2026-04-10", through="2026-04-19", direction="terminating")
    decision = last_decision([factor("old", percent=30, received="2026-01-05"), audit, factor("new")])
    assert decision["outranked_by"] == [
        {"id": "audit", "percent": "9", "from": "2026-04-10", "through": "2026-04-19", "direction": "terminating"}
    ]
    old = {"id": "old", "percent": "30", "from": "2026-03-01"}
    assert decision["displaces"] == [
        old | {"direction": "originating"},
        old | {"through": "2026-04-09", "direction": "terminating"},
        old | {"from": "2026-04-20", "direction": "terminating"},
    ]
    assert "to terminating minutes from 2026-03-01 through 2026-04-09 and to" in decision["message"]


def test_a_correction_with_no_last_day_says_that_it_overrides_a_later_report():
    reports = [factor("q1"), factor("q2", percent=30, received="2026-04-10")]
    said = last_decision([*reports, correction("audit", 9, "2026-03-01")])["message"]
    assert 'no last day, so it overrides what was reported for later days too: "q2"' in said
    assert "run through 2026-04-30" in said
    assert (
        "no last day"
        not in last_decision([*reports, correction("a", 9, "2026-03-01", through="2026-04-30")])["message"]
    )


def test_a_withdrawal_says_what_is_in_force_again():
    said = last_decision([factor("old", percent=30, received="2026-01-05"), factor(), factor(void=True)])["message"]
    assert 'In force again: report "old" (30%, received 2026-01-05) from 2026-03-01.' in said


@pytest.mark.parametrize(
    ("event", "config", "words"),
    [
        (factor(), state(rules="onvoy-ny"), "applies to terminating minutes from 2026-03-01. The tariff uses no PVU"),
        (factor(direction="originating"), state(rules="onvoy-ny"), "is in force on no day"),
        (factor("t", "piu_toll_free", direction="terminating"), CONFIG, "no bill. Only originating calls"),
        (factor("c", "pvu_company"), CITIZENS, "only for a customer that has a PVU of its own"),
        (factor("c", "pvu_company"), CONFIG + "[customers.0222]\nbill_day = 16", "whose bill day isn't 1"),
    ],
)
def test_a_decision_claims_no_minutes_that_the_tariff_leaves_out(event, config, words):
    assert words in last_decision([event], config)["message"]
