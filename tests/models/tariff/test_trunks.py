"""The customer, direction, route and end office, from trunk groups, carriers' codes and prefixes."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from models.meter.meter import Meter, RowPacker
from models.rating.reattribution import reattributions
from models.tariff.config_file import load_config, parse_config
from models.values.errors import ConfigError
from models.values.fields import day
from tests.support.records import ALBANY, MANHATTAN, NOW_MS, as_records, cdr, rate, state

TABLES = """
[[trunk_groups]]
name = "1101"
customer = "0288"

[[trunk_groups]]
name = "1101"
switch = "CHI1"
customer = 222
end_office = "CHCG"

[[trunk_groups]]
name = 1102
customer = "0333"
through = 2026-03-15

[[trunk_groups]]
name = 1102
customer = "0432"
from = 2026-03-16

[[trunk_groups]]
name = "TDM"
route = "tandem"

[[trunk_groups]]
name = "LOCAL"
access = false

[customers.0288]
cics = ["0732"]
ocns = ["123A"]

[end_offices.ALBY]
state = "NY"
prefixes = ["518555"]

[end_offices.TROY]
state = "NY"
prefixes = ["5185559", "518-666"]

[end_offices.CHCG]
state = "IL"
prefixes = ["312555"]
"""
STATES = state() + state("IL", timezone="America/Chicago")
CONFIG = STATES + TABLES


def raw(id="a1", **fields):
    return cdr(id, **{"customer": None, "direction": None, "end_office": None, "trunk_in": "1101"} | fields)


@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        ({}, "0288 terminating direct ALBY"),
        ({"trunk_out": "local", "trunk_in": "01101"}, "0288 terminating direct ALBY"),
        ({"trunk_in": "LOCAL", "trunk_out": 1101, "calling": ALBANY}, "0288 originating direct ALBY"),
        ({"switch": "CHI1"}, "0222 terminating direct CHCG"),
        ({"cic": "0222"}, "0288 terminating direct ALBY"),
        ({"trunk_in": "TDM", "cic": 732, "ocn": "none"}, "0288 terminating tandem ALBY"),
        ({"trunk_in": "TDM", "cic": "5102"}, "5102 terminating tandem ALBY"),
        ({"trunk_in": "TDM", "cic": "0000", "ocn": "123a"}, "0288 terminating tandem ALBY"),
        ({"trunk_in": None, "direction": "terminating", "cic": "732"}, "0288 terminating direct ALBY"),
        ({"trunk_in": None, "calling": f"tel:{MANHATTAN};tgrp=TDM;cic=+1-0222"}, "0222 terminating tandem ALBY"),
        ({"trunk_in": "TDM", "customer": 7, "route": "direct", "end_office": "X"}, "0007 terminating direct X"),
        ({"trunk_out": "1102", "direction": "originating", "calling": ALBANY}, "0333 originating direct ALBY"),
        ({"trunk_in": "none", "cic": [], "customer": 7, "direction": "terminating"}, "0007 terminating direct ALBY"),
        ({"trunk_in": "LOCAL", "customer": 7, "direction": "terminating"}, "0007 terminating direct ALBY"),
        ({"called": "+15185559000"}, "0288 terminating direct TROY"),
        ({"called_lrn": "5186660000"}, "0288 terminating direct TROY"),
        ({"called": f"{ALBANY};rn=5186660000"}, "0288 terminating direct TROY"),
        ({"called": MANHATTAN}, "0288 terminating direct "),
        ({"trunk_in": 1102, "start": "2026-03-16T03:59:59Z"}, "0333 terminating direct ALBY"),
        ({"trunk_in": 1102, "start": "2026-03-16T04:00:00Z"}, "0432 terminating direct ALBY"),
        ({"trunk_in": 1102, "start": "2026-03-16T04:00:00Z", "called": "3125550100"}, "0333 terminating direct CHCG"),
    ],
)
def test_whose_call_it_is(fields, expected):
    (split,) = rate([raw(**fields)], config=CONFIG).splits
    (line,) = split["lines"]
    assert f"{split['customer']} {line['direction']} {line['route']} {split['end_office']}" == expected


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"trunk_in": "9"}, 'no row of trunk_groups is for trunk group "9" of switch "ALB1"'),
        ({"trunk_out": "9", "cic": 288}, 'trunk group "9"'),
        ({"trunk_in": "LOCAL", "trunk_out": "9"}, 'trunk group "9"'),
        ({"trunk_in": "TDM"}, 'on shared trunk group "TDM" and has no cic or ocn'),
        ({"trunk_in": "TDM", "ocn": "9104"}, 'no customer has OCN "9104"'),
        ({"trunk_out": "TDM"}, "both access trunk groups"),
    ],
)
def test_a_call_that_is_nobodys_is_rejected(fields, words):
    (reject,) = rate([raw(**fields)], config=CONFIG).rejects
    assert reject["reason"] == "no_customer" and words in reject["message"]


def test_a_local_call_is_set_aside_and_every_record_has_an_outcome():
    local = [raw("b", trunk_in="LOCAL"), raw("c", trunk_in="LOCAL", trunk_out="LOCAL", called="911", customer=7)]
    books = rate([raw(), *local, raw("d", trunk_in="9"), raw()], config=CONFIG)
    assert +books.rater.outcomes == {"rated": 1, "set_aside": 2, "rejected": 1, "repeat": 1}
    assert len(books.rejects) == 1


def test_with_no_table_a_record_that_has_its_direction_goes_by_its_cic():
    books = rate([raw(direction="terminating", cic=288), raw("b", cic=288)], config=STATES)
    assert ([split["customer"] for split in books.splits], books.rejects[0]["reason"]) == (["0288"], "no_customer")


VALUES = {
    "trunk_in": ["", "1101", 1102, "TDM", "LOCAL", "9", []],
    "trunk_out": ["", "1101", "tdm", "LOCAL"],
    "cic": ["", 732, "0", "+1-0222", "x"],
    "ocn": ["", "123A", "9"],
    "customer": ["", "", "7", "a|b"],
    "direction": ["", "", "originating", "terminating"],
    "route": ["", "direct"],
    "switch": ["ALB1", "CHI1"],
    "end_office": ["", "", "CHCG"],
    "state": ["", "", "IL"],
    "start": ["2026-03-16T03:30:00Z", "2026-03-16T04:30:00Z", "2026-03-16 00:30:00", "20260315233000", "x"],
    "seconds": [60, 7201],
    "void": [False, False, True],
    "called": [ALBANY, "93125550100", "sip:5185559000;tgrp=TDM;cic=0732;rn=%2B13125550000@h", "*678005550100"],
    "calling": [ALBANY, "10102883125550100", "2125550100;TGRP=1102", "anonymous"],
}
BOTH_WAYS = parse_config(('strip_prefixes = ["9"]\nmax_call_seconds = 7200\n' + CONFIG).encode())


@settings(max_examples=300)
@given(st.lists(st.fixed_dictionaries({k: st.sampled_from(v) for k, v in VALUES.items()}), min_size=1, max_size=8))
def test_columns_and_single_records_come_to_the_same(records):
    def packed(fast):
        packer = RowPacker(BOTH_WAYS, as_records([{"id": 1} | record for record in records]))
        rows = packer.pack(fast=fast)
        accounts, offices = list(packer.accounts), list(packer.offices)
        named = [(accounts[row["account"]], offices[row["office"]], row["id_hash"].tolist()) for row in rows]
        details = rows[["start_ms", "traffic", "evidence", "numbers", "position"]].tolist()
        return named, details, packer.set_aside, {at: fault.args for at, fault in packer.faults.items()}

    assert packed(True) == packed(False)


def test_a_ceiling_rejects_a_long_call_but_not_its_void():
    records = [raw(seconds=7200), raw("b", seconds=7200.001), raw("c", seconds=7201, void=True)]
    calls, (reject,) = Meter(BOTH_WAYS).read_cdrs(as_records(records), NOW_MS)
    assert len(calls.rows) == 2 and "7200.001; that is over max_call_seconds, 7200" in reject.fault.message


GROUPS_CSV = """Trunk groups, as of March
Name;Switch;From;Through;Access;Customer;Route;End Office;Note
1101;;;;;288;;;ours
1101;CHI1;;;TRUE;="0222";;CHCG;

