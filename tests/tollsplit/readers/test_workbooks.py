import gzip
import io
import zipfile
from datetime import date, datetime, time, timedelta

import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904

from tests.support.files import CALLS, REPORTS, parsed, read, refusal, workbook
from tests.support.records import cdr, factor
from tollsplit.readers import FACTORS, limits


def rows_of(records):
    return [list(records[0]), *([record.get(name) for name in records[0]] for record in records)]


def with_cell(record, field, value, style=None):
    def change(sheet):
        cell = sheet.cell(2, list(record).index(field) + 1)
        cell.value = value
        cell.number_format = style or cell.number_format

    return workbook(rows_of([record]), change)


def rewritten(content, part, change):
    with (
        zipfile.ZipFile(io.BytesIO(content)) as old,
        zipfile.ZipFile(out := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as new,
    ):
        for name in old.namelist():
            new.writestr(name, change(old.read(name)) if name == part else old.read(name))
    return out.getvalue()


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_workbook_with_a_title_and_an_empty_margin(pack):
    rows = [["Factor report"], [], *([None, *row] for row in rows_of(REPORTS))]
    reading = read(pack(workbook(rows)), FACTORS)
    assert (reading.sound, list(reading.texts)) == (parsed(REPORTS, FACTORS), [4, 5, 6])


@pytest.mark.parametrize(
    ("value", "style", "basis_points"),
    [
        (0.4, "0%", 4000),
        (0.07, "0%", 700),
        (0.2955, "0.00%", 2955),
        (1, "0%", 10_000),
        (0.004, "0.0%", 40),
        (40, '0"%"', 4000),
        (40, "0\\%", 4000),
        (40, "General", 4000),
        ("40%", "0%", 4000),
        (0.1 + 0.2, "0%", 3000),
    ],
)
def test_a_percent_cell_is_what_it_shows(value, style, basis_points):
    assert read(with_cell(factor(), "percent", value, style), FACTORS).sound[0].percent_bp == basis_points


def test_a_bare_fraction_is_still_ambiguous():
    assert "ambiguous" in read(with_cell(factor(), "percent", 0.4), FACTORS).messages[2]


@pytest.mark.parametrize("from_1904", [False, True])
def test_a_date_cell_has_no_order_to_guess(from_1904):
    def change(sheet):
        if from_1904:
            sheet.parent.epoch = CALENDAR_MAC_1904

    content = workbook(rows_of([factor(received=date(2026, 2, 10))]), change)
    assert read(content, FACTORS, day_first=True).sound == parsed([factor(received="2026-02-10")], FACTORS)


@pytest.mark.parametrize(
    ("field", "value", "style", "meant"),
    [
        ("start", datetime(2026, 3, 4, 15, 4, 5), None, "2026-03-04T15:04:05"),
        ("start", datetime(2026, 3, 4), None, "2026-03-04T00:00:00"),
        ("seconds", time(0, 1, 3, 400_000), None, 63.4),
        ("seconds", timedelta(hours=25, milliseconds=5), None, 90_000.005),
        ("seconds", 1.234, None, 1.234),
        ("customer", 288, None, "0288"),
        ("calling", 2125550100, "0.00E+00", "2125550100"),
        ("id", 42, "00000", "00042"),
        ("void", True, None, True),
    ],
)
def test_a_typed_cell(field, value, style, meant):
    assert read(with_cell(cdr(void=False), field, value, style)).sound == parsed([cdr(**{field: meant})])


def test_a_number_stored_as_text_is_doubted_as_in_csv():
    assert "--decimal-mark" in refusal(workbook(rows_of([cdr("a", seconds="7"), cdr("b", seconds="2.600")])))
    reading = read(workbook(rows_of([cdr("a", seconds="63,4"), cdr("b", seconds="2.600"), cdr("c", seconds=2.601)])))
    assert [call.duration_ms for call in reading.sound] == [63_400, 2_600_000, 2601]


def test_an_id_of_more_digits_than_a_cell_keeps_is_rejected():
    assert "a spreadsheet rounded it" in read(with_cell(cdr(), "id", 12345678901234567890)).messages[2]


def test_a_cell_merged_down_covers_each_of_its_rows():
    reports = [factor(f"f{number}", direction="terminating") for number in range(2)] + [factor("f3")]
    content = workbook(rows_of(reports), lambda sheet: sheet.merge_cells("G2:G3"))
    assert read(content, FACTORS).sound == parsed(reports, FACTORS)


def test_a_remark_beside_the_table_spoils_no_row():
    assert read(workbook(rows_of(CALLS), lambda sheet: sheet.cell(3, 12, "ask Ann"))).sound == parsed(CALLS)


def test_rows_past_the_size_that_a_sheet_states_are_read():
    content = rewritten(
        workbook(rows_of(CALLS)), "xl/worksheets/sheet1.xml", lambda xml: xml.replace(b"A1:I4", b"A1:B2")
    )
    assert read(content).sound == parsed(CALLS)


def test_the_sheet_with_the_records_is_found_and_two_need_a_choice():
    def add_sheet(sheet):
        april = sheet.parent.create_sheet("April")
        for row in rows_of(CALLS[2:]):
            april.append(row)

    assert read(workbook([["Read me first"]], add_sheet)).sound == parsed(CALLS[2:])
    both = workbook(rows_of(CALLS[:2]), add_sheet)
    assert 'sheets "Sheet", "April" all hold records; choose one with --sheet' in refusal(both)
    assert read(both, sheets=("april",)).sound == parsed(CALLS[2:])
    assert 'no sheet "May"' in refusal(both, sheets=("May",))


def test_a_damaged_workbook_or_another_archive_is_named():
    content = workbook(rows_of(CALLS))
    assert "damaged" in refusal(content[:-100])
    assert "damaged" in refusal(rewritten(content, "xl/worksheets/sheet1.xml", lambda xml: xml[:-300]))
    with zipfile.ZipFile(archive := io.BytesIO(), "w") as zipped:
        zipped.writestr("march.csv", "id\n")
    assert "a zip archive but no .xlsx workbook" in refusal(archive.getvalue())


@pytest.mark.parametrize(
    ("limit", "words"),
    [
        ("WORKBOOK_BYTES", "unpacks to over"),
        ("WORKBOOK_HELD_BYTES", "text and styles"),
        ("UNPACKED_ALLOWANCE", "200 times"),
    ],
)
def test_a_workbook_that_unpacks_too_far_is_refused_unread(limit, words, monkeypatch):
    monkeypatch.setattr(limits, limit, limits.MIB)
    content = rewritten(workbook(rows_of(CALLS)), "xl/styles.xml", lambda xml: b" " * 4 * limits.MIB)
    assert words in refusal(content)
