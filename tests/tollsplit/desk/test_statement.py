import gzip
import json
import re
from decimal import Decimal

import pytest

from tests.support.desk import COMPANY, Saved, csv_rows, json_rows, run, total
from tests.support.records import cdr, factor, rate, write_jsonl

MARCH = ("statement", "--period", "2026-03")


def in_march(month):
    return [split for split in month.last if split["period"] == "2026-03"]


def test_the_tariffs_example_by_jurisdiction(tmp_path):
    splits = write_jsonl(tmp_path / "rated.jsonl", rate([cdr(seconds=600_000)], [factor(), COMPANY]).splits)
    assert run(*MARCH, "--from", splits, "--output", "csv").stdout.splitlines() == [
        "period,customer,state,jurisdiction,mou,amount,status",
        "2026-03,0288,NY,interstate,0.00,0.00,running",
        "2026-03,0288,NY,voip,4600.00,11.07,running",
        "2026-03,0288,NY,intrastate,5400.00,62.10,running",
    ]


@pytest.mark.parametrize("by", [[], ["end-office"], ["element"], ["end-office", "element"]])
def test_every_breakdown_adds_up_to_the_billing_messages(month, by):
    options = [word for name in by for word in ("--by", name)]
    rows = csv_rows(month.run(*MARCH, *options, "--output", "csv").stdout)
    assert total(rows) == total(in_march(month))
    assert json_rows(month.run(*MARCH, *options, "--output", "json").stdout) == rows
    assert ("end_office" in rows[0], "element" in rows[0]) == ("end-office" in by, "element" in by)
    assert f"{total(rows):,}" in month.run(*MARCH, *options).stdout.splitlines()[-1]


def test_minutes_add_up_in_each_jurisdiction(month):
    rows = csv_rows(month.run(*MARCH, "--output", "csv").stdout)
    for name in ("interstate", "voip", "intrastate"):
        billed = sum(Decimal(split["mou"][name]) for split in in_march(month))
        assert total([row for row in rows if row["jurisdiction"] == name], "mou") == billed


def test_filters_take_codes_as_people_type_them(month):
    rows = csv_rows(month.run(*MARCH, "--customer", "288", "--state", "oh", "--output", "csv").stdout)
    assert {(row["customer"], row["state"], row["status"]) for row in rows} == {("0288", "OH", "final")}


def test_a_period_with_nothing_says_what_there_is(month):
    result = month.run("statement", "--period", "2025-03", "--output", "csv")
    assert csv_rows(result.stdout) == []
    assert "has periods 2026-02 to 2026-04" in result.stderr


def test_the_html_statement_stands_alone_and_names_one_customer(month):
    result = month.run(*MARCH, "--customer", "0288", "--output", "html", "--by", "end-office", *month.config)
    own = [split for split in in_march(month) if split["customer"] == "0288"]
    billed = total(split.get("billed", split) for split in own)
    assert f'class="total">${total(own)}<' in result.stdout
    assert f"${billed} was billed when the period closed" in result.stdout
    assert f"a credit of <b>${billed - total(own)}</b>" in result.stdout
    assert "2026-03-01 to 2026-03-31" in result.stdout
    assert "0222" not in result.stdout
    assert not re.search(r'<script|src=|@import|url\(|href="(?!data:)', result.stdout)
    assert not result.stderr


def test_an_html_statement_of_several_customers_warns(month):
    result = month.run(*MARCH, "--output", "html")
    assert result.stdout.count("<article>") == 3
    assert "give --customer" in result.stderr


def test_users_text_stays_text(tmp_path):
    saved = Saved(tmp_path, ([cdr(customer="=1+1", state="NY", end_office="<b>[red]\x9b")], []))
    by = ("--by", "end-office")
    assert csv_rows(saved.run(*MARCH, "--output", "csv").stdout)[0]["customer"] == "'=1+1"
    assert "<b>[red]\\x9b" in saved.run(*MARCH, *by).stdout
    page = saved.run(*MARCH, *by, "--output", "html", "--company", "<i>Us</i>").stdout
    assert "&lt;b&gt;[red]" in page and "&lt;i&gt;Us" in page


def as_lines(messages):
    return "".join(json.dumps(message) + "\n" for message in messages)


SAVINGS = {
    "reversed and repeated": lambda messages: as_lines(messages[::-1] * 2).encode(),
    "gzipped": lambda messages: gzip.compress(as_lines(messages).encode()),
    "PowerShell": lambda messages: as_lines(messages).replace("\n", "\r\n").encode("utf-16"),
    "an array": lambda messages: json.dumps(messages, indent=2).encode(),
    "with keys": lambda messages: "".join(f"0288|NY|2026-03|A\t{json.dumps(each)}\n" for each in messages).encode(),
}


@pytest.mark.parametrize("saving", SAVINGS)
def test_saved_messages_are_read_however_they_were_saved(month, saving):
    assert run(*MARCH, "--from", "-", input=SAVINGS[saving](month.billing)).stdout == month.run(*MARCH).stdout


@pytest.mark.parametrize(
    ("spoil", "status", "said"),
    [
        (lambda split: '{"id":"a1"}', 2, "line 2: this is not a split"),
        (lambda split: "customer,state,amount", 2, "rate --output json"),
        (lambda split: json.dumps(split)[:-30], 2, "line 2: this is not a split"),
        (lambda split: json.dumps(split | {"amount": "1.5"}), 2, "$.amount"),
        (lambda split: json.dumps(split | {"amount": "1.50"}), 2, "came earlier with other figures"),
        (lambda split: json.dumps(split | {"revision": 9, "amount": "1.50"}), 1, "don't add up to its amount"),
        (lambda split: json.dumps(split | {"revision": 9, "lines": [{}]}), 1, "can't be read"),
        (lambda split: json.dumps(split | {"schema": 2}), 1, "upgrade"),
    ],
)
def test_a_bad_line_stops_the_report(month, spoil, status, said):
    split = in_march(month)[0]
    result = run(*MARCH, "--from", "-", input=f"{json.dumps(split)}\n{spoil(split)}\n", status=status)
    assert said in result.stderr
    assert not result.stdout


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (["statement", "--period", "March"], 'such as "2026-03"'),
        (["credits", "--quarter", "2026Q5"], "such as 2026Q1"),
        (["explain", "0288"], "in quotes"),
        (["audit", "--period", "2026-03", "--points", "many"], "0 to 100"),
        ([*MARCH, "--broker", "127.0.0.1:1"], "give one of them"),
        ([*MARCH, "--from", "no-such-file"], "No such file"),
    ],
)
def test_bad_usage_names_the_mend(month, arguments, said):
    assert said in month.run(*arguments, status=2).stderr


@pytest.mark.parametrize("name", ["statement", "explain", "credits", "audit", "serve", "study calls", "study form-477"])
def test_help_has_an_example(name):
    assert f"Example:\n    tollsplit {name} " in run(*name.split(), "--help").stdout
