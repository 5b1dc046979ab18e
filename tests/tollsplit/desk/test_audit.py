from decimal import Decimal

import pytest

from tests.support.desk import COMPANY, TWO_STATES, Saved, correction, csv_rows, total
from tests.support.records import NEWARK, TOLL_FREE, cdr, factor, rate, state

AUDIT = ("audit", "--period", "2026-03")
FEBRUARY = cdr("february", start="2026-02-04T15:00:00Z")

# A quarter of the placed minutes are interstate, and a ninth of all have no number.
CALLS = [
    cdr("a", seconds=600_000),
    cdr("b", seconds=200_000, calling=NEWARK, route="tandem"),
    cdr("c", seconds=100_000, calling=None, route="tandem"),
    cdr("d", seconds=50_000, direction="originating", called=TOLL_FREE),
]


def findings(saved, *options):
    return csv_rows(saved.run(*AUDIT, "--output", "csv", *options).stdout)


def gain(cdrs, events, instead):
    """What the rating core bills under other factors, less what it bills under these."""
    before, after = (
        [s for s in rate(cdrs, each, TWO_STATES).splits if s["period"] == "2026-03"] for each in (events, instead)
    )
    return total(after) - total(before)


@pytest.mark.parametrize("configured", [True, False])
def test_a_piu_far_from_the_placed_calls(tmp_path, configured):
    toll_free = factor("t", "piu_toll_free", 80)
    events = [factor("p", "piu", 80), toll_free]
    saved = Saved(tmp_path, (CALLS, events), config=TWO_STATES)
    [found] = findings(saved, *saved.decided, *saved.config * configured)
    assert (found["finding"], found["found"], found["compared_with"], found["favours"]) == (
        "piu",
        "80%",
        "25%",
        "customer",
    )
    assert (Decimal(found["amount"]), found["exact"]) == (
        gain(CALLS, events, [factor("p", "piu", 25), toll_free]),
        "yes",
    )
    assert "2.17.3.A.6" in found["detail"]


@pytest.mark.parametrize(
    ("piu", "options", "count"), [(35, [], 0), (35.01, [], 1), (14, [], 1), (80, ["--points", 55], 0), (None, [], 0)]
)
def test_only_a_reported_piu_past_the_points_counts(tmp_path, piu, options, count):
    saved = Saved(tmp_path, (CALLS, [factor("p", "piu", piu)] if piu else []))
    assert len(findings(saved, *options)) == count


@pytest.mark.parametrize("configured", [True, False])
def test_a_pvu_that_jumped(tmp_path, configured):
    events = [COMPANY, factor("old", percent=40, received="2026-01-05"), factor("new", percent=45.5)]
    saved = Saved(tmp_path, (CALLS, events), config=TWO_STATES)
    [found] = findings(saved, *saved.decided, *saved.config * configured)
    assert (found["finding"], found["found"], found["compared_with"]) == ("pvu_jump", "45.5%", "40%")
    assert Decimal(found["amount"]) == gain(CALLS, events, events[:2])


@pytest.mark.parametrize(
    ("events", "expected"),
    [
        ([factor("old", percent=40, received="2026-01-05"), factor("new", percent=45)], []),
        ([factor("old", percent=10, received="2025-11-05"), factor("new", received="2026-01-05")], []),
        ([factor("c", "pvu_company", 30)], []),
        ([factor()], ["went from 0% to 40% on 2026-03-01"]),
        (
            [factor(received="2026-01-05"), correction("fix", 20, effective="2026-03-03")],
            ["from 40% to 20% on 2026-03-03"],
        ),
    ],
    ids=["five points", "an earlier period's", "the company's", "a first report", "a fall within the period"],
)
def test_which_moves_are_jumps(tmp_path, events, expected):
    saved = Saved(tmp_path, ([FEBRUARY, *CALLS], events))
    details = [row["detail"] for row in findings(saved, *saved.events, *saved.config)]
    assert len(details) == len(expected) and all(
        words in detail for words, detail in zip(expected, details, strict=True)
    )


def test_without_the_reports_the_combined_pvu_is_compared(tmp_path):
    events = [factor("old", percent=10, received="2026-01-05"), factor("new", percent=40), factor("p", "piu", 25)]
    saved = Saved(tmp_path, ([FEBRUARY, *CALLS], events))
    assert [(row["finding"], row["found"], row["compared_with"]) for row in findings(saved)] == [
        ("pvu_jump", "40%", "10%")
    ]
    assert "--factors and --config" in saved.run(*AUDIT).stderr


def test_traffic_with_no_calling_number(tmp_path):
    saved = Saved(tmp_path, (CALLS, []), config=TWO_STATES)
    assert findings(saved) == []
    [found] = findings(saved, "--no-number", 10)
    assert (found["finding"], found["found"]) == ("no_calling_number", "11.11%")
    assert Decimal(found["amount"]) == gain(CALLS, [], [factor("p", "piu", 0, direction="terminating")])


def test_the_largest_stake_comes_first(tmp_path):
    calls = [
        cdr(customer=code, calling=None, seconds=seconds)
        for code, seconds in (("1", 6_000), ("2", 600_000), ("3", 60_000))
    ]
    saved = Saved(tmp_path, (calls, []))
    assert [(row["customer"], row["amount"]) for row in findings(saved)] == [
        ("0002", "45.47"),
        ("0003", "4.55"),
        ("0001", "0.45"),
    ]
    assert "$45.47  Customer 0002 in NY: no calling number" in saved.run(*AUDIT).stdout


def test_a_rate_that_the_line_lacks_comes_from_another_or_is_owned_up_to(tmp_path):
    events = [factor("old", percent=0, received="2026-01-05"), factor("new", percent=100)]
    alone = Saved(tmp_path, (CALLS[:1], events))
    assert [row["exact"] for row in findings(alone, *alone.decided)] == ["no"]
    assert [row["amount"] for row in findings(alone, *alone.decided, *alone.config)] == ["90.94"]
    beside = Saved(tmp_path, ([CALLS[0], cdr(customer="0222")], events))
    assert [(row["amount"], row["exact"]) for row in findings(beside, *beside.decided)] == [("90.94", "yes")]


@pytest.mark.parametrize("piu", [0, 80])
def test_a_floor_that_only_the_configuration_shows_makes_an_estimate(tmp_path, piu):
    saved = Saved(tmp_path, (CALLS, [factor("p", "piu", piu)]), config=state(settings="unknown_floor = 5"))
    assert [row["exact"] for options in ([], saved.config) for row in findings(saved, *options)] == ["no", "yes"]
