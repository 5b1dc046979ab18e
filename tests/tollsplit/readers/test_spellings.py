"""Values as people and spreadsheets spell them."""

import json
from zoneinfo import ZoneInfo

import pytest

from models.records.cdr import parse_cdr
from models.records.messages import decode_record
from models.values.errors import BadRecord
from tests.support.files import json_lines, parsed, read, refusal, table
from tests.support.records import cdr, factor
from tollsplit.readers import FACTORS, limits

in_any_format = pytest.mark.parametrize("write", [lambda records: table(records, "|"), json_lines], ids=["csv", "json"])


def durations(*seconds, separator=";", **options):
    calls = [cdr(f"a{at}", seconds=f'"{each}"') for at, each in enumerate(seconds)]
    return [call.duration_ms for call in read(table(calls, separator), **options).sound]


@in_any_format
@pytest.mark.parametrize(
    ("field", "written", "meant"),
    [
        ("seconds", "63,4", 63.4),
        ("seconds", "1,234.5", 1234.5),
        ("seconds", "1.234,5", 1234.5),
        ("seconds", "1\u00a0234,5", 1234.5),
        ("seconds", "0,125", 0.125),
        ("seconds", "1.234", 1.234),
        ("seconds", "0:01:03.4", 63.4),
        ("seconds", "00:01:03,4", 63.4),
        ("seconds", "01:03.4", 63.4),
        ("seconds", "25:00:00", 90_000),
        ("direction", "Term", "terminating"),
        ("direction", "ORIG.", "originating"),
        ("void", "TRUE", True),
        ("void", "yes", True),
        ("void", "1", True),
        ("void", "FALSE", False),
        ("customer", "288", "0288"),
        ("start", "2026/3/4 15:04", "2026-03-04T15:04:00"),
        ("start", "3/4/2026 15:04:05", "2026-03-04T15:04:05"),
        ("start", "3/4/26 3:04 PM", "2026-03-04T15:04:00"),
        ("start", "03/04/2026 12:04:05 am", "2026-03-04T00:04:05"),
        ("start", "3/4/2026, 12:04:05\u202fPM", "2026-03-04T12:04:05"),
        ("start", "03-04-2026 9:04", "2026-03-04T09:04:00"),
        ("start", "4-Mar-26 15:04", "2026-03-04T15:04:00"),
        ("start", "Wednesday, March 4, 2026 3:04 p.m.", "2026-03-04T15:04:00"),
        ("start", "2026-03-04 15:04:05,25 UTC", "2026-03-04T15:04:05.25Z"),
        ("start", "3/4/2026 15:04 -0500", "2026-03-04T20:04:00Z"),
        ("start", "1772636645", "2026-03-04T15:04:05Z"),
    ],
)
def test_a_cdr_field(write, field, written, meant):
    assert read(write([cdr(**{field: written})])).sound == [
        parse_cdr(decode_record(json.dumps(cdr(**{field: meant})).encode()))
    ]


@pytest.mark.parametrize(
    ("field", "written", "meant"),
    [
        ("customer", "288.0", "0288"),
        ("customer", '="0288"', "0288"),
        ("calling", "2125550100.0", "2125550100"),
        ("calling", "11442079460000", "011442079460000"),
        ("id", "1772636645.0", "1772636645.0"),
        ("end_office", "NULL", None),
    ],
)
def test_a_code_that_was_taken_for_a_number(field, written, meant):
    assert read(table([cdr(**{field: written})])).sound == parsed([cdr(**{field: meant})])


@in_any_format
@pytest.mark.parametrize(
    ("field", "written", "meant"),
    [
        ("percent", "40 %", 40),
        ("percent", "40,5", 40.5),
        ("percent", "0,4 %", "0.4%"),
        ("received", "2/10/2026", "2026-02-10"),
        ("received", "2026/2/10 22:41", "2026-02-10"),
        ("effective", "10 Feb 2026", "2026-02-10"),
        ("through", "12/31/26", "2026-12-31"),
        ("direction", "Term", "terminating"),
    ],
)
def test_a_factor_field(write, field, written, meant):
    (event,) = read(write([factor(**{field: written})]), FACTORS).sound
    assert [event] == parsed([factor(**{field: meant})], FACTORS)


@pytest.mark.parametrize("written", ["2026-03", "2026/3", "3/1/2026", "March 2026", "03/2026"])
def test_the_period_of_a_close(written):
    assert [close.period for close in read(f"Close\n{written}\n", FACTORS).sound] == ["2026-03"]


