"""Fields, numbers, evidence and identity."""

from itertools import permutations

import pytest

from models.tariff.area_codes import built_in_area_codes, place_of
from tests.support.records import ALBANY, CONFIG, MANHATTAN, NEWARK, NOW_MS, TOLL_FREE, Books, cdr, rate, state


@pytest.mark.parametrize(
    ("number", "place"),
    [
        *((number, "NY") for number in ("2125550100", "12125550100", "+1 (212) 555-0100", "01112125550100")),
        *((number, "NY") for number in ("sip:+12125550100@host", "<SIPS:2125550100;npdi@host>", "tel:212.555.0100")),
        ('"A 1" <sip:2125550100@host>;tag=7', "NY"),
        ("(+1) 212 555 0100", "NY"),
        ("7875550100", "PR"),
        ("6705550100", "MP"),
        *((number, "abroad") for number in ("4165550100", "8765550100", "+442079460000", "011442079460000")),
        *((number, "abroad") for number in ("+2125550100", "+4412345")),
        *((number, None) for number in ("", "anonymous", "sip:anonymous@host", "5550100", "212555", "21255501000")),
        *((number, None) for number in (TOLL_FREE, "5005550100", "9995550100", "+1212555010", "+441234")),
        *((number, None) for number in ("+4412345678901234", "212555O100", "2125550100x12")),
    ],
)
def test_where_a_number_is(number, place):
    assert place_of(number, built_in_area_codes()) == place


@pytest.mark.parametrize(
    ("fields", "settings", "service", "evidence"),
    [
        ({}, "", "standard", "intrastate"),
        ({"calling": NEWARK}, "", "standard", "interstate"),
        ({"calling": "+442079460000"}, "", "standard", "interstate"),
        ({"calling": TOLL_FREE}, "", "standard", "unknown"),
        ({"called": TOLL_FREE}, "", "standard", "intrastate"),
        ({"jip": "973555", "calling_lrn": MANHATTAN}, "", "standard", "interstate"),
        ({"jip": "000000", "calling_lrn": NEWARK, "charge_number": MANHATTAN}, "", "standard", "interstate"),
        ({"charge_number": int(NEWARK)}, "", "standard", "interstate"),
        ({"jip": "973555"}, 'evidence = ["calling", "jip"]', "standard", "intrastate"),
        ({}, 'evidence = ["jip"]', "standard", "unknown"),
        ({"direction": "originating", "jip": "973555"}, "", "standard", "intrastate"),
        ({"direction": "originating", "called_lrn": NEWARK}, "", "standard", "interstate"),
        ({"direction": "originating", "called": "+1" + TOLL_FREE, "called_lrn": NEWARK}, "", "toll_free", "unknown"),
    ],
)
def test_evidence(fields, settings, service, evidence):
    (line,) = rate([cdr(state="NY", **fields)], config=state(settings=settings)).splits[0]["lines"]
    assert (line["service"], line["seconds"][evidence]) == (service, "600.000")


@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        ({"state": "nj"}, "NJ"),
        ({"called": NEWARK}, "NY"),
        ({"called": NEWARK, "end_office": None}, "NJ"),
        ({"direction": "originating", "calling": NEWARK, "end_office": "other"}, "NJ"),
    ],
)
def test_the_state_comes_from_the_cdr_then_the_office_then_the_end_user(fields, expected):
    assert rate([cdr(**fields)], config=CONFIG + state("NJ")).splits[0]["state"] == expected


@pytest.mark.parametrize(
    "spelling",
    [
        {"customer": 288},
        {"customer": " 288 ", "id": " 7 ", "switch": "ALB1 ", "end_office": " ALBYNYSSDS0"},
        {"id": 7},
        {"direction": "TERMINATING", "route": "Direct", "state": "ny"},
        {"route": "", "state": "", "version": "", "void": "", "jip": None, "other": {"ignored": [1]}},
        {"start": "2026-03-04T10:04:05-05:00"},
        {"start": "2026-03-04 10:04:05"},
        {"start": "2026-03-04t15:04:05.0009999z"},
        {"start": 1772636645},
        {"start": "1772636645.0009"},
        {"start": 1772636645000},
        {"seconds": "600.0004"},
        {"seconds": 599.9995},
    ],
)
def test_another_spelling_of_a_call_is_a_repeat(spelling):
    assert dict(+rate([cdr("7"), cdr("7") | spelling]).rater.outcomes) == {"rated": 1, "repeat": 1}


@pytest.mark.parametrize(
    ("local", "instant"),
    [("2025-11-02T01:30:00", "2025-11-02T05:30:00Z"), ("2026-03-08T02:30:00", "2026-03-08T07:30:00Z")],
)
def test_a_repeated_or_skipped_hour_uses_the_offset_before_the_change(local, instant):
    assert rate([cdr(start=local), cdr(start=instant)]).rater.outcomes["repeat"] == 1


