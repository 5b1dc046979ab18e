"""The sheet with a row for each carrier, and tables of orders."""

import json

import pytest

from tests.support.files import run, save
from tollsplit.readers import FileError, ReadOptions, read_factors


def events_in(text):
    return [json.loads(each) for records in read_factors(save(text), ReadOptions()) for each in records.texts]


def test_each_filled_cell_is_a_report_whose_id_has_no_percent_in_it():
    sheet = "Factors, Q1\n\nCarrier;State;PIU %;PVU;Received\n"
    sheet += '288;NY;30%;"4,5";2/10/2026\n0222;ny;;0;2026-02-11\n0333;NY;;;\n'
    first = {"customer": "288", "state": "NY", "received": "2026-02-10"}
    assert events_in(sheet) == [
        first | {"id": "piu-2026-02-10", "factor": "piu", "percent": "30%"},
        first | {"id": "pvu_customer-2026-02-10", "factor": "pvu_customer", "percent": "4.5"},
        {"customer": "0222", "state": "ny", "received": "2026-02-11"}
        | {"id": "pvu_customer-2026-02-11", "factor": "pvu_customer", "percent": "0"},
    ]


def test_further_columns_belong_to_each_report_of_their_row():
    header = "Carrier,CIC,State,Toll-free PIU,Company PVU,Direction,Kind,Effective,Received"
    toll_free, company = events_in(f"{header}\nA Carrier,288,NY,80,10,term,correction,3/1/2026,2026-04-01\n")
    assert (toll_free["id"], toll_free["customer"]) == ("piu_toll_free-terminating-2026-04-01", "288")
    assert (company["factor"], company["effective"], "customer" in company) == ("pvu_company", "2026-03-01", False)


@pytest.mark.parametrize(
    ("sheet", "words"),
    [
        ("Carrier,State,PIU\n288,NY,30\n", "no column for received"),
        ("Carrier,State,PVU,PVU-A,Received\n", "more than one"),
    ],
)
def test_a_sheet_that_lacks_a_column_or_has_one_twice_is_refused(sheet, words):
    with pytest.raises(FileError, match=words):
        events_in(sheet)


def test_a_table_of_closes_with_a_carrier_column_closes_nobody():
    done = run("check", "--config", "config.toml", save("close,Carrier,note\n2026-03,0288,x\n"))
    assert done.exit_code == 3 and '"Carrier" doesn\'t narrow a close' in done.stdout


def test_what_init_writes_is_valid_and_is_never_written_over():
    assert run("init", "new").exit_code == 0
    checked = run("check", "--config", "new/config.toml", "new/factors.csv")
    assert (checked.exit_code, "2 factor events" in checked.stdout) == (0, True)
    again = run("init", "new")
    assert (again.exit_code, "is there already" in again.stderr) == (2, True)


def test_check_lists_all_of_a_configurations_errors():
    done = run("check", "--config", save('[states.NY]\nrules = "x"\ntimezone = "y"\ncolour = 1', "bad.toml"))
    assert (done.exit_code, [line.split()[2] for line in done.stderr.splitlines()]) == (
        2,
        ["states.NY.rules", "states.NY.timezone", "states.NY.colour"],
    )
