import csv
import io

import pytest

from tests.support.files import lines_of, rate, read, refusal, save, workbook
from tests.support.records import ALBANY, NEWARK

GIVEN = {"defaults": {"customer": "288", "direction": "orig"}}
LINKS = ["", "1772636645.1", 17]


def asterisk(extra=("1772636645.7", ""), channel="SIP/a-01", billsec=61, disposition="ANSWERED"):
    times = ["2026-03-04 10:00:00", "2026-03-04 10:00:02", "2026-03-04 10:01:03"]
    call = ["777", ALBANY, NEWARK, "out", f'"Ann" <{ALBANY}>', channel, "SIP/t-02", "Dial", "SIP/t,60"]
    return [*call, *times, 63, billsec, disposition, "DOCUMENTATION", *extra]


def freeswitch(uuid="0a-1b", answered="2026-03-04 10:00:02", cause="NORMAL_CLEARING"):
    times = ["2026-03-04 10:00:00", answered, "2026-03-04 10:01:03"]
    return ["Ann", ALBANY, NEWARK, "default", *times, "63", "61", cause, uuid, "", "777", "PCMU", "PCMU"]


def written(*rows, quoting=csv.QUOTE_NONNUMERIC, delimiter=","):
    csv.writer(text := io.StringIO(), quoting=quoting, delimiter=delimiter, lineterminator="\n").writerows(rows)
    return text.getvalue()


@pytest.mark.parametrize(
    ("extra", "uniqueid"),
    [
        ([], ""),
        (["1772636645.7"], "1772636645.7/"),
        (["pbx2-1772636645.7"], "pbx2-1772636645.7/"),
        (["a user's note"], ""),
        (["1772636645.7", "note"], "1772636645.7/"),
        (["1772636645.7", "note", ""], "1772636645.7/"),
        (LINKS, ""),
        (["1772636645.7", *LINKS], "1772636645.7/"),
        (["note", *LINKS], ""),
        (["1772636645.7", "note", *LINKS], "1772636645.7/"),
    ],
)
def test_asterisks_16_to_21_columns(extra, uniqueid):
    (call,) = read(written(asterisk(extra)), **GIVEN).sound
    assert (call.id, call.duration_ms, call.start.local) == (f"{uniqueid}SIP/a-01/SIP/t-02", 61_000, True)
    assert (call.numbers["calling"], call.numbers["called"], call.direction) == (ALBANY, NEWARK, "originating")


def test_rows_of_one_uniqueid_are_calls_and_only_answered_ones_have_minutes():
    save(
        written(asterisk(), asterisk(channel="SIP/b-03"), asterisk(channel="SIP/c-04", disposition="BUSY"), asterisk())
    )
    (split,) = lines_of(rate("file", "--column", "customer=accountcode", "--set", "direction=Orig").stdout)
    assert (split["customer"], split["calls"], split["lines"][0]["seconds"]["interstate"]) == ("0777", 3, "122.000")


@pytest.mark.parametrize("form", ["15", "13", "trailing-separator", "resaved", "workbook"])
def test_freeswitch_counts_a_call_with_an_answer_stamp_whatever_its_cause(form):
    rows = [freeswitch(cause="USER_BUSY"), freeswitch("2c-3d", answered="")]
    content = {
        "15": written(*rows),
        "13": written(*(row[:13] for row in rows)).replace(',"777"', ', "777"'),
        "trailing-separator": written(*rows).replace("\n", ",\n"),
        "resaved": "# March calls"
        + ";" * 14
        + "\n"
        + written(*rows, quoting=csv.QUOTE_MINIMAL, delimiter=";").replace("2026-03-04 10:00:00", "2026/3/4 10:00"),
        "workbook": workbook(rows),
    }[form]
    reading = read(content, columns={"customer": "accountcode"}, defaults={"direction": "term"})
    assert [(c.id, c.customer, c.duration_ms) for c in reading.sound] == [
        ("0a-1b", "0777", 61_000),
        ("2c-3d", "0777", 0),
    ]
    assert not reading.faults


@pytest.mark.slow
@pytest.mark.parametrize(
    "row", [asterisk([]), asterisk(["1772636645.7"]), asterisk(), freeswitch()], ids=["16", "17", "18", "freeswitch"]
)
def test_a_last_line_cut_anywhere_is_reported_or_is_the_very_same_call(row):
    line = written(row)
    (whole,) = read(line, **GIVEN).sound
    reported = 0
    for end in range(1, len(line) - 1):
        reading = read(line + line[:end], **GIVEN)
        if reading.faults:
            assert (reading.sound, reading.causes) == ([whole], {2: "the last line is cut short"})
            reported += 1
        else:
            assert reading.sound in ([whole], [whole, whole])
    assert reported >= len(line) - 5


def test_a_whole_last_line_needs_no_line_ending():
    assert len(read(written(asterisk(), asterisk(channel="SIP/b")).rstrip(), **GIVEN).sound) == 2


def test_a_line_cut_in_the_middle_of_the_file_swallows_no_other():
    line = written(asterisk())
    reading = read(line + line[:80] + "\n" + line, **GIVEN)
    assert (len(reading.sound), list(reading.faults)) == (2, [2])


def test_a_shifted_row_is_not_taken_for_an_unanswered_call():
    shifted = asterisk()
    shifted.insert(8, "stray")
    assert read(written(asterisk(), shifted), **GIVEN).causes == {2: "the row doesn't fit the columns"}


def test_a_ruined_uniqueid_is_rejected():
    assert "a spreadsheet rounded it" in read(written(asterisk(["1.77264E+09", ""])), **GIVEN).messages[1]


@pytest.mark.parametrize("billsec", ["1,500", "1.500"])
def test_a_switchs_seconds_are_whole(billsec):
    assert read(written(asterisk(billsec=billsec)), **GIVEN).sound[0].duration_ms == 1_500_000


def test_a_switchs_file_needs_a_customer_and_a_direction():
    assert "Asterisk's CSV has no column for customer or direction; give --set" in refusal(written(asterisk()))
    assert 'FreeSWITCH writes no column "cic"' in refusal(written(freeswitch()), columns={"customer": "cic"})
