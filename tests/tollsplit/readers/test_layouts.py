"""Layouts, built in and of one's own, and files that were once misread in silence."""

import json
import random
from pathlib import Path
from zoneinfo import ZoneInfo

import pytest

from benchmarks.workload import Workload
from models.values.errors import ConfigError
from tests.support.files import json_lines, lines_of, rate, read, refusal, run, save, table
from tests.support.records import ALBANY, CONFIG, NEWARK, cdr, figures
from tests.tollsplit.readers.test_switches import GIVEN, asterisk, freeswitch, written
from tollsplit.readers import FileError, limits

TIMES = ["2026-03-04 10:00:00", "2026-03-04 10:00:02", "2026-03-04 10:01:03"]
CUSTOM = ["Ann", ALBANY, NEWARK, "out", "SIP/a-01", "SIP/t-02", "Dial", "x", *TIMES, "63", "61", "ANSWERED", "DOC", "7"]
UUID = "0a1b2c3d-0000-4000-8000-000000000001"


def summary(content, **options):
    reading = read(content, **GIVEN | options)
    assert not reading.faults, reading.messages
    return [(call.id, call.duration_ms, call.numbers["called"]) for call in reading.sound]


@pytest.mark.parametrize(
    ("content", "id"),
    [
        (written([*CUSTOM, "1772636400.7", "", 3]), "1772636400.7/SIP/a-01/SIP/t-02"),
        (written([*CUSTOM, "1772636400.7", ""]), "1772636400.7/SIP/a-01/SIP/t-02"),
        (written([*CUSTOM[:11], "63.5", "61.000000", *CUSTOM[13:], "", "", 3]), "SIP/a-01/SIP/t-02"),
        (written([*freeswitch(), "snom", "", "", "", ""]).replace(',"777"', ', "777"'), "0a-1b"),
        (written([*freeswitch(), "Linksys", "PS=1,OS=2"]), "0a-1b"),
        ("INSERT INTO cdr VALUES (" + written(["A, B", *freeswitch()[1:13]]).replace("\n", ");\n"), "0a-1b"),
        (written(asterisk([UUID, ""], disposition="NORMAL_CLEARING")), f"{UUID}/SIP/a-01/SIP/t-02"),
        (written([UUID, "", "inbound", ALBANY, NEWARK, *TIMES[1:], "61", "7", "", "10.0.0.1", "true", "gw"]), UUID),
    ],
    ids=["custom", "older custom", "high resolution", "snom", "linksys", "sql", "asterisk template", "opencdrrate"],
)
def test_each_stock_template(content, id):
    assert summary(content * 3) == [(id, 61_000, NEWARK)] * 3


def test_a_template_with_no_duration_is_named():
    assert "Simple.csv, which has no durations" in refusal(written(["1772636400", ALBANY, NEWARK]), **GIVEN)


def test_an_unknown_disposition_is_rejected_and_never_0_seconds():
    content = written(asterisk(), asterisk(disposition="COMPLETED"), asterisk())
    reading = read(content, defaults=GIVEN["defaults"] | {"seconds": "0"})
    assert len(reading.sound) == 2 and 'disposition is "COMPLETED", which the layout' in reading.messages[2]


@pytest.mark.parametrize("columns", [{}, {"id": "uniqueid", "start": "calldate", "seconds": "billsec"}])
def test_asterisks_table_bills_what_its_master_file_does(columns):
    tries = [("SIP/x", 0, "NO ANSWER"), ("SIP/y", 600, "ANSWERED"), ("SIP/z", 9, "FAILED")]
    header = ["calldate", "src", "dst", "channel", "dstchannel", "billsec", "disposition", "uniqueid"]
    content = written(header, *([TIMES[0], ALBANY, NEWARK, "SIP/a", *each, "1772636400.1"] for each in tries))
    answered = "1772636400.1" if columns else "1772636400.1/SIP/a/SIP/y"
    assert [each[:2] for each in summary(content, columns=columns)] == [
        ("1772636400.1/SIP/a/SIP/x", 0),
        (answered, 600_000),
        ("1772636400.1/SIP/a/SIP/z", 0),
    ]
    assert read(content, **GIVEN).notes == ["file: 1 unanswered call with 9 s of billsec counts as 0 s."]