1102;;;2026-03-15;;333
1102;;2026-03-16;;yes;432;;;"two; parts"
TDM;;;;;;Tandem;;
LOCAL;;;;FALSE;;;;
""".replace(", as of", " as of")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_csv_files_stand_for_the_tables(tmp_path, encoding):
    files = {
        "groups.csv": GROUPS_CSV,
        "carriers.csv": "customer,cic,ocn\n288,732,\n288,,123a\n",
        "prefixes.csv": "prefix\tend_office\n518555\tALBY\n5185559\tTROY\n518666\tTROY\n312555\tCHCG\n",
    }
    for name, text in files.items():
        (tmp_path / name).write_bytes(text.replace("\n", "\r\n").encode(encoding))
    named = 'trunk_groups = "groups.csv"\ncarriers = "carriers.csv"\nprefixes = "prefixes.csv"\n'
    offices = "".join(
        f'[end_offices.{o}]\nstate = "{s}"\n' for o, s in (("ALBY", "NY"), ("TROY", "NY"), ("CHCG", "IL"))
    )
    (tmp_path / "config.toml").write_text(named + STATES + offices)
    config = load_config(tmp_path / "config.toml")
    assert config.fingerprint == parse_config(CONFIG.encode()).fingerprint
    assert config.files.keys() == {"", *files}


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ('[[trunk_groups]]\nname = "01101"', 'trunk_groups[7].name is "01101", as in an earlier row'),
        ('[[trunk_groups]]\nname = "X"\ncustomer = 1\naccess = false', "access is false"),
        ('[[trunk_groups]]\nname = "X"\ncustmer = 1', "custmer is not a setting; write customer"),
        ('[[trunk_groups]]\nname = "X"\nfrom = 2026-02-01\nthrough = 2026-01-01', "on or after its from"),
        ('[customers.0222]\ncics = ["732"]', 'has 0732, and so has "0288"'),
        ("[customers.0732]", "has 0732, which is a customer itself"),
        ('[customers.0222]\nocns = ["12345"]', "operating company number"),
        ('[end_offices.X]\nprefixes = ["1518555"]', "with no 1 before them"),
        ('[end_offices.X]\nprefixes = ["518555"]', 'has 518555, and so has "ALBY"'),
    ],
)
def test_a_wrong_table_is_refused(more, words):
    with pytest.raises(ConfigError) as caught:
        parse_config((CONFIG + more).encode())
    assert words in str(caught.value)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("name,custmer\n1,288\n", 'groups.csv, line 1: a column is headed "custmer"'),
        ("name,from\n1,3/4/2026\n", 'groups.csv, line 2: from is "3/4/2026"; give a day such as'),
        ("name,customer\n1,288,x\n", "groups.csv, line 2: a cell is under no header"),
        ("1,288\nname,customer\n", "groups.csv, line 1: this row is above the header"),
        ('name,customer\n"1,288\n', "a quote is out of place"),
    ],
)
def test_a_wrong_csv_is_refused_by_its_line(tmp_path, text, words):
    (tmp_path / "groups.csv").write_text(text)
    with pytest.raises(ConfigError) as caught:
        parse_config(f'trunk_groups = "groups.csv"\n{STATES}'.encode(), folder=tmp_path)
    assert words in str(caught.value)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('"0288"\n\n', '"0555"\n\n', "\"1101\" was customer 0288's and is now customer 0555's"),
        ('route = "tandem"', "access = false", '"TDM" was shared and is now no access group'),
        ('cics = ["0732"]', "", "CIC 0732 was customer 0288's and is now 0732's"),
        ('"518555"', '"518555", "212555"', ""),
        ('["312555"]', '["312555", "5185551"]', "Numbers that begin 5185551 were in NY and are now in IL"),
        ('"0432"', '"0555"', ""),
        ('"0288"\n\n', '"0288"\nthrough = 2026-03-10\n', ""),
        ('"0288"\n\n', '"0288"\nthrough = 2026-03-09\n', "is now unlisted"),
        ("access = false", "customer = 1", ""),
        ('route = "tandem"', "", ""),
    ],
)
def test_a_change_is_warned_of_where_it_makes_other_calls_of_rated_ones(old, new, words):
    rated = dict.fromkeys(("0288", "0333", "0432"), (day("", "2026-03-01"), day("", "2026-03-10")))
    found = reattributions(*(parse_config(text.encode()) for text in (CONFIG, CONFIG.replace(old, new))), rated)
    assert (words in found[0] and "billed twice" in found[-1]) if words else not found


def test_a_first_table_is_warned_of_where_it_overrides_carriers_codes():
    rated = {"0222": (day("", "2026-03-01"), day("", "2026-03-10"))}
    found = reattributions(parse_config(STATES.encode()), parse_config(CONFIG.encode()), rated)
    assert '"1101" was shared and is now customer 0288\'s' in found[0] and "TDM" not in "".join(found)


def test_a_switchs_name_is_matched_in_any_case():
    assert [split["customer"] for split in rate([raw(switch="chi1")], config=CONFIG).splits] == ["0222"]
