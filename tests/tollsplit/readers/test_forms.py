"""Each form of a file gives the records of the clean one, for CDRs and factors alike."""

import codecs
import gzip
import json

import pytest

from tests.support.files import CALLS, REPORTS, json_lines, parsed, read, refusal, table
from tests.support.records import cdr
from tollsplit.readers import CDRS, FACTORS, limits

both_kinds = pytest.mark.parametrize(("kind", "records"), [(CDRS, CALLS), (FACTORS, REPORTS)], ids=["cdrs", "factors"])

FORMATS = {
    "csv": table,
    "json-lines": json_lines,
    "array": lambda records: json.dumps(records, indent=2, ensure_ascii=False) + "\n",
}
SAVINGS = {
    "utf-8": str.encode,
    "utf-8-mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16-be-mark": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "utf-16-le-unmarked": lambda text: text.encode("utf-16-le"),
    "utf-16-be-unmarked": lambda text: text.encode("utf-16-be"),
    "utf-32": lambda text: text.encode("utf-32"),
    "windows-1252": lambda text: text.encode("cp1252"),
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "cr-cr-lf": lambda text: text.replace("\n", "\r\r\n"),
    "mixed-endings": lambda text: text.replace("\n", "\r", 1).replace("\n", "\r\n", 1),
    "no-last-ending": str.rstrip,
    "dos-end-mark": lambda text: text + "\x1a",
    "blank-lines": lambda text: "\n \n" + text.replace("\n", "\n\n") + "  \n",
    "gzip": lambda text: gzip.compress(text.encode()),
    "gzip-joined": lambda text: gzip.compress(text[:50].encode()) + gzip.compress(text[50:].encode()),
    "gzip-utf-16-crlf": lambda text: gzip.compress(text.replace("\n", "\r\n").encode("utf-16")),
}


def respell_header(text, respell):
    header, _, body = text.partition("\n")
    return f"{respell(header)}\n{body}"


LAYOUTS = {
    "semicolons": lambda records: table(records, ";"),
    "tabs": lambda records: table(records, "\t"),
    "bars": lambda records: table(records, "|"),
    "sep-line": lambda records: "sep=;\n" + table(records, ";"),
    "sep-line-of-another-sign": lambda records: "sep=^\n" + table(records, "^"),
    "title": lambda records: "Access report; March, 2026\nCustomer,0288\n\n" + table(records),
    "title-in-brackets": lambda records: "[Draft] access report\n" + table(records),
    "padded-title": lambda records: "Access report;;;;;\n;;;;;\n" + table(records, ";"),
    "empty-rows": lambda records: table(records).replace("\n", '\n,,,\n"",""\n\n'),
    "joined": lambda records: table(records[:1]) + table(records[1:]),
    "joined-with-marks": lambda records: "\ufeff" + table(records[:1]) + "\ufeff" + table(records[1:]),
    "joined-with-titles": lambda records: f"sep=,\nMarch\n{table(records[:1])}sep=,\nApril\n{table(records[1:])}",
    "joined-in-another-order": lambda records: (
        table(records[:1]) + table([dict(reversed(record.items())) for record in records[1:]])
    ),
    "header-in-words": lambda records: respell_header(table(records), lambda h: h.replace("_", " ").title()),
    "header-in-capitals": lambda records: respell_header(table(records), lambda h: h.replace("_", "-").upper()),
    "all-quoted": lambda records: '"' + table(records, '","').replace("\n", '"\n"')[:-1],
    "spaces": lambda records: table(records, " , "),
    "trailing-separator": lambda records: table(records).replace("\n", ",\n"),
    "other-columns": lambda records: table([{"note": '"two\nlines, ""quoted"""'} | record for record in records]),
    "totals": lambda records: table(records) + "Total,,,,,,1897.9\n",
    "array-on-one-line": json.dumps,
    "objects-over-lines": lambda records: "\n".join(json.dumps(record, indent=1) for record in records),
    "arrays-joined": lambda records: json.dumps(records[:1]) + "\n" + json.dumps(records[1:]),
}


@both_kinds
@pytest.mark.parametrize("saving", SAVINGS)
def test_any_encoding_line_ending_or_gzip(kind, records, saving):
    for write in FORMATS.values():
        reading = read(SAVINGS[saving](write(records)), kind)
        assert (reading.sound, reading.faults) == (parsed(records, kind), {})
        assert reading.sound[0].id == "é1"


