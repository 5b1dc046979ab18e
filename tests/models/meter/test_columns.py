"""Each field's column comes to what its parser gives, and only a record that is wrong needs parse_cdr."""

from datetime import UTC, datetime
from unittest.mock import patch
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.workload import Workload
from models.meter import meter
from models.meter.columns import FOREIGN, NO_AREA, ODD, areas_of, durations_ms, in_zone, instants_ms, starts_of
from models.records.cdr import parse_duration_ms
from models.tariff.area_codes import ABROAD, area_of
from models.tariff.config_file import parse_config
from models.values.errors import BadRecord
from models.values.instants import Start, parse_start, to_ms
from models.values.texts import Texts
from tests.models.records.test_messages import METER, packed
from tests.support.records import NOW_MS, as_records, cdr, encode


def columns_of(pattern):
    return st.lists(st.from_regex(pattern, fullmatch=True), min_size=1, max_size=8)


def or_odd(parse, text):
    try:
        return parse(text)
    except BadRecord:
        return ODD


@settings(max_examples=300)
@given(columns_of(r"(0|5|60479[89]|60480[01]|9{17,20})?(\.(000|999|0|)[459]?9{0,16})?(e-?1|\.)?"))
def test_durations(texts):
    assert durations_ms(Texts.of(texts)).tolist() == [or_odd(parse_duration_ms, text) for text in texts]


@settings(max_examples=300)
@given(
    columns_of(
        r"(1983|2000|2024|2026|2099|2100)-(01|02|04|12)-(00|01|29|30|31)[Tt ](00|23|24):(00|59)"
        r"(:(00|59|60)(\.9{0,11})?)?(Z|z| Z|[+-](05|23|24)(:?30)?)?|(17726|4102|9|99999)[09]{5,9}(\.[09]{0,9})?"
    )
)
def test_starts(texts):
    found = zip(*(column.tolist() for column in starts_of(Texts.of(texts))), strict=True)
    assert [ODD if ms == ODD else Start(ms, local) for ms, local in found] == [or_odd(parse_start, t) for t in texts]


@settings(max_examples=300)
@given(
    columns_of(
        r'("(Ann|Zoë 2125550100|<tel:1>)" )?(<[ \xa0]?)?((sip|SIPS|tel):)?(\+1|1|011|\(\+|0111|\+|1\+)?'
        r"(212|973|44|٢١٢)?[-) _]?555(0100|01)?(;npdi)?(@10\.1\.2\.3)?>?"
    ),
    st.booleans(),
)
def test_numbers(texts, jip):
    expected = [FOREIGN if area == ABROAD else int(area or NO_AREA) for area in (area_of(t, jip=jip) for t in texts)]
    assert areas_of(Texts.of(texts), np.ones(len(texts), np.bool_), jip=jip).tolist() == expected


@pytest.mark.parametrize("zone", ["America/New_York", "America/St_Johns", "Australia/Lord_Howe"])
def test_local_times_all_through_a_year_of_changing_clocks(zone):
    clocks = to_ms(datetime(2010, 3, 1, tzinfo=UTC)) + np.arange(0, 260 * 86_400_000, 19 * 60_000)
    found = in_zone(clocks, ZoneInfo(zone))
    expected = np.array([Start(ms, local=True).instant_ms(ZoneInfo(zone)) for ms in clocks.tolist()])
    assert ((found == expected) | (found < 0)).all()
    assert np.count_nonzero(found < 0) <= (0 if zone == "America/New_York" else 16)


UNTIDY = [
    cdr(7, customer=288, calling=2125550100, switch=5, version="2", void="no", route=" Tandem", state="ny"),
    cdr("é", calling='"José \\"J\\"" <sip:+12125550100@h;user=phone>', start="2026-03-04 10:04:05.123456"),
    cdr(calling="(212) 555-0100", called=5185550111.0, start=1772636645.5, seconds="63.4", void=True, version=1.0),
    cdr(calling="+442079460000", jip="212555", start="2026-03-04t15:04:60z", seconds=6e-5, other="x" * 5000),
    cdr(" a ", calling="anonymous", start=1772636645000, seconds=604800) | {"route": None, "more": [{}] * 300},
]


def test_a_sound_record_of_any_shape_never_needs_the_per_record_parser():
    wrong = [encode(cdr())[:-9], cdr(seconds=-1), cdr(customer=[]), encode(cdr(note="x")).replace(b'"x"', b'"\xff"')]
    records = as_records([*UNTIDY, *wrong, *UNTIDY])
    assert packed(records, fast=True) == packed(records, fast=False)
    with patch.object(meter.Records, "fields", autospec=True, side_effect=meter.Records.fields) as fields:
        calls, rejects = METER.read_cdrs(records, NOW_MS)
    assert (len(calls.rows), len(rejects)) == (10, 4)
    assert [call.args[1] for call in fields.call_args_list] == [5, 6, 7, 8]


def test_the_benchmarks_shapes_are_the_same_calls():
    def rows(shape):
        workload = Workload(1_000, shape=shape)
        own = meter.Meter(parse_config(workload.config().encode()))
        calls, rejects = own.read_cdrs(as_records(next(workload.blocks())[0]), NOW_MS)
        return calls.rows[["start_ms", "duration_ms", "traffic", "evidence"]].tolist(), len(rejects)

    plain = rows("plain")[0]
    assert [rows(shape) for shape in ("sip", "non_ascii", "bad")] == [(plain, 0), (plain, 0), (plain, 10)]


def test_a_program_that_reads_the_releases_lines_still_can():
    from models.columns import Lines

    lines = Lines(b"2026-03-04T15:04:05Z\n63.4\n")
    assert (instants_ms(lines)[0], durations_ms(lines)[1]) == (1772636645000, 63_400)
    assert lines.texts(np.array([False, True]), 1) == [b"3.4"]
    assert [lines.places(2, from_end=end).T.tobytes() for end in (False, True)] == [b"2063", b"5Z.4"]