def leg(uuid, other):
    return [*freeswitch(uuid)[:11], other, *freeswitch()[12:]]


@pytest.mark.parametrize("rows_at_once", [1, 2, 10_000])
def test_a_call_whose_legs_are_both_logged_counts_once(rows_at_once, monkeypatch):
    monkeypatch.setattr(limits, "SLICE_ROWS", rows_at_once)
    rows = [("a1", "b1"), ("b1", ""), ("b2", ""), ("a2", "b2"), ("a3", "b3"), ("b3", "a3"), ("a4", "b4"), ("a5", "a5")]
    content = written(*(leg(*row) for row in rows))
    assert [id for id, *_ in summary(content)] == ["a1", "a2", "a3", "a4", "a5"]
    assert "passed over 3 rows whose uuid is another row's bleg_uuid" in read(content, **GIVEN).notes[0]


def test_with_no_id_each_row_has_one_of_its_content_however_it_is_saved():
    rows = [["start", "called", "seconds", "line"], *([TIMES[0], NEWARK, 60, line] for line in "aab")]
    ids = [id for id, *_ in summary(written(*rows))]
    # They are stored, so may never change.
    assert ids[0] == ids[1] == "464df6961cb616a6" != ids[2]
    assert [id for id, *_ in summary(table([dict(zip(rows[0], row, strict=True)) for row in rows[1:]], ";"))] == ids


def test_no_error_advises_one_id_start_or_duration_for_every_call():
    message = refusal("when,length\nx,y\n", **GIVEN)
    assert "--column start=HEADER, --column seconds=HEADER" in message and "--set" not in message
    assert "count once" in read(table([cdr(id=None)]), defaults={"id": "1"}).notes[0]


@pytest.mark.parametrize("write", [table, json_lines])
def test_columns_are_matched_in_any_case_joined_and_mapped(write):
    own = {"id": 1, "day": "2026-03-04", "at": "10:04:05", "seconds": 600, "to": NEWARK, "direction": "Outbound-Dial"}
    save(write([own | {"customer": 288, "state": "NY"}]))
    options = ["--column", "start=day+at", "--column", "called=To", "--map", "direction:outbound-dial=orig"]
    ((line,),) = [split["lines"] for split in lines_of(rate("file", *options).stdout)]
    assert (line["direction"], line["seconds"]["interstate"]) == ("originating", "600.000")
    failed = rate("file", *options, "--column", "calling=From")
    assert (failed.exit_code, failed.stdout) == (2, "") and '"From"' in failed.stderr


@pytest.mark.parametrize(
    "content",
    [
        table([cdr()]).replace("\n", "\nVARCHAR(50),TEXT,INTEGER,CHAR(1),DATETIME,INT,TEXT,TEXT,TEXT\n", 1),
        table([cdr()]).replace("\n", "\n" + ",".join(["----"] * 9) + "\n", 1),
        "".join(f'"{line}"\n' for line in table([cdr()]).replace("a1", '""a1""').splitlines()),
        table([cdr(start=None, date="2026-03-04", time="15:04:05Z")]),
        json.dumps({"page": 1, "calls": [cdr()]}, indent=2),
        json_lines([{"schema": {}, "payload": cdr(direction="Term")}]),
        "\0\0\0\0\1" + json_lines([cdr()]),
    ],
    ids=["types", "rule", "quoted lines", "date and time", "page", "connect", "registry"],
)
def test_other_ways_to_write_a_file(content):
    reading = read(content)
    assert (reading.sound, reading.faults) == (read(table([cdr()])).sound, {})


@pytest.mark.parametrize("write", [lambda records: table(records, "|"), json_lines], ids=["csv", "json"])
@pytest.mark.parametrize(
    "start",
    [
        20260304090405,
        "20260304090405.0",
        "3/4/2026 7:04:05 AM PST",
        "Wed Mar  4 10:04:05 EST 2026",
        "*09:04:05.000 CST Wed Mar 4 2026",
    ],
)
def test_a_switchs_times(write, start):
    (call,) = read(write([cdr(start=start)]), source_timezone=ZoneInfo("America/Chicago")).sound
    assert call.start == (1772636645000, False)