@both_kinds
@pytest.mark.parametrize("layout", LAYOUTS)
def test_any_layout(kind, records, layout):
    reading = read(LAYOUTS[layout](records), kind)
    assert (reading.sound, reading.faults) == (parsed(records, kind), {})
    assert len(reading.sound) == 3


@pytest.mark.parametrize("saving", ["utf-8-mark", "utf-16", "windows-1252", "crlf", "cr", "cr-cr-lf", "gzip"])
@pytest.mark.parametrize("write", FORMATS.values(), ids=FORMATS)
def test_neither_records_nor_line_numbers_depend_on_where_blocks_end(saving, write, monkeypatch):
    text = write([cdr(f"é{number}") for number in range(12)])
    expected = read(text)
    for size in range(300, 340, 3):
        monkeypatch.setattr(limits, "BLOCK_BYTES", size)
        reading = read(SAVINGS[saving](text))
        assert (reading.sound, list(reading.texts)) == (expected.sound, list(expected.texts))


def test_windows_1252_is_owned_up_to_and_another_code_page_can_be_named():
    assert read(table(CALLS).encode("cp1252")).notes == [
        "file: not UTF-8, so read as Windows-1252; --encoding says otherwise."
    ]
    assert read(table([cdr("звонок")]).encode("cp1251"), encoding="cp1251").sound[0].id == "звонок"


def test_a_stray_byte_in_utf_8_spoils_only_the_field_that_holds_it():
    content = table([call | {"note": "ok"} for call in CALLS]).encode()
    assert read(content.replace(b"ok", b"\xe9", 2).replace(b"\xe9", b"ok", 1)).sound == parsed(CALLS)
    reading = read(content.replace(b"a2", b"a\xe9"))
    assert reading.causes == {3: "not in the file's encoding"}
    assert reading.texts[3].startswith(b"a\xe9,")


def test_utf_16_that_is_cut_in_half_a_character_is_refused():
    assert "cut short or is not UTF-16" in refusal(table(CALLS).encode("utf-16")[:-1])


def test_a_missing_column_is_one_error_that_names_the_options():
    message = refusal(table([cdr(customer=None, direction=None)]))
    assert "no column for customer or direction; give --set customer=VALUE or --column customer=HEADER" in message


def test_a_header_of_other_names_is_listed_and_can_be_mapped():
    names = {"id": "Call", "customer": "CIC", "direction": "Way", "start": "When", "seconds": "Length (s)"}
    content = "March\n" + table([{names[field]: value for field, value in cdr().items() if field in names}], ";")
    assert 'Its columns are "Call", "CIC", "Way", "When", "Length (s)"' in refusal(content)
    clean = {field: cdr()[field] for field in names}
    assert read(content, columns={field: name.lower() for field, name in names.items()}).sound == parsed([clean])
    assert 'no column is headed "Carrier"' in refusal(content, columns=names | {"customer": "Carrier"})


def test_a_column_that_is_not_read_is_named():
    reading = read(table([cdr(calling=None) | {"Calling Number": "2125550100"}]))
    assert reading.notes == ['file: columns not read: "Calling Number"; --column FIELD=HEADER reads one.']


def test_two_columns_for_one_field_are_refused():
    assert "more than one column is seconds" in refusal(table([cdr() | {"Seconds": 5}]))


def test_a_joined_file_that_lacks_a_column_is_not_read_by_the_first_header():
    assert "line 3: the header has no column for customer" in refusal(table([cdr()]) + table([cdr(customer=None)]))


def test_a_record_sorted_above_the_header_is_not_taken_for_a_title():
    header, first, *rest = table(CALLS).splitlines(keepends=True)
    reading = read(first + header + "".join(rest))
    assert (reading.sound, reading.causes) == (parsed(CALLS[1:]), {1: "above the header"})


def test_a_row_that_does_not_fit_the_header_is_rejected_not_shifted():
    reading = read(table(CALLS).replace("63.4", "63,4").replace("a2,ALB1,", "a2,"))
    assert reading.sound == parsed(CALLS[2:])
    assert "has 10 columns, where the header has 9" in reading.messages[2]
    assert "has 8 columns" in reading.messages[3]


def test_a_typed_row_may_leave_out_its_optional_end():
    content = "id,factor,customer,state,percent,received,kind,effective\nf2,piu,288,NY,25,2026-02-23\n"
    assert read(content, FACTORS).sound == parsed(REPORTS[1:2], FACTORS)


