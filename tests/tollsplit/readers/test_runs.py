"""Rows that are cut and respelled as columns come to what they would one by one."""

import json
from unittest.mock import patch
from zoneinfo import ZoneInfo

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from models.values.errors import BadRecord
from tests.support.files import read, table
from tests.support.records import cdr
from tests.tollsplit.readers.test_switches import GIVEN, LINKS, asterisk, freeswitch, written
from tollsplit.readers import FileError, ReadOptions, delimited, limits
from tollsplit.readers.durations import Durations
from tollsplit.readers.normalise import cell_spellers

HEADER, ROW = table([cdr()]).splitlines()
LINES = {
    "header": [
        *(ROW, ROW.replace("a1", '"a,""1"'), ROW.replace("600", '"1,500.5"'), ROW.replace("ALB1", " é ")),
        *(HEADER, *table([dict(reversed(cdr().items()))]).splitlines(), "Total,,,,,9,,,", "March,,,,2026,,,,"),
        *(ROW + ",", ROW[:40], ROW.replace("a1", '"a1'), ROW.replace("a1", 'a1"'), ROW.replace("a1", '"a"1')),
        *(ROW.replace(",600", ', "600"'), ROW.replace("0288", "#N/A"), ROW.replace("a1", "\udce9é"), "", ",,,,,,,,"),
    ],
    "switch": [
        *written(asterisk(), asterisk(["1772636645.7"]), asterisk(["a note"]), asterisk(LINKS)).splitlines(),
        *written(asterisk(["1.77264E+09"]), asterisk(["", "", ""]), asterisk(disposition="7")).splitlines(),
        *written(asterisk(disposition="BUSY"), asterisk(billsec="1,500"), asterisk(billsec="billsec")).splitlines(),
        *written(freeswitch(), freeswitch(answered=""), freeswitch(cause=""), [*freeswitch(), ""]).splitlines(),
    ],
}
in_a_folder = settings(max_examples=120, suppress_health_check=[HealthCheck.function_scoped_fixture])


def outcome(content, **options):
    try:
        reading = read(content, **options)
    except FileError as error:
        return error.message
    return reading.sound, reading.messages, reading.texts.keys(), reading.notes


@pytest.mark.slow
@pytest.mark.parametrize("kind", LINES)
@in_a_folder
@given(data=st.data())
def test_any_table_reads_the_same_with_runs_and_without(kind, data):
    picks = data.draw(st.lists(st.tuples(st.sampled_from(LINES[kind]), st.integers(1, 3)), max_size=8))
    opening = ["March,2026", HEADER] if kind == "header" else []
    lines = [*opening, *(line for line, times in picks for _ in range(times)), *data.draw(st.sampled_from([[], [""]]))]
    content, options = "\n".join(lines).encode(errors="surrogateescape"), GIVEN if kind == "switch" else {}
    with patch.object(limits, "BLOCK_BYTES", data.draw(st.sampled_from([700, 2**20]))):
        with_runs = outcome(content, **options)
        with patch.object(delimited.DelimitedRows, "run_after", lambda *_: None):
            assert with_runs == outcome(content, **options)


@pytest.mark.parametrize("odd", ["a1,short", ROW.replace("a1", '"a1'), HEADER, ""])
def test_an_odd_line_costs_only_itself_and_the_next_their_place_in_a_run(odd):
    content = "\n".join([HEADER, *([ROW] * 99 + [odd]) * 10, ""])
    with patch.object(delimited, "Row", wraps=delimited.Row) as rows:
        assert len(read(content).sound) == 990
    looked_at_for_a_header = (len(delimited.SEPARATORS) + 1) * (limits.ROWS_ABOVE_HEADER + 1)
    assert rows.call_count <= looked_at_for_a_header + 21


SPELLINGS = {
    "id": ["a1", "1.5E9", "1.5", "12.5E9"],
    "calling": ["2125550100", "+12125550100", "2125550100.0", "114420794600000", "2,125,550,100", "(212) 555-0100"],
    "seconds": ["60", "0", "63.4", "63.400", "0.500", "1234.567", "0:01:03", "1:03", "1 500", "x"],
    "start": [
        *("2026-02-30 10:00:00", "2026-03-08 02:30:05", "2026-03-04 10:00:05.25", "2026-03-04T10:00:05Z"),
        *("3/4/2026 3:04:05 PM", "3/4/2026 3:04:59.5 pm", "3/4/2026 13:04:05 PM", "3/4/2026 15:04", "3/4/26 1:02:60"),
        *("Wed, 04 Mar 2026 10:00:07 +0000", "3/4/2026 15:04:05,5", "1772636645", "1772636645.0", "1772636645.50"),
    ],
}


@in_a_folder
@given(
    st.lists(st.fixed_dictionaries({name: st.sampled_from(each) for name, each in SPELLINGS.items()}), min_size=1),
    st.sampled_from([None, ZoneInfo("America/Chicago")]),
)
def test_a_column_is_respelled_as_its_values_are(rows, zone):
    options = {"source_timezone": zone, "decimal_mark": "point"}
    spellers = cell_spellers(ReadOptions(**options), Durations("point"))

    def spelled(field, value):
        try:
            return spellers[field](value)
        except BadRecord:
            return {"unreadable": value}

    texts = read(table([cdr(**row) for row in rows], "|"), **options).texts.values()
    found = [{field: json.loads(text)[field] for field in SPELLINGS} for text in texts]
    assert found == [{field: spelled(field, value) for field, value in row.items()} for row in rows]