def emi(kind="110101", time="0001034", way="2", length="10", cic="0288"):
    line = f"{kind}260304102125550100000{length}{ALBANY}{way}11010{cic}01000100405{time}"
    return f"{line:0<156}{NEWARK}9104".ljust(210, "0") + "\n"


def test_emi():
    rows = [emi("202401"), emi(), emi("110125"), emi(way="1", length="12", cic="0000").replace("\n", "MODULE\n")]
    rows += [emi(time="0001604"), emi("119999"), emi(way="7"), emi()[:99] + "\n", emi("202402"), emi()[:209]]
    reading = read("".join(rows))
    assert {name: value for name, value in json.loads(reading.texts[2]).items() if name != "id"} == {
        "start": "2026-03-04T10:04:05",
        "seconds": "63.4",
        "direction": "terminating",
        "route": "tandem",
        "calling": "2125550100",
        "called": ALBANY,
        "calling_lrn": NEWARK,
        "trunk_in": "1101",
        "cic": "0288",
        "ocn": "9104",
    }
    assert (reading.sound[1].found, reading.sound[1].numbers["called"]) == ({"trunk_out": "1101"}, "")
    words = {5: "over 59", 6: 'record_id is "119999"', 7: 'direction is "7"', 8: "99 characters", 10: "cut short"}
    assert {line: words[line] in message for line, message in reading.messages.items()} == dict.fromkeys(words, True)
    assert reading.notes == ['file: passed over 3 rows that are no calls to rate: 1 "202401", 1 "110125", 1 "202402".']


def ribbon(kind="STOP", dialled=""):
    cells = {1: kind, 2: "GSX1", 3: "0x00A1", 6: "03/04/2026", 7: "15:04:05.5", 14: "6340", 20: ALBANY, 21: NEWARK}
    cells |= {24: dialled, 34: "IN", 45: "0288", 52: '"SIP,a,b"', 68: "OUT"}
    return ",".join(cells.get(at, "") for at in range(1, 200)) + "\n"


def test_ribbon():
    content = "Sonus Networks, Inc.0000FF\n" + ribbon("START") + ribbon() + ribbon(dialled="8005550100") + "ATTEMPT,x\n"
    assert "give --source-timezone" in refusal(content)
    plain, dipped = read(content, source_timezone=ZoneInfo("UTC")).sound
    assert (plain.id, plain.switch, plain.start, plain.duration_ms) == (
        "0x00A1",
        "GSX1",
        (1772636645500, False),
        63_400,
    )
    assert plain.found == {"trunk_in": "IN", "trunk_out": "OUT", "cic": "0288"}
    assert [(each.numbers["called"], each.numbers["called_lrn"]) for each in (plain, dipped)] == [
        (NEWARK, ""),
        ("8005550100", NEWARK),
    ]


FIELDS = """
[rows]
rate = {kind = "CALL"}

[fields]
customer = {value = 288}
direction = {column = "way", values = {I = "terminating", O = "originating"}}
start = {columns = ["day", "time"], format = "%d.%m.%y %H%M"}
seconds = {column = "length", unit = "tenths"}
called = "to"
"""
ROWS = [["CALL", "i", "04.03.26", "0904", "1234", ALBANY], ["TEST", "?", "xxxxxxxx", "    ", "    ", " " * 10]]
OWN = {
    "listed": ('separator = "^"\ncolumns = ["kind", "way", "day", "time", "length", "to"]', "^", []),
    "placed": ("[columns]\nkind = 1\nway = 2\nday = 3\ntime = 4\nlength = 5\nto = 6", ";", []),
    "headed": ("header = true", ",", [["Kind", "WAY", "Day", "Time", "Length", "To"]]),
    "fixed": (
        'width = 31\n[columns]\nkind = "1-4"\nway = 5\nday = "6-13"\ntime = "14-17"\nlength = "18-21"\nto = "22-31"',
        "",
        [],
    ),
}


def own_layout(form):
    head, separator, header = OWN[form]
    text = "".join(separator.join(row) + "\n" for row in (*header, *ROWS * 3))
    return f'timezone = "America/Chicago"\n{head}\n{FIELDS}', text


