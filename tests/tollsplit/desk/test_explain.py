import json

import pytest

from tests.support.desk import CLOSE, COLUMBUS, COMPANY, KEY, OHIO, Saved, correction, csv_rows, run, total
from tests.support.records import CONFIG, NEWARK, cdr, factor, state, write_jsonl

OFFICE = '[end_offices.ALBYNYSSDS0]\nstate = "NY"\n'
CALLS = [cdr("a", seconds=500), cdr("b", seconds=100.5, calling=NEWARK), cdr("c", seconds=200, calling=None)]


@pytest.fixture(scope="module")
def example(tmp_path_factory):
    return Saved(tmp_path_factory.mktemp("example"), (CALLS, [factor(), COMPANY, factor("p1", "piu", 30)]))


def test_a_split_is_worked_step_by_step(example):
    text = example.run("explain", KEY, *example.events, *example.config).stdout
    for sentence in (
        "100.5 s are interstate, 500 s are within the state and 200 s are unknown.",
        'The PIU is 30%, from report "p1" (received 2026-02-10).',
        "Interstate: 100.5 s + 200 s × 30% = 160.5 s.",
        'The customer\'s PVU is 40%, from report "f1"',
        'The company\'s PVU is 10%, from report "c1"',
        "40% + 10% × 60% = 46% (tw telecom of new york, NY PSC No. 5, leaf 36.2, 2.17.3.A.4).",
        "VoIP: 640 s within the state × 46% = 294.4 s. The other 345.6 s are intrastate.",
        "800.5 s rounds up to 14 minutes.",
        "2.81 interstate, 5.15 VoIP and 6.04 intrastate.",
        "local_switching, intrastate: 6.04 minutes × $0.011500 = $0.06946, so $0.07",
    ):
        assert sentence in text
    assert "Not shown" not in text


def test_the_decisions_give_the_formula_and_its_paragraph_without_a_configuration(example):
    text = example.run("explain", "288|ny|2026-03|ALBYNYSSDS0", *example.decided).stdout
    assert "40% + 10% × 60% = 46% (tw telecom of new york, NY PSC No. 5, leaf 36.2, 2.17.3.A.4)." in text
    assert "--config would add" in text


def test_undecided_events_give_the_formula_too(example):
    assert "40% + 10% × 60% = 46%." in example.run("explain", KEY, *example.events).stdout


def test_with_the_splits_alone_it_claims_nothing_more(example):
    text = example.run("explain", KEY).stdout
    assert "The PVU is 46%." in text and 'reports "c1", "f1" and "p1"' in text and "--factors FILE" in text
    assert "default" not in text and "customer's PVU" not in text


def test_an_id_that_the_company_and_the_customer_share_is_told_apart(tmp_path):
    events = [
        factor("1", percent=40, received="2026-01-05"),
        factor("2", percent=40),
        factor("1", "pvu_company", 10),
        factor("2", "pvu_company", 25, received="2026-04-01"),
    ]
    saved = Saved(tmp_path, (CALLS, events))
    text = saved.run("explain", KEY, *saved.decided).stdout
    assert 'The customer\'s PVU is 40%, from report "2" (received 2026-02-10).' in text
    assert 'The company\'s PVU is 10%, from report "1" (received 2026-02-10).' in text
    assert "the state's default" in text


def test_the_companys_pvu_starts_on_the_customers_own_bill_day(tmp_path):
    events = [factor("c1", "pvu_company", 10, received="2026-03-02")]
    config = CONFIG + "[customers.0288]\nbill_day = 3\n"
    saved = Saved(tmp_path, (CALLS, events), config=config)
    for options in ([], saved.config):
        assert "0% + 10% × 100% = 10%" in saved.run("explain", KEY, *saved.decided, *options).stdout


def test_a_decision_made_again_replaces_the_first(example, tmp_path):
    first = next(each for each in example.decisions if each["id"] == "f1")
    refusal = first | {"status": "refused", "reason": "outside_window"}
    decisions = write_jsonl(
        tmp_path / "d.jsonl", [refusal, *example.decisions, CLOSE | {"status": "accepted", "message": "."}]
    )
    assert "40% + 10% × 60% = 46%" in example.run("explain", KEY, "--factors", decisions).stdout


def test_why_there_is_no_pvu(tmp_path):
    calls = [cdr("a", direction="originating"), cdr("b", **COLUMBUS)]
    events = [COMPANY, factor("c2", "pvu_company", 10, state="OH")]
    saved = Saved(tmp_path, (calls, events), config=state(rules="onvoy-ny") + OHIO + OFFICE)
    options = (*saved.events, *saved.config)
    assert "applies none to originating minutes on these days (Onvoy" in saved.run("explain", KEY, *options).stdout
    assert "the tariff then uses zero (Citizens" in saved.run("explain", "0288|OH|2026-03|CLMB", *options).stdout


def test_a_floor_on_unknown_time_is_shown_or_owned_up_to(tmp_path):
    saved = Saved(tmp_path, (CALLS, []), config=state(settings="unknown_floor = 10") + OFFICE)
    assert "only 10% of all the time go by PIU, which is 80.05 s" in saved.run("explain", KEY, *saved.config).stdout
    bare = saved.run("explain", KEY).stdout
    assert "only part of the unknown time" in bare and "200 s × 50%" not in bare