@pytest.mark.parametrize(
    "other",
    [
        {"id": "a2"},
        {"switch": "ALB2"},
        {"switch": "ALB1a", "id": "1"},
        {"customer": "0222"},
        {"state": "NJ"},
        {"direction": "originating"},
        {"start": "2026-03-04T15:04:05.001Z"},
    ],
)
def test_each_part_of_the_identity_makes_another_call(other):
    assert rate([cdr(), cdr() | other], config=CONFIG + state("NJ")).rater.outcomes["rated"] == 2


@pytest.mark.parametrize(
    ("winner", "loser", "conflict"),
    [
        ({"version": 2, "seconds": 900, "end_office": "Z"}, {"version": 1}, False),
        ({"version": 2}, {"version": 1, "void": True}, False),
        ({"version": 1, "void": True}, {"version": 1, "seconds": 1}, False),
        ({"version": 1, "void": True}, {}, False),
        ({"seconds": 1, "end_office": "Z"}, {}, True),
        ({"end_office": "A", "route": "tandem"}, {}, True),
        ({"calling": None}, {"route": "tandem"}, True),
        ({"calling": NEWARK}, {}, True),
        ({}, {"calling": None}, True),
        ({}, {"calling": ALBANY}, False),
    ],
)
@pytest.mark.parametrize("together", [True, False])
def test_one_record_stands_whichever_came_first(winner, loser, conflict, together):
    expected = [split["lines"] for split in rate([cdr(**winner)]).splits]
    for first, second in permutations([cdr(**winner), cdr(**loser)]):
        with Books() as books:
            for batch in [[first, second]] if together else [[first], [second]]:
                books.send(batch)
        last = {split["end_office"]: split for split in books.billing}
        assert [split["lines"] for split in last.values() if split["calls"]] == expected
        stands = "This record stands" if second == cdr(**winner) else "The earlier stands"
        assert [(each["reason"], stands in each["message"]) for each in books.rejects] == [
            ("conflict", True)
        ] * conflict


def test_each_record_has_one_outcome():
    records = [cdr(), cdr(), cdr(seconds=5), cdr(version=1), cdr(), cdr(version=1, void=True), cdr(seconds=-1)]
    assert rate(records).rater.outcomes == {"rated": 1, "repeat": 2, "rejected": 2, "replaced": 1, "voided": 1}


@pytest.mark.parametrize(
    ("fields", "reason", "words"),
    [
        ({"seconds": -3}, "invalid", "seconds is -3; a duration is 0 to 604800."),
        ({"seconds": 604800.001}, "invalid", "seconds is 604800.001"),
        ({"seconds": "NaN"}, "invalid", 'seconds is "NaN"'),
        ({"seconds": True}, "invalid", "seconds is true"),
        ({"id": "  "}, "invalid", "id is missing"),
        ({"id": 1.5}, "invalid", "text or a whole number"),
        ({"id": "x" * 257}, "invalid", "256 characters"),
        ({"id": "a\nb"}, "invalid", '"a\\nb"'),
        ({"calling": "2.12556E+09"}, "invalid", "spreadsheet"),
        ({"start": "1.77264E+09"}, "invalid", "spreadsheet"),
        ({"customer": "a|b"}, "invalid", '"|"'),
        ({"end_office": "a|b"}, "invalid", '"|"'),
        ({"direction": "inbound"}, "invalid", '"originating" or "terminating"'),
        ({"start": "2026-02-30T00:00:00Z"}, "invalid", "RFC 3339"),
        ({"start": "2026-03-04"}, "invalid", "RFC 3339"),
        ({"start": 20260304}, "invalid", "1984-01-01"),
        ({"version": 65536}, "invalid", "0 to 65535"),
        ({"void": "perhaps"}, "invalid", "true or false"),
        ({"state": "NJ"}, "no_tariff", "[states.NJ]"),
        ({"end_office": None, "called": "1500"}, "no_tariff", "can't be told"),
        ({"start": NOW_MS + 86_400_001}, "future", "24 hours"),
        ({"start": "9999-12-31T23:59:59Z"}, "future", "24 hours"),
    ],
)
def test_a_bad_cdr_is_rejected_and_its_neighbours_are_rated(fields, reason, words):
    books = rate([cdr("before"), cdr(**fields), cdr("after", start=NOW_MS + 86_400_000)])
    (reject,) = books.rejects
    assert (reject["reason"], reject["source"], books.rater.outcomes["rated"]) == (
        reason,
        {"file": "test", "line": 2},
        2,
    )
    assert words in reject["message"]
    assert rate([reject["original"].encode()]).rejects[0]["message"] == reject["message"]