@pytest.mark.parametrize("form", OWN)
def test_a_new_switch_needs_only_a_layout(form):
    layout, content = own_layout(form)
    reading = read(content, format=save(layout, "own.toml"))
    found = {(c.id, c.customer, c.direction, c.start, c.duration_ms, c.numbers["called"]) for c in reading.sound}
    assert (len(reading.sound), reading.faults) == (3, {})
    assert [each[1:] for each in found] == [("0288", "terminating", (1772636640000, False), 123_400, ALBANY)]
    shown = run("check", "--config", "config.toml", "--format", "own.toml", "file").stdout
    assert 'seconds from "length in tenths"' in shown and "2026-03-04T09:04:00-06:00" in shown


def test_a_weak_position_is_mended_in_a_few_lines():
    save('based_on = "emi"\n[columns]\ncic = "41-44"\n[fields]\nroute = false\n', "own.toml")
    (call,) = read(emi(), format="own.toml").sound
    assert (call.found["cic"], call.route, call.id) == ("1101", "direct", read(emi()).sound[0].id)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('"tenths"', '"tens"', 'fields.seconds.unit is "tens"'),
        ("%H%M", "%H", "fields.start.format"),
        ('called = "to"', 'called = "too"', 'columns has no "too"'),
        ('called = "to"', 'calld = "to"', "fields.calld is not a setting; write called"),
        ('"CALL"', '"(?=C)"', "rows.rate.kind"),
        ('called = "to"', "id = {value = 1}", "drop some as repeats"),
        ("seconds = {", "version = {", "fields.version.unit is not a setting"),
    ],
)
def test_a_wrong_layout_names_its_key(old, new, words):
    layout, content = own_layout("listed")
    with pytest.raises(ConfigError) as caught:
        read(content, format=save(layout.replace(old, new), "own.toml"))
    assert str(caught.value).startswith("own.toml: ") and words in str(caught.value)


JUNK = [
    '""',
    "0",
    "-1",
    "true",
    "[]",
    "{}",
    '"%"',
    '"("',
    '"9-1"',
    "[[1]]",
    '"\\u0000"',
    "1.5",
    '"é"',
    "99999",
    '["a"]',
]


def mutated(draw, text, marks):
    for _ in range(draw.randrange(1, 4)):
        at = draw.randrange(len(text))
        text = text[:at] + draw.choice(marks) + text[at + draw.choice([0, 1, 1, 9]) :]
    return text


@pytest.mark.parametrize("seed", range(12))
def test_any_layout_and_any_file_give_records_or_a_clear_error(seed):
    draw, outcomes = random.Random(seed), set()
    for _ in range(40):
        layout, content = own_layout(draw.choice(list(OWN)))
        if draw.random() < 0.5:
            lines = layout.splitlines()
            key, _, value = lines[at := draw.randrange(len(lines))].rpartition("= ")
            lines[at] = draw.choice([f"{key}= {draw.choice(JUNK)}{'}' * value.count('}')}", ""])
            layout = "\n".join(lines)
        options = {"format": save(layout, "own.toml")}
        if draw.random() < 0.4:
            content = draw.choice([emi(), ribbon(), written(asterisk()), written(freeswitch())]) * 6
            options = GIVEN | {"source_timezone": ZoneInfo("UTC")}
        content = mutated(draw, content, ["", '"', ",", "\n", "\0", "é", "9" * 30, " ", "\udcff", "1e999"])
        try:
            reading = read(content.encode(errors="surrogateescape"), **options)
        except (ConfigError, FileError) as error:
            outcomes.add(type(error))
        else:
            assert len(reading.sound) + len(reading.faults) <= len(content.splitlines())
            outcomes.add(bool(reading.sound))
    assert {True, ConfigError} <= outcomes


@pytest.mark.parametrize("shape", ["raw", "emi"])
def test_a_month_of_raw_records_bills_to_the_cent_what_its_mediated_twin_does(shape):
    def billed(workload):
        Path("config.toml").write_text(workload.config())
        save(b"".join(line + b"\n" for lines, _ in workload.blocks() for line in lines))
        result = rate("file", "--factors", save(json_lines(workload.factors()), "factors"))
        assert result.exit_code == 0, result.stderr
        return figures(lines_of(result.stdout))

    twin = billed(Workload(20_000, customers=3))
    assert len(twin) == 360 and billed(Workload(20_000, customers=3, shape=shape)) == twin