@pytest.mark.parametrize("closed_later", [False, True])
def test_a_stray_quote_swallows_no_other_record(closed_later):
    content = table(CALLS).replace("é1", '"é1').replace("a3", 'a3"' if closed_later else "a3")
    reading = read(content)
    assert reading.causes == {2: "a quote is never closed"}
    assert len(reading.sound) == 2


def test_lines_are_counted_through_titles_blanks_and_cells_of_two_lines():
    content = "Title\n\n" + table([cdr("a", note='"x\ny"'), cdr("b", seconds=-3, note="")])
    assert read(content).messages == {6: 'seconds is "-3"; a duration is 0 to 604800.'}


def test_a_last_row_cut_short_is_reported_and_one_that_may_be_is_noted():
    assert read(table(CALLS)[:-30]).causes == {4: "the last line is cut short"}
    assert "no line ending, and was taken to be complete" in read(table(CALLS).rstrip()).notes[0]


def test_a_broken_json_line_spoils_no_other_even_as_the_first():
    for first in ('{"id": "a0", "custo', "not json", '{"id": 1', "\x00\x00"):
        reading = read(f"{first}\n{json_lines(CALLS)}")
        assert (reading.sound, reading.causes) == (parsed(CALLS), {1: "not JSON"})


@pytest.mark.parametrize("damage", [('"a2"', '"a2'), ('"a2",', '"a2"'), ('"a2"', '{"a2"')])
def test_a_broken_record_in_an_array_spoils_no_other(damage):
    reading = read(json.dumps(CALLS, indent=1).replace(*damage))
    assert reading.sound == parsed([CALLS[0], CALLS[2]])
    assert set(reading.causes.values()) == {"not JSON"}


def test_each_item_of_an_array_that_is_no_record_is_one_reject():
    reading = read(json.dumps([7, CALLS[0], None, "a {b}", CALLS[1]], indent=1))
    assert (reading.sound, list(reading.causes.values())) == (parsed(CALLS[:2]), ["not a record"] * 3)


def test_an_array_that_never_ends_is_reported():
    reading = read(json.dumps(CALLS, indent=1).removesuffix("]"))
    assert (reading.sound, list(reading.causes.values())) == (parsed(CALLS), ["the file is cut short"])


def test_braces_in_text_and_nested_values_do_not_end_a_record():
    calls = [cdr('}{"', extra={"deep": [{"a": "]"}]}), cdr("b")]
    assert read(json.dumps(calls)).sound == parsed(calls)


@pytest.mark.parametrize(
    "content", [b"", b"\n \n", b"[]", codecs.BOM_UTF8, gzip.compress(b""), table(CALLS).split()[0]]
)
def test_a_file_with_no_records_says_so(content):
    assert read(content) == ([], {}, {}, ["file: it holds no records."])


@pytest.mark.parametrize(
    ("content", "options", "words"),
    [
        (b"\xd0\xcf\x11\xe0\xa1\xb1", {}, "an .xls workbook"),
        (b"%PDF-1.7", {}, "a PDF"),
        (bytes(range(256)), {}, "no header was found"),
        ("a1,0288,terminating,2026-03-04,60\n", {}, "no header was found"),
        (gzip.compress(table(CALLS).encode())[:-20], {}, "cut short or damaged"),
        (table(CALLS), {"format": "asterisk"}, "no row has Asterisk's columns"),
        (table(CALLS), {"format": "xlsx"}, "not a workbook"),
    ],
)
def test_what_can_not_be_read_is_named(content, options, words):
    assert words in refusal(content, **options)


@pytest.mark.parametrize("write", FORMATS.values(), ids=FORMATS)
def test_set_fills_only_what_a_record_lacks(write):
    calls = [cdr("a", customer=" ", route=""), cdr("b", customer="0777", route="direct")]
    reading = read(write(calls), defaults={"customer": "288", "route": "tandem", "state": "NY"})
    assert [(c.customer, c.route, c.state) for c in reading.sound] == [
        ("0288", "tandem", "NY"),
        ("0777", "direct", "NY"),
    ]


def test_options_leave_a_json_number_exact():
    content = json_lines([cdr(seconds="X")]).replace('"X"', "0.00049999999999999999999")
    assert b"0.00049999999999999999999" in read(content, defaults={"state": "NY"}).texts[1]


def test_the_ip_column_is_passed_on():
    assert json.loads(read(table([cdr(IP="yes")])).texts[2])["ip"] == "yes"
    assert json.loads(read(table([cdr(Trunk="no")]), columns={"ip": "trunk"}).texts[2])["ip"] == "no"