def test_another_configuration_is_not_passed_off_as_the_one_that_rated(example, tmp_path):
    (other := tmp_path / "other.toml").write_text(state(settings='round_minutes = "nearest"'))
    text = example.run("explain", KEY, "--config", other).stdout
    assert "doesn't give the figures that were billed" in text and "nearest" not in text


def test_miles_and_queries_are_explained(month):
    text = month.run("explain", KEY, *month.config).stdout
    assert "minutes × 12 miles × the company's 50% share" in text
    assert "query, intrastate: 0.70 queries × $0.05 = $0.035, so $0.04" in text


def test_what_moved_since_the_close(tmp_path):
    steps = (
        ([cdr(seconds=600_000)], [factor(), COMPANY]),
        ([], [CLOSE]),
        ([cdr("late", seconds=60)], [correction("fix", 55)]),
    )
    saved = Saved(tmp_path, *steps)
    text = saved.run("explain", KEY).stdout
    assert "Billed $73.17, now $60.90: a credit of $12.27." in text
    assert "Calls went from 1 to 2." in text
    assert 'the PVU for 2026-03-01 to 2026-03-31 went from 46% to 59.5%, with report "fix".' in text
    compacted = run("explain", KEY, "--from", "-", input=json.dumps(saved.billing[-1])).stdout
    assert "a credit of $12.27" in compacted and "only the totals can be compared" in compacted


def test_csv_and_json_have_the_splits_amount(month):
    for split in month.last:
        key = "|".join(split[name] for name in ("customer", "state", "period", "end_office"))
        assert total(csv_rows(month.run("explain", key, "--output", "csv").stdout)) == total([split])
        found = json.loads(month.run("explain", key, "--output", "json").stdout)
        assert (found["amount"], found["mou"], len(found["lines"])) == (
            split["amount"],
            split["mou"],
            len(split["lines"]),
        )


def test_a_mistyped_key_gets_the_nearest(month):
    assert f"The nearest: '{KEY}'" in month.run("explain", "0288|NY|2026-03|albynyss", status=1).stderr


@pytest.fixture(scope="module")
def tangled(tmp_path_factory):
    """In Chicago's zone, where the month ends an hour after New York's."""
    cdrs = [
        cdr("jip", jip="973555"),
        cdr("twice"),
        cdr("twice"),
        cdr("mended", seconds=10),
        cdr("mended", seconds=20, version=1),
        cdr("void"),
        cdr("void", void=True),
        cdr("moved"),
        cdr("moved", end_office="TROY", version=1),
        cdr("unplaced", calling="anonymous", customer=288),
        cdr("midnight", start="2026-04-01T04:30:00Z"),
        cdr("april", start="2026-04-01T05:30:00Z"),
        cdr("other", customer="1288"),
        cdr("bad", seconds=-1),
    ]
    return Saved(tmp_path_factory.mktemp("tangled"), (cdrs, []), config=state(timezone="America/Chicago") + OFFICE)


@pytest.mark.parametrize("configured", [True, False])
def test_the_calls_that_stand_are_listed_with_the_field_that_placed_them(tangled, configured):
    result = tangled.run("explain", KEY, "--calls", tangled.cdrs, "--output", "csv", *tangled.config * configured)
    assert [(row["id"], row["seconds"], row["evidence"], row["placed_by"]) for row in csv_rows(result.stdout)] == [
        ("jip", "600.000", "interstate", "jip"),
        ("mended", "20.000", "intrastate", "calling"),
        ("twice", "600.000", "intrastate", "calling"),
        ("unplaced", "600.000", "unknown", ""),
        ("midnight", "600.000", "intrastate", "calling"),
    ]
    assert "The calls add up to the split" in result.stderr
    assert ("days are taken in America/Chicago" in result.stderr) != configured


def test_calls_that_dont_add_up_say_where(example):
    fewer = "".join(json.dumps(record) + "\n" for record in CALLS[:2])
    detail = json.loads(example.run("explain", KEY, "--calls", "-", "--output", "json", input=fewer).stdout)[
        "call_detail"
    ]
    assert not detail["adds_up"]
    assert "billed 3 calls" in detail["verdict"][1] and "found 2 calls" in detail["verdict"][1]


def test_an_empty_page_holds_no_calls(example):
    shown = example.run("explain", KEY, "--calls", "-", "--output", "json", input='{"cdrs":[]}\n').stdout
    assert "found 0 calls" in " ".join(json.loads(shown)["call_detail"]["verdict"])


def test_calls_from_a_file_of_splits_need_their_files(example):
    assert "needs the CDR files" in example.run("explain", KEY, "--calls", status=2).stderr


def test_the_splits_alone_give_the_units_and_the_parts_of_the_pvu(example, month):
    parts = 'is made of 40% from the customer (report "f1") and 10% from the company (report "c1").'
    assert parts in example.run("explain", KEY).stdout
    assert "query, intrastate: 0.70 queries × $0.05" in month.run("explain", KEY).stdout


def test_a_line_whose_pvu_came_from_different_parts_gives_the_days_of_each(tmp_path):
    swapped = [correction("b", 10, effective="2026-03-10"), correction("b", 40, "pvu_company", effective="2026-03-10")]
    saved = Saved(tmp_path, (CALLS, [factor(), COMPANY, *swapped]))
    text = " ".join(saved.run("explain", KEY, *saved.decided).stdout.split())
    assert "For 2026-03-01 to 2026-03-09: The customer's PVU is 40%" in text
    assert "For 2026-03-10 to 2026-03-31: The customer's PVU is 10%" in text