WRONG_AS_A_WHOLE = {
    "all of the calls last 0 s": table([cdr(n, seconds=0) for n in range(3)]),
    '"9NNNNNNNNNNN" (3)': table([cdr(n, calling=f"91{NEWARK}") for n in range(3)]),
    "1 call of over a day, the longest 90000.5 s on line 3": table([cdr(), cdr("b", seconds=90000.5)]),
    "5:00:00 too late, so calls may fall on the wrong day; give --source-timezone UTC": table(
        [cdr("1772636645.1", start="2026-03-04 15:04:05")]
    ),
    "give --source-timezone America/Chicago": table([cdr("pbx-1772636645.1/x", start="2026-03-04 09:04:06")]),
}


@pytest.mark.parametrize("command", ["rate", "check"])
@pytest.mark.parametrize("words", WRONG_AS_A_WHOLE)
def test_a_file_that_looks_wrong_as_a_whole_gets_a_warning(command, words):
    result = run(command, "--config", "config.toml", save(WRONG_AS_A_WHOLE[words]))
    assert (result.exit_code, result.stderr.count("Warning")) == (0, 1) and words in result.stderr


def test_a_sound_file_gets_none():
    Path("config.toml").write_text('strip_prefixes = ["9"]\n' + CONFIG)
    calls = [cdr(f"1772636645.{n}", start="2026-03-04 10:04:05", calling=f"91{NEWARK}", seconds=n) for n in range(9)]
    assert rate(save(json_lines(calls))).stderr == "9 CDRs: 9 rated.\n"


def test_emi_records_that_share_a_line_are_rejected_and_not_dropped():
    reading = read(emi() * 3 + emi().rstrip() + emi() + emi())
    assert (len(reading.sound), reading.causes) == (4, {4: "several records on a line"})


def test_a_column_that_the_layout_knows_keeps_its_unit():
    assert read(emi(), columns={"seconds": "billable_time"}).sound[0].duration_ms == 63_400


def test_a_row_by_position_must_have_the_looks_and_an_unended_one_gets_a_note():
    layout = "separator = '|'\ncolumns = {start = 1, to = 2, seconds = 3}\nlooks = {to = '[0-9]{10}'}\n"
    layout += "fields = {start = 'start', seconds = 'seconds'}\n"
    sound = f"{TIMES[0]}|{NEWARK}|60"
    reading = read(f"{sound}\n{TIMES[0]}|7|60\n{sound}", format=str(save(layout, "own.toml")), **GIVEN)
    assert (list(reading.faults), len(reading.sound)) == ([2], 2) and "no line ending" in reading.notes[0]


def test_a_row_with_no_id_can_be_voided_but_not_corrected():
    rows = [[TIMES[0], void, 60, version] for void, version in (("", ""), ("true", "0"), ("", "1"))]
    reading = read(written(["start", "void", "seconds", "version"], *rows), **GIVEN)
    assert (len({call.id for call in reading.sound}), list(reading.faults)) == (1, [4])


def test_a_files_own_columns_beat_a_layout_that_was_only_guessed():
    header = ["id", "start", "calling", "called", "src", "dst", "billsec", "disposition"]
    content = written(header, ["a", TIMES[0], ALBANY, NEWARK, "100", "s", 60, "ANSWERED"])
    assert summary(content, columns={"seconds": "billsec"}) == [("a", 60_000, NEWARK)]


def test_sql_in_lower_case():
    content = "insert into cdr values (" + written(freeswitch()[:13]).replace("\n", ");\n")
    assert read(content, columns={"customer": "accountcode"}, **GIVEN).sound[0].customer.isdigit()


@pytest.mark.parametrize("page", [{"calls": [{"sid": "a"}], "data": []}, {"sid": "a", "duration": 5, "items": []}])
def test_what_may_hold_a_call_is_no_empty_page(page):
    assert len(read(json_lines([page])).faults) == 1


def test_options_reach_a_call_in_an_envelope_beside_junk():
    content = json_lines([{"specversion": "1.0", "data": cdr()}]) + "junk\n"
    assert read(content, defaults={"void": "true"}).sound[0].void