@pytest.mark.parametrize(
    ("field", "written", "words"),
    [
        ("calling", "2.12556E+09", "a spreadsheet rounded it"),
        ("called", "5,18556E+09", "a spreadsheet rounded it"),
        ("calling", "2.12556E9", "a spreadsheet rounded it"),
        ("id", "1.23457E+17", "a spreadsheet rounded it"),
        ("start", "1.77264E+09", "a spreadsheet rounded it"),
        ("start", "46085.63", "count of days"),
        ("start", "3/4/2026", "give an RFC 3339 time"),
        ("start", "13/13/2026 10:00", "give an RFC 3339 time"),
        ("start", "3/4/2026 15:04 PM", "give an RFC 3339 time"),
        ("start", "3/4/2026 3:04 PM IST", "give an RFC 3339 time"),
        ("seconds", "1:03", "hours and minutes, or minutes and seconds"),
        ("seconds", "1,23,4", "a duration is"),
        ("customer", "#N/A", "a spreadsheet's error"),
        ("calling", "########", "a spreadsheet's error"),
    ],
)
def test_a_damaged_value_is_rejected_with_the_reason_and_stays_so_if_replayed(field, written, words):
    reading = read(table([cdr(**{field: written})], ";"))
    assert reading.messages[2].startswith(f"{field} is ") and words in reading.messages[2]
    with pytest.raises(BadRecord):
        parse_cdr(decode_record(reading.texts[2]))


def test_a_hexadecimal_id_is_not_taken_for_a_ruined_one():
    assert read(table([cdr("4e10")])).sound[0].id == "4e10"


def test_a_fraction_for_a_percentage_is_not_guessed():
    assert "ambiguous" in read(table([factor(percent="0,4")], ";"), FACTORS).messages[2]


@in_any_format
def test_day_first_is_an_option_and_leaves_iso_dates_alone(write):
    calls = [cdr("a", start="04/03/2026 10:00"), cdr("b", start="24.03.2026 10:00"), cdr("c", start="2026/03/04 10:00")]
    meant = [call | {"start": f"2026-03-{day}T10:00"} for call, day in zip(calls, ("04", "24", "04"), strict=True)]
    assert read(write(calls), day_first=True).sound == parsed(meant)


@in_any_format
@pytest.mark.parametrize(
    ("start", "day_first", "words"),
    [
        ("24/03/2026 10:00", False, "has its day first, but dates are read month first; give --day-first"),
        ("03/24/2026 10:00", True, "has its month first, against --day-first"),
        ("04.03.2026 10:00", False, "usually means day first; give --day-first"),
    ],
)
def test_a_date_against_the_order_refuses_the_file(write, start, day_first, words):
    content = write([cdr("a", start="04/03/2026 10:00"), cdr("b", start=start)])
    message = refusal(content, day_first=day_first)
    assert message.startswith(f"file, line {content.count(chr(10))}: ") and words in message


@in_any_format
@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ("2026-03-04 15:04:05", "2026-03-04T21:04:05Z"),
        ("7/4/2026 3:04 PM", "2026-07-04T20:04:00Z"),
        ("2025-11-02 01:30:00", "2025-11-02T06:30:00Z"),
        ("2026-03-08 02:30:00", "2026-03-08T08:30:00Z"),
        ("2026-03-04T15:04:05+01:00", "2026-03-04T14:04:05Z"),
    ],
    ids=["winter", "summer", "repeated-hour", "skipped-hour", "own-offset"],
)
def test_the_source_time_zone(write, written, meant):
    assert read(write([cdr(start=written)]), source_timezone=ZoneInfo("America/Chicago")).sound == parsed(
        [cdr(start=meant)]
    )


def test_other_figures_settle_what_a_comma_or_a_point_means():
    assert durations("1,234", "63,4") == [1234, 63_400]
    assert durations("1.234", "63,4") == [1_234_000, 63_400]
    assert durations("1,234", "63.4", separator=",") == [1_234_000, 63_400]
    assert durations("1.234", "600", separator=",") == [1234, 600_000]
    assert durations("63.400", "0", "600.000") == [63_400, 0, 600_000]


@pytest.mark.parametrize(("written", "as_point", "as_comma"), [("1,234", 1_234_000, 1234), ("1.234", 1234, 1_234_000)])
def test_a_figure_that_reads_two_ways_needs_the_option(written, as_point, as_comma):
    message = refusal(table([cdr("a"), cdr("b", seconds=written)], ";"))
    assert f'line 3: seconds is "{written}", which may mean 1234 or 1.234; give --decimal-mark' in message
    assert durations("600", written, decimal_mark="point")[1] == as_point
    assert durations("600", written, decimal_mark="comma")[1] == as_comma


def test_a_decimal_comma_far_down_does_not_let_an_earlier_reading_stand(monkeypatch):
    monkeypatch.setattr(limits, "SLICE_ROWS", 1)
    assert '"1.234" further up, and "63,4" here' in refusal(table([cdr(seconds="1.234"), cdr(seconds="63,4")], ";"))
