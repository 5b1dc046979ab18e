from decimal import Decimal

import pytest

from tests.support.desk import CLOSE, COMPANY, Saved, correction, csv_rows, json_rows, run, total
from tests.support.records import cdr, factor, rate, write_jsonl

QUARTER = ("credits", "--quarter", "2026Q1")
HEADER = "quarter,customer,state,cumulative\n"


def test_credits_are_what_closed_periods_owe_less_what_was_billed(month):
    result = month.run(*QUARTER, "--output", "csv")
    rows = csv_rows(result.stdout)
    adjusted = [split for split in month.last if "billed" in split]
    assert total(rows) == total(rows, "cumulative") == total(adjusted) - total(each["billed"] for each in adjusted)
    signs = {(row["customer"], row["state"]): Decimal(row["amount"]).compare(0) for row in rows}
    assert signs == {("0222", "NY"): 0, ("0288", "NY"): -1, ("0288", "OH"): 0, ("0333", "NY"): 1}
    assert "not closed yet: 1 split of 2026-02" in result.stderr


@pytest.mark.parametrize("form", ["csv", "json"])
@pytest.mark.parametrize("customer", ["0288", "=A"])
def test_nothing_is_credited_twice_however_often_it_runs(tmp_path, form, customer):
    steps = [([cdr(seconds=600_000, customer=customer)], [factor(customer=customer), COMPANY]), ([], [CLOSE])]
    less, amounts = [], []
    for number, percent in enumerate([55, 55, 55, 50, 40]):
        steps.append(([], [correction(f"fix-{number}", percent, customer=customer)]))
        text = Saved(tmp_path, *steps).run(*QUARTER, "--output", form, *less).stdout
        amounts += [row["amount"] for row in {"csv": csv_rows, "json": json_rows}[form](text)]
        less = ["--less", tmp_path / f"run-{number}"]
        less[1].write_text(text)
    assert amounts == ["-12.27", "0.00", "0.00", "4.08", "8.19"]


@pytest.mark.parametrize(
    "text",
    [
        HEADER + "2026Q1,288,NY,-1234.5\n",
        HEADER + '2026Q1,0288,ny,"($1,234.50)"\n2025Q4,0288,NY,7.00\n',
        "\ufeffQuarter;Customer;State;Cumulative\r\n2026Q1;288;NY;−1.234,50\r\n",
        '[{"quarter": "2026Q1", "customer": 288, "state": "NY", "cumulative": -1234.50}]',
    ],
)
def test_a_last_run_that_a_spreadsheet_saved_again(month, text):
    rows = csv_rows(month.run(*QUARTER, "--less", "-", "--output", "csv", input=text).stdout)
    assert [row["earlier"] for row in rows] == ["0.00", "-1234.50", "0.00", "0.00"]


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("", "never write the new run over it"),
        (HEADER + "2025Q4,0288,NY,-1.00\n", "it is for 2025Q4"),
        (HEADER + "2026Q1,0288,NY,-1.00\n" * 2, 'line 3: customer "0288" in NY is here twice'),
        (HEADER + "2026Q1,0999,NY,-1.00\n", "has no closed split"),
        (HEADER + "2026Q1,0288,,-1.00\n", "state is missing"),
        (HEADER + "2026Q1,0288,NY,\n", "cumulative is missing"),
        (HEADER + '2026Q1,0288,NY,"1,234"\n', "give dollars and cents"),
        ("quarter,customer,state,billed,owed,cumulative\n2026Q1,0288,NY,10.00,7.40,-3\n", "isn't owed less billed"),
        ("customer,state,amount\n0288,NY,-1.00\n", "not a run of credits"),
    ],
)
def test_a_doubtful_last_run_stops_the_credits(month, text, said):
    result = month.run(*QUARTER, "--less", "-", input=text, status=2)
    assert said in result.stderr
    assert not result.stdout


def test_a_table_is_no_last_run(month):
    assert (
        "--output csv or json" in month.run(*QUARTER, "--less", "-", input=month.run(*QUARTER).stdout, status=2).stderr
    )


def test_the_output_of_rate_cant_give_credits(tmp_path):
    splits = write_jsonl(tmp_path / "rated.jsonl", rate([cdr()], [CLOSE]).splits)
    assert "credits needs saved billing messages" in run(*QUARTER, "--from", splits, status=2).stderr
